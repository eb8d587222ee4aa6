"""Controls, states and costates over time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from compare._verdict._findings import Findings, converged, reasons
from compare._verdict._limits import Curves, constraints_figure, mark_limits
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
_MAP_TIMES, _MAP_LABELS = 400, 16  # of a heat map, across and down


def draw(result: Findings, what: str, names: Sequence[str] | None) -> Sheet:
    solutions = converged(result)
    if not solutions:
        raise ProblemError(f"there is nothing to plot: {'; '.join(reasons(result))}")
    # The first is a wide pale band, so that the others stay visible where they lie exactly on it.
    wide = {"color": "#8FC1E3", "linewidth": 3.6} if len(solutions) > 1 else {}
    curves = [
        (s.method, s, style(i) | ({"color": "black", "linewidth": 1.2} if i else wide)) for i, s in enumerate(solutions)
    ]
    if what == "constraints":
        return constraints_figure(result.problem, curves, result.solution or solutions[0], names)
    if what == "inputs":
        curves = [("input", solutions[0], style(0))]
    if what == "states":
        curves = [("optimal control", result.solution, style(0))] if result.solution else curves
        curves += [("no control", result.uncontrolled, BASELINE)] if result.uncontrolled else []
    return overlay(result.problem, curves, what, names, result.solution)


def several(
    problem: Problem,
    solutions: Mapping[str, Solution],
    what: str,
    names: Sequence[str] = (),
    baseline: Solution | None = None,
) -> Sheet:
    curves = [(label, solution, style(index)) for index, (label, solution) in enumerate(solutions.items())]
    return overlay(problem, curves + ([("no control", baseline, BASELINE)] if baseline else []), what, names)


def overlay(
    problem: Problem, curves: Curves, what: str, names: Sequence[str] | None = None, best: Solution | None = None
) -> Sheet:
    """A panel for each name, with a curve for each solution; and the limits on it, as they are along `best`.

    A family has its total or mean there. Beside that is a heat map of its members, if one solution stands out.
    """
    spec, labels, marks = spec_of(problem), Labels(problem), dict[str, Artist]()
    chosen = sorted(wholes(spec, choose(problem, what, names), summed=what == "states"), key=lambda w: not w.is_family)
    mapped = best or (curves[0][1] if len(curves) == 1 else None)
    maps = sum(whole.is_family for whole in chosen) if mapped else 0
    figure, axes = panels(len(chosen) + maps, columns=2 if maps else None)
    free = iter(axes)
    for whole in chosen:
        panel, name = next(free), whole.members[0]
        drawn = (_curves(problem, solution, what, whole.members) for _, solution, _ in curves)
        lines = [
            panel.plot(time, whole.of(found), **look)[0]
            for (time, found), (*_, look) in zip(drawn, curves, strict=True)
        ]
        labels.of_whole(panel, whole, costate_name(whole.name) if what == "costates" else None)
        if what == "controls":
            show_bounds(panel, mean_bounds(problem, whole))
        marks |= mark_calendar(panel, spec, whole.name) if curves else {}
        if whole.is_family and mapped:
            _heat_map(
                next(free),
                labels,
                spec.annotations.families[whole.name],
                *_curves(problem, mapped, what, whole.members),
            )
        elif best and what in ("controls", "states"):
            marks |= mark_limits(panel, problem, best, name)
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
    panel.grid(False)
    labels.titled(panel, "by " + " and ".join(family.axes))


def choose(problem: Problem, what: str, names: Sequence[str] | None) -> list[str]:
    if what not in _TABLES:
        raise ProblemError(f"there is no plot {quoted(what)}{nearest(str(what), (*_TABLES, 'constraints'))}")
    spec, chosen = spec_of(problem), list[str]()
    known = list(getattr(spec, what.replace("costates", "states")))
    for name in [names] if isinstance(names, str) else names or ():
        if not (members := selected(spec, name, known)[1]):
            raise ProblemError(f"there is no {quoted(name)} among the {what}{nearest(str(name), spec.bundles(known))}")
        chosen += members
    if not known:
        raise ProblemError(f"there are no {what} to plot")
    return list(dict.fromkeys(chosen)) or known


def _curves(problem: Problem, solution: Solution, what: str, names: Sequence[str]) -> tuple[Array, dict[str, Array]]:
    if what == "inputs":
        given, (start, end) = {name: spec_of(problem).inputs[name] for name in names}, solution.time[[0, -1]]
        edges = np.unique(np.clip([start, *(t for each in given.values() for t in each.times), end], start, end))
        time = points_in(edges, np.array([1e-9, 1 - 1e-9])).ravel()
        return time, {name: np.array([each.at(t) for t in time.tolist()]) for name, each in given.items()}
    if what == "controls":
        time = points_in(plan_of(solution).edges, np.linspace(1e-9, 1 - 1e-9, 6)).ravel()
        return time, solution.control_at(time)
    table, missing = getattr(solution, what), solution.time * np.nan  # No optimum, no costates.
    return solution.time, {name: table.get(name, missing) for name in names}
