"""Findings as JSON, and as blocks for a reader."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from compare._verdict._findings import Findings, converged, reasons, shortfall, written
from compare._verdict._judgement import AGREE, DISAGREE, UNCONFIRMED
from compare._verdict._methods import METHODS
from epicontrol import Problem, Solution
from epicontrol._base import Stop
from epicontrol._display import (
    Block,
    Cell,
    Json,
    Paragraph,
    Picture,
    Sparkline,
    Table,
    Whole,
    mean_bounds,
    number,
    small,
    totals,
    when,
    when_it_holds,
    wholes,
)
from epicontrol._numerics import Array
from epicontrol._problem import scenario_of, spec_of
from epicontrol._simulation import CONVERGED, FAILED, Stretches
from epicontrol._spec import Spec

if TYPE_CHECKING:
    from epicontrol._drawing import Sheet

TONES = {AGREE: "good", UNCONFIRMED: "doubtful", DISAGREE: "bad", FAILED: "bad"}
_CAPTIONS = {
    "controls": "The optimal controls, by each method.",
    "states": "The states, with the optimal control and without control.",
    "costates": "The costates, by each method.",
    "constraints": "Each path constraint with its limit, shaded where it is active; and its multiplier.",
    "inputs": "The inputs, as they are given.",
}
_PROFILE_WIDTH = 24
_MOST_MEMBERS = 20  # of a family, that each get a row or a sentence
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
        "methods": {name: _method_summary(result.problem, solution) for name, solution in result.solutions.items()},
    }


def _method_summary(problem: Problem, solution: Solution) -> Json:
    """The numbers of a method that did not converge are left out: they could be taken for an answer."""
    done = solution.status == CONVERGED
    final = {name: values[-1] for name, values in solution.states.items()}
    always = ("status", "message", "solver", "error_estimate", "constraint_violation", "iterations", "seconds")
    answers = ("objective", "replayed_objective", "switch_times", "singular_arcs", "multipliers", "active_times")
    return (
        {key: getattr(solution, key) for key in always}
        | {key: getattr(solution, key) if done else None for key in answers}
        | {"end_time": solution.time[-1] if done else None}
        | {"final_state": final if done else None, "final_totals": totals(spec_of(problem), final) if done else None}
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
            ["method", "objective", "replayed", "error", *["violation"] * constrained, "iter.", "seconds"],
            rows,
            "lr",
            "The objective by each method, and the checks on it.",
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
    for whole in wholes(spec_of(result.problem), result.problem.controls, summed=False):
        rows += _profile_rows(result, whole, dict(zip((s.method for s in solutions), curves, strict=True)))
        for name in whole.members if whole.is_family and len(whole.members) <= _MOST_MEMBERS else ():
            rows += _profile_rows(result, Whole(name, [name], False), {solutions[-1].method: curves[-1]})
    dates = spec_of(result.problem).annotations.dates
    span = f"{dates.day_of(start)} to {dates.day_of(end)}" if dates else f"t = {start:g} to {end:.6g}"
    return [Table(["control", "method", span, "scale", "rms gap"], rows, "lllr")]


def _profile_rows(result: Findings, whole: Whole, curves: Mapping[str, Mapping[str, Array]]) -> list[list[Cell]]:
    values, (lower, upper) = (
        np.array([whole.of(curve) for curve in curves.values()]),
        mean_bounds(result.problem, whole),
    )
    low, high = lower if np.isfinite(lower) else values.min(), upper if np.isfinite(upper) else values.max()
    gap = max((result.control_gap[name] for name in whole.members), key=lambda each: each or 0.0)
    rows: list[list[Cell]] = [
        ["", method, Sparkline(tuple(np.clip((row - low) / ((high - low) or 1.0), 0, 1))), "", ""]
        for method, row in zip(curves, values, strict=True)
    ]
    rows[0][0], rows[0][3:] = whole.title, [f"{number(low, 3)} to {number(high, 3)}", small(gap)]
    return rows


def _some(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_MEMBERS
    return lines[:_MOST_MEMBERS] + [f"There are {more} more like these; --json has them all."] * (more > 0)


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
    return [Table(header, rows, "llr", "The price of each constraint.")] if rows and solutions else []


def _during(spec: Spec, stretches: Stretches) -> str:
    """One that is over within the digits shown is a touch."""
    texts = [dict.fromkeys(when(spec, time, 4) for time in stretch) for stretch in stretches[:_MOST_STRETCHES]]
    more = f", and {len(stretches) - _MOST_STRETCHES} more times" * (len(stretches) > _MOST_STRETCHES)
    return ", ".join(f"{'from' if len(ends) > 1 else 'at'} t = {' to '.join(ends)}" for ends in texts) + more


def _with_sharpest_switches(result: Findings) -> Solution | None:
    return next(
        (each for each in converged(result) if each.method in METHODS and METHODS[each.method].locates_switches), None
    )


def remarks(result: Findings) -> list[Block]:
    lines = [f"{s.method}: {s.solver}, {s.message}" for s in converged(result) if s.message not in result.notes]
    lines += reasons(result)
    if best := result.solution:
        if (spec := spec_of(result.problem)).free_end:
            lines.append(f"The optimal end time is {when(spec, best.time[-1])}.")
        sharpest = _with_sharpest_switches(result) or best
        switches = {name: ", ".join(when(spec, t, 5) for t in times) for name, times in sharpest.switch_times.items()}
        prices = {name: f"by 1 changes the objective by about {it:.4g}" for name, it in best.multipliers.items() if it}
        lines += _some([f"{name} switches at t = {times}." for name, times in switches.items() if times])
        lines += _some(
            [f"{name} is singular {_during(spec, at)}." for name, at in sharpest.singular_arcs.items() if at]
        )
        lines += _some([f"{name} is active {_during(spec, at)}." for name, at in sharpest.active_times.items() if at])
        lines += _some([f"Raising the right side of {name} {effect}." for name, effect in prices.items()])
    if result.local_optima:
        others = ", ".join(written(result, value, 8) for value in result.local_optima)
        lines.append(f"Other local optima found: {others}.")
    lines += [f"Note: {note}." for note in result.notes]
    verdict = Paragraph(f"{result.verdict}: {_meaning(result)}", TONES[result.verdict])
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
    if converged(result)[0]._stop is Stop.NO_OPTIMUM:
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
