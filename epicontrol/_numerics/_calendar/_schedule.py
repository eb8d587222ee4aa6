"""Rewrite a problem so that all that switches is a level: a name with one value in each phase of the horizon."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from epicontrol._base import ProblemError, limits
from epicontrol._language import (
    COMPARISONS,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    Product,
    deciding,
    difference,
    plus,
    show,
    times,
    with_parts,
)
from epicontrol._numerics._calendar._levels import Array, Level, Rule, switched, too_many_breaks
from epicontrol._problem import SAME_TIME, Constraint, Input, Spec, Window, value_or_cause

_SHORTEST = 1e-8  # of the horizon, for a phase: the methods have no narrower step
_ROUNDING = 1e-12  # of the largest time


def _nearest(x: Array) -> Array:
    """A half goes away from zero."""
    return np.asarray(np.trunc(2 * x) - np.trunc(x))


_ROUNDINGS: dict[str, Rule] = {"floor": np.floor, "ceil": np.ceil, "round": _nearest}


def _zero_at_steps(quantity: Expr, rule: Rule) -> Expr:
    """This expression is 0 wherever the rule steps: at whole numbers, at halves, or else at 0."""
    if rule not in _ROUNDINGS.values():
        return quantity
    return Call("cos" if rule is _nearest else "sin", (times(Number(math.pi), quantity),))


def gate_of(constraint: str) -> str:
    """The level that is 1 while it holds. No user's name has a space."""
    return f"constraint {constraint}"


def trigger_of(event: str) -> str:
    """The level that is 1 in the phases that end with it."""
    return f"event {event}"


def scheduled(spec: Spec) -> Spec:
    """Which levels it has does not depend on any number, so compiled code is still shared."""
    return _Schedule(spec).spec() if spec.timed else spec


