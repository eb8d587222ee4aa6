"""A problem with groups as it was typed, with indices and sums. That form is for printing, and cannot be solved."""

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
    """Where the members of a key differ in more than their labels, each stands by itself."""
    return (
        _Writing(spec_of(problem), document_of(problem)).spec()
        if spec_of(problem).annotations.groups
        else spec_of(problem)
    )


class _Writing:
    def __init__(self, spec: Spec, document: Document) -> None:
        self._flat, self._document, members = spec, document, Members(document, Faults(None))
        self._names = Names(members.flat(), members, Faults(None))

    def spec(self) -> Spec:
        flat, objective = self._flat, self._document.get("objective", {})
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
            constraints=dict(
                self._titled("constraints", flat.constraints, lambda c: (c.at, c.during), self._constraint)
            ),
            events=dict(self._titled("events", flat.events, lambda event: event.times, self._event)),
        )

    def _tree(self, given: str | float) -> Expr:
        """The problem has been checked, so any S(T) in it stands where it may."""
        return self._names.as_typed("", given, at_end=True).sides[0] if isinstance(given, str) else Number(float(given))

    def _key(self, typed: str, declared: Mapping[str, Any]) -> tuple[str, list[str]]:
        name, members = selected(self._flat, typed, declared)
        return with_indices(
            name, self._flat.annotations.families[name].axes
        ) if name in self._flat.annotations.families else name, members

    def _formulas(self, title: str, flat: Mapping[str, Expr]) -> Iterator[tuple[str, Expr]]:
        for typed, given in self._document.get(title, {}).items():
            key, members = self._key(typed, flat)
            alike = not isinstance(given, list | dict) and key not in flat
            yield from (
                [(key, self._tree(given))] if alike or not split_name(key)[1] else ((m, flat[m]) for m in members)
            )

    def _controls(self) -> Iterator[tuple[str, Control]]:
        flat = self._flat
        for key, entry in self._document.get("controls", {}).items():
            family = flat.annotations.families.get(split_name(key)[0])
            own = {
                name: flat.controls[name]
                for name, giver in (family.keys if family else {key: key}).items()
                if giver == key
            }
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
        table = self._document.get(title, {})
        for key, entry in table.items():
            stem = key.partition("[")[0] + "["
            own = (
                {key: flat[key]}
                if key in flat
                else {n: it for n, it in flat.items() if n.startswith(stem) and n not in table}
            )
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
