"""Find what is wrong with a problem before any solve."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from epicontrol._base import Faults, limits, quoted
from epicontrol._language import Call, Expr, Name, Number, Sum, deciding, evaluate, multiplier_name, walk
from epicontrol._problem._calendar_checks import calendar_warnings, check_calendar, with_guards_marked
from epicontrol._spec import Spec, value_or_cause, without_overflow

_INTERIOR = 0.37  # A control is tried at this fraction of its range, where no term is likely to vanish by chance.


class _PlacedExpression(NamedTuple):
    place: str
    expr: Expr
    at_start: bool  # A solve evaluates the expression at the start of the horizon.


def checked(spec: Spec, faults: Faults) -> Spec:
    """Return the spec with its guards marked, or raise its faults.

    Guards are sought through the definitions, so the size is checked first.
    """
    _check_size(spec, faults)
    faults.raise_any()
    has_switches = _has_switches(spec)
    if has_switches:
        spec = with_guards_marked(spec, _scope_at_start(spec, _INTERIOR))
    safe = without_overflow(spec)
    if safe is not spec:
        _check_size(safe, faults)
        faults.raise_any()
    _check_places(spec, faults)
    own = [(place, expr) for place, expr, _ in _placed(spec) if not place.startswith("claimed.")]
    own += [(f"definitions.{name}", expr) for name, expr in spec.definitions.items()]
    check_calendar(spec, own if has_switches else [], faults)
    _check_start(spec, safe, faults)
    faults.raise_any()
    _check_paths_at_start(safe, faults)
    faults.raise_any()
    return spec


def _has_switches(spec: Spec) -> bool:
    expressions = [*(expr for _, expr, _ in _placed(spec)), *spec.definitions.values()]
    return any(deciding(node) for expr in expressions for node in walk(expr))


def find_warnings(spec: Spec, used: set[str]) -> list[str]:
    moved = spec.reads(*spec.dynamics.values())
    unused = [f"parameters.{name}: nothing uses this parameter" for name in _none_in(spec, spec.parameters, used)]
    unused += [f"inputs.{name}: nothing uses this input" for name in _none_in(spec, spec.inputs, used)]
    idle = [
        f"controls.{name}: this control moves nothing: no equation under [dynamics] uses it"
        for name in _none_in(spec, spec.controls, moved)
    ]
    return [*unused, *idle, *calendar_warnings(spec)]


def _none_in(spec: Spec, names: Iterable[str], used: set[str]) -> list[str]:
    """Return the names that are not used. A family counts as used if any of its members is."""
    return [name for name, members in spec.bundles(names).items() if used.isdisjoint(members)]


def _placed(spec: Spec) -> Iterator[_PlacedExpression]:
    """Yield each expression but the definitions, with its place in the problem file."""
    for name, rate in spec.dynamics.items():
        yield _PlacedExpression(f"dynamics.{name}", rate, at_start=True)
    yield _PlacedExpression("objective.running", spec.running, at_start=True)
    yield _PlacedExpression("objective.terminal", spec.terminal, at_start=False)
    for peak in spec.peaks:
        yield _PlacedExpression("objective.peak", peak, at_start=True)
    for name, event in spec.events.items():
        at_start = name in spec.events_at(spec.start)
        for state, expr in event.values.items():
            yield _PlacedExpression(f"events.{name}.{state}", expr, at_start)
    for name, constraint in spec.constraints.items():
        at_start = constraint.kind != "terminal" and constraint.holds_at(spec.start)
        for side in (constraint.left, constraint.right):
            yield _PlacedExpression(f"constraints.{name}", side, at_start)
    if spec.annotations.fit:
        for name, observed in spec.annotations.fit.observed.items():
            yield _PlacedExpression(f"fit.observe.{name}", observed.expr, at_start=False)
    for title, table in (
        ("new_infections", spec.annotations.new_infections),
        ("effectiveness", spec.annotations.effectiveness),
        ("claimed.costates", spec.annotations.claimed_costates),
        ("claimed.controls", spec.annotations.claimed_controls),
    ):
        for name, expr in table.items():
            yield _PlacedExpression(f"{title}.{name}", expr, at_start=False)


def _measure(expr: Expr, definitions: Mapping[str, tuple[int, int]]) -> tuple[int, int]:
    """Return the size and the depth that the expression has in Pyomo.

    There the definitions are written out, products are taken in pairs, and min and max are written with abs.
    """
    if isinstance(expr, Number):
        return 1, 1
    if isinstance(expr, Name):
        size, depth = definitions.get(expr.name, (1, 0))
        return size, depth + 1
    sizes, depths = zip(*(_measure(part, definitions) for part in expr.parts), strict=True)
    repeats = 1
    if isinstance(expr, Call) and expr.function in ("min", "max", "peak"):
        repeats = 2 ** min(len(sizes) - 1, 64)  # min(a, b) = (a + b - abs(a - b))/2 has each argument twice.
    own_depth = 1 if isinstance(expr, Sum) else max(len(sizes) - 1, 1)
    return repeats * sum(sizes) + 1, max(depths) + own_depth


def _check_size(spec: Spec, faults: Faults) -> None:
    measures: dict[str, tuple[int, int]] = {}
    total = 0
    definitions = ((f"definitions.{name}", expr, name) for name, expr in spec.definitions.items())
    unnamed = ((place, expr, "") for place, expr, _ in _placed(spec))
    for place, expr, name in (*definitions, *unnamed):
        size, depth = _measure(expr, measures)
        if name:
            measures[name] = size, depth  # A definition adds to the total only where it is used.
        else:
            total += size
        if max(size, total) > limits.SIZE:
            faults.add(place, f"with definitions written out, the size is past the limit of {limits.SIZE:,} terms")
            return
        if depth > limits.DEPTH:
            faults.add(place, f"with definitions written out, the depth is past the limit of {limits.DEPTH} levels")
            return


def _check_places(spec: Spec, faults: Faults) -> None:
    """Refuse names in places that cannot take them, also if they are read through definitions."""

    def refuse(place: str, expressions: list[Expr], names: list[str], cause: str) -> None:
        read = spec.reads(*expressions)
        misplaced = [name for name in names if name in read]
        if misplaced:
            faults.add(place, f"uses {quoted(misplaced[0])}, but {cause}")

    no_control = "a control has no value of its own at the end"
    refuse("objective.terminal", [spec.terminal], list(spec.controls), no_control)
    varying = ["t", *spec.inputs, *spec.states, *spec.controls]
    for name, constraint in spec.constraints.items():
        place = f"constraints.{name}"
        if constraint.kind == "terminal":
            refuse(place, [constraint.left, constraint.right], list(spec.controls), no_control)
        elif constraint.kind == "integral":
            refuse(place, [constraint.right], varying, "the right side of an integral constraint must be a constant")
        if constraint.kind != "integral" and not spec.reads(constraint.left, constraint.right).intersection(varying):
            faults.add(place, "has no state or control in it")
    for name in spec.annotations.new_infections:
        if name not in spec.infected:
            faults.add(f"new_infections.{name}", f"{quoted(name)} is not listed in `infected`")


def _scope_at_start(spec: Spec, fraction: float) -> dict[str, float]:
    """Return the value of every name at the start, with each control at this fraction of its range."""
    states = {name: state.value for name, state in spec.states.items()}
    with suppress(ArithmeticError, ValueError, KeyError):  # The event's own check says what is wrong with it.
        states = spec.first_states()
    controls = {name: control.at_fraction(fraction) for name, control in spec.controls.items()}
    return spec.scope(spec.known_at(spec.start) | states | controls)


def _check_start(spec: Spec, safe: Spec, faults: Faults) -> None:
    """Refuse what is undefined at the start whatever the controls, or undefined through the parameters alone."""
    starts = [_scope_at_start(safe, fraction) for fraction in (_INTERIOR, 0.0, 1.0)]
    varying = ["t", *spec.inputs, *spec.states, *spec.controls, *(f"costate({state})" for state in spec.states)]
    varying += map(multiplier_name, spec.constraints)
    unknown = [safe.scope(dict.fromkeys(varying, math.nan) | spec.values())]
    for (place, expr, at_start), (_, evaluated, _) in zip(_placed(spec), _placed(safe), strict=True):
        scopes = starts if at_start else unknown
        if all(isinstance(value_or_cause(evaluated, scope), str) for scope in scopes):
            faults.add(place, f"{_innermost_cause(spec, expr, scopes[0])}{' at the start' if at_start else ''}")


def _innermost_cause(spec: Spec, expr: Expr, scope: Mapping[str, float]) -> str:
    """Say why the expression has no value, by following its first undefined part down through the definitions."""
    if isinstance(expr, Name):
        return f"in definitions.{expr.name}, {_innermost_cause(spec, spec.definitions[expr.name], scope)}"
    if not isinstance(expr, Number):
        for part in expr.parts:
            if isinstance(value_or_cause(part, scope), str):
                return _innermost_cause(spec, part, scope)
    return str(value_or_cause(expr, scope))


def _check_paths_at_start(spec: Spec, faults: Faults) -> None:
    """Refuse a path constraint that has no control in it and is broken at the start."""
    scope = _scope_at_start(spec, _INTERIOR)
    for name, constraint in spec.constraints.items():
        controls = spec.reads(constraint.left, constraint.right) & spec.controls.keys()
        if constraint.kind != "path" or controls or not constraint.holds_at(spec.start):
            continue
        left, right = evaluate(constraint.left, scope), evaluate(constraint.right, scope)
        excess = abs(left - right) if constraint.equality else constraint.sign * (left - right)
        if excess > 1e-12 * max(abs(left), abs(right)):
            sides = f"its sides are {left:g} and {right:g}"
            faults.add(f"constraints.{name}", f"{quoted(constraint.text)} is already broken at the start: {sides}")
