"""Several draws of one problem as one larger problem: shared controls, and the mean of the objectives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from epicontrol._base import ProblemError, limits
from epicontrol._language import ZERO, Expr, Name, Number, Sum, difference, plus, times, with_parts
from epicontrol._numerics import Policy, System, integrate
from epicontrol._problem import Control, Event, Spec
from epicontrol._solving._plain import PEAK, peak_of, under_a_ceiling
from epicontrol._solving._recast import state

_TABLES = ("parameters", "states", "controls", "inputs", "definitions", "dynamics", "events", "constraints")
Value = TypeVar("Value")
_SO_FAR = "cost so far"


def in_draw(name: str, index: int) -> str:
    return f"{name} in draw {index + 1}"


def ensemble(draws: Sequence[Spec]) -> Spec:
    """What is the same in all draws is kept once."""
    first = draws[0]
    if len(draws) * len(first.states) > limits.STATES:
        most = limits.STATES // len(first.states)
        raise ProblemError(
            f"{len(draws)} draws pass the limit of {limits.STATES:,} states; take {most} samples or fewer"
        )
    if len({(draw.earliest_end, draw.end) for draw in draws}) > 1:
        raise ProblemError("the draws change the end of the horizon, so no one plan fits them all")
    controls = {name: _common(name, [draw.controls[name] for draw in draws]) for name in first.controls}
    draws = [_with_own_peak(draw) for draw in draws]
    own = _own_names(draws)
    copies = [_copy(draw, own, partial(in_draw, index=index)) for index, draw in enumerate(draws)]
    tables: dict[str, Any] = {it: {k: v for copy in copies for k, v in getattr(copy, it).items()} for it in _TABLES}
    tables["controls"] |= controls
    added = [*sorted(own), *tables["events"], *tables["constraints"]]
    return replace(
        draws[0],
        **tables,
        running=_mean([copy.running for copy in copies]),
        terminal=_mean([copy.terminal for copy in copies]),
        infected=tuple(in_draw(name, index) for index in range(len(draws)) for name in first.infected),
        structure=f"{first.structure} in {len(draws)} draws of {added}",
        effectiveness={}, new_infections={}, families={}, disease_free=None, fit=None,
    )  # fmt: skip


def _common(name: str, controls: list[Control]) -> Control:
    """Within the bounds of every draw."""
    lower, upper = max(each.lower for each in controls), min(each.upper for each in controls)
    common, *others = (replace(each, lower=lower, upper=upper, bound_formulas=(ZERO, ZERO)) for each in controls)
    if lower > upper or any(other != common for other in others):
        what = (
            "bounds that exclude each other" if lower > upper else "different `during`, `hold`, `off` or `max_change`"
        )
        raise ProblemError(f"the draws give {name} {what}, so no one plan fits them all")
    return common


def _with_own_peak(draw: Spec) -> Spec:
    """Each draw pays for its own peak, so each gets a ceiling. It starts at the peak of half effort."""
    if draw.peak is None:
        return draw
    system = System(draw)
    spec = under_a_ceiling(draw, abs(peak_of(system, integrate(system, system.steady(0.5), 1e-5))) or 1.0)
    return replace(spec, controls={**spec.controls, PEAK: replace(spec.controls[PEAK], off=1.0)})


def _own_names(draws: Sequence[Spec]) -> set[str]:
    first = draws[0]
    own = {*first.states, PEAK}
    own |= {
        name for draw in draws for name, each in draw.parameters.items() if each.value != first.parameters[name].value
    }
    own |= {name for draw in draws for name, each in draw.inputs.items() if each != first.inputs[name]}
    own |= {name for name, expr in first.definitions.items() if first.reads(expr) & own}
    for name, c in first.constraints.items():
        if first.reads(c.left, c.right) & own or any(draw.constraints[name] != c for draw in draws):
            own.add(f"constraint {name}")
    return own


def _copy(draw: Spec, own: set[str], rename: Callable[[str], str]) -> Spec:
    def changed(expr: Expr) -> Expr:
        return Name(rename(expr.name)) if isinstance(expr, Name) and expr.name in own else with_parts(expr, changed)

    def renamed(table: Mapping[str, Value], kind: str = "") -> dict[str, Value]:
        return {rename(name) if kind + name in own else name: value for name, value in table.items()}

    spec = draw.rewritten(changed)
    return replace(
        spec,
        parameters=renamed(spec.parameters),
        states=renamed(spec.states),
        controls=renamed(spec.controls),
        inputs=renamed(spec.inputs),
        dynamics=renamed(spec.dynamics),
        definitions=renamed({name: changed(expr) for name, expr in spec.definitions.items()}),
        constraints=renamed(spec.constraints, "constraint "),
        events={
            rename(name): Event(event.times, renamed({key: changed(expr) for key, expr in event.values.items()}))
            for name, event in spec.events.items()
        },
    )


def _mean(exprs: list[Expr]) -> Expr:
    """A term that all have, such as the cost of the controls, stands once."""
    sums = [expr if isinstance(expr, Sum) else Sum((expr,), (False,)) for expr in exprs]
    terms = [
        column[0] if len(set(column)) == 1 else times(Number(1 / len(column)), plus(*column))
        for column in zip(*(each.parts for each in sums), strict=True)
    ]
    return Sum(tuple(terms), sums[0].subtracted)


def begun_at(spec: Spec, start: float) -> Spec:
    """From a later start, with the controls off until then. What was spent by then still counts."""
    so_far, budgets, states = 0.0, np.zeros(len(spec.constraints)), spec.first_states()
    if start > spec.start:
        system = System(
            replace(spec, end=start, earliest_end=start, terminal=ZERO, peak=None, structure=f"{spec.structure} begun")
        )
        course = integrate(system, Policy.constant(spec.start, start, system.off))
        so_far, budgets, states = (
            course.objective,
            course.budgets,
            dict(zip(states, course.states[-1].tolist(), strict=True)),
        )
    spent = {
        f"spent of {name}": c.sign * it
        for (name, c), it in zip(spec.constraints.items(), budgets.tolist(), strict=True)
    }
    return replace(
        spec,
        start=start,
        parameters={**spec.parameters, **{name: state(value) for name, value in {_SO_FAR: so_far, **spent}.items()}},
        states={name: replace(each, value=states[name]) for name, each in spec.states.items()},
        events={name: replace(it, times=tuple(t for t in it.times if t > start)) for name, it in spec.events.items()},
        terminal=plus(spec.terminal, Name(_SO_FAR)),
        constraints={
            name: replace(c, right=difference(c.right, Name(f"spent of {name}"))) if c.kind == "integral" else c
            for name, c in spec.constraints.items()
        },
        structure=f"{spec.structure} from a later start",
    )
