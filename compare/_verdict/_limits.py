"""Path constraints in figures: the limit, the times at which it is active, and its multiplier."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from epicontrol import Problem, ProblemError, Solution
from epicontrol._base import Budget, nearest, quoted
from epicontrol._drawing import Labels, Sheet, legend, mark_calendar, panels
from epicontrol._language import Name
from epicontrol._numerics import Array, System
from epicontrol._problem import spec_of
from epicontrol._simulation import as_rows

Curves = Sequence[tuple[str, Solution, Mapping[str, Any]]]  # label, solution, line style
_LIMIT: dict[str, Any] = {"color": "#D55E00", "linestyle": (0, (1, 1.2)), "linewidth": 1.4}
_ACTIVE: dict[str, Any] = {"color": "#E69F00", "alpha": 0.18, "linewidth": 1.0}
_MOST_LIMITS = 12  # in a figure, unless they are named: those with the highest prices
_PROBES = 200  # over the horizon
_TYPICAL = 0.9  # of the active time, over which a multiplier must fit its axis. Elsewhere it may be an impulse.


def _sides(problem: Problem, solution: Solution, name: str) -> list[Array]:
    """What is limited, and the limit. That is the right side, unless only the left is given."""
    spec, system = spec_of(problem), System(spec_of(problem), Budget())
    course = (solution.time, as_rows(solution.states), as_rows(solution.controls))
    with np.errstate(all="ignore"):
        tables = system.evaluate(system.equations.pointwise, *course)[-2:]
    on_left = spec.reads(spec.constraints[name].left).isdisjoint([*spec.states, *spec.controls])
    return [table[:, list(spec.constraints).index(name)] for table in tables[:: -1 if on_left else 1]]


def _limit(panel: Axes, problem: Problem, best: Solution, name: str, scaley: bool) -> Artist:
    """Only where it holds."""
    constraint = spec_of(problem).constraints[name]
    limit = np.where([constraint.holds_at(t) for t in best.time.tolist()], _sides(problem, best, name)[1], np.nan)
    return panel.plot(best.time, limit, scaley=scaley, marker="x" if constraint.at else "", **_LIMIT)[0]


def _shade(panel: Axes, best: Solution, name: str) -> dict[str, Artist]:
    spans = [panel.axvspan(*stretch, **_ACTIVE) for stretch in best.active_times.get(name, ())]
    return {"limit active": spans[0]} if spans else {}


def mark_limits(panel: Axes, problem: Problem, best: Solution, variable: str) -> dict[str, Artist]:
    """Shade where a constraint on this state or control is active, and draw a limit that is on it alone."""
    spec, marks = spec_of(problem), dict[str, Artist]()
    for name in best.active_times:
        sides = (spec.constraints[name].left, spec.constraints[name].right)
        read = spec.reads(*sides) & {*spec.states, *spec.controls}
        if variable in read or (variable in spec.controls and read.isdisjoint(spec.controls)):
            marks |= _shade(panel, best, name)
        if Name(variable) in sides and read == {variable}:  # A far limit would flatten the curve, so it sets no scale.
            marks["limit"] = _limit(panel, problem, best, name, scaley=False)
    return marks


def constraints_figure(problem: Problem, curves: Curves, best: Solution, names: Sequence[str] | None) -> Sheet:
    by_price = sorted(best.path_multipliers, key=lambda name: -abs(best.multipliers.get(name, 0.0)))[:_MOST_LIMITS]
    asked = [names] if isinstance(names, str) else names or [name for name in best.path_multipliers if name in by_price]
    chosen = [own for name in asked for own in [n for n in best.path_multipliers if n.startswith(f"{name}[")] or [name]]
    for name in chosen or [""]:
        if name not in best.path_multipliers:
            which = f" {quoted(name)}{nearest(str(name), best.path_multipliers)}" if name else ""
            raise ProblemError(f"there is no path constraint{which}")
    figure, axes = panels(2 * len(chosen), columns=2)
    labels, marks = Labels(problem), dict[str, Artist]()
    for name, level, price in zip(chosen, axes[::2], axes[1::2], strict=True):
        for label, solution, look in curves:
            (marks[label],) = level.plot(solution.time, _sides(problem, solution, name)[0], **look)
            price.plot(solution.time, solution.path_multipliers.get(name, solution.time * np.nan), **look)
        marks["limit"] = _limit(level, problem, best, name, scaley=True)
        _fit_to_arcs(price, best, name)
        for panel, title in ((level, spec_of(problem).constraints[name].text), (price, "multiplier")):
            marks |= _shade(panel, best, name)
            marks |= mark_calendar(panel, spec_of(problem), "")
            labels.titled(panel, f"{name}: {title}")
    legend(figure, ((mark, label) for label, mark in marks.items()))
    return figure


def _fit_to_arcs(panel: Axes, best: Solution, name: str) -> None:
    """An impulse is as high as the mesh is fine, so it may leave the panel."""
    step = np.ptp(best.time) / _PROBES
    times = np.concatenate([np.empty(0), *(np.arange(a + step, b - step, step) for a, b in best.active_times[name])])
    values = np.abs(np.interp(times, best.time, best.path_multipliers[name]))
    if len(values) and (reach := 2 * np.quantile(values, _TYPICAL)):
        low, high = np.clip(panel.dataLim.intervaly, -reach, reach)
        panel.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
