"""Sort a model's symbols into states, inputs, definitions and parameters.

A species keeps the meaning that its symbol has in SBML: a concentration, unless it has only substance units.
"""

import re
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

from epicontrol._base import Faults, quoted
from epicontrol._language import ZERO, Document, Expr, Name, Number, Product, deciding, names_in, show, walk
from epicontrol._sbml._conditions import check_pieces, without_settled
from epicontrol._sbml._credits import described, heading
from epicontrol._sbml._effects import EventEffects
from epicontrol._sbml._events import firings_of, read_events
from epicontrol._sbml._symbols import SbmlSymbols
from epicontrol._sbml._terms import Inexpressible, SignedTerm, factors_and_divisors, product, total

_HORIZON = 100  # SBML gives no horizon.


class _Participation(NamedTuple):
    """A species takes part in a reaction, as a reactant if it is `lost` and else as a product."""

    stoichiometry: Expr
    reaction: str
    lost: bool


class Importer(SbmlSymbols):
    def __init__(self, model: Any, faults: Faults) -> None:
        super().__init__(model, faults)
        self._participations: dict[str, list[_Participation]] = defaultdict(list)  # The keys are species.
        for reaction in model.getListOfReactions():
            with self.reading(f"reaction {reaction.getId()}"):
                self._read_reaction(reaction)
        self._events = read_events(self)
        faults.raise_any()
        self._event_targets = {target for event in self._events for target in event.values}
        free = (
            name
            for name, species in self.species.items()
            if not (species.getConstant() or species.getBoundaryCondition())
        )
        self.moving |= {*free, *self.rates, *self._event_targets} - self.assigned.keys()
        self._add_equations()
        self._add_derivatives()
        faults.raise_any()
        self._drop_settled_conditions()
        firings = firings_of(self, self._events)
        for place, conditions in list(self.open_pieces):
            with self.reading(place):
                check_pieces(self, conditions)
        faults.raise_any()
        self._effects = EventEffects(self, firings)
        # A parameter stays one if the events that would set it never fire.
        self.moving -= self._event_targets.difference(self._effects.targets, self.left_out, self.rates, self.species)
        count = model.getNumConstraints()
        if count:
            self.notes.append(f"SBML's constraints only warn, so the {count} here are left out")
        faults.raise_any()

    def _read_reaction(self, reaction: Any) -> None:
        if reaction.isSetFast() and reaction.getFast():
            raise Inexpressible("is a fast reaction, which stands for an algebraic rule and cannot be expressed")
        if not reaction.isSetKineticLaw():
            raise Inexpressible("has no kinetic law")
        name = self.names[reaction.getId()]
        self.assigned[name] = self.translate(reaction.getKineticLaw().getMath(), self.locals[reaction.getId()])
        for reactant in reaction.getListOfReactants():
            self._add_participation(reactant, name, lost=True)
        for produced in reaction.getListOfProducts():
            self._add_participation(produced, name, lost=False)

    def _add_participation(self, reference: Any, reaction: str, *, lost: bool) -> None:
        participations = self._participations[self.name_of(reference.getSpecies())]
        participations.append(_Participation(self._stoichiometry(reference), reaction, lost))

    def _stoichiometry(self, reference: Any) -> Expr:
        if reference.isSetStoichiometryMath():
            return self.translate(reference.getStoichiometryMath().getMath())
        if reference.getId() in self.names:
            return Name(self.names[reference.getId()])
        if self.model.getLevel() > 2 and not reference.isSetStoichiometry():
            raise Inexpressible(f"gives no stoichiometry for {quoted(reference.getSpecies())}")
        # libSBML gives a rational number of level 1 or 2 as a stoichiometry and a denominator.
        return product([Number(float(reference.getStoichiometry()))], [Number(float(reference.getDenominator()))])

    def _add_equations(self) -> None:
        """Give each species that no rule governs its equation, from the reactions."""
        per_size = set()
        for reaction in [name for name in self.assigned if name not in self.elements]:
            law = self._law_per_size(reaction)
            if law is not None:
                self.assigned[reaction] = law
                per_size.add(reaction)
        for name, species in self.species.items():
            with self.reading(f"species {species.getId()}"):
                self._follow_size(name)
                if name in self.assigned or name in self.rates:
                    continue
                terms = self._rate_terms(name, per_size)
                if terms:
                    self.rates[name] = total(terms)
                    self.moving.add(name)

    def _rate_terms(self, name: str, per_size: set[str]) -> list[SignedTerm]:
        """Return the terms of a species' equation. The reactions in `per_size` are divided by the size already.

        A concentration changes by the reactions' amounts over the size, and thins as the size grows.
        """
        species = self.species[name]
        sizes = self.size_for(species)
        conversion = species.getConversionFactor() or self.model.getConversionFactor()
        factors = [Name(self.name_of(conversion))] if conversion else []
        terms = []
        if not species.getBoundaryCondition():
            for stoichiometry, reaction, lost in self._participations[name]:
                divisors = [] if reaction in per_size else sizes
                terms.append(SignedTerm(product([*factors, stoichiometry, Name(reaction)], divisors), subtracted=lost))
        for size in sizes:
            if size.name in self.rates:
                terms.append(SignedTerm(product([Name(name), self.rates[size.name]], sizes), subtracted=True))
        return terms

    def _follow_size(self, species: str) -> None:
        """Mark a concentration as moving if its compartment's size changes, or refuse it if that cannot be followed.

        A size that follows an assignment rule has no known rate, and nothing marks its jumps.
        """
        size = self.concentrations.get(species)
        if size is None or self.is_constant(Name(size)):
            return
        self.moving.add(species)
        if size in self.assigned and (species not in self.rates or self._may_jump(size)):
            raise Inexpressible(
                f"is a concentration in {quoted(size)}, whose size changes other than by a rate rule or an event"
            )

    def _may_jump(self, name: str) -> bool:
        behind = self.reads(Name(name))
        rules = (self.assigned[symbol] for symbol in behind if symbol in self.assigned)
        switches = (part for rule in rules for node in walk(rule) for part in deciding(node))
        return not (behind.isdisjoint(self._event_targets) and all(map(self.is_constant, switches)))

    def _add_derivatives(self) -> None:
        """Each symbol under `rateOf` gets a definition, which is the right side of its equation."""
        for name, rate in self.derivatives.items():
            with self.reading(f"rateOf({name})"):
                if name in self.assigned:
                    raise Inexpressible(f"{quoted(name)} is given by a formula, whose derivative SBML does not take")
                self.assigned[rate] = self.rates.get(name, ZERO)

    def _drop_settled_conditions(self) -> None:
        for formulas in (self.assigned, self.rates, *(event.values for event in self._events)):
            for name, formula in formulas.items():
                with self.reading(name):
                    formulas[name] = without_settled(self, formula)

    def _law_per_size(self, reaction: str) -> Expr | None:
        """Return the reaction's rate without its factor of size, if each equation would only divide by that again."""
        changed = [
            self.species[name]
            for name, participations in self._participations.items()
            if name in self.species and any(each.reaction == reaction for each in participations)
        ]
        sizes = {tuple(self.size_for(species)) for species in changed}
        law = self.assigned[reaction]
        if len(sizes) != 1 or not isinstance(law, Product) or reaction in self._mentioned:
            return None
        size = next(iter(sizes.pop()), None)
        factors, divisors = factors_and_divisors(law)
        if size is None or size not in factors:
            return None
        factors.remove(size)
        return product(factors, divisors)

    @cached_property
    def _mentioned(self) -> set[str]:
        """These are the names that some formula of the model uses."""
        jumps = (expr for event in self._events for expr in event.formulas())
        return {
            name
            for expr in (*self.assigned.values(), *self.rates.values(), *self.initial.values(), *jumps)
            for name in names_in(expr)
        }

    def document(self) -> Document:
        tables: dict[str, Document] = {
            title: {} for title in ("parameters", "inputs", "states", "definitions", "dynamics", "events")
        }
        with self.reading("the events"):
            for firing, values in self._effects.jumps():
                jump = {name: self._text(self.translate.counted(new)) for name, new in values.items()}
                tables["events"][firing.name] = {"at": self._text(firing.time), **jump}
        for name in {**self.elements, **self.assigned, **self.rates}:
            if name not in self.fixed and name not in self.left_out:
                with self.reading(name):
                    for title, entries in self._entries(name).items():
                        tables[title] |= entries
        self.faults.raise_any()
        text = repr([*tables.values()])
        for compartment in self.model.getListOfCompartments():
            name = self.names[compartment.getId()]
            if len(re.findall(rf"\b{name}\b", text)) == 1:  # It is named only where it is declared.
                tables["parameters"].pop(name, None)
        if not tables["states"]:
            self.faults.add("the model", "has no species or rate rule that changes")
        self.faults.raise_any()
        filled = {title: table for title, table in tables.items() if table}
        return {"format": 1, **heading(self.model), "horizon": _HORIZON} | filled

    def _entries(self, name: str) -> dict[str, Document]:
        """Return what this symbol adds to each table."""
        words = described(self.model, self.elements[name]) if name in self.elements else {}
        if name in self.assigned and (name not in self.elements or not self.is_constant(Name(name))):
            return {"definitions": {name: self._text(self.assigned[name])}}
        first = self.at_start(self.formula(name))
        if name in self._effects.stepping:
            steps = self._effects.steps(name, first)
            if steps:
                times = [self._text(Number(time)) for time in steps]
                values = [self._text(value) for value in steps.values()]
                return {"inputs": {name: {"times": times, "values": values} | words}}
            definitions = self._effects.definitions(name, first)
            return {"definitions": {key: self._text(expr) for key, expr in definitions.items()}}
        if name in self.moving:
            rate = self._text(self.rates.get(name, ZERO))
            return {"states": {name: {"initial": self._text(first)} | words}, "dynamics": {name: rate}}
        return {"parameters": {name: {"value": self._text(first)} | words}}

    def _text(self, expr: Expr) -> str | float:
        expr = self.with_fixed(expr)
        if not isinstance(expr, Number):
            return show(expr)
        return int(expr.value) if expr.value.is_integer() and abs(expr.value) < 1e15 else expr.value
