"""max(a, b) as a control z with z >= a and z >= b, which is smooth; and likewise min and abs.

That is the same problem only where a larger z costs more, so that z rests on the corner. Those are just the corners on
which an optimum can stay. One in the terminal cost becomes a state that grows at a constant rate.
"""

from dataclasses import replace

import casadi
import numpy as np

from epicontrol._language import Call, Expr, Name, Sum, plus, show, walk, with_parts
from epicontrol._numerics import (
    SAMPLES,
    Equations,
    Policy,
    Solution,
    System,
    as_rows,
    at_rows,
    compile_function,
    points_in,
    policy_of,
)
from epicontrol._problem import Constraint, Spec
from epicontrol._solving import Recast, control, state

_SIGNS = {"max": 1, "abs": 1, "min": -1}
_NOISE = 1e-6  # of the steepest slope by a corner: how far the costates' error may tip it the wrong way


def _corners_in(spec: Spec, *expressions: Expr) -> list[Call]:
    read = spec.reads(*expressions)
    used = [expr for name, expr in spec.definitions.items() if name in read]
    calls = (node for expr in (*used, *expressions) for node in walk(expr) if isinstance(node, Call))
    moving = {*spec.states, *spec.controls}
    return list(dict.fromkeys(call for call in calls if call.function in _SIGNS and spec.reads(call) & moving))


def has_corners(spec: Spec) -> bool:
    return bool(_corners_in(spec, *spec.model_expressions()))


def without_corners(system: System, rough: Solution) -> tuple[Recast, Policy] | None:
    """The smooth problem and a start for it, judged along a rough solution. None if no corner can hold an optimum."""
    spec = system.spec
    during = [side for c in spec.constraints.values() if c.kind != "terminal" for side in (c.left, c.right)]
    running = _corners_in(spec, *spec.dynamics.values(), spec.running, *during)
    found = [(call, False) for call in running] + [(call, True) for call in _corners_in(spec, spec.terminal)]
    kept = [(call, at_end) for call, at_end in found if _is_convex(system, call, at_end, rough)]
    if not kept:
        return None
    kept.sort(key=lambda corner: -len(_corners_in(system.spec, corner[0])))  # outer ones first, or they are not found
    for index, (call, at_end) in enumerate(kept):
        spec = _lifted(spec, call, at_end, f"corner {index}")
    recast = Recast(system, replace(spec, structure=f"{spec.structure} {kept}"))
    e, policy = system.equations, policy_of(rough)
    course = (rough.time, as_rows(rough.states), as_rows(rough.controls))
    (values,) = system.evaluate(e.function(e.column(call for call, _ in kept)), *course)
    samples, duration = points_in(policy.edges, SAMPLES), spec.end - spec.start
    added = [
        np.interp(samples, rough.time, column) if not at_end else np.full(samples.shape, column[-1] / duration)
        for column, (_, at_end) in zip(values.T, kept, strict=True)
    ]
    return recast, recast.extended(policy, np.stack(added, axis=2))


def _swapped(spec: Spec, call: Call, new: Expr, at_end: bool) -> Spec:
    """In the terminal cost, or else in all that holds through time."""

    def swap(expr: Expr) -> Expr:
        if expr == call:
            return new
        if isinstance(expr, Name) and expr.name in spec.definitions and call in _corners_in(spec, expr):
            return swap(spec.definitions[expr.name])
        return with_parts(expr, swap)

    if at_end:
        return replace(spec, terminal=swap(spec.terminal))
    changed = spec.rewritten(swap)
    final = {name: constraint for name, constraint in spec.constraints.items() if constraint.kind == "terminal"}
    changed = replace(changed, constraints={**changed.constraints, **final}, effectiveness={})
    return replace(changed, terminal=spec.terminal, changes=spec.changes)


def _lifted(spec: Spec, call: Call, at_end: bool, name: str) -> Spec:
    sides = [*call.parts, *[Sum(call.parts, (True,))] * (call.function == "abs")]
    relation, kind = ">=" if _SIGNS[call.function] > 0 else "<=", "terminal" if at_end else "path"
    limits = {f"{name}.{i}": Constraint(kind, Name(name), relation, side, show(call)) for i, side in enumerate(sides)}
    spec = _swapped(spec, call, Name(name), at_end)
    spec = replace(spec, constraints={**spec.constraints, **limits})
    if not at_end:
        return replace(spec, controls={**spec.controls, name: control()})
    return replace(
        spec,
        states={**spec.states, name: state(0.0)},
        dynamics={**spec.dynamics, name: Name(f"rate of {name}")},
        controls={**spec.controls, f"rate of {name}": control(hold=spec.end - spec.start)},
    )


def _is_convex(system: System, call: Call, at_end: bool, rough: Solution) -> bool:
    """Whether moving the corner's value outwards never lowers the cost or a constraint's excess, and can raise one."""
    spec = _swapped(system.spec, call, plus(call, Name("a probe")), at_end)
    e = Equations(replace(spec, controls={**spec.controls, "a probe": control()}))
    cost = spec.sign * (e.terminal if at_end else e.running + casadi.dot(e.costate, e.rates))
    slopes = casadi.jacobian(casadi.vertcat(cost, e.excess("path"), e.excess("integral")), e.u[-1])
    controls = np.pad(as_rows(rough.controls), [(0, 0), (0, 1)])
    tables = (system.timetable.clock(rough.time), as_rows(rough.states), controls, as_rows(rough.costates))
    (found,) = at_rows(compile_function([e.clock, e.x, e.u, e.costate, e.p], [slopes]), *tables, system.parameters)
    found = _SIGNS[call.function] * found[-1 if at_end else 0 :]
    return bool(found.any() and (found >= -_NOISE * np.abs(found).max(axis=0)).all())
