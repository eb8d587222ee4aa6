"""An equilibrium needs constant conditions, so the analysis takes the calendar as it stands at the start."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

from epicontrol._display import when
from epicontrol._language import ROUNDINGS, Call, Expr, Name, Number, Sum, deciding, show, walk, with_parts
from epicontrol._spec import Quantity, Spec, mapped_table, value_or_cause

# Each periodic function has this period in its first argument. The period of `mod` is its second argument.
CYCLES = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "mod": None}


def frozen(spec: Spec) -> Spec:
    """Turn each input into a parameter, fix each switch at its value at the start, and drop the events.

    A switch that comes round again, as a season does, is kept.
    """
    if not spec.has_calendar:
        return spec
    scope = spec.scope(spec.known_at(spec.start))
    seasonal = _seasonal_roundings(spec)

    def settled(expr: Expr) -> Expr:
        if not (isinstance(expr, Call) and deciding(expr)) or _recurs(spec, expr, seasonal):
            return with_parts(expr, settled)
        value = value_or_cause(expr.parts[0] if expr.function == "if" else expr, scope)
        value = math.nan if isinstance(value, str) else value
        if expr.function == "if":
            return settled(expr.parts[1 if value else 2])
        return Number(value)

    inputs = {name: Quantity(scope[name], Number(scope[name]), "", "", None) for name in spec.inputs}
    changed = replace(
        replace(spec, events={}).mapped(settled),
        parameters={**spec.parameters, **inputs},
        controls={name: replace(control, during=None) for name, control in spec.controls.items()},
        definitions={name: settled(expr) for name, expr in spec.definitions.items()},
        inputs={},
    )
    return changed.annotated(new_infections=mapped_table(spec.annotations.new_infections, settled))


def _recurs(spec: Spec, switch: Call, seasonal: set[Expr]) -> bool:
    """Tell whether a switch sees time only through cycles, or is one of the `seasonal` roundings."""
    if switch.function == "mod" or switch in seasonal:
        return True
    parts = deciding(switch)
    return "t" in spec.reads(*parts) and not any(_sees_time(spec, part, partial(_is_cycle, spec)) for part in parts)


def _sees_time(spec: Spec, expr: Expr, hides: Callable[[Expr], bool]) -> bool:
    """Tell whether an expression reads t outside the parts that `hides` picks."""
    if isinstance(expr, Name) and expr.name in spec.definitions:
        return _sees_time(spec, spec.definitions[expr.name], hides)
    if isinstance(expr, Name | Number):
        return expr == Name("t")
    return not hides(expr) and any(_sees_time(spec, part, hides) for part in expr.parts)


def _is_cycle(spec: Spec, expr: Expr) -> bool:
    """The cycles are `mod`, the trigonometric functions, and a sawtooth such as t - 7*floor(t/7)."""
    if isinstance(expr, Sum) and any(expr.subtracted) and not spec.reads(expr) & {*spec.states, *spec.controls}:
        rising = _sees_time(spec, expr, lambda part: _calls(part, [*ROUNDINGS, *CYCLES]))
        return rising and bool(_roundings_of_time(spec, expr))
    return _calls(expr, CYCLES)


def _calls(expr: Expr, functions: Collection[str]) -> bool:
    return isinstance(expr, Call) and expr.function in functions


def _nodes(spec: Spec, *expressions: Expr) -> list[Expr]:
    """Return all nodes of these expressions, and of the definitions that they read."""
    read = spec.reads(*expressions)
    used = [expr for name, expr in spec.definitions.items() if name in read]
    return [node for expr in (*expressions, *used) for node in walk(expr)]


def _roundings_of_time(spec: Spec, *expressions: Expr) -> set[Expr]:
    return {node for node in _nodes(spec, *expressions) if _calls(node, ROUNDINGS) and "t" in spec.reads(node)}


def _seasonal_roundings(spec: Spec) -> set[Expr]:
    """A rounding inside a cycle, as in mod(floor(t), 7), is part of a season. Any other is a staircase."""
    if not _roundings_of_time(spec, *spec.dynamics.values()):
        return set()
    cycles = [node for node in _nodes(spec, *spec.dynamics.values()) if _is_cycle(spec, node)]
    return _roundings_of_time(spec, *cycles)


def _value_text(switch: Call, scope: Mapping[str, float]) -> str:
    value = value_or_cause(switch, scope)
    return "undefined" if isinstance(value, str) else f"{value:g}"


def what_is_frozen(spec: Spec) -> tuple[str, ...]:
    """Return the notes that tell the user what `frozen` fixes or leaves out."""
    read = spec.reads(*spec.dynamics.values())
    scope = spec.scope(spec.known_at(spec.start))
    switches = (node for node in _nodes(spec, *spec.dynamics.values()) if isinstance(node, Call) and deciding(node))
    seasonal = _seasonal_roundings(spec)
    values = [f"{name} = {scope[name]:g}" for name in spec.inputs if name in read]
    fixed = (switch for switch in switches if switch.function != "if" and not _recurs(spec, switch, seasonal))
    values += dict.fromkeys(f"({show(switch)}) = {_value_text(switch, scope)}" for switch in fixed)
    notes = []
    if values:
        start = when(spec, spec.start)
        notes.append(f"the inputs and switches are taken as they are at the start, t = {start}: {', '.join(values)}")
    if spec.events:
        notes.append(f"the events are left out: {', '.join(spec.events)}")
    return tuple(notes)
