"""A model's symbols under legal names: the value with which each starts, and the rule that it follows."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from epicontrol._base import Faults, limits, quoted
from epicontrol._language import RESERVED, ZERO, Expr, Name, Number, evaluate, names_in, with_parts
from epicontrol._sbml._math import Inexpressible, Translator, product

_TAKEN = {*RESERVED, "at", "if", "mod", "heaviside", "sum", "for", "in"}


class Symbols:
    def __init__(self, model: Any, faults: Faults) -> None:
        self.model, self.faults, self.notes = model, faults, list[str]()
        references = (
            it for r in model.getListOfReactions() for it in (*r.getListOfReactants(), *r.getListOfProducts())
        )
        declared = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
        declared += [it for it in references if it.isSetId() and model.getLevel() > 2]
        self.names = self._legal([it.getId() for it in (*declared, *model.getListOfReactions())])
        self.elements = {self.names[it.getId()]: it for it in declared}
        self.translate = Translator(model, self.names)
        self.assigned: dict[str, Expr] = {}  # by a rule, or as a reaction's rate
        self.rates: dict[str, Expr] = {}
        self.initial = {name: it for name, element in self.elements.items() if (it := self._declared_value(element))}
        self.moving = {"t"}  # what changes other than by an assignment rule
        self._read_rules()
        self._reads: dict[str, set[str]] = {}

    def _legal(self, ids: list[str]) -> dict[str, str]:
        names, used = {}, {*ids, *_TAKEN}
        for given in ids:
            name = given[: limits.NAME_LENGTH - 20]
            while name in used and (name != given or name in _TAKEN):
                name += "_"
            names[given] = name
            used.add(name)
            self.notes += [f"{quoted(given)} is named {quoted(name)}, as its id cannot be a name here"] * (
                name != given
            )
        return names

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        try:
            yield
        except Inexpressible as error:
            self.faults.add(place, str(error))
        except RecursionError:
            self.faults.add(place, "is defined through itself, or through too many others")

    def name_of(self, given: str) -> str:
        if given not in self.names or self.names[given] not in self.elements:
            raise Inexpressible(f"names {quoted(given)}, which the model does not declare")
        return self.names[given]

    def size_for(self, species: Any) -> list[Expr]:
        """What an amount is divided by to give the species' symbol: its compartment, or nothing."""
        compartment = self.model.getCompartment(species.getCompartment())
        counted = (
            species.getHasOnlySubstanceUnits() or compartment is None or compartment.getSpatialDimensionsAsDouble() == 0
        )
        return [] if counted else [Name(self.names[compartment.getId()])]

    def _declared_value(self, element: Any) -> Expr | None:
        kind = element.getElementName()
        if kind != "species":
            word = {"compartment": "Size", "parameter": "Value"}.get(kind, "Stoichiometry")
            value = getattr(element, f"get{word}")() if getattr(element, f"isSet{word}")() else math.nan
            return Number(value) if math.isfinite(value) else Number(1.0) if kind == "compartment" else None
        if element.isSetInitialAmount():
            return product([Number(element.getInitialAmount())], self.size_for(element))
        whole = [] if self.size_for(element) else [Name(self.names.get(element.getCompartment(), ""))]
        return (
            product([Number(element.getInitialConcentration()), *whole])
            if element.isSetInitialConcentration()
            else None
        )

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
                (self.rates if rule.isRate() else self.assigned)[self.name_of(rule.getVariable())] = self.translate(
                    rule.getMath()
                )

    def reads(self, expr: Expr) -> set[str]:
        """Also through the assignment rules."""
        names = names_in(expr)
        for name in (it for it in names if it in self.assigned and it not in self._reads):
            self._reads[name] = self.reads(self.assigned[name])
        return {*names}.union(*(self._reads.get(name, ()) for name in names))

    def is_constant(self, expr: Expr) -> bool:
        return self.moving.isdisjoint(self.reads(expr))

    def at_start(self, expr: Expr) -> Expr:
        """In constants alone."""
        if not isinstance(expr, Name):
            return with_parts(expr, self.at_start)
        if expr.name == "t" or self.is_constant(expr):
            return ZERO if expr.name == "t" else expr
        return self.translate.counted(self.at_start(self.formula(expr.name)))

    def formula(self, name: str) -> Expr:
        """At the start."""
        if name not in self.assigned and name not in self.initial:
            raise Inexpressible(f"{quoted(name)} has no value")
        return self.assigned.get(name) or self.initial[name]

    def value(self, expr: Expr) -> float | None:
        """None unless it is a constant."""
        try:
            return float(evaluate(expr, _Values(self))) if self.is_constant(expr) else None
        except (ArithmeticError, ValueError):
            return None


class _Values(dict[str, float]):
    def __init__(self, symbols: Symbols) -> None:
        super().__init__(t=0.0)
        self._symbols = symbols

    def __missing__(self, name: str) -> float:
        self[name] = evaluate(self._symbols.formula(name), self)
        return self[name]
