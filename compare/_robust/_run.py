"""Find one plan for all draws. Then follow that plan, and the nominal one, in each draw alone.

With the draws p_1, ..., p_n of the parameters, the robust plan u solves

    minimise  (J(u; p_1) + ... + J(u; p_n))/n      subject to the constraints of every draw.

Each draw has its own copy of the states, and all share the controls. The nominal plan is the optimum at the problem's
own values.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compare._commands import COMMANDS
from compare._robust._result import Robust
from compare._studies import Given, Outcome, drawn, followed
from compare._verdict import DEFAULT_METHODS, DISAGREE, Comparison, Settings, compared_as, reasons, refused
from epicontrol import Problem, ProblemError
from epicontrol._base import stage
from epicontrol._problem import solvable_spec, spec_of
from epicontrol._simulation import FEASIBILITY
from epicontrol._solving import Formulation, broken_before_plan, one_plan_for
from epicontrol._spec import ODE_FEATURES, Consumer, Spec

_ROBUST = Consumer("`robust`", ODE_FEATURES)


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
    """Find the plan with the best mean objective over the `draws`, which keeps the constraints in each.

    Without `draws`, 20 samples are taken as `uncertainty` takes them.
    """
    settings = Settings.checked(methods, tol, ipopt, time_limit)
    nominal_spec = solvable_spec(problem, _ROBUST)
    chosen = drawn(problem, draws, samples, COMMANDS["robust"].samples, seed, vary, spread)
    values = [chosen.values(index) for index in range(len(chosen.points))]
    specs = [_spec_of_draw(problem, index, own) for index, own in enumerate(values)]
    start = max(spec.start for spec in (nominal_spec, *specs))
    notes = []
    if any(spec.start < start for spec in (nominal_spec, *specs)):
        notes.append(f"the draws start at different times, so both plans begin at the latest, t = {start:g}")
    with settings.solving() as budget:
        together = one_plan_for(specs, start, budget)
        with stage("nominal plan"):
            nominal = _compared(problem, [nominal_spec], one_plan_for([nominal_spec], start, budget), settings)
        if nominal.solution is None:
            causes = "; ".join([*reasons(nominal), *nominal.notes])
            notes.append(f"the nominal problem ends in `{nominal.verdict}`: {causes}")
        with stage("robust plan"):
            found = _compared(problem, specs, together, settings)
        with budget.grace():
            outcomes = _in_each_draw(together, found, settings.tol)
            nominal_outcomes = _in_each_draw(together, nominal, settings.tol)
    found = _checked_against_nominal(replace(found, notes=(*notes, *found.notes)), nominal_outcomes)
    return Robust(problem, found, nominal, values, outcomes, nominal_outcomes, chosen.design)


def _spec_of_draw(problem: Problem, index: int, values: dict[str, float]) -> Spec:
    try:
        return spec_of(problem.replace(values))
    except ProblemError as error:
        raise ProblemError(f"draw {index + 1}: {error}") from None


def _compared(problem: Problem, draws: Sequence[Spec], posed: Formulation[Spec], settings: Settings) -> Comparison:
    """No plan can mend what a draw has broken before the plan begins, so then no method is run."""
    for index, draw in enumerate(draws):
        fault = broken_before_plan(draw, posed.spec.start, posed.budget, settings.tol)
        if fault:
            where = f"in draw {index + 1}, " if len(draws) > 1 else ""
            return refused(problem, settings, f"infeasible: {where}{fault}")
    result = compared_as(problem, posed, settings)
    baseline = result.uncontrolled
    if len(draws) > 1 and baseline and baseline.constraint_violation:  # Its own message names each draw's copy.
        return replace(result, uncontrolled=replace(baseline, message="breaks constraints"))
    return result


def _in_each_draw(together: Formulation[Spec], result: Comparison, tol: float) -> list[Outcome]:
    return [followed(system, result.solution, tol, together.spec.start) for system in together.replayer.draws]


def _checked_against_nominal(found: Comparison, nominal: list[Outcome]) -> Comparison:
    """The nominal plan is a plan for all draws too. If it is admissible and better, both methods have missed it."""
    objectives = [outcome.objective for outcome in nominal if outcome.objective is not None and not outcome.breaks]
    if found.objective is None or len(objectives) < len(nominal):
        return found
    margin = FEASIBILITY * max(found._settings.tol, found.accuracy or 0) * np.abs(objectives).mean()
    if spec_of(found.problem).sign * (found.objective - np.mean(objectives)) <= margin:
        return found
    note = "the nominal plan does better, so this is only a local optimum"
    return replace(found, verdict=DISAGREE, notes=(*found.notes, note))
