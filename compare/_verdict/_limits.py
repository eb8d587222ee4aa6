"""Draw a path constraint: its limit, the times at which it is active, and its multiplier."""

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

Curve = tuple[str, Solution, Mapping[str, Any]]  # A curve has a label, a solution and a line style.
Curves = Sequence[Curve]
_LIMIT: dict[str, Any] = {"color": "#D55E00", "linestyle": (0, (1, 1.2)), "linewidth": 1.4}
_ACTIVE: dict[str, Any] = {"color": "#E69F00", "alpha": 0.18, "linewidth": 1.0}
_MOST_LIMITS = 12  # Unless constraints are named, a figure shows this many: those with the highest prices.
_PROBES = 200  # A multiplier is sampled at steps that divide the horizon into this many.
_TYPICAL = 0.9  # A multiplier must fit its axis for this share of the active time. Elsewhere it may be an impulse.


def _sides(problem: Problem, solution: Solution, name: str) -> tuple[Array, Array]:
    """Return the limited quantity and its limit, at each time of the solution.

    The limit is the constraint's right side, unless the left side reads no state or control.
    """
    spec = spec_of(problem)
    system = System(spec, Budget())
    trajectory = (solution.time, as_rows(solution.states), as_rows(solution.controls))
    with np.errstate(all="ignore"):
        *_, left_sides, right_sides = system.evaluate(system.equations.pointwise, *trajectory)
    limit_is_left = spec.reads(spec.constraints[name].left).isdisjoint([*spec.states, *spec.controls])
    index = list(spec.constraints).index(name)
    left, right = left_sides[:, index], right_sides[:, index]
    return (right, left) if limit_is_left else (left, right)


def _limit(panel: Axes, problem: Problem, best: Solution, name: str, scaley: bool) -> Artist:
    """Draw the limit, at those times at which the constraint applies."""
    constraint = spec_of(problem).constraints[name]
    limit = np.where([constraint.holds_at(t) for t in best.time.tolist()], _sides(problem, best, name)[1], np.nan)
    return panel.plot(best.time, limit, scaley=scaley, marker="x" if constraint.at else "", **_LIMIT)[0]


def _shade(panel: Axes, best: Solution, name: str) -> dict[str, Artist]:
    spans = [panel.axvspan(*stretch, **_ACTIVE) for stretch in best.active_times.get(name, ())]
    return {"limit active": spans[0]} if spans else {}


def mark_limits(panel: Axes, problem: Problem, best: Solution, variable: str) -> dict[str, Artist]:
    """Shade where a constraint on this state or control is active, and draw a limit that is on it alone."""
    spec = spec_of(problem)
    marks: dict[str, Artist] = {}
    for name in best.active_times:
        sides = (spec.constraints[name].left, spec.constraints[name].right)
        read = spec.reads(*sides) & {*spec.states, *spec.controls}
        if variable in read or (variable in spec.controls and read.isdisjoint(spec.controls)):
            marks |= _shade(panel, best, name)
        if Name(variable) in sides and read == {variable}:  # A far limit would flatten the curve, so it sets no scale.
            marks["limit"] = _limit(panel, problem, best, name, scaley=False)
    return marks


def _chosen_constraints(best: Solution, names: Sequence[str] | None) -> list[str]:
    """Return the path constraints to draw, with each family written out."""
    known = best.path_multipliers
    by_price = sorted(known, key=lambda name: -abs(best.multipliers.get(name, 0.0)))[:_MOST_LIMITS]
    if isinstance(names, str):
        names = [names]
    chosen: list[str] = []
    for name in names or [name for name in known if name in by_price]:
        members = [member for member in known if member.startswith(f"{name}[")]
        chosen += members or [name]
    if not chosen:
        raise ProblemError("there is no path constraint")
    for name in chosen:
        if name not in known:
            which = f" {quoted(name)}{nearest(str(name), known)}" if name else ""
            raise ProblemError(f"there is no path constraint{which}")
    return chosen


def constraints_figure(problem: Problem, curves: Curves, best: Solution, names: Sequence[str] | None) -> Sheet:
    """Draw a row for each path constraint, with the limited quantity on the left and the multiplier on the right."""
    chosen = _chosen_constraints(best, names)
    figure, axes = panels(2 * len(chosen), columns=2)
    labels = Labels(problem)
    marks: dict[str, Artist] = {}
    for name, left, right in zip(chosen, axes[::2], axes[1::2], strict=True):
        for label, solution, look in curves:
            (marks[label],) = left.plot(solution.time, _sides(problem, solution, name)[0], **look)
            right.plot(solution.time, solution.path_multipliers.get(name, solution.time * np.nan), **look)
        marks["limit"] = _limit(left, problem, best, name, scaley=True)
        _fit_to_arcs(right, best, name)
        for panel, title in ((left, spec_of(problem).constraints[name].text), (right, "multiplier")):
            marks |= _shade(panel, best, name)
            marks |= mark_calendar(panel, spec_of(problem), "")
            labels.titled(panel, f"{name}: {title}")
    legend(figure, ((mark, label) for label, mark in marks.items()))
    return figure


def _fit_to_arcs(panel: Axes, best: Solution, name: str) -> None:
    """Scale the axis to the multiplier inside the active arcs. An impulse grows with refinement, so it may be cut."""
    step = np.ptp(best.time) / _PROBES
    inside_arcs = [np.arange(start + step, end - step, step) for start, end in best.active_times[name]]
    times = np.concatenate([np.empty(0), *inside_arcs])
    values = np.abs(np.interp(times, best.time, best.path_multipliers[name]))
    if not len(values):
        return
    reach = 2 * np.quantile(values, _TYPICAL)
    if reach:
        low, high = np.clip(panel.dataLim.intervaly, -reach, reach)
        panel.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
