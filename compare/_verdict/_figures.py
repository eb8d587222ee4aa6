"""Controls, states and costates over time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist

from compare._verdict._findings import Findings, converged, reasons
from compare._verdict._limits import Curves, constraints_figure, mark_limits
from epicontrol import Problem, ProblemError, Solution
from epicontrol._base import nearest, quoted
from epicontrol._display import BASELINE, Labels, Sheet, legend, mark_calendar, panels, show_bounds, style
from epicontrol._language import costate_name
from epicontrol._numerics import Array, points_in, policy_of
from epicontrol._problem import spec_of

_TABLES = ("controls", "states", "costates", "inputs")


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
    """A panel for each name, with a curve for each solution; and the limits on it, as they are along `best`."""
    chosen = choose(problem, what, names)
    figure, axes = panels(len(chosen))
    labels, marks = Labels(problem), dict[str, Artist]()
    for panel, name in zip(axes, chosen, strict=True):
        lines = [panel.plot(*_curve(problem, solution, what, name), **look)[0] for _, solution, look in curves]
        labels.over_time(panel, name, costate_name(name) if what == "costates" else None)
        if what == "controls":
            show_bounds(panel, problem.controls[name])
        marks |= mark_calendar(panel, spec_of(problem), name) if curves else {}
        marks |= mark_limits(panel, problem, best, name) if best and what in ("controls", "states") else {}
    if curves:
        entries = [*zip(lines, (label for label, _, _ in curves), strict=True)]
        legend(figure, entries + [(mark, label) for label, mark in marks.items()])
    return figure


def choose(problem: Problem, what: str, names: Sequence[str] | None) -> list[str]:
    if what not in _TABLES:
        raise ProblemError(f"there is no plot {quoted(what)}{nearest(str(what), (*_TABLES, 'constraints'))}")
    known = list(getattr(spec_of(problem), what.replace("costates", "states")))
    if not (chosen := [names] if isinstance(names, str) else list(names or known)):
        raise ProblemError(f"there are no {what} to plot")
    for name in chosen:
        if name not in known:
            raise ProblemError(f"there is no {quoted(name)} among the {what}{nearest(str(name), known)}")
    return chosen


def _curve(problem: Problem, solution: Solution, what: str, name: str) -> tuple[Array, Array]:
    if what == "inputs":
        given, (start, end) = spec_of(problem).inputs[name], solution.time[[0, -1]]
        time = points_in(np.unique(np.clip([start, *given.times, end], start, end)), np.array([1e-9, 1 - 1e-9])).ravel()
        return time, np.array([given.at(t) for t in time.tolist()])
    if what == "controls":
        time = points_in(policy_of(solution).edges, np.linspace(1e-9, 1 - 1e-9, 6)).ravel()
        return time, solution.control_at(time)[name]
    return solution.time, getattr(solution, what).get(name, solution.time * np.nan)  # No optimum, no costates.
