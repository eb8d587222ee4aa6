"""Keep a model's symbols under legal names, each with its initial value and the rule that it follows."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from epicontrol._base import Faults, limits, quoted
from epicontrol._language import RESERVED, ZERO, Expr, Name, Number, evaluate, names_in, with_parts
from epicontrol._sbml._logic import rebuilt, truth
from epicontrol._sbml._math import Translator
from epicontrol._sbml._terms import ONE, Inexpressible, Parts, product, replaced

_TAKEN = {*RESERVED, "at", "if", "mod", "heaviside", "sum", "for", "in"}
_LONGEST_NAME = limits.NAME_LENGTH - 20  # The rest is room for underscores.


def _declared_elements(model: Any) -> list[Any]:
    """Return the compartments, species and parameters. From level 3 on, a stoichiometry with an id is a symbol too."""
    declared = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
    if model.getLevel() > 2:
        for reaction in model.getListOfReactions():
            references = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            declared += [reference for reference in references if reference.isSetId()]
    return declared


class SbmlSymbols:
    def __init__(self, model: Any, faults: Faults) -> None:
        self.model = model
        self.faults = faults
        self.notes: list[str] = []
        declared = _declared_elements(model)
        ids = [element.getId() for element in (*declared, *model.getListOfReactions())]
        self._taken = {*ids, *_TAKEN}
        self.names = {given: self._legal(given) for given in ids}
        self.elements = {self.names[element.getId()]: element for element in declared}
        self.locals = {reaction.getId(): self._promote_locals(reaction) for reaction in model.getListOfReactions()}
        self.species = {
            name: element for name, element in self.elements.items() if element.getElementName() == "species"
        }
        self.translate = Translator(model, self.names, self._rate_of)
        self.derivatives: dict[str, str] = {}  # The symbols under `rateOf` have these names for their rates.
        self.open_pieces: list[tuple[str, Parts]] = []  # Each `piecewise` without `otherwise` comes with its place.
        self.fixed: dict[str, Expr] = {}  # These parameters are written as their numbers.
        self.left_out: set[str] = set()
        self.assigned: dict[str, Expr] = {}  # These are given by an assignment rule, or are the rates of reactions.
        self.rates: dict[str, Expr] = {}
        declared_values = {name: self._declared_value(element) for name, element in self.elements.items()}
        self.initial = {name: value for name, value in declared_values.items() if value}
        self.moving = {"t"}  # These change other than by an assignment rule.
        self._read_rules()
        self._supply_sizes()
        self._reads: dict[str, set[str]] = {}
        # Each concentration that no assignment rule gives comes with its compartment.
        self.concentrations = {
            name: size.name
            for name, species in self.species.items()
            for size in self.size_for(species)
            if name not in self.assigned
        }

    def _rate_of(self, name: str) -> Name:
        if name not in self.derivatives:
            self.derivatives[name] = self.new_name(f"rate_of_{name}")
            self.moving.add(self.derivatives[name])
        return Name(self.derivatives[name])

    def new_name(self, wanted: str) -> str:
        """Reserve and return a name that is like the wanted one, is legal, and belongs to nothing else."""
        name = wanted[:_LONGEST_NAME]
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _legal(self, given: str) -> str:
        if given not in _TAKEN and len(given) <= _LONGEST_NAME:
            return given
        name = self.new_name(given)
        self.notes.append(f"{quoted(given)} is named {quoted(name)}, as its id cannot be a name here")
        return name

    def _promote_locals(self, reaction: Any) -> dict[str, Expr]:
        """Make each local parameter a global one. Return their new names by their ids."""
        if not reaction.isSetKineticLaw():
            return {}
        law = reaction.getKineticLaw()
        promoted: dict[str, Expr] = {}
        parameters = law.getListOfLocalParameters() if self.model.getLevel() > 2 else law.getListOfParameters()
        for local in parameters:
            wanted = f"{reaction.getId()}_{local.getId()}"
            name = self.new_name(wanted)
            self.elements[name] = local
            promoted[local.getId()] = Name(name)
            if name != wanted:
                self.notes.append(
                    f"the local parameter {quoted(local.getId())} of {quoted(reaction.getId())} is named "
                    f"{quoted(name)}, as {quoted(wanted)} cannot be its name here"
                )
        return promoted

    def _supply_sizes(self) -> None:
        """SBML leaves a missing size undefined, but simulators take it as 1."""
        for compartment in self.model.getListOfCompartments():
            name = self.names[compartment.getId()]
            if name in self.initial or name in self.assigned:
                continue
            self.initial[name] = ONE
            has_default = self.model.getLevel() == 1
            if not has_default and compartment.getSpatialDimensionsAsDouble() != 0:
                self.notes.append(f"the compartment {quoted(name)} has no size, and is given the size 1")

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        """Record the faults that arise inside, and each `piecewise` without `otherwise`, under this place."""
        try:
            yield
        except Inexpressible as error:
            self.faults.add(place, str(error))
        except RecursionError:
            self.faults.add(place, "is defined through itself, or through too many others")
        while self.translate.open_pieces:
            self.open_pieces.append((place, self.translate.open_pieces.pop()))

    def name_of(self, given: str) -> str:
        if given not in self.names or self.names[given] not in self.elements:
            raise Inexpressible(f"names {quoted(given)}, which the model does not declare")
        return self.names[given]

    def size_for(self, species: Any) -> list[Name]:
        """Return the divisors that turn an amount into the species' symbol: its compartment, or none."""
        compartment = self.model.getCompartment(species.getCompartment())
        counted = (
            species.getHasOnlySubstanceUnits() or compartment is None or compartment.getSpatialDimensionsAsDouble() == 0
        )
        return [] if counted else [Name(self.names[compartment.getId()])]

    def _declared_value(self, element: Any) -> Expr | None:
        kind = element.getElementName()
        if kind != "species":
            word = {"compartment": "Size", "parameter": "Value", "localParameter": "Value"}.get(kind, "Stoichiometry")
            value = getattr(element, f"get{word}")() if getattr(element, f"isSet{word}")() else math.nan
            return Number(value) if math.isfinite(value) else None
        if element.isSetInitialAmount():
            return product([Number(element.getInitialAmount())], self.size_for(element))
        if not element.isSetInitialConcentration():
            return None
        concentration = Number(element.getInitialConcentration())
        if self.size_for(element):
            return product([concentration])
        return product([concentration, Name(self.names.get(element.getCompartment(), ""))])  # The symbol is an amount.

    def _read_rules(self) -> None:
        for each in self.model.getListOfInitialAssignments():
            with self.reading(f"initial assignment of {each.getSymbol()}"):
                self.initial[self.name_of(each.getSymbol())] = self.translate(each.getMath())
        for index, rule in enumerate(self.model.getListOfRules(), start=1):
            with self.reading(f"rule {rule.getVariable() or rule.getMetaId() or index}"):
                if rule.isAlgebraic():
                    raise Inexpressible(
                        "is an algebraic rule, which cannot be expressed; solve it for one of its symbols"
                    )
                formulas = self.rates if rule.isRate() else self.assigned
                formulas[self.name_of(rule.getVariable())] = self.translate(rule.getMath())

    def reads(self, expr: Expr) -> set[str]:
        """Return the names that the expression uses, directly or through the assignment rules."""
        names = names_in(expr)
        for name in names:
            if name in self.assigned and name not in self._reads:
                self._reads[name] = self.reads(self.assigned[name])
        return {*names}.union(*(self._reads.get(name, ()) for name in names))

    def is_constant(self, expr: Expr) -> bool:
        return self.moving.isdisjoint(self.reads(expr))

    def written_out(self, condition: Expr) -> Expr:
        """Return the condition with each symbol that a rule defines from time alone replaced by that rule."""

        def expanded(expr: Expr) -> Expr:
            if isinstance(expr, Name) and expr.name in self.assigned and self.reads(expr) & self.moving == {"t"}:
                return self.translate.counted(expanded(self.assigned[expr.name]))
            return rebuilt(expr, expanded)

        return expanded(truth(condition))

    def substituted(self, expr: Expr, values: Mapping[str, Expr]) -> Expr:
        """Put these values in place of their names, also in the rules that the expression uses."""
        if not isinstance(expr, Name):
            return with_parts(expr, lambda part: self.substituted(part, values))
        if expr.name in self.assigned and not self.reads(expr).isdisjoint(values):
            return self.substituted(self.translate.counted(self.assigned[expr.name]), values)
        return values.get(expr.name, expr)

    def fix(self, expr: Expr, reason: str) -> None:
        """Replace the parameters behind this expression by their numbers, since the import relies on those values."""
        for name in names_in(expr):
            if name in self.fixed:
                continue
            value = self.value(Name(name))
            if value is not None:
                self.fixed[name] = Number(value)
                self.notes.append(f"the parameter {quoted(name)} is removed and written as {value:g}, since {reason}")
                self.fix(self.at_start(self.formula(name)), reason)

    def with_fixed(self, expr: Expr) -> Expr:
        return replaced(expr, self.fixed)

    def at_start(self, expr: Expr) -> Expr:
        """Write the expression's value at the start in terms of parameters alone.

        A reaction's rate is no parameter, even if it is constant.
        """
        if not isinstance(expr, Name):
            return with_parts(expr, self.at_start)
        if expr.name == "t":
            return ZERO
        if expr.name in self.elements and self.is_constant(expr):
            return expr
        return self.translate.counted(self.at_start(self.formula(expr.name)))

    def formula(self, name: str) -> Expr:
        """Return the formula that gives the symbol's value at the start."""
        if name not in self.assigned and name not in self.initial:
            raise Inexpressible(f"{quoted(name)} has no value")
        return self.assigned.get(name) or self.initial[name]

    def value(self, expr: Expr) -> float | None:
        """Return the expression's value, or None if it changes or is undefined."""
        try:
            return float(evaluate(expr, _InitialValues(self))) if self.is_constant(expr) else None
        except (ArithmeticError, ValueError):
            return None


class _InitialValues(dict[str, float]):
    def __init__(self, symbols: SbmlSymbols) -> None:
        super().__init__(t=0.0)
        self._symbols = symbols

    def __missing__(self, name: str) -> float:
        self[name] = evaluate(self._symbols.formula(name), self)
        return self[name]
