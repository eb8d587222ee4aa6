"""Draw controls, states, costates and inputs over time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from compare._verdict._findings import Findings, converged, reasons
from compare._verdict._limits import Curve, Curves, constraints_figure, mark_limits
from epicontrol import Problem, ProblemError, Solution
from epicontrol._base import nearest, quoted
from epicontrol._display import mean_bounds, wholes
from epicontrol._drawing import BASELINE, Labels, Sheet, legend, mark_calendar, panels, show_bounds, style
from epicontrol._language import costate_name
from epicontrol._numerics import Array, points_in
from epicontrol._problem import selected, spec_of
from epicontrol._simulation import plan_of
from epicontrol._spec import Family

_TABLES = ("controls", "states", "costates", "inputs")
_MAP_TIMES, _MAP_LABELS = 400, 16  # A heat map has this many times across, and at most this many labels down.


def draw(result: Findings, what: str, names: Sequence[str] | None) -> Sheet:
    solutions = converged(result)
    if not solutions:
        raise ProblemError(f"there is nothing to plot: {'; '.join(reasons(result))}")
    curves = _curves_by_method(solutions)
    if what == "constraints":
        return constraints_figure(result.problem, curves, result.solution or solutions[0], names)
    if what == "inputs":
        curves = [("input", solutions[0], style(0))]
    if what == "states":
        if result.solution:
            curves = [("optimal control", result.solution, style(0))]
        if result.uncontrolled:
            curves.append(("no control", result.uncontrolled, BASELINE))
    return overlay(result.problem, curves, what, names, result.solution)


def _curves_by_method(solutions: Sequence[Solution]) -> list[Curve]:
    """The first of several is a wide pale band, so that the others stay visible where they lie exactly on it."""
    wide = {"color": "#8FC1E3", "linewidth": 3.6} if len(solutions) > 1 else {}
    thin = {"color": "black", "linewidth": 1.2}
    return [
        (solution.method, solution, style(index) | (wide if index == 0 else thin))
        for index, solution in enumerate(solutions)
    ]


def several(
    problem: Problem,
    solutions: Mapping[str, Solution],
    what: str,
    names: Sequence[str] = (),
    baseline: Solution | None = None,
) -> Sheet:
    curves = [(label, solution, style(index)) for index, (label, solution) in enumerate(solutions.items())]
    if baseline:
        curves.append(("no control", baseline, BASELINE))
    return overlay(problem, curves, what, names)


def overlay(
    problem: Problem, curves: Curves, what: str, names: Sequence[str] | None = None, best: Solution | None = None
) -> Sheet:
    """Draw a panel for each name, with a curve for each solution. Mark the constraints as they are along `best`.

    A family's panel shows its total or mean. A heat map of its members stands beside it, for `best` or a lone solution.
    """
    spec = spec_of(problem)
    labels = Labels(problem)
    marks: dict[str, Artist] = {}
    chosen = wholes(spec, choose(problem, what, names), summed=what == "states")
    chosen = sorted(chosen, key=lambda whole: not whole.is_family)  # Families come first, each in a row with its map.
    mapped = best or (curves[0][1] if len(curves) == 1 else None)
    maps = sum(whole.is_family for whole in chosen) if mapped else 0
    figure, axes = panels(len(chosen) + maps, columns=2 if maps else None)
    free = iter(axes)
    for whole in chosen:
        panel = next(free)
        lines = []
        for _, solution, look in curves:
            time, values = _time_series(problem, solution, what, whole.members)
            lines.append(panel.plot(time, whole.of(values), **look)[0])
        labels.of_whole(panel, whole, costate_name(whole.name) if what == "costates" else None)
        if what == "controls":
            show_bounds(panel, mean_bounds(problem, whole))
        if curves:
            marks |= mark_calendar(panel, spec, whole.name)
        if whole.is_family and mapped:
            time, values = _time_series(problem, mapped, what, whole.members)
            _heat_map(next(free), labels, spec.annotations.families[whole.name], time, values)
        elif best and what in ("controls", "states"):
            marks |= mark_limits(panel, problem, best, whole.members[0])
    if curves:
        entries = [*zip(lines, (label for label, _, _ in curves), strict=True)]
        legend(figure, entries + [(mark, label) for label, mark in marks.items()])
    return figure


def _heat_map(panel: Axes, labels: Labels, family: Family, time: Array, values: Mapping[str, Array]) -> None:
    even = np.linspace(time[0], time[-1], _MAP_TIMES)
    table = [np.interp(even, time, values[member]) for member in family.members]
    extent = (time[0], time[-1], len(table) - 0.5, -0.5)
    image = panel.imshow(table, aspect="auto", cmap="cividis", extent=extent, interpolation="nearest")
    panel.figure.colorbar(image, ax=panel).ax.tick_params(labelsize=8)
    rows = range(0, len(table), math.ceil(len(table) / _MAP_LABELS))
    texts = [", ".join(own)[:24] for own in family.members.values()]
    panel.set_yticks(rows, [texts[row] for row in rows], fontsize=7, parse_math=False)
    panel.grid(visible=False)
    labels.titled(panel, "by " + " and ".join(family.axes))


def choose(problem: Problem, what: str, names: Sequence[str] | None) -> list[str]:
    """Return the names to draw, with each family written out. If none are given, return all of that kind."""
    if what not in _TABLES:
        raise ProblemError(f"there is no plot {quoted(what)}{nearest(str(what), (*_TABLES, 'constraints'))}")
    spec = spec_of(problem)
    known = list(getattr(spec, "states" if what == "costates" else what))
    asked = [names] if isinstance(names, str) else names
    chosen: list[str] = []
    for name in asked or ():
        members = selected(spec, name, known)[1]
        if not members:
            raise ProblemError(f"there is no {quoted(name)} among the {what}{nearest(str(name), spec.bundles(known))}")
        chosen += members
    if not known:
        raise ProblemError(f"there are no {what} to plot")
    return list(dict.fromkeys(chosen)) or known


def _time_series(
    problem: Problem, solution: Solution, what: str, names: Sequence[str]
) -> tuple[Array, dict[str, Array]]:
    """Return times and values to draw. Inputs and controls may jump, so they are sampled just inside each piece."""
    if what == "inputs":
        inputs = {name: spec_of(problem).inputs[name] for name in names}
        start, end = solution.time[[0, -1]]
        knots = [t for given in inputs.values() for t in given.times]
        edges = np.unique(np.clip([start, *knots, end], start, end))
        time = points_in(edges, np.array([1e-9, 1 - 1e-9])).ravel()
        return time, {name: np.array([given.at(t) for t in time.tolist()]) for name, given in inputs.items()}
    if what == "controls":
        time = points_in(plan_of(solution).edges, np.linspace(1e-9, 1 - 1e-9, 6)).ravel()
        return time, solution.control_at(time)
    table = getattr(solution, what)
    missing = solution.time * np.nan  # A solution that is no optimum has no costates.
    return solution.time, {name: table.get(name, missing) for name in names}
