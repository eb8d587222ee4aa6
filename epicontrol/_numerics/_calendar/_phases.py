"""Put a posed problem into phases, so that all that switches is a phase parameter.

    as posed                  in phases
    an input that steps       a phase parameter
    a linear input            value + slope*(t - time), with three phase parameters
    a switch such as t < 50   a phase parameter, which is 1 or 0 here
    a control with a window   if(flag, u, off)
    an event                  the jump if(flag, new value - x, 0)

Which phase parameters there are does not depend on any number, so compiled code is still shared between problems.
"""

import math
from dataclasses import fields, replace

import numpy as np
from numpy.typing import NDArray

from epicontrol._base import Budget, ProblemError, limits
from epicontrol._language import (
    COMPARISONS,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    deciding,
    difference,
    plus,
    quotient,
    show,
    times,
    with_parts,
)
from epicontrol._numerics._calendar._step_functions import Rule, StepFunction, switch_as_step_function, too_many_breaks
from epicontrol._spec import (
    SAME_TIME,
    BaseSpec,
    Constraint,
    EventRecord,
    Input,
    PhasedSpec,
    Spec,
    Window,
    event_flag,
    value_or_cause,
    window_flag,
)

_Times = NDArray[np.float64]
_SHORTEST = 1e-8  # No phase may be shorter than this share of the horizon, since the methods have no narrower step.
_ROUNDING = 1e-12  # Two breaks that are nearer than this share of the largest time are one.


def _nearest(x: _Times) -> _Times:
    """Round so that a half goes away from zero."""
    return np.asarray(np.trunc(2 * x) - np.trunc(x))


_ROUNDINGS: dict[str, Rule] = {"floor": np.floor, "ceil": np.ceil, "round": _nearest}


def in_phases(spec: BaseSpec, budget: Budget) -> PhasedSpec:
    """Return the problem in the form that the solvers see. One that has this form already is returned as it is."""
    if isinstance(spec, PhasedSpec):
        return spec
    assert isinstance(spec, Spec)
    same = PhasedSpec(**{each.name: getattr(spec, each.name) for each in fields(BaseSpec)})
    return _Phasing(spec, budget).applied_to(same) if spec.has_calendar else same


