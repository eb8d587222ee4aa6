"""Solve one sample of a study. This is all that runs on a worker.

With J the objective at the sample's values, the regret of the nominal plan is

    regret = sign*(J(nominal plan) - J(the sample's own optimum)),

where the sign is 1 if J is minimised and -1 if it is maximised. So it is negative only if the optimum was missed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from compare._studies._sampling._following import followed
from compare._verdict import Comparison, Settings, compared, converged, reasons, shortfall
from epicontrol import Problem, ProblemError, Solution, SolveError
from epicontrol._base import Budget, listening
from epicontrol._display import Json
from epicontrol._numerics import Array, System
from epicontrol._problem import selected, spec_of
from epicontrol._simulation import FAILED, as_rows, effects, plan_of
from epicontrol.analysis import _r0_within

FRACTIONS = np.linspace(0, 1, 101)  # A sample's controls and states are kept at these fractions of its horizon.
OUTPUTS = ("objective", "burden", "cost", "r0", "regret")


@dataclass(frozen=True, eq=False, slots=True)
class Sample:
    index: int
    values: Mapping[str, float]
    verdict: str
    method: str = ""  # This method gave the answer.
    message: str = ""
    objective: float | None = None
    burden: float | None = None
    cost: float | None = None
    base_cost: float | None = None  # A scan prices this cost at the weights of the study's own problem.
    r0: float | None = None
    regret: float | None = None  # This is also None where the nominal plan breaks a constraint.
    end_time: float | None = None
    controls: Array = field(default_factory=lambda: np.empty((0, 0)))  # The shape is (times, controls).
    states: Array = field(default_factory=lambda: np.empty((0, 0)))  # The shape is (times, states).

    def _row(self) -> Json:
        return {name: getattr(self, name) for name in self.__slots__}

    @classmethod
    def _from_row(cls, row: Mapping[str, Any]) -> "Sample":
        arrays = {key: np.array(row[key], dtype=float) for key in ("controls", "states")}
        return cls(**{**row, **arrays})


@dataclass(frozen=True)
class Job:
    """A job is a chain of consecutive samples, each of which continues from the one before."""

    problem: Problem
    settings: Settings  # The methods are in order of speed, the fastest first.
    points: Sequence[tuple[int, Mapping[str, float], bool]]  # Each is (index, values, whether to confirm).
    plan: Solution | None = None  # This is the nominal optimum, whose regret is measured.


def run_job(job: Job) -> list[Sample]:
    samples = []
    neighbour = None
    with listening(lambda _: None), np.errstate(all="ignore"):
        for index, values, confirm in job.points:
            try:
                with job.settings.solving() as budget:
                    sample, neighbour = _solve(job, Sample(index, values, FAILED), neighbour, budget, confirm=confirm)
            except (ProblemError, SolveError) as error:
                sample = Sample(index, values, FAILED, message=str(error))
                neighbour = None
            samples.append(sample)
    return samples


def _solve(
    job: Job, sample: Sample, neighbour: Solution | None, budget: Budget, *, confirm: bool
) -> tuple[Sample, Solution | None]:
    """Return the sample with its results, and the solution from which the next sample can start.

    The usual starts are tried besides the neighbour's, since continuation alone can follow a worse optimum.
    """
    problem = job.problem.replace(sample.values)
    sample = replace(sample, r0=_r0_within(problem, budget))
    hints = [neighbour] if neighbour else []
    result = _by_fastest(problem, job.settings, budget, hints, confirm=confirm)
    spec = spec_of(problem)
    outcome = followed(System(spec, budget), job.plan, job.settings.tol, spec.start)
    nominal_objective = None if outcome.breaks else outcome.objective
    regret = _regret(problem, nominal_objective, result)
    if job.plan and regret is not None and regret < -job.settings.tol * abs(nominal_objective or 0.0):
        # The nominal plan beats the answer, which is therefore a local optimum. Solve again from that plan.
        result = _by_fastest(problem, job.settings, budget, [job.plan], confirm=confirm)
        regret = _regret(problem, nominal_objective, result)
    best = result.solution
    if best is None:
        return replace(sample, verdict=result.verdict, message="; ".join([*reasons(result), *result.notes])), None
    burden, cost = effects(spec, best, budget)
    time = best.time[0] + FRACTIONS * np.ptp(best.time)
    states = np.column_stack([np.interp(time, best.time, column) for column in as_rows(best.states).T])
    solved = replace(
        sample,
        verdict=result.verdict,
        method=best.method,
        message="; ".join([*reasons(result), *shortfall(result)]),
        objective=best.objective,
        regret=regret,
        end_time=float(time[-1]),
        controls=_rounded(plan_of(best).at(time)),
        states=_rounded(states),
        burden=burden,
        cost=cost,
        base_cost=_base_cost(job, sample.values, best, cost, budget),
    )
    return solved, best


def _base_cost(
    job: Job, values: Mapping[str, float], solution: Solution, cost: float | None, budget: Budget
) -> float | None:
    """Return the solution's cost at the weights of the study's own problem, where `cost` is that at the sample's.

    Only a scan, which has no nominal plan, prices the cost again.
    """
    if job.plan:
        return cost
    without_weights = {name: value for name, value in values.items() if not _is_weight(job.problem, name)}
    if without_weights == values:
        return cost
    return effects(spec_of(job.problem.replace(without_weights)), solution, budget).cost


def _is_weight(problem: Problem, name: str) -> bool:
    """A weight is a parameter that the costs read, and that moves neither the dynamics nor another value."""
    spec = spec_of(problem)
    formulas = (quantity.formula for quantity in (*spec.parameters.values(), *spec.states.values()))
    in_costs = spec.reads(spec.running, spec.terminal, *spec.annotations.effectiveness.values())
    members = {*selected(spec, name, spec.parameters)[1]}
    return bool(members & in_costs) and members.isdisjoint(spec.reads(*spec.dynamics.values(), *formulas))


def _by_fastest(
    problem: Problem, settings: Settings, budget: Budget, hints: list[Solution], *, confirm: bool
) -> Comparison:
    """Solve by the fastest method. Use all methods if that does not converge, or if the sample is to be confirmed."""
    if not confirm:
        alone = len(settings.methods) == 1
        # Be strict if there is another method, since that may still reach `tol`.
        fastest = replace(settings, methods=settings.methods[:1], strict=settings.strict or not alone)
        result = compared(problem, fastest, budget, hints, baseline=False)
        if converged(result) or alone:
            return result
    return compared(problem, settings, budget, hints, baseline=False)


def _regret(problem: Problem, nominal_objective: float | None, result: Comparison) -> float | None:
    if nominal_objective is None or result.objective is None:
        return None
    return spec_of(problem).sign * (nominal_objective - result.objective)


def _rounded(table: Array) -> Array:
    """Six digits are plenty for a profile, and keep the saved file small."""
    return np.array([float(f"{value:.6g}") for value in table.ravel().tolist()]).reshape(table.shape)
