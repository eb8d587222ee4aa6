"""Give a problem with groups as it was typed, with indices and sums. That form can be printed, but not solved."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from epicontrol._base import Faults
from epicontrol._language import Document, Expr, Number, split_name, with_indices
from epicontrol._problem._members import Members
from epicontrol._problem._names import Names
from epicontrol._problem._problem import Problem, document_of, spec_of
from epicontrol._problem._selection import selected
from epicontrol._spec import Constraint, Control, Event, Spec

Entry = TypeVar("Entry")


def as_written(problem: Problem) -> Spec:
    """Return the spec with one entry for each typed key.

    Where the members of a key differ in more than their labels, each keeps an entry of its own.
    """
    spec = spec_of(problem)
    if not spec.annotations.groups:
        return spec
    return _Writing(spec, document_of(problem)).spec()


class _Writing:
    def __init__(self, spec: Spec, document: Document) -> None:
        self._flat = spec
        self._document = document
        members = Members(document, Faults(None))
        self._names = Names(members.flat(), members, Faults(None))

    def spec(self) -> Spec:
        flat = self._flat
        objective = self._document.get("objective", {})
        parts = {key: self._tree(objective[key]) for key in ("running", "terminal", "peak") if key in objective}
        effectiveness = {key: self._tree(given) for key, given in self._document.get("effectiveness", {}).items()}
        return replace(
            flat,
            definitions=dict(self._formulas("definitions", flat.definitions)),
            dynamics=dict(self._formulas("dynamics", flat.dynamics)),
            running=parts.get("running", flat.running),
            terminal=parts.get("terminal", flat.terminal),
            peaks=(parts["peak"],) if "peak" in parts else (),
            annotations=replace(flat.annotations, effectiveness=effectiveness),
            controls=dict(self._controls()),
            constraints=dict(self._titled("constraints", flat.constraints, _times_of, self._constraint)),
            events=dict(self._titled("events", flat.events, lambda event: event.times, self._event)),
        )

    def _tree(self, given: str | float) -> Expr:
        """Parse a formula as it is typed. The problem has been checked, so any S(T) in it stands where it may."""
        return self._names.as_typed("", given, at_end=True).sides[0] if isinstance(given, str) else Number(float(given))

    def _key(self, typed: str, declared: Mapping[str, Any]) -> tuple[str, list[str]]:
        """Return the key as it is printed, and its members. A family's bare name gets its axes, as in S[age]."""
        name, members = selected(self._flat, typed, declared)
        families = self._flat.annotations.families
        if name in families:
            return with_indices(name, families[name].axes), members
        return name, members

    def _formulas(self, title: str, flat: Mapping[str, Expr]) -> Iterator[tuple[str, Expr]]:
        for typed, given in self._document.get(title, {}).items():
            key, members = self._key(typed, flat)
            alike = not isinstance(given, list | dict) and key not in flat
            if alike or not split_name(key)[1]:
                yield key, self._tree(given)
            else:
                yield from ((member, flat[member]) for member in members)

    def _controls(self) -> Iterator[tuple[str, Control]]:
        flat = self._flat
        for key, entry in self._document.get("controls", {}).items():
            family = flat.annotations.families.get(split_name(key)[0])
            declaring_keys = family.keys if family else {key: key}
            own = {name: flat.controls[name] for name, declaring in declaring_keys.items() if declaring == key}
            kinds = {(u.fixed, u.off, u.hold, u.during, u.max_change, u.initial) for u in own.values()}
            if len(kinds) != 1 or key in own:
                yield from own.items()
                continue
            first = next(iter(own.values()))
            low, high = (
                formula if isinstance(formula, Number) else self._tree(typed)
                for formula, typed in zip(first.bound_formulas, entry["bounds"], strict=True)
            )
            yield key, replace(first, bound_formulas=(low, high))

    def _titled(
        self,
        title: str,
        flat: Mapping[str, Entry],
        times: Callable[[Entry], object],
        typed: Callable[[Entry, Document], Entry],
    ) -> Iterator[tuple[str, Entry]]:
        """Yield the constraints or the events.

        A key gives one entry, made by `typed`, if its members have the same `times` and no other key shares its name.
        """
        table = self._document.get(title, {})
        for key, entry in table.items():
            stem = key.partition("[")[0] + "["
            if key in flat:
                own = {key: flat[key]}
            else:
                own = {name: member for name, member in flat.items() if name.startswith(stem) and name not in table}
            whole = key in flat or not any(other != key and other.startswith(stem) for other in table)
            if whole and len(set(map(times, own.values()))) == 1:
                yield key, typed(next(iter(own.values())), entry)
            else:
                yield from own.items()

    def _constraint(self, first: Constraint, entry: Document) -> Constraint:
        left, right = self._names.as_typed("", entry[first.kind], relation=True, at_end=True).sides
        return replace(first, left=left, right=right)

    def _event(self, first: Event, entry: Document) -> Event:
        values = {
            self._key(key, self._flat.states)[0]: self._tree(given) for key, given in entry.items() if key != "at"
        }
        return replace(first, values=values)


def _times_of(constraint: Constraint) -> object:
    return constraint.at, constraint.during
