"""Solve all draws as one problem; then follow that plan, and the nominal one, in each draw alone."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from compare._robust._result import Robust
from compare._studies import Given, Outcome, drawn, followed
from compare._verdict import DEFAULT_METHODS, DISAGREE, Comparison, Settings, compared, reasons
from epicontrol import Problem, ProblemError, Solution
from epicontrol._base import finishing, solving, stage
from epicontrol._numerics import FEASIBILITY
from epicontrol._problem import Spec, solvable_spec, spec_of, standing_for
from epicontrol._solving import begun_at, ensemble, in_draw

_SAMPLES = 20


def robust(
    problem: Problem,
    samples: int | None = None,
    seed: int = 0,
    *,
    draws: Given | None = None,
    vary: Sequence[str] | None = None,
    spread: float | None = None,
    methods: Sequence[str] = DEFAULT_METHODS,
    tol: float | None = None,
    ipopt: str | None = None,
    time_limit: float | None = None,
) -> Robust:
    """The plan with the best mean objective over the `draws`, which keeps the constraints in each.

    Without `draws`, 20 samples are taken as `uncertainty` takes them.
    """
    settings, typed = Settings.checked(methods, tol, ipopt, time_limit), solvable_spec(problem)
    chosen = drawn(problem, draws, samples, _SAMPLES, seed, vary, spread)
    values = [chosen.values(index) for index in range(len(chosen.points))]
    with solving(time_limit), np.errstate(all="ignore"):
        specs, notes = [typed, *(_spec_of_draw(problem, *each) for each in enumerate(values))], []
        if min(spec.start for spec in specs) < (start := max(spec.start for spec in specs)):
            specs = [begun_at(spec, start) for spec in specs]
            notes.append(f"the draws start at different times, so both plans begin at the latest, t = {start:g}")
        together = standing_for(problem, ensemble(specs[1:]))
        with stage("nominal plan"):
            nominal = compared(standing_for(problem, specs[0]), settings)
        if nominal.solution is None:
            notes.append(
                f"the nominal problem ends in `{nominal.verdict}`: {'; '.join([*reasons(nominal), *nominal.notes])}"
            )
        with stage("robust plan"):
            found = _for_one_draw(problem, compared(together, settings), len(values))
        with finishing():
            own, others = ([followed(spec, it.solution, settings.tol) for spec in specs[1:]] for it in (found, nominal))
    found = _checked(replace(found, notes=(*notes, *found.notes)), own, others)
    return Robust(problem, found, replace(nominal, problem=problem), values, own, others, chosen.design)


def _spec_of_draw(problem: Problem, index: int, values: dict[str, float]) -> Spec:
    try:
        return spec_of(problem.replace(values))
    except ProblemError as error:
        raise ProblemError(f"draw {index + 1}: {error}") from None


def _checked(found: Comparison, own: list[Outcome], nominal: list[Outcome]) -> Comparison:
    """Both methods share the larger problem, so its answer is held against the draws themselves."""
    if found.objective is None:
        return found
    sign, values = (
        spec_of(found.problem).sign,
        np.array([[it.objective for it in each] for each in (own, nominal)], dtype=float),
    )
    margin = FEASIBILITY * max(found._settings.tol, found.accuracy or 0) * np.abs(values[0]).mean()
    if not abs(values[0].mean() - found.objective) <= margin + 1e-12:
        fault = f"followed in each draw alone, the plan gives {values[0].mean():.10g}"
    elif sign * (values[0].mean() - values[1].mean()) > margin and not any(it.breaks for it in nominal):
        fault = "the nominal plan does better, so this is only a local optimum"
    else:
        return found
    return replace(found, verdict=DISAGREE, notes=(*found.notes, fault))


def _reduced(spec: Spec, count: int, solution: Solution) -> Solution:
    """In the user's names: the mean of each state, and the sum of each constraint's prices."""
    if solution._policy is None or not len(solution.time):
        return solution
    copies = {name: [in_draw(name, index) for index in range(count)] for name in (*spec.states, *spec.constraints)}
    limits = {name: (name, *copies[name]) for name in spec.constraints if solution.multipliers}
    plan: dict[str, Any] = {
        key: {name: each for name, each in getattr(solution, key).items() if name in spec.controls}
        for key in ("controls", "switch_times", "singular_arcs")
    }
    return replace(
        solution,
        **plan,
        states={name: np.mean([solution.states[it] for it in copies[name]], axis=0) for name in spec.states},
        multipliers={name: sum(solution.multipliers.get(it, 0.0) for it in own) for name, own in limits.items()},
        active_times={
            name: tuple(sorted({span for it in own for span in solution.active_times.get(it, ())}))
            for name, own in limits.items()
        },
        costates={},
        path_multipliers={},
        _policy=solution._policy.of_first(len(spec.controls)),
    )


def _for_one_draw(problem: Problem, found: Comparison, count: int) -> Comparison:
    reduced = partial(_reduced, spec_of(problem), count)
    baseline = None if spec_of(problem).peak else found.uncontrolled  # A ceiling is no peak without a method.
    return replace(
        found,
        problem=problem,
        solutions={method: reduced(solution) for method, solution in found.solutions.items()},
        uncontrolled=baseline and replace(reduced(baseline), message="breaks constraints"),
        control_gap={name: found.control_gap[name] for name in problem.controls},
    )
