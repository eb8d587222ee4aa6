"""`fit` takes a problem with data, and returns its estimates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compare._fit._contest import METHODS, Contest, other_optima
from compare._fit._doubts import doubts
from compare._fit._findings import Series
from compare._fit._intervals import Intervals
from compare._fit._result import Fit
from compare._verdict import UNCONFIRMED, Settings
from epicontrol import Problem
from epicontrol._base import Budget, date_text, solving
from epicontrol._display import Json
from epicontrol._fitting import Optimum, Task, replayed, scaled, scaled_for
from epicontrol._numerics import Array
from epicontrol._problem import is_date, spec_of
from epicontrol._simulation import CONVERGED
from indirect._fit import LARGE_SAMPLE, Better

_IMPROVEMENTS = 4  # The profiles may find a better fit this many times in a row.
_PULL = LARGE_SAMPLE  # Priors may cost this much of -log L, which is too little for the data to object.
_CURVE = 301  # The fitted curve is drawn through this many evenly spaced times.


def fit(
    problem: Problem,
    methods: Sequence[str] = METHODS,
    tol: float | None = None,
    *,
    ipopt: str | None = None,
    time_limit: float | None = None,
) -> Fit:
    """Estimate what [fit] names, by maximum likelihood, with each of `methods` ("shooting", "collocation").

    They agree if their values of -log L are within `tol`, relative; by default 1e-6. A failure is recorded, not raised.
    """
    settings = Settings.checked(methods, tol, ipopt, time_limit, METHODS)
    with solving(time_limit) as budget:
        return _fitted(problem, settings, budget)


def fit_within(problem: Problem, budget: Budget, ipopt: str | None) -> Fit:
    """Fit by the default methods, as one part of a larger piece of work."""
    return _fitted(problem, Settings.checked(METHODS, None, ipopt, None, METHODS), budget)


def _fitted(problem: Problem, settings: Settings, budget: Budget) -> Fit:
    with np.errstate(all="ignore"):
        task = Task(problem, budget)
        task = scaled(task, task.typed)
        contest = Contest(task, settings)
        found = _profiled(task, contest)
        contest.use_time_left()
        best = contest.best
        if not (best and found and found.optimum.replayed <= best.replayed + best.margin):
            found = _profiled(task, contest)
        return _result(task, contest, found)


class _ProfiledFit(NamedTuple):
    optimum: Optimum
    series: dict[str, Series]
    intervals: Intervals


def _profiled(task: Task, contest: Contest, tries: int = _IMPROVEMENTS) -> _ProfiledFit | None:
    """Return the best fit with its intervals. If a profile passes a better fit, the methods go on from there."""
    best = contest.best
    if best is None:
        return None
    values = best.points[0].values
    with task.budget.grace():
        series = _series(task, values)
    means = np.concatenate([column.fitted for column in series.values()])
    try:
        intervals = Intervals(scaled_for(task, values), contest.points(best), means, best.margin, profiled=tries > 0)
    except Better as better:
        contest.restart_from(better.values, "a better fit that a profile passed")
        return _profiled(task, contest, tries - 1)
    return _ProfiledFit(best, series, intervals)


def _result(task: Task, contest: Contest, found: _ProfiledFit | None) -> Fit:
    methods = {name: _summary(task, optimum) for name, optimum in contest.optima.items()}
    notes = [*task.fit.notes, *task.rows.notes, *contest.notes, *contest.doubts()]
    verdict = contest.verdict
    observations = len(task.rows.seen)
    if found is None:
        return Fit(task.problem, verdict, methods, observations, tuple(notes))
    best, series, intervals = found
    values = best.points[0].values
    cost = _without_priors(task, best.replayed, values)
    if task.fit.priors:
        notes.append(f"the estimates and intervals take in the priors, which add {best.replayed - cost:.4g} to -log L")
    constant = _cost_of_constants(task)
    allowance = _PULL if task.fit.priors else 0.0
    if cost > constant + best.margin + allowance:
        verdict = UNCONFIRMED
        notes.append(
            f"a constant fits the data better than the model does, with -log L = {constant:.7g}; check the model, its "
            "fixed values, the bounds and the dates"
        )
    notes += [*intervals.notes, *doubts(task.fit, intervals.estimates, intervals.noise, intervals.r0, series)]
    others = other_optima(contest.points(best), best.margin)
    if any(other.cost - best.replayed < intervals.threshold for other in others):
        notes.append("another optimum fits nearly as well; the intervals take it in")
    optima = tuple(
        {"negative_log_likelihood": _without_priors(task, *other), "estimates": task.named(other.values)}
        for other in others
    )
    return Fit(
        _with_estimates(task, values),
        verdict,
        methods,
        observations,
        tuple(notes),
        negative_log_likelihood=cost,
        estimates=intervals.estimates,
        noise=intervals.noise,
        r0=intervals.r0,
        local_optima=optima,
        _series=series,
        _ridge=np.array(intervals.ridge or [values]),
    )


def _without_priors(task: Task, cost: float, values: Array) -> float:
    return cost - task.priors.penalty(values)


def _cost_of_constants(task: Task) -> float:
    """Return -log L if each column stayed at its mean level, or at its mean rate."""
    rows = task.rows
    lengths = np.where(task.is_rate[rows.column], rows.time - rows.since, 1.0)
    heights = np.bincount(rows.column, rows.seen) / np.bincount(rows.column, lengths)
    return task.likelihood.cost(heights[rows.column] * lengths)


def _summary(task: Task, optimum: Optimum) -> Json:
    """The numbers of a method that did not converge are left out: they could be taken for an answer."""
    summary = {key: getattr(optimum, key) for key in ("status", "message", "solver", "seconds")}
    if optimum.status != CONVERGED:
        return summary | dict.fromkeys(("negative_log_likelihood", "replayed", "estimates"))
    cost, values = optimum.points[0]
    return summary | {
        "negative_log_likelihood": _without_priors(task, cost, values),
        "replayed": _without_priors(task, optimum.replayed, values),
        "estimates": task.named(values),
    }


def _series(task: Task, values: Array) -> dict[str, Series]:
    rows, likelihood = task.rows, task.likelihood
    replay = replayed(task, values, times=np.linspace(rows.time.min(), rows.time.max(), _CURVE))
    # The sign is turned, so that a residual is positive where the data lie above the fit.
    residuals = -likelihood.residuals(replay.means, likelihood.best_noise(replay.means))[0]
    series = {}
    for index, name in enumerate(task.fit.observed):
        own = rows.column == index
        if own.any():
            time, means = rows.time[own], replay.means[own]
            shown = (time[0] <= replay.time) & (replay.time <= time[-1])
            curve = [time, means] if task.is_rate[index] else [replay.time[shown], replay.curves[shown, index]]
            series[name] = Series(time, rows.seen[own], means, residuals[own], np.array(curve))
    return series


def _with_estimates(task: Task, values: Array) -> Problem:
    """Return the problem with these values for its unknowns. What was typed as a date stays one."""
    problem = task.problem
    dates = spec_of(problem).annotations.dates
    return problem.replace(
        {
            name: date_text(dates.date_of(value)) if dates and is_date(problem, name) else value
            for name, value in task.named(values).items()
        }
    )
