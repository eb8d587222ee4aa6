"""Read a model's events as firings at known times. An event that only keeps a record needs no known time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from epicontrol._base import quoted
from epicontrol._language import ZERO, Expr, Name, names_in
from epicontrol._sbml._logic import all_of
from epicontrol._sbml._symbols import SbmlSymbols
from epicontrol._sbml._terms import Inexpressible, added, largest
from epicontrol._sbml._triggers import Trigger


@dataclass(frozen=True)
class SbmlEvent:
    """This is an event as SBML has it."""

    name: str
    trigger: Expr
    delay: Expr
    priority: Expr | None
    values: dict[str, Expr]
    may_fire_at_start: bool
    persistent: bool  # It is carried out even if its trigger turns false during the delay.
    early: bool  # Its values are worked out when it is triggered, and not when it is carried out.

    def formulas(self) -> list[Expr]:
        return [self.trigger, self.delay, self.priority or ZERO, *self.values.values()]


@dataclass(frozen=True)
class Firing:
    """Symbols take new values at this time, if the parameters meet the condition."""

    name: str
    event: SbmlEvent
    time: Expr
    condition: Expr
    strict: bool  # It comes just after its time, as with the trigger `t > 5`.
    values: dict[str, Expr]
    early: bool  # Its values do not see what other events do at the same moment.


def read_events(symbols: SbmlSymbols) -> list[SbmlEvent]:
    events = []
    for index, given in enumerate(symbols.model.getListOfEvents(), start=1):
        name = symbols.new_name(given.getId() or f"event_{index}")
        with symbols.reading(f"event {name}"):
            events.append(_read_event(symbols, name, given))
    return [event for event in events if event.values]


def _read_event(symbols: SbmlSymbols, name: str, given: Any) -> SbmlEvent:
    translate, is_level_3 = symbols.translate, symbols.model.getLevel() > 2
    trigger = translate(given.getTrigger().getMath() if given.isSetTrigger() else None)
    assignments = given.getListOfEventAssignments()
    return SbmlEvent(
        name=name,
        trigger=trigger,
        delay=translate(given.getDelay().getMath()) if given.isSetDelay() else ZERO,
        priority=translate(given.getPriority().getMath()) if given.isSetPriority() else None,
        values={
            symbols.name_of(assignment.getVariable()): translate(assignment.getMath()) for assignment in assignments
        },
        may_fire_at_start=is_level_3 and not given.getTrigger().getInitialValue(),
        persistent=not is_level_3 or given.getTrigger().getPersistent(),
        early=given.getUseValuesFromTriggerTime(),
    )


def firings_of(symbols: SbmlSymbols, events: list[SbmlEvent]) -> list[Firing]:
    """Return the firings in the order of the file. Refuse an event at an unknown time, unless it only records."""
    firings: list[Firing] = []
    untimed: list[tuple[SbmlEvent, Inexpressible]] = []
    for event in events:
        with symbols.reading(f"event {event.name}"):
            try:
                own = list(_firings(symbols, event))
            except Inexpressible as error:
                untimed.append((event, error))
                continue
            if not own:
                symbols.notes.append(f"the event {event.name} never fires, and is left out")
            firings += own
    for event, cause in untimed:
        with symbols.reading(f"event {event.name}"):
            if not _only_records(symbols, event, firings):
                raise cause
            _leave_out(symbols, event)
    return firings


def _firings(symbols: SbmlSymbols, event: SbmlEvent) -> Iterator[Firing]:
    trigger = Trigger(symbols, event.trigger)
    delay = _delay(symbols, event)
    for index, (time, condition, strict) in enumerate(trigger.onsets(event.may_fire_at_start)):
        name = symbols.new_name(event.name) if index else event.name
        firing = Firing(name, event, time, condition, strict, event.values, event.early)
        if delay == ZERO:
            yield firing
            continue
        due = added([time, delay])
        if not event.persistent:
            condition = all_of([condition, trigger.lasts_until(due, strict)])
        if condition != ZERO:
            yield from _delayed(symbols, replace(firing, condition=condition), due)


def _delay(symbols: SbmlSymbols, event: SbmlEvent) -> Expr:
    changing = [name for name in names_in(event.delay) if not symbols.is_constant(Name(name))]
    if changing:
        cause = f"its delay depends on {quoted(changing[0])}, which changes"
        raise Inexpressible(f"{cause}; only events at known times can be expressed")
    if (symbols.value(event.delay) or 0) < 0:
        raise Inexpressible("its delay is negative")
    return largest([event.delay, ZERO])


def _delayed(symbols: SbmlSymbols, firing: Firing, due: Expr) -> Iterator[Firing]:
    """Yield the firing at its due time. A value that is worked out at the trigger waits in a state of its own."""
    values = dict(firing.values)
    stored = {}
    for target, value in firing.values.items():
        if firing.early and not symbols.is_constant(value):
            store = symbols.new_name(f"{target}_for_{firing.name}")
            symbols.initial[store] = symbols.rates[store] = ZERO
            symbols.moving.add(store)
            symbols.notes.append(f"the state {quoted(store)} keeps the new value of {quoted(target)} during a delay")
            stored[store] = value
            values[target] = Name(store)
    if stored:
        yield replace(firing, name=symbols.new_name(f"{firing.name}_triggered"), values=stored)
    yield replace(firing, time=due, values=values, early=False)


def _only_records(symbols: SbmlSymbols, event: SbmlEvent, firings: list[Firing]) -> bool:
    """Say whether the event sets only parameters that neither an equation nor another event needs."""
    needed = {*symbols.rates, *(target for firing in firings for target in firing.values)}
    event_formulas = [formula for firing in firings for formula in firing.event.formulas()]
    for formula in (*symbols.rates.values(), *event_formulas):
        needed |= symbols.reads(formula)
    for name, element in symbols.elements.items():
        if element.getElementName() != "parameter":
            needed |= symbols.reads(Name(name))
    return needed.isdisjoint(event.values)


def _leave_out(symbols: SbmlSymbols, event: SbmlEvent) -> None:
    """Leave out what the event records, and all that is defined from it. It would keep its first value for ever."""
    dependent = [name for name in symbols.assigned if not symbols.reads(Name(name)).isdisjoint(event.values)]
    symbols.left_out.update(event.values, dependent)
    listed = ", ".join(map(quoted, [*event.values, *dependent]))
    symbols.notes.append(
        f"the event {event.name} has no known time, and is left out with {listed}, which no equation uses"
    )
