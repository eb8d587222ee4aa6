"""`fit`: from a problem with data to its estimates."""

from collections.abc import Sequence

import numpy as np

from compare._fit._contest import METHODS, Contest, judged, other_optima
from compare._fit._doubts import doubts
from compare._fit._findings import Series
from compare._fit._intervals import Intervals
from compare._fit._result import Fit
from compare._verdict import Settings
from epicontrol import Problem
from epicontrol._base import date_text, finishing, solving
from epicontrol._display import Json
from epicontrol._fitting import Optimum, Task, replayed, scaled, scaled_for
from epicontrol._numerics import CONVERGED, Array
from epicontrol._problem import is_date, spec_of
from indirect._fit import ROOT, Better

_IMPROVEMENTS = 4  # that profiles may find, one after another
_CURVE = 301  # points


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
    with solving(time_limit), np.errstate(all="ignore"):
        task = Task(problem)
        task = scaled(task, task.typed)
        contest = Contest(task, settings)
        for left in range(_IMPROVEMENTS, -1, -1):
            try:
                return _result(task, contest, profiled=left > 0)
            except Better as better:
                contest.restart_from(better.values, "a better fit that a profile passed")
    raise AssertionError("without profiles nothing better is found")


def _result(task: Task, contest: Contest, profiled: bool) -> Fit:
    methods = {name: _summary(task, optimum) for name, optimum in contest.optima.items()}
    notes = [*task.fit.notes, *task.rows.notes, *contest.notes]
    verdict, count = judged(contest.optima), len(task.rows.seen)
    if (best := contest.best) is None:
        return Fit(task.problem, verdict, methods, count, tuple(notes))
    points, values = contest.points(best), best.points[0].values
    with finishing():
        series = _series(task, values)
    means = np.concatenate([each.fitted for each in series.values()])
    found = Intervals(scaled_for(task, values), points, means, best.margin, profiled)
    others = other_optima(points, best.margin)
    notes += [*found.notes, *doubts(task.fit, found.estimates, found.noise, series)]
    if not profiled:
        notes.append("there are no intervals: each profile found a better fit, so this one may not be the best")
    if any(other.cost - best.replayed < ROOT**2 / 2 for other in others):
        notes.append("another optimum fits nearly as well; the intervals take it in")
    return Fit(
        _with_estimates(task, values), verdict, methods, count, tuple(notes), best.replayed, found.estimates,
        found.noise, found.r0,
        tuple({"negative_log_likelihood": cost, "estimates": task.named(at)} for cost, at in others),
        series, np.array(found.ridge or [values]),
    )  # fmt: skip


def _summary(task: Task, optimum: Optimum) -> Json:
    """The numbers of a method that did not converge are left out: they could be taken for an answer."""
    done = optimum.status == CONVERGED
    return {key: getattr(optimum, key) for key in ("status", "message", "solver", "seconds")} | {
        "negative_log_likelihood": optimum.points[0].cost if done else None,
        "replayed": optimum.replayed if done else None,
        "estimates": task.named(optimum.points[0].values) if done else None,
    }


def _series(task: Task, values: Array) -> dict[str, Series]:
    rows, likelihood = task.rows, task.likelihood
    course = replayed(task, values, times=np.linspace(rows.time.min(), rows.time.max(), _CURVE))
    residuals = -likelihood.residuals(course.means, likelihood.best_noise(course.means))[0]
    series = {}
    for index, name in enumerate(task.fit.observed):
        if (own := rows.column == index).any():
            time, means = rows.time[own], course.means[own]
            shown = (time[0] <= course.time) & (course.time <= time[-1])
            curve = [time, means] if task.is_rate[index] else [course.time[shown], course.curves[shown, index]]
            series[name] = Series(time, rows.seen[own], means, residuals[own], np.array(curve))
    return series


def _with_estimates(task: Task, values: Array) -> Problem:
    """What was typed as a date stays one."""
    problem, dates = task.problem, spec_of(task.problem).dates
    return problem.replace(
        {
            name: date_text(dates.date_of(value)) if dates and is_date(problem, name) else value
            for name, value in task.named(values).items()
        }
    )
