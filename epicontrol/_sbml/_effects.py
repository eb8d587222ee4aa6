"""Write what firings do as a problem's inputs, definitions and events.

In a problem, the changes of events at one time add up. In SBML such events are carried out one after another.
So each firing is written with regard to the others that it may meet, whatever values the parameters take.
"""

from collections.abc import Iterator
from itertools import combinations, islice

from epicontrol._base import quoted
from epicontrol._language import ZERO, Call, Expr, Name, Number, difference, show, walk
from epicontrol._sbml._events import Firing
from epicontrol._sbml._logic import all_of, chosen, compared, negated
from epicontrol._sbml._symbols import SbmlSymbols
from epicontrol._sbml._terms import ONE, TIME, Inexpressible, Parts, added, gap, product

_SAME_TIME = 1e-10  # Two times that differ by a smaller share differ by rounding only.
_LARGEST_VALUE = 1_000  # This many terms are still quick to evaluate as the new value of one state.


class EventEffects:
    def __init__(self, symbols: SbmlSymbols, firings: list[Firing]) -> None:
        self._symbols = symbols
        self._reads = {firing.name: self._reads_of(firing) for firing in firings}
        # The sort is stable, so the file's order decides where SBML leaves the order open.
        self._firings = sorted(firings, key=lambda firing: (firing.strict, -self._priority(firing)))
        self.targets = {target for firing in firings for target in self._targets_of(firing)}
        self.stepping = self._stepping()
        self._markers = {firing.name: symbols.new_name(f"after_{firing.name}") for firing in firings}
        for first, second in combinations(self._firings, 2):
            with symbols.reading(f"event {first.event.name}"):
                self._check_order(first, second)

    def _priority(self, firing: Firing) -> float:
        return self._symbols.value(firing.event.priority or ZERO) or 0.0

    def _diluted(self, firing: Firing) -> dict[str, str]:
        """Return each concentration whose compartment the firing resizes, with that compartment."""
        return {name: size for name, size in self._symbols.concentrations.items() if size in firing.values}

    def _targets_of(self, firing: Firing) -> set[str]:
        return {*firing.values, *self._diluted(firing)}

    def _reads_of(self, firing: Firing) -> set[str]:
        return set(self._diluted(firing).values()).union(*map(self._symbols.reads, firing.values.values()))

    def _stepping(self) -> set[str]:
        """Return the symbols that need not be states: events give them only constant values, and none reads them."""
        symbols = self._symbols
        varying = {
            name for firing in self._firings for name, new in firing.values.items() if not symbols.is_constant(new)
        }
        return self.targets.difference(varying, symbols.rates, symbols.species, *self._reads.values())

    def _meet(self, one: Firing, other: Firing) -> Expr:
        """Return the condition that the two firings have the same time."""
        if one.event is other.event and one.strict != other.strict:
            return ZERO  # Only one of an event's onsets applies.
        first, second = self._symbols.with_fixed(one.time), self._symbols.with_fixed(other.time)
        apart = gap(first, second)
        if apart is not None:
            return ONE if abs(apart) <= _SAME_TIME * abs(self._symbols.value(second) or 0.0) else ZERO
        return Call("<=", (Call("abs", (difference(first, second),)), product([Number(_SAME_TIME), second])))

    def _check_order(self, first: Firing, second: Firing) -> None:
        """Two events that meet, and whose order matters, need priorities that settle it."""
        shared = self._targets_of(first) & self._targets_of(second)
        for writer, reader in ((first, second), (second, first)):
            if not reader.early or first.strict != second.strict:
                shared |= self._targets_of(writer) & self._reads[reader.name]
        if not shared or first.event is second.event:
            return
        symbols = self._symbols
        meet = all_of([first.condition, second.condition, self._meet(first, second)])
        if meet == ZERO:
            return
        priorities = [firing.event.priority for firing in (first, second) if firing.event.priority is not None]
        for priority in priorities:
            if not symbols.is_constant(priority):
                raise Inexpressible(
                    f"its order with {second.event.name} depends on {quoted(show(priority))}, which changes"
                )
            symbols.fix(priority, "it sets the priority of an event")
        is_ranked = len(priorities) == 2 and self._priority(first) != self._priority(second)
        if is_ranked and first.strict == second.strict:
            return
        if symbols.value(meet):
            clash = f"changes {quoted(min(shared))} just when {second.event.name} uses it"
            raise Inexpressible(f"{clash}; their order cannot be expressed")
        symbols.notes.append(
            "if events are moved to the same time, a trigger with `>=` comes before one with `>`; "
            "then their priorities decide, and then their order in the SBML file"
        )

    def _setting(self, name: str) -> list[Firing]:
        return [firing for firing in self._firings if name in firing.values]

    def steps(self, name: str, first: Expr) -> dict[float, Expr] | None:
        """Return a stepping symbol's value from each time on, or None if parameters decide the times."""
        steps = {0.0: first}
        for firing in self._setting(name):
            if not isinstance(firing.time, Number) or firing.condition != ONE:
                return None
            steps[firing.time.value] = firing.values[name]
        return dict(sorted(steps.items()))

    def definitions(self, name: str, first: Expr) -> dict[str, Expr]:
        """Define a stepping symbol as the value of the latest firing so far.

        Each firing gets a marker m[k], which is 1 once the firing is past. The symbol is then

            first * prod_k (1 - m[k])  +  sum_k value[k] * m[k] * prod_j (1 - m[j] * [j comes after k]).
        """
        firings = self._setting(name)
        markers = [Name(self._markers[firing.name]) for firing in firings]
        definitions: dict[str, Expr] = {}
        terms = [(first, _none_of(markers))]
        for rank, (firing, marker) in enumerate(zip(firings, markers, strict=True)):
            is_past = Call(">" if firing.strict else ">=", (TIME, firing.time))
            definitions[marker.name] = all_of([firing.condition, is_past])
            later = [
                (markers[other_rank], compared(other.time, ">=" if other_rank > rank else ">", firing.time))
                for other_rank, other in enumerate(firings)
            ]
            replacing = [product([other_marker, is_later]) for other_marker, is_later in later if is_later != ZERO]
            terms.append((firing.values[name], product([marker, _none_of(replacing)])))
        return definitions | {name: added([product([value, applies]) for value, applies in terms if value != ZERO])}

    def jumps(self) -> list[tuple[Firing, dict[str, Expr]]]:
        """Return each firing that changes states, with their new values."""
        jumping = [firing for firing in self._firings if self._targets_of(firing) - self.stepping]
        if any(_is_too_large(new) for firing in jumping for new in self._jump(firing, jumping).values()):
            for firing in jumping:
                self._symbols.fix(firing.time, "it sets the time of one of too many events that build on each other")
        self._symbols.notes += [note for firing in jumping for note in self._notes_on(firing)]
        return [(firing, self._jump(firing, jumping)) for firing in jumping]

    def _notes_on(self, firing: Firing) -> Iterator[str]:
        if firing.strict:
            yield "an event with the trigger `time > T` comes just after T, but a result at T has the values after it"
        for name, size in self._diluted(firing).items():
            if name in firing.values:
                yield (
                    f"the event {firing.event.name} sets {quoted(name)} and resizes {quoted(size)}; "
                    "the new concentration is taken to be that in the old size"
                )

    def _jump(self, firing: Firing, jumping: list[Firing]) -> dict[str, Expr]:
        """Return the new values of the states that this firing changes.

        If firings meet, the last to set a state makes the whole change, and the others leave the state as it is.
        """
        rank = jumping.index(firing)
        met = [(other, all_of([other.condition, self._meet(other, firing)])) for other in jumping]
        now: dict[str, Expr] = {}  # The states have these values after the firings so far.
        at_strict_triggers: dict[str, Expr] = {}
        for other, condition in met[:rank]:
            if condition != ZERO:
                for name, new in self._carried_out(other, now, at_strict_triggers).items():
                    now[name] = chosen(condition, new, now.get(name, Name(name)))
                if not other.strict:
                    at_strict_triggers = dict(now)
        jump = {}
        for name, new in self._carried_out(firing, now, at_strict_triggers).items():
            is_last = [negated(condition) for other, condition in met[rank + 1 :] if name in self._targets_of(other)]
            jump[name] = chosen(all_of([firing.condition, *is_last]), new, Name(name))
        return jump

    def _carried_out(
        self, firing: Firing, now: dict[str, Expr], at_strict_triggers: dict[str, Expr]
    ) -> dict[str, Expr]:
        """Return the states that the firing sets, with their values. In a resized compartment the amounts stay."""
        at_trigger = at_strict_triggers if firing.strict else {}
        seen = at_trigger if firing.early else now
        values = {name: self._symbols.substituted(new, seen) for name, new in firing.values.items()}
        for name, size in self._diluted(firing).items():
            concentration = values.get(name) or now.get(name, Name(name))
            values[name] = product([concentration, now.get(size, Name(size))], [values[size]])
        return {name: new for name, new in values.items() if name not in self.stepping}


def _none_of(conditions: Parts) -> Expr:
    return product([difference(ONE, condition) for condition in conditions])


def _is_too_large(expr: Expr) -> bool:
    return next(islice(walk(expr), _LARGEST_VALUE, None), None) is not None
