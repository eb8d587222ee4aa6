"""Present findings as JSON, and as blocks for a reader."""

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
_PROFILE_WIDTH = 24  # A control's sparkline samples it at this many times.
_MOST_MEMBERS = 20  # At most this many members of a family get a row or a sentence each.
_MOST_STRETCHES = 6  # A sentence lists at most this many stretches of time.


def figure(result: Findings, what: str, names: Sequence[str] | None = None) -> "Sheet":
    from compare._verdict._figures import draw

    return draw(result, what, names)


def pictures(result: Findings, prefix: str = "") -> list[Picture]:
    return [
        Picture(prefix + what, text, partial(figure, result, what))
        for what, text in _CAPTIONS.items()
        if _can_be_drawn(result, what)
    ]


def _can_be_drawn(result: Findings, what: str) -> bool:
    solutions = converged(result)
    if what == "inputs":
        return bool(solutions and spec_of(result.problem).inputs)
    table = "path_multipliers" if what == "constraints" else what
    return any(getattr(solution, table) for solution in solutions)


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


def _fault(trajectory: Solution | None) -> str:
    """Name the constraints that the trajectory breaks, as in "breaks beds". The text is empty if it breaks none."""
    return trajectory.message if trajectory and trajectory.constraint_violation else ""


def no_control(trajectory: Solution | None) -> str:
    """Return the label of the trajectory without control, which names any constraints that it breaks."""
    fault = _fault(trajectory)
    return f"no control ({fault})" if fault else "no control"


def uncontrolled_cell(result: Findings, digits: int) -> str:
    """Return the objective without control and any constraints that are broken, for a table's column "no control"."""
    value = number(result.uncontrolled_objective, digits)
    fault = _fault(result.uncontrolled)
    return f"{value} ({fault})" if fault else value


def evidence(result: Findings) -> list[Block]:
    """Return the table of each method's objective, with the checks on it."""
    constrained = bool(spec_of(result.problem).constraints)
    header = ["method", "objective", "replayed", "error"]
    if constrained:
        header.append("violation")
    header += ["iter.", "seconds"]
    baseline = [no_control(result.uncontrolled), number(result.uncontrolled_objective, 10)]
    rows: list[list[Cell]] = [[*_padded(baseline, len(header))]]
    for name, solution in result.solutions.items():
        figures = [
            written(result, solution.objective, 10),
            written(result, solution.replayed_objective, 10),
            small(solution.error_estimate),
        ]
        if constrained:
            figures.append(small(solution.constraint_violation))
        shown = figures if solution.status == CONVERGED else _padded([solution.status], len(figures))
        rows.append([name, *shown, str(solution.iterations), f"{solution.seconds:.2f}"])
    return [Table(header, rows, "lr", "The objective by each method, and the checks on it.")]


def _padded(cells: list[str], length: int) -> list[str]:
    return cells + [""] * (length - len(cells))


def profiles(result: Findings) -> list[Block]:
    """Return a table with a sparkline of each control by each method. A family's members are shown by one method."""
    solutions = converged(result)
    if not solutions:
        return []
    start, end = solutions[0].time[[0, -1]]
    time = start + (np.arange(_PROFILE_WIDTH) + 0.5) / _PROFILE_WIDTH * (end - start)
    curves = {solution.method: solution.control_at(time) for solution in solutions}
    last_method = solutions[-1].method
    rows: list[list[Cell]] = []
    for whole in wholes(spec_of(result.problem), result.problem.controls, summed=False):
        rows += _profile_rows(result, whole, curves)
        if whole.is_family and len(whole.members) <= _MOST_MEMBERS:
            for name in whole.members:
                rows += _profile_rows(result, Whole(name, [name], summed=False), {last_method: curves[last_method]})
    dates = spec_of(result.problem).annotations.dates
    span = f"{dates.day_of(start)} to {dates.day_of(end)}" if dates else f"t = {start:g} to {end:.6g}"
    return [Table(["control", "method", span, "scale", "rms gap"], rows, "lllr")]


