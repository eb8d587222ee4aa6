"""A method finds an optimum of a problem in plain form. `run_method` does all that surrounds this:

1. It limits the work.
2. It tries the windows of a free end.
3. It applies the method's rewrites, and refuses any feature that is left and that the method does not support.
4. It carries the answer out to the posed problem, and replays it there.
"""

import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from epicontrol._base import NotApplicable, OutOfBudget, ProblemError, SolveError, Stop, solving
from epicontrol._numerics import points_in
from epicontrol._problem import Problem, solvable_spec
from epicontrol._simulation import (
    CONVERGED,
    FEASIBILITY,
    REPLAY,
    Solution,
    plan_for,
    plan_of,
    resolve_narrow_features,
    solution_failed,
    solution_of,
    with_replay,
)
from epicontrol._solving._end_windows import WindowSearch, end_windows
from epicontrol._solving._formulation import Formulation, Rewrite
from epicontrol._solving._peak import PeakCeilings
from epicontrol._solving._point_constraints import PointConstraints
from epicontrol._solving._rate_limit import RateLimits
from epicontrol._spec import Consumer, PhasedSpec, Spec

# These rewrites leave only the basic features and a free end. A rate limit can add a constraint at one time.
STANDARD_REWRITES: tuple[type[Rewrite[Spec]], ...] = (RateLimits, PeakCeilings, PointConstraints)

_ROUGH = 1e-3  # This is `tol` for a solve that only says where to look.
_WITHIN_PERIOD = np.linspace(0.01, 0.99, 16)  # A held control is read at these fractions of each period.
_TIED = 1e-6  # IPOPT ties the values within a period by equations, which it meets to better than this.
_WORK = 2.4e7  # This is about half a minute for a small model. A larger one gets more, by its weight.
_MOST_WINDOWS = 3  # Up to this many windows of a free end each add to the work.
_USUAL_PIECES = 300  # A problem whose holds and pulses force more pieces on a method gets more work in proportion.


@dataclass(frozen=True)
class Method(ABC):
    """A subclass adds its own settings as fields, and must do three things:

    1. Set `name`, and declare in `consumer` the features that `solve` supports.
    2. List in `rewrites` those that remove any other feature which it is to take.
    3. Implement `solve`.
    """

    name: ClassVar[str]
    consumer: ClassVar[Consumer]
    rewrites: ClassVar[tuple[type[Rewrite[Spec]], ...]] = STANDARD_REWRITES

    tol: float = 1e-6

    @abstractmethod
    def solve(self, problem: Formulation[PhasedSpec]) -> Solution:
        """Return a solution with a plan, whose objective is within `tol` if its status is "converged".

        Begin from `problem.start` if there is one, or else from `problem.starts()`.
        Call `problem.budget.check()` often.
        A failure may be returned as a solution, or raised as a `SolveError`.
        """


def work_allowance(problem: Formulation[Spec], tol: float) -> float:
    """Return the work after which a solve ends with what it has. A method of order 4 needs tol^(-1/4) steps."""
    system, spec = problem.system, problem.system.spec
    pieces = len(spec.breaks)
    with suppress(SolveError):  # The method will meet the same error, and report it.
        pieces += len(resolve_narrow_features(system, np.array([spec.start, spec.end])))
    windows = 1 + sum(time > spec.earliest_end for time in spec.breaks)
    size = system.equations.weight * max(pieces / _USUAL_PIECES, 1) * min(windows, _MOST_WINDOWS)
    return float(_WORK * size * max(1e-6 / tol, 1) ** (1 / 4))


def run_method(method: Method, problem: Formulation[Spec]) -> tuple[Solution, Exception | None]:
    """Return the solution of the posed problem, and any error that ended the method. Only bad input is raised."""
    started, cause = time.perf_counter(), None
    try:
        with problem.budget.at_most(work_allowance(problem, method.tol)):
            solution = _checked_for_holds(_with_any_end(method, problem), problem, method.tol)
            solution = _replayed(problem.solution_out(solution), problem, method.tol)
    except ProblemError:
        raise
    except Exception as error:
        solution, cause = solution_of(error, method.name), error
    return replace(solution, seconds=time.perf_counter() - started), cause


def solve_or_raise(method: Method, problem: Problem, start: Solution | None, time_limit: float | None) -> Solution:
    """Do the work of a method's public `solve`."""
    spec = solvable_spec(problem, REPLAY)
    if start is not None:
        plan_for(spec, start)
    with solving(time_limit) as budget:
        solution, cause = run_method(method, Formulation.of(spec, budget).starting_from(start))
    if solution.status != CONVERGED:
        raise SolveError(solution.message, solution) from cause
    return solution


def _checked_for_holds(solution: Solution, problem: Formulation[Spec], tol: float) -> Solution:
    """The replay follows any plan. So this checks that a held control has one value in each period of its window."""
    if solution.status != CONVERGED:
        return solution
    plan = plan_of(solution)
    spans = problem.system.control_spans(plan.at(plan.edges))
    for index, (name, control) in enumerate(problem.spec.controls.items()):
        if not control.hold:
            continue
        opens, closes = control.during or (-np.inf, np.inf)
        edges = [problem.spec.start, *problem.spec.hold_edges(name), plan.end]
        periods = np.unique(np.clip(edges, max(opens, plan.start), min(closes, plan.end)))
        if len(periods) > 1:
            changes = np.ptp(plan.at(points_in(periods, _WITHIN_PERIOD))[..., index], axis=1)
            if changes.max() > FEASIBILITY * max(tol, _TIED) * spans[index]:
                return solution_failed(solution, Stop.CONTRADICTED, f"{name} changes within a period of its `hold`")
    return solution


def _replayed(solution: Solution, problem: Formulation[Spec], tol: float) -> Solution:
    """A method may replay its own answers, but its word is not taken for it."""
    if solution.status != CONVERGED or solution.objective is None:
        return solution
    try:
        with problem.budget.grace():
            return with_replay(solution, problem.replayer.replay(plan_of(solution), solution.objective, tol))
    except OutOfBudget as error:
        return solution_failed(solution, Stop.ERROR, str(error))


def _with_any_end(method: Method, problem: Formulation[Spec]) -> Solution:
    windows = end_windows(problem)
    if len(windows) == 1:
        return _in_plain_form(method, windows[0])
    near = problem.start.solution.time[-1] if problem.start else None
    if near is None and any(control.hold for control in problem.spec.controls.values()):
        # Holds make many windows, so the search begins where the problem without them ends.
        rough = _with_any_end(replace(method, tol=max(method.tol, _ROUGH)), _without_holds(problem))
        if rough.status != CONVERGED:
            return rough
        near = rough.time[-1]
    return WindowSearch(windows, partial(_in_plain_form, method)).best(near)


def _without_holds(problem: Formulation[Spec]) -> Formulation[Spec]:
    """This is another problem, with a better optimum. So it is posed anew, and is no rewrite."""
    controls = {name: replace(control, hold=None) for name, control in problem.spec.controls.items()}
    return Formulation.of(replace(problem.spec, controls=controls), problem.budget)


def _in_plain_form(method: Method, problem: Formulation[Spec]) -> Solution:
    try:
        plain = problem.rewritten(method.rewrites).in_phases()
        refusal = method.consumer.refusal(plain.spec.features)
        if refusal:
            raise NotApplicable(refusal)
        return plain.solution_out(method.solve(plain), to=problem)
    except SolveError as error:
        return solution_of(error, method.name)
