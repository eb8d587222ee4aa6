"""Controls, states and costates over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from compare._verdict._findings import Findings, converged, reasons
from epicontrol import Problem, ProblemError, Solution
from epicontrol._base import nearest, quoted
from epicontrol._display import BASELINE, Labels, Sheet, legend, panels, show_bounds, style
from epicontrol._language import costate_name
from epicontrol._numerics import Array, points_in, policy_of

_TABLES = ("controls", "states", "costates")
Curves = Sequence[tuple[str, Solution, Mapping[str, Any]]]  # label, solution, line style


def draw(result: Findings, what: str, names: Sequence[str] | None) -> Sheet:
    solutions = converged(result)
    if not solutions:
        raise ProblemError(f"there is nothing to plot: {'; '.join(reasons(result))}")
    # The first is a wide pale band, so that the others stay visible where they lie exactly on it.
    wide = {"color": "#8FC1E3", "linewidth": 3.6} if len(solutions) > 1 else {}
    curves = [
        (s.method, s, style(i) | ({"color": "black", "linewidth": 1.2} if i else wide)) for i, s in enumerate(solutions)
    ]
    if what == "states":
        curves = [("optimal control", result.solution, style(0))] if result.solution else curves
        curves += [("no control", result.uncontrolled, BASELINE)] if result.uncontrolled else []
    return overlay(result.problem, curves, what, names)


def several(
    problem: Problem,
    solutions: Mapping[str, Solution],
    what: str,
    names: Sequence[str] = (),
    baseline: Solution | None = None,
) -> Sheet:
    curves = [(label, solution, style(index)) for index, (label, solution) in enumerate(solutions.items())]
    return overlay(problem, curves + ([("no control", baseline, BASELINE)] if baseline else []), what, names)


def overlay(problem: Problem, curves: Curves, what: str, names: Sequence[str] | None = None) -> Sheet:
    """A panel for each name, with a curve for each solution."""
    chosen = choose(problem, what, names)
    figure, axes = panels(len(chosen))
    labels = Labels(problem)
    for panel, name in zip(axes, chosen, strict=True):
        lines = [panel.plot(*_curve(solution, what, name), **look)[0] for _, solution, look in curves]
        labels.over_time(panel, name, costate_name(name) if what == "costates" else None)
        if what == "controls":
            show_bounds(panel, problem.controls[name])
    if curves:
        legend(figure, zip(lines, (label for label, _, _ in curves), strict=True))
    return figure


def choose(problem: Problem, what: str, names: Sequence[str] | None) -> list[str]:
    if what not in _TABLES:
        raise ProblemError(f"there is no plot {quoted(what)}{nearest(str(what), _TABLES)}")
    known = problem.controls if what == "controls" else problem.states
    chosen = [names] if isinstance(names, str) else list(names or known)
    for name in chosen:
        if name not in known:
            raise ProblemError(f"there is no {quoted(name)} among the {what}{nearest(str(name), known)}")
    return chosen


def _curve(solution: Solution, what: str, name: str) -> tuple[Array, Array]:
    if what == "controls":
        time = points_in(policy_of(solution).edges, np.linspace(1e-9, 1 - 1e-9, 6)).ravel()
        return time, solution.control_at(time)[name]
    return solution.time, getattr(solution, what).get(name, solution.time * np.nan)  # No optimum, no costates.