def _profile_rows(result: Findings, whole: Whole, curves: Mapping[str, Mapping[str, Array]]) -> list[list[Cell]]:
    values = np.array([whole.of(curve) for curve in curves.values()])
    lower, upper = mean_bounds(result.problem, whole)
    low = lower if np.isfinite(lower) else values.min()
    high = upper if np.isfinite(upper) else values.max()
    gap = max((result.control_gap[name] for name in whole.members), key=lambda member_gap: member_gap or 0.0)
    rows: list[list[Cell]] = [
        ["", method, Sparkline(tuple(np.clip((row - low) / ((high - low) or 1.0), 0, 1))), "", ""]
        for method, row in zip(curves, values, strict=True)
    ]
    # Only the first row has the name, the scale and the gap.
    rows[0][0] = whole.title
    rows[0][3:] = [f"{number(low, 3)} to {number(high, 3)}", small(gap)]
    return rows


def _shortened(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_MEMBERS
    if more <= 0:
        return lines
    return [*lines[:_MOST_MEMBERS], f"There are {more} more like these; --json has them all."]


def _prices(result: Findings) -> list[Block]:
    solutions = converged(result)
    constraints = spec_of(result.problem).constraints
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
    """Put stretches of time into words. One whose ends are equal in the digits shown is written as a single time."""
    texts = []
    for stretch in stretches[:_MOST_STRETCHES]:
        ends = dict.fromkeys(when(spec, time, 4) for time in stretch)
        preposition = "from" if len(ends) > 1 else "at"
        texts.append(f"{preposition} t = {' to '.join(ends)}")
    if len(stretches) > _MOST_STRETCHES:
        texts.append(f"and {len(stretches) - _MOST_STRETCHES} more times")
    return ", ".join(texts)


def _with_sharpest_switches(result: Findings) -> Solution | None:
    """Return the first converged solution whose method refines its mesh at each switch."""
    for solution in converged(result):
        if solution.method in METHODS and METHODS[solution.method].locates_switches:
            return solution
    return None


def _structure(result: Findings, best: Solution) -> list[str]:
    """Describe the optimum: its end time, switches, singular arcs, active constraints and their prices."""
    spec = spec_of(result.problem)
    lines = [f"The optimal end time is {when(spec, best.time[-1])}."] if spec.free_end else []
    sharpest = _with_sharpest_switches(result) or best
    switch_times = {name: ", ".join(when(spec, t, 5) for t in times) for name, times in sharpest.switch_times.items()}
    switches = [f"{name} switches at t = {times}." for name, times in switch_times.items() if times]
    singular = [f"{name} is singular {_during(spec, arcs)}." for name, arcs in sharpest.singular_arcs.items() if arcs]
    active = [f"{name} is active {_during(spec, arcs)}." for name, arcs in sharpest.active_times.items() if arcs]
    prices = [
        f"Raising the right side of {name} by 1 changes the objective by about {multiplier:.4g}."
        for name, multiplier in best.multipliers.items()
        if multiplier
    ]
    for sentences in (switches, singular, active, prices):
        lines += _shortened(sentences)
    return lines


def remarks(result: Findings) -> list[Block]:
    """Return the constraints' prices, the sentences about the methods and the optimum, and last the verdict."""
    lines = [
        f"{solution.method}: {solution.solver}, {solution.message}"
        for solution in converged(result)
        if solution.message not in result.notes
    ]
    lines += reasons(result)
    best = result.solution
    if best:
        lines += _structure(result, best)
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
        cause = gap if result.objective_gap is not None else "a better control exists"
        return f"{cause}; trust neither"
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
    """Draw several labelled solutions in one figure."""
    from compare._verdict._figures import several

    return several(problem, solutions, what, names, baseline)
