"""Run the methods of fitting, restart the one that is behind, and judge."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from compare._verdict import AGREE, DISAGREE, UNCONFIRMED, Settings
from epicontrol._base import OutOfBudget, stage
from epicontrol._fitting import Optimum, Point, Task, replayed_cost, run_fit
from epicontrol._numerics import Array
from epicontrol._simulation import CONVERGED, FAILED

METHODS = ("shooting", "collocation")
_SHARE = 0.5  # One of two methods gets this share of the time left. The rest is for the other, and for the intervals.
_ROUNDS = 2  # A restarted method may overtake the other, which then gets its turn.
_REPLAY_WORK = 5e6  # The typed values get a few seconds, since the model may be hard to follow there.
_CLEARLY = 100  # No error of a method explains a lead of this many times the margin.


class Contest:
    """This holds each method's best optimum so far. A cost is -log L plus the penalty of any priors."""

    def __init__(self, task: Task, settings: Settings) -> None:
        self._task = task
        self._settings = settings
        self.notes: list[str] = []
        self._share = _SHARE if len(settings.methods) > 1 else 1.0
        self._typed_cost = _cost_as_typed(task)
        self.optima = {method: self._solve(method, start=None) for method in settings.methods}
        self._unfinished = {method: optimum.stopped for method, optimum in self.optima.items() if optimum.stopped}
        self._settle()

    def use_time_left(self) -> None:
        """Under a time limit, each method that ran out of its share searches again with all that is left."""
        self._share = 1.0
        for method in list(self._unfinished):
            if math.isfinite(self._task.budget.seconds_left) and not self._task.budget.exhausted():
                new = self._solve(method, start=None)
                if self._is_better(method, new):
                    self._adopt(method, new)
                if not new.stopped:
                    del self._unfinished[method]
                self._settle()

    def _solve(self, method: str, start: Array | None) -> Optimum:
        with stage(method), self._task.budget.share(self._share):
            return run_fit(self._task, method, partial(self._search, method, start))

    def _search(self, method: str, start: Array | None) -> Optimum:
        """Each method is imported here, so that one whose libraries do not load fails alone."""
        if method == "shooting":
            from indirect._fit import shoot

            return shoot(self._task, self._settings.tol, start)
        from transcription._fit import collocate

        return collocate(self._task, self._settings.tol, self._settings.ipopt, start)

    def restart_from(self, values: Array, origin: str) -> None:
        for method in self.optima:
            self._restart(method, values, origin)
        self._settle()

    def _settle(self) -> None:
        """Restart each method that is behind from the estimates of the best one."""
        for _ in range(_ROUNDS):
            best = min(self.optima.values(), key=lambda optimum: optimum.replayed)
            for method, own in list(self.optima.items()):
                behind = own.status != CONVERGED or own.replayed > best.replayed + best.margin
                if own is not best and behind and best.replayed < math.inf:
                    self._restart(method, best.points[0].values, f"the estimates of {best.method}")
            if min(self.optima.values(), key=lambda optimum: optimum.replayed) is best:
                break

    def _restart(self, method: str, values: Array, origin: str) -> None:
        """Search again from these values. If that ends better, keep the result, with a note that names `origin`."""
        if self._task.budget.exhausted():
            return
        old = self.optima[method]
        new = self._solve(method, values)
        if self._is_better(method, new):
            self._adopt(method, new)
            before = f"ended at -log L = {old.replayed:.10g}" if old.status == CONVERGED else "did not converge"
            self.notes.append(f"{method} {before} from its own starts, and was restarted from {origin}")

    def _is_better(self, method: str, new: Optimum) -> bool:
        old = self.optima[method]
        return new.status == CONVERGED and (old.status != CONVERGED or new.replayed < old.replayed)

    def _adopt(self, method: str, new: Optimum) -> None:
        """Make this the method's optimum. Keep the points at which its earlier starts ended, and add up the times."""
        old = self.optima[method]
        earlier_points = old.points if old.status == CONVERGED else ()
        self.optima[method] = replace(new, points=[*new.points, *earlier_points], seconds=old.seconds + new.seconds)

    def _converged(self) -> list[Optimum]:
        return [optimum for optimum in self.optima.values() if optimum.status == CONVERGED]

    @property
    def verdict(self) -> str:
        """The verdict is never `agree` if the typed values fit better, or if no method has finished its search."""
        verdict = judged(self.optima)
        if verdict in (AGREE, UNCONFIRMED) and self._is_beaten() and self._task.scale.holds(self._task.typed):
            return DISAGREE
        doubted = self._is_beaten() or len(self._unfinished) == len(self.optima)
        return UNCONFIRMED if verdict == AGREE and doubted else verdict

    def _is_beaten(self) -> bool:
        """Say whether the values typed in the file fit better than every converged optimum."""
        converged = self._converged()
        return bool(converged) and all(self._typed_cost < optimum.replayed - optimum.margin for optimum in converged)

    def doubts(self) -> Iterator[str]:
        for method, cause in self._unfinished.items():
            if self.optima[method].status == CONVERGED:
                yield f"{method} did not try all its starts, so there may be a better fit: it {cause}"
        if self._is_beaten():
            advice = "" if self._task.scale.holds(self._task.typed) else "; they lie outside the bounds, so widen those"
            yield f"the file's own values fit better than any estimates, with -log L = {self._typed_cost:.7g}{advice}"

    @property
    def best(self) -> Optimum | None:
        """This is the best converged optimum, or None if the verdict allows no answer."""
        if self.verdict not in (AGREE, UNCONFIRMED):
            return None
        return min(self._converged(), key=lambda optimum: optimum.replayed)

    def points(self, best: Optimum) -> list[Point]:
        """Return the best point, and then the points at which all other starts ended, in order of cost."""
        first = best.points[0]
        others = [point for optimum in self._converged() for point in optimum.points if point is not first]
        return [first, *sorted(others, key=lambda point: point.cost)]


def _cost_as_typed(task: Task) -> float:
    try:
        with task.budget.at_most(_REPLAY_WORK * task.system.equations.weight):
            return replayed_cost(task, task.typed)
    except OutOfBudget:
        return math.inf


def judged(optima: Mapping[str, Optimum]) -> str:
    """Return the verdict on the replayed costs. Each converged method's own cost has already matched its replay."""
    costs = [optimum.replayed for optimum in optima.values() if optimum.status == CONVERGED]
    if not costs:
        return FAILED
    margin = min(optimum.margin for optimum in optima.values() if optimum.status == CONVERGED)
    beaten = any(optimum.replayed < min(costs) - _CLEARLY * margin for optimum in optima.values())
    if beaten or max(costs) - min(costs) > margin:
        return DISAGREE
    return AGREE if len(costs) > 1 else UNCONFIRMED


def other_optima(points: list[Point], margin: float) -> list[Point]:
    """Return each point that is clearly worse than the last one kept. The best comes first, and is left out."""
    kept = points[:1]
    for point in points[1:]:
        if point.cost - kept[-1].cost > _CLEARLY * margin:
            kept.append(point)
    return kept[1:]
