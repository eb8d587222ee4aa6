"""Sort a model's symbols into states, inputs, definitions and parameters.

A species keeps the meaning that its symbol has in SBML: a concentration, unless it has only substance units.
"""

import re
from collections import defaultdict
from functools import cached_property
from itertools import combinations
from typing import Any

from epicontrol._base import Faults, quoted
from epicontrol._language import ZERO, Call, Document, Expr, Name, Number, Product, names_in, show, with_parts
from epicontrol._sbml._credits import described, heading
from epicontrol._sbml._events import Event, firing, settled
from epicontrol._sbml._symbols import Symbols
from epicontrol._sbml._terms import Inexpressible, product, total

_HORIZON = 100  # SBML has none


class Importer(Symbols):
    def __init__(self, model: Any, faults: Faults) -> None:
        super().__init__(model, faults)
        self._species = {name: it for name, it in self.elements.items() if it.getElementName() == "species"}
        self._changes: dict[str, list[tuple[Expr, str, bool]]] = defaultdict(list)  # stoichiometry, reaction, and loss
        for reaction in model.getListOfReactions():
            with self.reading(f"reaction {reaction.getId()}"):
                self._read_reaction(reaction)
        targets = (it.getVariable() for event in model.getListOfEvents() for it in event.getListOfEventAssignments())
        free = (name for name, it in self._species.items() if not (it.getConstant() or it.getBoundaryCondition()))
        self.moving |= {*free, *self.rates, *(self.names.get(it, it) for it in targets)} - self.assigned.keys()
        faults.raise_any()
        self._events = self._read_events()
        self._add_equations()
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

    def _read_events(self) -> list[Event]:
        events = []
        for index, given in enumerate(self.model.getListOfEvents(), start=1):
            with self.reading(f"event {(name := given.getId() or f'event_{index}')}"):
                if given.isSetDelay() and self.value(self.translate(given.getDelay().getMath())) != 0:
                    raise Inexpressible("has a delay, which cannot be expressed")
                trigger = self.translate(given.getTrigger().getMath() if given.isSetTrigger() else None)
                at = firing(trigger, self.model.getLevel() > 2 and not given.getTrigger().getInitialValue(), self.value)
                values = {
                    self.name_of(it.getVariable()): self.translate(it.getMath())
                    for it in given.getListOfEventAssignments()
                }
                events += [Event(name, at, self.value(at) or 0.0, values)] if at and values else []
                self.notes += [f"the event {name} never fires with these values, and is left out"] * (at is None)
        for one, other in (pair for pair in combinations(events, 2) if pair[0].time == pair[1].time):
            for first, second in ((one, other), (other, one)):
                if shared := first.values.keys() & {*second.values}.union(*map(self.reads, second.values.values())):
                    clash = f"changes {quoted(min(shared))} just when {second.name} uses it"
                    self.faults.add(f"event {first.name}", f"{clash}; their order cannot be expressed")
        return sorted(events, key=lambda event: event.time)

    def _add_equations(self) -> None:
        """A concentration changes by the reactions' amounts over the size, and thins as the size grows."""
        per_size = {name for name in self.assigned if name not in self.elements and self._shed_size(name)}
        for name, species in self._species.items():
            with self.reading(f"species {species.getId()}"):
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
                    (product([Name(name), self._growth(size)], sizes), True)
                    for size in sizes
                    if not self.is_constant(size)
                ]
                if terms:
                    self.rates[name] = total(terms)
                    self.moving.add(name)

    def _growth(self, size: Expr) -> Expr:
        if show(size) not in self.rates or any(show(size) in event.values for event in self._events):
            raise Inexpressible(
                f"is a concentration in {quoted(show(size))}, whose size changes other than by a rate rule"
            )
        return self.rates[show(size)]

    def _shed_size(self, reaction: str) -> bool:
        """A rate that is multiplied by the size, only to be divided by it in each equation, loses that factor."""
        changed = [
            self._species[name]
            for name, own in self._changes.items()
            if name in self._species and any(it[1] == reaction for it in own)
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
        jumps = (expr for event in self._events for expr in event.values.values())
        return {
            name
            for expr in (*self.assigned.values(), *self.rates.values(), *self.initial.values(), *jumps)
            for name in names_in(expr)
        }

    def document(self) -> Document:
        tables: dict[str, Document] = {
            title: {} for title in ("parameters", "inputs", "states", "definitions", "dynamics")
        }
        stepping = self._stepping()
        for name in {**self.elements, **self.assigned}:
            with self.reading(name):
                for title, entry in self._entries(name, name in stepping).items():
                    tables[title][name] = entry
        self.faults.raise_any()
        jumps = (
            (it, {name: self._text(new) for name, new in it.values.items() if name not in stepping})
            for it in self._events
        )
        tables["events"] = {event.name: {"at": self._text(event.at), **own} for event, own in jumps if own}
        text = repr([*tables.values()])
        for name in (self.names[it.getId()] for it in self.model.getListOfCompartments()):
            if len(re.findall(rf"\b{name}\b", text)) == 1:  # It is named only where it is declared.
                tables["parameters"].pop(name, None)
        if not tables["states"]:
            self.faults.add("the model", "has no species or rate rule that changes")
        self.faults.raise_any()
        return {"format": 1, **heading(self.model), "horizon": _HORIZON} | {key: it for key, it in tables.items() if it}

    def _stepping(self) -> set[str]:
        """The symbols that events only ever give constant values, and that no event reads."""
        jumps = [pair for event in self._events for pair in event.values.items()]
        varying = {name for name, new in jumps if not self.is_constant(new)}.union(
            *(self.reads(new) for _, new in jumps)
        )
        return {name for name, _ in jumps} - varying - self.rates.keys() - self._species.keys()

    def _entries(self, name: str, stepping: bool) -> Document:
        """By table."""
        words = described(self.model, self.elements[name]) if name in self.elements else {}
        if name in self.assigned and (name not in self.elements or not self.is_constant(Name(name))):
            return {"definitions": self._text(self.assigned[name])}
        first = self._text(self.at_start(self.formula(name)))
        if stepping:
            steps = {0.0: (0, first)} | {
                it.time: (self._text(it.at), self._text(it.values[name])) for it in self._events if name in it.values
            }
            return {
                "inputs": dict(zip(("times", "values"), map(list, zip(*steps.values(), strict=True)), strict=True))
                | words
            }
        if name in self.moving and (
            name in self.rates or name in self._species or any(name in it.values for it in self._events)
        ):
            return {"states": {"initial": first} | words, "dynamics": self._text(self.rates.get(name, ZERO))}
        return {"parameters": {"value": first} | words}

    def _text(self, expr: Expr) -> str | float:
        expr = self._simplified(expr)
        if not isinstance(expr, Number):
            return show(expr)
        return int(expr.value) if expr.value.is_integer() and abs(expr.value) < 1e15 else expr.value

    def _simplified(self, expr: Expr) -> Expr:
        if (always := settled(expr, self.value, self._is_count)) is not None:
            fixed = f"{quoted(show(expr), 200)} cannot change while the species are non-negative"
            self.notes.append(f"{fixed}, and is written as {always.value:g}")
            return always
        expr = with_parts(expr, self._simplified)
        if isinstance(expr, Call) and expr.function == "if" and isinstance(expr.parts[0], Number):
            return expr.parts[1 if expr.parts[0].value else 2]
        return expr

    def _is_count(self, name: str) -> bool:
        if name in self.assigned:
            return settled(Call(">=", (self.assigned[name], ZERO)), self.value, self._is_count) is not None
        return name in self._species