class _Phasing:
    def __init__(self, posed: Spec, budget: Budget) -> None:
        self._posed, self._budget = posed, budget
        self._step_functions: dict[str, StepFunction] = {}
        self._at_phase_ends: dict[str, Expr] = {}  # These phase parameters hold a value at the very end of each phase.
        self._definitions: dict[str, Expr] = {}
        self._switching_functions: dict[str, Expr] = {}
        for name, each in posed.inputs.items():
            self._add_input(name, each)
        for name, expr in posed.definitions.items():
            self._definitions[name] = self._within_phase(expr)

    def applied_to(self, same: PhasedSpec) -> PhasedSpec:
        """`same` has the posed expressions, which still contain switches."""
        posed = self._posed
        spec = replace(
            same.mapped(self._within_phase),
            terminal=self._at_the_end(posed.terminal),
            constraints={name: self._constraint(name, each) for name, each in posed.constraints.items()},
            states={name: replace(posed.states[name], value=value) for name, value in posed.first_states().items()},
            definitions=self._definitions,
            jumps=self._jumps(),
            events={name: EventRecord(event.times, tuple(event.values)) for name, event in posed.events.items()},
            switching_functions=self._switching_functions,
        )
        edges = self._edges(spec)
        return replace(spec, break_times=tuple(edges[1:-1].tolist()), phase_parameters=self._tabulated(edges))

    def _add_input(self, name: str, given: Input) -> None:
        time, values = np.array(given.times), np.array(given.values)
        if not given.linear:
            changes = np.diff(values) != 0
            self._step_functions[name] = StepFunction(time[1:][changes], values[np.append(True, changes)])
            return
        slopes = np.divide(np.diff(values), np.diff(time), out=np.zeros(len(time) - 1), where=np.diff(time) > 0)
        parts = {"value": np.append(values[0], values), "slope": np.pad(slopes, 1), "time": np.append(time[0], time)}
        self._step_functions |= {f"{part} of {name}": StepFunction(time, table) for part, table in parts.items()}
        value, slope, since = (Name(f"{part} of {name}") for part in parts)
        self._definitions[name] = plus(value, times(slope, difference(Name("t"), since)))

    def _add_flag(self, name: str, window: Window) -> Name:
        self._step_functions[name] = StepFunction(np.array(window), np.array([0.0, 1.0, 0.0]))
        return Name(name)

    def _add_constant(self, name: str, value: float) -> Name:
        self._step_functions[name] = StepFunction(np.empty(0), np.array([value]))
        return Name(name)

    def _add_switch(self, name: str, quantity: Expr, rule: Rule) -> Name:
        if name not in self._step_functions:
            so_far = replace(self._posed, definitions=self._definitions)
            text = name.removeprefix("cycles in ")
            found = switch_as_step_function(so_far, self._step_functions, quantity, rule, text, self._budget)
            self._step_functions[name] = found
            self._switching_functions[name] = _zero_at_steps(quantity, rule)
        return Name(name)

    def _within_phase(self, expr: Expr) -> Expr:
        """Replace each switch by a phase parameter, and each control by what it is given its window."""
        control = self._posed.controls.get(expr.name) if isinstance(expr, Name) else None
        if isinstance(expr, Name) and control and control.during:
            off = self._add_constant(f"off value of {expr.name}", control.off)
            return Call("if", (self._add_flag(f"control {expr.name}", control.during), expr, off))
        changed = with_parts(expr, self._within_phase)
        if isinstance(changed, Call) and deciding(changed):
            return self._without_switch(expr, changed)
        return changed

    def _without_switch(self, posed: Expr, call: Call) -> Expr:
        """The parts of `call` have no switch any more. The text of the `posed` switch names its phase parameter."""
        first, *others = call.parts
        if call.function == "if":
            if isinstance(first, Name) and first.name in self._step_functions:
                return call
            name = f"({show(deciding(posed)[0])})"
            return Call("if", (self._add_switch(name, Call("abs", (first,)), lambda size: size > 0), *others))
        if call.function in _ROUNDINGS:
            return self._add_switch(f"({show(posed)})", first, _ROUNDINGS[call.function])
        if call.function == "mod":
            cycles = self._add_switch(f"cycles in {show(posed)}", quotient(first, others[0]), np.floor)
            return difference(first, times(others[0], cycles))
        holds = COMPARISONS.get(call.function, COMPARISONS[">="])  # heaviside(x) is x >= 0.
        excess = difference(first, others[0] if others else ZERO)
        return self._add_switch(f"({show(posed)})", excess, lambda value: holds(value, 0))

    def _at_the_end(self, expr: Expr) -> Expr:
        return self._within_phase(expr) if self._posed.free_end else self._at_phase_end(expr)

    def _at_phase_end(self, expr: Expr) -> Expr:
        """Take each switch and input at the very instant of a break. There t <= 50 can differ from both phases."""
        if isinstance(expr, Name) and expr.name in self._posed.definitions:
            return self._at_phase_end(self._posed.definitions[expr.name])
        if isinstance(expr, Call) and expr.function == "if":
            condition, *branches = expr.parts
            return Call("if", (self._add_instant(condition), *map(self._at_phase_end, branches)))
        if deciding(expr) or (isinstance(expr, Name) and expr.name in self._posed.inputs):
            return self._add_instant(expr)
        return with_parts(expr, self._at_phase_end)

    def _add_instant(self, expr: Expr) -> Name:
        name = f"{show(expr)} then"
        self._at_phase_ends[name] = expr
        return Name(name)

    def _constraint(self, name: str, posed: Constraint) -> Constraint:
        """An integrand is 0 outside its window. Each method itself leaves a path constraint out there."""
        if posed.kind == "terminal":
            return replace(posed, left=self._at_the_end(posed.left), right=self._at_the_end(posed.right))
        left, right = self._within_phase(posed.left), self._within_phase(posed.right)
        if posed.during:
            flag = self._add_flag(window_flag(name), posed.during)
            if posed.kind == "integral":
                left = Call("if", (flag, left, ZERO))
        return replace(posed, left=left, right=right)

    def _jumps(self) -> dict[str, Expr]:
        terms: dict[str, list[Expr]] = {}
        for name, event in self._posed.events.items():
            for state, new_value in event.values.items():
                change = difference(self._at_phase_end(new_value), Name(state))
                terms.setdefault(state, []).append(Call("if", (Name(event_flag(name)), change, ZERO)))
        return {state: plus(*own) for state, own in terms.items()}

    def _edges(self, spec: PhasedSpec) -> _Times:
        """Return the edges of the phases. Of times that differ by rounding only, a typed one is kept."""
        posed, read = self._posed, spec.reads(*spec.expressions)
        needed = [time for event in posed.events.values() for time in event.times]
        needed += [time for each in posed.constraints.values() for time in each.at or each.during or ()]
        found = np.concatenate([needed, *(each.breaks for name, each in self._step_functions.items() if name in read)])
        found = np.unique([posed.start, *found[(posed.start < found) & (found < posed.end)], posed.end])
        near = _ROUNDING * np.abs(found).max()
        of_inputs = [time for each in posed.inputs.values() for time in each.times]
        found = _snapped(found, np.unique(of_inputs + needed), near)
        found = _snapped(found, np.unique([posed.start, *posed.with_hold_edges(()), posed.end]), near)
        edges = found[np.append(True, np.diff(found) > near)]
        _refuse_crowded(edges)
        return np.asarray(edges)

    def _tabulated(self, edges: _Times) -> dict[str, tuple[float, ...]]:
        posed, ends = self._posed, edges[1:]
        tables = {name: each.at((edges[:-1] + ends) / 2) for name, each in self._step_functions.items()}
        evaluated = ends == posed.end  # A value at a phase's end is needed only at an event and at the last end.
        for name, event in posed.events.items():
            fires = np.isin(ends, _snapped(np.array(event.times), ends, SAME_TIME * np.ptp(edges)))
            fires[-1] &= not posed.free_end
            tables[event_flag(name)] = fires.astype(float)
            evaluated = evaluated | fires
        scopes = [posed.scope(posed.known_at(end)) for end in ends[evaluated].tolist()] if self._at_phase_ends else []
        for name, expr in self._at_phase_ends.items():
            tables[name] = np.zeros(len(ends))
            values = (value_or_cause(expr, scope) for scope in scopes)
            tables[name][evaluated] = [math.nan if isinstance(value, str) else value for value in values]
        return {name: tuple(values.tolist()) for name, values in tables.items()}


def _zero_at_steps(quantity: Expr, rule: Rule) -> Expr:
    """Return an expression that is 0 wherever the rule steps: at whole numbers, at halves, or else at 0."""
    if rule not in _ROUNDINGS.values():
        return quantity
    return Call("cos" if rule is _nearest else "sin", (times(Number(math.pi), quantity),))


def _refuse_crowded(edges: _Times) -> None:
    if len(edges) - 2 > limits.BREAKS:
        raise too_many_breaks("the model")
    widths = np.diff(edges)
    if widths.min() < _SHORTEST * np.ptp(edges):
        first, second = edges[widths.argmin()], edges[widths.argmin() + 1]
        raise ProblemError(
            f"something switches at t = {first:.15g} and at t = {second:.15g}, which is too close to follow; "
            "make these times equal, or write what is so short as an event"
        )


def _snapped(found: _Times, onto: _Times, near: float) -> _Times:
    """Move each time onto the nearest of the others, if that is within `near`."""
    if not len(onto):
        return found
    nearest = onto[np.searchsorted((onto[:-1] + onto[1:]) / 2, found)]
    return np.where(np.abs(nearest - found) <= near, nearest, found)
