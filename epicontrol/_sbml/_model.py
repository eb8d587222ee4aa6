"""Sort a model's symbols into states, inputs, definitions and parameters.

A species keeps the meaning that its symbol has in SBML: a concentration, unless it has only substance units.
"""

import re
from collections import defaultdict
from functools import cached_property
from typing import Any

from epicontrol._base import Faults, quoted
from epicontrol._language import ZERO, Document, Expr, Name, Number, Product, deciding, names_in, show, walk
from epicontrol._sbml._conditions import check_pieces, without_settled
from epicontrol._sbml._credits import described, heading
from epicontrol._sbml._effects import EventEffects
from epicontrol._sbml._events import firings_of, read_events
from epicontrol._sbml._symbols import SbmlSymbols
from epicontrol._sbml._terms import Inexpressible, product, total

_HORIZON = 100  # SBML has none


class Importer(SbmlSymbols):
    def __init__(self, model: Any, faults: Faults) -> None:
        super().__init__(model, faults)
        self._changes: dict[str, list[tuple[Expr, str, bool]]] = defaultdict(list)  # stoichiometry, reaction, and loss
        for reaction in model.getListOfReactions():
            with self.reading(f"reaction {reaction.getId()}"):
                self._read_reaction(reaction)
        self._events = read_events(self)
        faults.raise_any()
        self._event_targets = {target for event in self._events for target in event.values}
        free = (name for name, it in self.species.items() if not (it.getConstant() or it.getBoundaryCondition()))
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
        if count := model.getNumConstraints():
            self.notes.append(f"SBML's constraints only warn, so the {count} here are left out")
        faults.raise_any()

    def _read_reaction(self, reaction: Any) -> None:
        if reaction.isSetFast() and reaction.getFast():
            raise Inexpressible("is a fast reaction, which stands for an algebraic rule and cannot be expressed")
        if not reaction.isSetKineticLaw():
            raise Inexpressible("has no kinetic law")
        name = self.names[reaction.getId()]
        self.assigned[name] = self.translate(reaction.getKineticLaw().getMath(), self.locals[reaction.getId()])
        for lost, side in ((True, reaction.getListOfReactants()), (False, reaction.getListOfProducts())):
            for each in side:
                self._changes[self.name_of(each.getSpecies())].append((self._stoichiometry(each), name, lost))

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
        """A concentration changes by the reactions' amounts over the size, and thins as the size grows."""
        per_size = {name for name in self.assigned if name not in self.elements and self._shed_size(name)}
        for name, species in self.species.items():
            with self.reading(f"species {species.getId()}"):
                self._check_size(name)
                if name in self.assigned or name in self.rates:
                    continue
                sizes, factor = (
                    self.size_for(species),
                    species.getConversionFactor() or self.model.getConversionFactor(),
                )
                factors = [Name(self.name_of(factor))] if factor else []
                terms = [
                    (product([*factors, count, Name(reaction)], [] if reaction in per_size else sizes), lost)
                    for count, reaction, lost in self._changes[name] * (not species.getBoundaryCondition())
                ]
                terms += [
                    (product([Name(name), self.rates[size.name]], sizes), True)
                    for size in sizes
                    if size.name in self.rates
                ]
                if terms:
                    self.rates[name] = total(terms)
                    self.moving.add(name)

    def _check_size(self, species: str) -> None:
        """A size that follows an assignment rule has no known rate, and nothing marks its jumps."""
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
        rules = (self.assigned[it] for it in behind if it in self.assigned)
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

    def _shed_size(self, reaction: str) -> bool:
        """A rate that is multiplied by the size, only to be divided by it in each equation, loses that factor."""
        changed = [
            self.species[name]
            for name, own in self._changes.items()
            if name in self.species and any(it[1] == reaction for it in own)
        ]
        sizes, law = {tuple(self.size_for(it)) for it in changed}, self.assigned[reaction]
        if len(sizes) != 1 or not isinstance(law, Product) or reaction in self._mentioned:
            return False
        pairs, size = list(zip(law.parts, law.divides, strict=True)), next(iter(sizes.pop()), None)
        if size is None or (size, False) not in pairs:
            return False
        pairs.remove((size, False))
        self.assigned[reaction] = product(
            [it for it, divides in pairs if not divides], [it for it, divides in pairs if divides]
        )
        return True

    @cached_property
    def _mentioned(self) -> set[str]:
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
        for name in (self.names[it.getId()] for it in self.model.getListOfCompartments()):
            if len(re.findall(rf"\b{name}\b", text)) == 1:  # It is named only where it is declared.
                tables["parameters"].pop(name, None)
        if not tables["states"]:
            self.faults.add("the model", "has no species or rate rule that changes")
        self.faults.raise_any()
        return {"format": 1, **heading(self.model), "horizon": _HORIZON} | {key: it for key, it in tables.items() if it}

    def _entries(self, name: str) -> dict[str, Document]:
        """The result has what this symbol adds to each table."""
        words = described(self.model, self.elements[name]) if name in self.elements else {}
        if name in self.assigned and (name not in self.elements or not self.is_constant(Name(name))):
            return {"definitions": {name: self._text(self.assigned[name])}}
        first = self.at_start(self.formula(name))
        if name in self._effects.stepping:
            if steps := self._effects.steps(name, first):
                times, values = [self._text(Number(it)) for it in steps], [self._text(it) for it in steps.values()]
                return {"inputs": {name: {"times": times, "values": values} | words}}
            return {"definitions": {key: self._text(it) for key, it in self._effects.definitions(name, first).items()}}
        if name in self.moving:
            rate = self._text(self.rates.get(name, ZERO))
            return {"states": {name: {"initial": self._text(first)} | words}, "dynamics": {name: rate}}
        return {"parameters": {name: {"value": self._text(first)} | words}}

    def _text(self, expr: Expr) -> str | float:
        expr = self.with_fixed(expr)
        if not isinstance(expr, Number):
            return show(expr)
        return int(expr.value) if expr.value.is_integer() and abs(expr.value) < 1e15 else expr.value
