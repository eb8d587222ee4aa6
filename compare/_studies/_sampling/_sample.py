"""Solve one sample of a study. This is all that runs on a worker."""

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

FRACTIONS = np.linspace(0, 1, 101)  # of the horizon, at which a sample's profiles are kept
OUTPUTS = ("objective", "burden", "cost", "r0", "regret")


@dataclass(frozen=True, eq=False, slots=True)
class Sample:
    index: int
    values: Mapping[str, float]
    verdict: str
    method: str = ""  # whose answer this is
    message: str = ""
    objective: float | None = None
    burden: float | None = None
    cost: float | None = None
    base_cost: float | None = None  # with the objective's weights as the study's problem has them
    r0: float | None = None
    regret: float | None = None  # None also where the nominal plan breaks a constraint
    end_time: float | None = None
    controls: Array = field(default_factory=lambda: np.empty((0, 0)))  # [time, control]
    states: Array = field(default_factory=lambda: np.empty((0, 0)))

    def _row(self) -> Json:
        return {name: getattr(self, name) for name in self.__slots__}

    @classmethod
    def _from_row(cls, row: Mapping[str, Any]) -> "Sample":
        return cls(
            **{
                **row,
                "controls": np.array(row["controls"], dtype=float),
                "states": np.array(row["states"], dtype=float),
            }
        )


@dataclass(frozen=True)
class Job:
    """Consecutive samples, each of which continues from the one before."""

    problem: Problem
    settings: Settings  # with the fastest method that applies first
    points: Sequence[tuple[int, Mapping[str, float], bool]]  # index, values, and whether to confirm
    plan: Solution | None = None  # the nominal optimum, to measure regret by


def run_job(job: Job) -> list[Sample]:
    samples, neighbour = [], None
    with listening(lambda _: None), np.errstate(all="ignore"):
        for index, values, confirm in job.points:
            try:
                with job.settings.solving() as budget:
                    sample, neighbour = _solve(job, Sample(index, values, FAILED), neighbour, budget, confirm=confirm)
            except (ProblemError, SolveError) as error:
                sample, neighbour = Sample(index, values, FAILED, message=str(error)), None
            samples.append(sample)
    return samples


def _solve(
    job: Job, sample: Sample, neighbour: Solution | None, budget: Budget, *, confirm: bool
) -> tuple[Sample, Solution | None]:
    """The usual starts are tried besides the neighbour's, since continuation alone can follow a worse optimum."""
    problem = job.problem.replace(sample.values)
    sample, hints = replace(sample, r0=_r0_within(problem, budget)), [neighbour] if neighbour else []
    result = _by_fastest(problem, job.settings, budget, hints, confirm=confirm)
    spec = spec_of(problem)
    outcome = followed(System(spec, budget), job.plan, job.settings.tol, spec.start)
    planned = None if outcome.breaks else outcome.objective
    regret = _regret(problem, planned, result)
    if job.plan and regret is not None and regret < -job.settings.tol * abs(planned or 0.0):
        result = _by_fastest(problem, job.settings, budget, [job.plan], confirm=confirm)
        regret = _regret(problem, planned, result)
    best = result.solution
    if best is None:
        return replace(sample, verdict=result.verdict, message="; ".join([*reasons(result), *result.notes])), None
    burden, cost = effects(spec, best, budget)
    unweighted = {name: it for name, it in sample.values.items() if job.plan or not _is_weight(job.problem, name)}
    time, sampled = best.time[0] + FRACTIONS * np.ptp(best.time), as_rows(best.states)
    return replace(
        sample,
        verdict=result.verdict,
        method=best.method,
        message="; ".join([*reasons(result), *shortfall(result)]),
        objective=best.objective,
        regret=regret,
        end_time=float(time[-1]),
        controls=_rounded(plan_of(best).at(time)),
        states=_rounded(np.column_stack([np.interp(time, best.time, column) for column in sampled.T])),
        burden=burden,
        cost=cost,
        base_cost=effects(spec_of(job.problem.replace(unweighted)), best, budget).cost
        if unweighted != sample.values
        else cost,
    ), best


def _is_weight(problem: Problem, name: str) -> bool:
    """A parameter that moves neither the equations nor another value."""
    spec = spec_of(problem)
    formulas = (quantity.formula for quantity in (*spec.parameters.values(), *spec.states.values()))
    in_costs = spec.reads(spec.running, spec.terminal, *spec.annotations.effectiveness.values())
    members = {*selected(spec, name, spec.parameters)[1]}
    return bool(members & in_costs) and members.isdisjoint(spec.reads(*spec.dynamics.values(), *formulas))


def _by_fastest(
    problem: Problem, settings: Settings, budget: Budget, hints: list[Solution], *, confirm: bool
) -> Comparison:
    if not confirm:
        alone = len(settings.methods) == 1  # Otherwise the next method may still reach `tol`.
        result = compared(
            problem,
            replace(settings, methods=settings.methods[:1], strict=settings.strict or not alone),
            budget,
            hints,
            baseline=False,
        )
        if converged(result) or alone:
            return result
    return compared(problem, settings, budget, hints, baseline=False)


def _regret(problem: Problem, planned: float | None, result: Comparison) -> float | None:
    return None if planned is None or result.objective is None else spec_of(problem).sign * (planned - result.objective)


def _rounded(table: Array) -> Array:
    """Six digits are plenty for a profile, and keep the saved file small."""
    return np.array([float(f"{value:.6g}") for value in table.ravel().tolist()]).reshape(table.shape)
