"""An equilibrium needs constant conditions, so the analysis takes the calendar as it stands at the start."""

import math
from dataclasses import replace

from epicontrol._display import when
from epicontrol._language import Call, Expr, Name, Number, deciding, show, walk, with_parts
from epicontrol._problem import Quantity, Spec, value_or_cause

CYCLES = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "mod": None}  # with the period of the first argument


def frozen(spec: Spec) -> Spec:
    """Each input is a parameter, and each switch stays as it is; unless it comes round again, as a season does."""
    if not spec.timed:
        return spec
    scope = spec.scope(spec.known_at(spec.start))

    def settled(expr: Expr) -> Expr:
        if not (isinstance(expr, Call) and deciding(expr)) or _recurs(spec, expr):
            return with_parts(expr, settled)
        value = value_or_cause(expr.parts[0] if expr.function == "if" else expr, scope)
        value = math.nan if isinstance(value, str) else value
        return settled(expr.parts[1 if value else 2]) if expr.function == "if" else Number(value)

    inputs = {name: Quantity(scope[name], Number(scope[name]), "", "", None) for name in spec.inputs}
    changed = replace(
        spec.rewritten(settled),
        parameters={**spec.parameters, **inputs},
        controls={name: replace(control, during=None) for name, control in spec.controls.items()},
        definitions={name: settled(expr) for name, expr in spec.definitions.items()},
        new_infections={name: settled(expr) for name, expr in spec.new_infections.items()},
        inputs={},
        events={},
    )
    kept = [changed.model_expressions(), changed.definitions, changed.new_infections]
    return replace(changed, structure=f"{spec.structure} frozen {kept}")


def _recurs(spec: Spec, switch: Call) -> bool:
    """Whether it sees time only through `mod` and the trigonometric functions."""

    def bare(expr: Expr) -> bool:
        if isinstance(expr, Name):
            return expr.name == "t" or (expr.name in spec.definitions and bare(spec.definitions[expr.name]))
        return (
            not isinstance(expr, Number) and getattr(expr, "function", "") not in CYCLES and any(map(bare, expr.parts))
        )

    return switch.function == "mod" or ("t" in spec.reads(*deciding(switch)) and not any(map(bare, deciding(switch))))


def what_is_frozen(spec: Spec) -> tuple[str, ...]:
    read, scope = spec.reads(*spec.dynamics.values()), spec.scope(spec.known_at(spec.start))
    expressions = [*spec.dynamics.values(), *(expr for name, expr in spec.definitions.items() if name in read)]
    switches = (node for expr in expressions for node in walk(expr) if isinstance(node, Call) and deciding(node))
    values = [f"{name} = {scope[name]:g}" for name in spec.inputs if name in read]
    values += dict.fromkeys(
        f"({show(node)}) = {int(value_or_cause(node, scope) == 1)}"
        for node in switches
        if node.function != "if" and not _recurs(spec, node)
    )
    notes = [
        f"the inputs and switches are taken as they are at the start, t = {when(spec, spec.start)}: {', '.join(values)}"
    ]
    return (*notes * bool(values), *[f"the events are left out: {', '.join(spec.events)}"] * bool(spec.events))