class _Schedule:
    def __init__(self, typed: Spec) -> None:
        self._typed, self._levels = typed, dict[str, Level]()
        self._instants: dict[str, Expr] = {}  # levels that hold a value for the very end of each phase
        self._definitions: dict[str, Expr] = {}
        self._switching: dict[str, Expr] = {}
        for name, each in typed.inputs.items():
            self._add_input(name, each)
        for name, expr in typed.definitions.items():
            self._definitions[name] = self._in_phase(expr)

    def spec(self) -> Spec:
        typed = self._typed
        at_end = self._in_phase if typed.free_end else self._at_instant
        spec = replace(
            typed.rewritten(self._in_phase),
            terminal=at_end(typed.terminal),
            constraints={
                name: replace(c, left=at_end(c.left), right=at_end(c.right))
                if c.kind == "terminal"
                else self._gated(name, c)
                for name, c in typed.constraints.items()
            },
            states={name: replace(typed.states[name], value=value) for name, value in typed.first_states().items()},
            definitions=self._definitions,
            changes=self._changes(),
            switching=self._switching,
            inputs={},
            timed=False,
            structure=f"{typed.structure} in phases {typed.free_end}",
        )
        edges = self._edges(spec)
        return replace(spec, break_times=tuple(edges[1:-1].tolist()), levels=self._tabulated(edges))

    def _add_input(self, name: str, given: Input) -> None:
        time, values = np.array(given.times), np.array(given.values)
        if not given.linear:
            changes = np.diff(values) != 0
            self._levels[name] = Level(time[1:][changes], values[np.append(True, changes)])
            return
        slopes = np.divide(np.diff(values), np.diff(time), out=np.zeros(len(time) - 1), where=np.diff(time) > 0)
        parts = {"value": np.append(values[0], values), "slope": np.pad(slopes, 1), "time": np.append(time[0], time)}
        self._levels |= {f"{part} of {name}": Level(time, column) for part, column in parts.items()}
        value, slope, since = (Name(f"{part} of {name}") for part in parts)
        self._definitions[name] = plus(value, times(slope, difference(Name("t"), since)))

    def _window(self, name: str, window: Window) -> Name:
        self._levels[name] = Level(np.array(window), np.array([0.0, 1.0, 0.0]))
        return Name(name)

    def _in_phase(self, expr: Expr) -> Expr:
        control = self._typed.controls.get(expr.name) if isinstance(expr, Name) else None
        if isinstance(expr, Name) and control and control.during:
            off = self._constant(f"off value of {expr.name}", control.off)
            return Call("if", (self._window(f"control {expr.name}", control.during), expr, off))
        changed = with_parts(expr, self._in_phase)
        if not (isinstance(changed, Call) and deciding(changed)):
            return changed
        first, *others = changed.parts
        switch = partial(self._switch, f"({show(deciding(expr)[0] if changed.function == 'if' else expr)})")
        if changed.function == "if":
            known = isinstance(first, Name) and first.name in self._levels
            return Call("if", (first if known else switch(Call("abs", (first,)), lambda size: size > 0), *others))
        if changed.function in _ROUNDINGS:
            return switch(first, _ROUNDINGS[changed.function])
        if changed.function == "mod":
            cycles = self._switch(f"cycles in {show(expr)}", Product(changed.parts, (False, True)), np.floor)
            return difference(first, times(others[0], cycles))
        holds = COMPARISONS.get(changed.function, COMPARISONS[">="])
        return switch(difference(first, (*others, ZERO)[0]), lambda excess: holds(excess, 0))

    def _constant(self, name: str, value: float) -> Name:
        self._levels[name] = Level(np.empty(0), np.array([value]))
        return Name(name)

    def _switch(self, name: str, quantity: Expr, rule: Rule) -> Name:
        if name not in self._levels:
            so_far = replace(self._typed, definitions=self._definitions)
            self._levels[name] = switched(so_far, self._levels, quantity, rule, name.removeprefix("cycles in "))
            self._switching[name] = _zero_at_steps(quantity, rule)
        return Name(name)

    def _at_instant(self, expr: Expr) -> Expr:
        """At a break, t <= 50 and a step that begins there are as in neither phase."""
        if isinstance(expr, Name) and expr.name in self._typed.definitions:
            return self._at_instant(self._typed.definitions[expr.name])
        if isinstance(expr, Call) and expr.function == "if":
            return Call("if", (self._instant(expr.parts[0]), *map(self._at_instant, expr.parts[1:])))
        if deciding(expr) or (isinstance(expr, Name) and expr.name in self._typed.inputs):
            return self._instant(expr)
        return with_parts(expr, self._at_instant)

    def _instant(self, expr: Expr) -> Name:
        self._instants[name := f"{show(expr)} then"] = expr
        return Name(name)

    def _gated(self, name: str, constraint: Constraint) -> Constraint:
        """A budget counts only within its window. Each method leaves a path constraint out elsewhere."""
        left, right = self._in_phase(constraint.left), self._in_phase(constraint.right)
        if constraint.during and (gate := self._window(gate_of(name), constraint.during)) and constraint.kind != "path":
            left = Call("if", (gate, left, ZERO))
        return replace(constraint, left=left, right=right)

    def _changes(self) -> dict[str, Expr]:
        changes: dict[str, list[Expr]] = {}
        for name, event in self._typed.events.items():
            for state, expr in event.values.items():
                change = difference(self._at_instant(expr), Name(state))
                changes.setdefault(state, []).append(Call("if", (Name(trigger_of(name)), change, ZERO)))
        return {state: plus(*parts) for state, parts in changes.items()}

    def _edges(self, spec: Spec) -> Array:
        """Of times that differ by rounding only, one that was typed is kept before one that was found."""
        typed, read = self._typed, spec.reads(*spec.model_expressions(), *spec.effectiveness.values())
        given = [time for each in typed.inputs.values() for time in each.times]
        needed = [time for event in typed.events.values() for time in event.times]
        needed += [time for c in typed.constraints.values() for time in c.at or c.during or ()]
        times = np.concatenate([needed, *(level.breaks for name, level in self._levels.items() if name in read)])
        times = np.unique([typed.start, *times[(typed.start < times) & (times < typed.end)], typed.end])
        near = _ROUNDING * np.abs(times).max()
        for preferred in (given + needed, [typed.start, *typed.breaks(), typed.end]):
            times = _snapped(times, np.unique(preferred), near)
        edges = times[np.append(True, np.diff(times) > near)]
        if len(edges) - 2 > limits.BREAKS:
            raise too_many_breaks("the model")
        if np.diff(edges).min() < _SHORTEST * np.ptp(edges):
            first, second = edges[np.diff(edges).argmin() :][:2]
            raise ProblemError(
                f"something switches at t = {first:.15g} and at t = {second:.15g}, which is too close to follow; "
                "make these times equal, or write what is so short as an event"
            )
        return np.asarray(edges)

    def _tabulated(self, edges: Array) -> dict[str, tuple[float, ...]]:
        typed, ends = self._typed, edges[1:]
        tables = {name: level.at((edges[:-1] + ends) / 2) for name, level in self._levels.items()}
        needed = ends == typed.end
        for name, event in typed.events.items():
            fires = np.isin(ends, _snapped(np.array(event.times), ends, SAME_TIME * np.ptp(edges)))
            fires[-1] &= not typed.free_end
            tables[trigger_of(name)], needed = fires.astype(float), needed | fires
        scopes = [typed.scope(typed.known_at(end)) for end in ends[needed].tolist()] if self._instants else []
        for name, expr in self._instants.items():
            tables[name] = np.zeros(len(ends))
            found = (value_or_cause(expr, scope) for scope in scopes)
            tables[name][needed] = [math.nan if isinstance(value, str) else value for value in found]
        return {name: tuple(values.tolist()) for name, values in tables.items()}


def _snapped(times: Array, onto: Array, near: float) -> Array:
    if not len(onto):
        return times
    nearest = onto[np.searchsorted((onto[:-1] + onto[1:]) / 2, times)]
    return np.where(np.abs(nearest - times) <= near, nearest, times)
