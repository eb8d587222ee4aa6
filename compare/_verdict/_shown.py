"""Findings as JSON, and as blocks for a reader."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from compare._verdict._findings import Findings, converged, reasons, shortfall, written
from compare._verdict._judgement import AGREE, DISAGREE, UNCONFIRMED
from epicontrol import Problem, Solution
from epicontrol._display import (
    Block,
    Cell,
    Json,
    Paragraph,
    Picture,
    Profile,
    Table,
    number,
    small,
    when,
    when_it_holds,
)
from epicontrol._numerics import CONVERGED, FAILED, NO_OPTIMUM, Stretches
from epicontrol._problem import Spec, scenario_of, spec_of

if TYPE_CHECKING:
    from epicontrol._display import Sheet

_TONES = {AGREE: "good", UNCONFIRMED: "doubtful", DISAGREE: "bad", FAILED: "bad"}
_CAPTIONS = {
    "controls": "The optimal controls, by each method.",
    "states": "The states, with the optimal control and without control.",
    "costates": "The costates, by each method.",
    "constraints": "Each path constraint with its limit, shaded where it is active; and its multiplier.",
    "inputs": "The inputs, as they are given.",
}
_PROFILE_WIDTH = 24
_MOST_STRETCHES = 6  # in a sentence


def figure(result: Findings, what: str, names: Sequence[str] | None = None) -> "Sheet":
    from compare._verdict._figures import draw

    return draw(result, what, names)


def pictures(result: Findings, prefix: str = "") -> list[Picture]:
    return [
        Picture(prefix + what, text, partial(figure, result, what))
        for what, text in _CAPTIONS.items()
        if any(
            spec_of(result.problem).inputs
            if what == "inputs"
            else getattr(solution, what.replace("constraints", "path_multipliers"))
            for solution in converged(result)
        )
    ]


def summary(result: Findings) -> Json:
    return {
        "problem": result.problem.name,
        "scenario": scenario_of(result.problem),
        "verdict": result.verdict,
        "objective": result.objective,
        "accuracy": result.accuracy,
        "uncontrolled_objective": result.uncontrolled_objective,
        "uncontrolled_fault": _fault(result.uncontrolled) or None,
        "objective_gap": result.objective_gap,
        "control_gap": result.control_gap,
        "local_optima": result.local_optima,
        "notes": result.notes,
        "warnings": result.problem.warnings,
        "tol": result._settings.tol,
        "methods": {name: _method_summary(solution) for name, solution in result.solutions.items()},
    }


def _method_summary(solution: Solution) -> Json:
    """The numbers of a method that did not converge are left out: they could be taken for an answer."""
    done = solution.status == CONVERGED
    always = ("status", "message", "solver", "error_estimate", "constraint_violation", "iterations", "seconds")
    answers = ("objective", "replayed_objective", "switch_times", "singular_arcs", "multipliers", "active_times")
    return (
        {key: getattr(solution, key) for key in always}
        | {key: getattr(solution, key) if done else None for key in answers}
        | {"end_time": solution.time[-1] if done else None}
        | {"final_state": {name: values[-1] for name, values in solution.states.items()} if done else None}
    )


def _fault(course: Solution | None) -> str:
    """The constraints that it breaks, as in "breaks beds"."""
    return course.message if course and course.constraint_violation else ""


def no_control(course: Solution | None) -> str:
    return f"no control ({fault})" if (fault := _fault(course)) else "no control"


def uncontrolled_cell(result: Findings, digits: int) -> str:
    """For a table that has "no control" as a column."""
    value, fault = number(result.uncontrolled_objective, digits), _fault(result.uncontrolled)
    return f"{value} ({fault})" if fault else value


def evidence(result: Findings) -> list[Block]:
    constrained = bool(spec_of(result.problem).constraints)
    baseline = [no_control(result.uncontrolled), number(result.uncontrolled_objective, 10)]
    rows: list[list[Cell]] = [[*baseline, *[""] * (4 + constrained)]]
    for name, s in result.solutions.items():
        figures = [
            written(result, s.objective, 10),
            written(result, s.replayed_objective, 10),
            small(s.error_estimate),
            *[small(s.constraint_violation)] * constrained,
        ]
        shown = figures if s.status == CONVERGED else [s.status, *[""] * (len(figures) - 1)]
        rows.append([name, *shown, str(s.iterations), f"{s.seconds:.2f}"])
    return [
        Table(
            ["method", "objective", "replayed", "error", *["violation"] * constrained, "iter.", "seconds"], rows, "lr"
        )
    ]


def profiles(result: Findings) -> list[Block]:
    solutions = converged(result)
    if not solutions:
        return []
    start, end = solutions[0].time[[0, -1]]
    time = start + (np.arange(_PROFILE_WIDTH) + 0.5) / _PROFILE_WIDTH * (end - start)
    curves = [solution.control_at(time) for solution in solutions]
    rows: list[list[Cell]] = []
    for name, (lower, upper) in result.problem.controls.items():
        values = np.array([curve[name] for curve in curves])
        low, high = lower if np.isfinite(lower) else values.min(), upper if np.isfinite(upper) else values.max()
        for index, solution in enumerate(solutions):
            shares = np.clip((values[index] - low) / ((high - low) or 1.0), 0, 1)
            first = (
                [name, f"{number(low, 3)} to {number(high, 3)}", small(result.control_gap[name])]
                if index == 0
                else [""] * 3
            )
            rows.append([first[0], solution.method, Profile(tuple(shares)), *first[1:]])
    dates = spec_of(result.problem).dates
    span = f"{dates.day_of(start)} to {dates.day_of(end)}" if dates else f"t = {start:g} to {end:.6g}"
    return [Table(["control", "method", span, "scale", "rms gap"], rows, "lllr")]


def _prices(result: Findings) -> list[Block]:
    solutions, constraints = converged(result), spec_of(result.problem).constraints
    rows: list[list[Cell]] = [
        [
            name,
            f"{constraint.kind}: {constraint.text}{when_it_holds(spec_of(result.problem), name)}",
            *(number(solution.multipliers.get(name), 5) for solution in solutions),
        ]
        for name, constraint in constraints.items()
    ]
    header = ["constraint", "", *(f"price by {solution.method}" for solution in solutions)]
    return [Table(header, rows, "llr")] if rows and solutions else []


def _during(spec: Spec, stretches: Stretches) -> str:
    """One that is over within the digits shown is a touch."""
    texts = [dict.fromkeys(when(spec, time, 4) for time in stretch) for stretch in stretches[:_MOST_STRETCHES]]
    more = f", and {len(stretches) - _MOST_STRETCHES} more times" * (len(stretches) > _MOST_STRETCHES)
    return ", ".join(f"{'from' if len(ends) > 1 else 'at'} t = {' to '.join(ends)}" for ends in texts) + more


def remarks(result: Findings) -> list[Block]:
    lines = [f"{s.method}: {s.solver}, {s.message}" for s in converged(result) if s.message not in result.notes]
    lines += reasons(result)
    if best := result.solution:
        if (spec := spec_of(result.problem)).free_end:
            lines.append(f"The optimal end time is {when(spec, best.time[-1])}.")
        sharpest = next((s for s in converged(result) if s.method == "sweep"), best)
        lines += [
            f"{name} switches at t = {', '.join(when(spec, t, 5) for t in times)}."
            for name, times in sharpest.switch_times.items()
            if times
        ]
        lines += [f"{name} is singular {_during(spec, at)}." for name, at in sharpest.singular_arcs.items() if at]
        lines += [f"{name} is active {_during(spec, at)}." for name, at in sharpest.active_times.items() if at]
        lines += [
            f"Raising the right side of {name} by 1 changes the objective by about {price:.4g}."
            for name, price in best.multipliers.items()
            if price
        ]
    if result.local_optima:
        others = ", ".join(written(result, value, 8) for value in result.local_optima)
        lines.append(f"Other local optima found: {others}.")
    lines += [f"Note: {note}." for note in result.notes]
    verdict = Paragraph(f"{result.verdict}: {_meaning(result)}", _TONES[result.verdict])
    return [*_prices(result), *map(Paragraph, lines), verdict]


def _meaning(result: Findings) -> str:
    gap = f"the objectives differ by {small(result.objective_gap)} (tol {result._settings.tol:g})"
    if result.verdict == FAILED:
        return "no method gave an answer that passed its replay"
    if result.verdict == DISAGREE:
        return f"{gap if result.objective_gap is not None else 'a better control exists'}; trust neither"
    found = f"local optimum {written(result, result.objective, 10)}"
    if result.verdict == AGREE:
        return f"{found}; {gap}"
    if converged(result)[0].message.startswith(NO_OPTIMUM):
        return f"the best control found gives {written(result, result.objective, 10)}; it is no proven optimum"
    accuracy = shortfall(result) or [f"accurate to about {small(result.accuracy)}"]
    return f"{found}, by {converged(result)[0].method} alone, {accuracy[0]}"


def overlaid(
    problem: Problem,
    solutions: Mapping[str, Solution],
    what: str,
    names: Sequence[str] = (),
    baseline: Solution | None = None,
) -> "Sheet":
    """Several labelled solutions in one figure."""
    from compare._verdict._figures import several

    return several(problem, solutions, what, names, baseline)
