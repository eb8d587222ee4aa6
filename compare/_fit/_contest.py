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
_SHARE = 0.5  # of the time that is left, for one of two methods. The rest is for the other, and for the intervals.
_ROUNDS = 2  # A restarted method may overtake the other, which then gets its turn.
_REPLAY_WORK = 5e6  # The typed values get a few seconds, since the model may be hard to follow there.
_CLEARLY = 100  # times the margin: a lead that is no error of a method


class Contest:
    def __init__(self, task: Task, settings: Settings) -> None:
        self._task, self._settings, self.notes = task, settings, list[str]()
        self._share = _SHARE if len(settings.methods) > 1 else 1.0
        self._typed = _cost_as_typed(task)
        self.optima = {method: self._solve(method, None) for method in settings.methods}
        self._unfinished = {method: optimum.stopped for method, optimum in self.optima.items() if optimum.stopped}
        self._settle()

    def use_time_left(self) -> None:
        """Under a time limit, each method that ran out of its share searches again with all that is left."""
        self._share = 1.0
        for method in list(self._unfinished):
            if math.isfinite(self._task.budget.seconds_left) and not self._task.budget.exhausted():
                self._keep_better(method, new := self._solve(method, None))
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
        for _ in range(_ROUNDS):
            best = min(self.optima.values(), key=lambda optimum: optimum.replayed)
            for method, own in list(self.optima.items()):
                behind = own.status != CONVERGED or own.replayed > best.replayed + best.margin
                if own is not best and behind and best.replayed < math.inf:
                    self._restart(method, best.points[0].values, f"the estimates of {best.method}")
            if min(self.optima.values(), key=lambda optimum: optimum.replayed) is best:
                break

    def _restart(self, method: str, values: Array, origin: str) -> None:
        old = self.optima[method]
        if not self._task.budget.exhausted() and self._keep_better(method, self._solve(method, values)):
            before = f"ended at -log L = {old.replayed:.10g}" if old.status == CONVERGED else "did not converge"
            self.notes.append(f"{method} {before} from its own starts, and was restarted from {origin}")

    def _keep_better(self, method: str, new: Optimum) -> bool:
        old = self.optima[method]
        better = new.status == CONVERGED and (old.status != CONVERGED or new.replayed < old.replayed)
        if better:
            points = [*new.points, *(old.points if old.status == CONVERGED else ())]
            self.optima[method] = replace(new, points=points, seconds=old.seconds + new.seconds)
        return better

    @property
    def verdict(self) -> str:
        """The methods do not agree on what the typed values beat, or on what neither has finished its search for."""
        verdict = judged(self.optima)
        if verdict in (AGREE, UNCONFIRMED) and self._is_beaten() and self._task.scale.holds(self._task.typed):
            return DISAGREE
        doubted = self._is_beaten() or len(self._unfinished) == len(self.optima)
        return UNCONFIRMED if verdict == AGREE and doubted else verdict

    def _is_beaten(self) -> bool:
        converged = [optimum for optimum in self.optima.values() if optimum.status == CONVERGED]
        return bool(converged) and all(self._typed < each.replayed - each.margin for each in converged)

    def doubts(self) -> Iterator[str]:
        for method, cause in self._unfinished.items():
            if self.optima[method].status == CONVERGED:
                yield f"{method} did not try all its starts, so there may be a better fit: it {cause}"
        if self._is_beaten():
            advice = "" if self._task.scale.holds(self._task.typed) else "; they lie outside the bounds, so widen those"
            yield f"the file's own values fit better than any estimates, with -log L = {self._typed:.7g}{advice}"

    @property
    def best(self) -> Optimum | None:
        """None unless the verdict allows an answer."""
        converged = [optimum for optimum in self.optima.values() if optimum.status == CONVERGED]
        usable = self.verdict in (AGREE, UNCONFIRMED)
        return min(converged, key=lambda optimum: optimum.replayed) if usable else None

    def points(self, best: Optimum) -> list[Point]:
        """The best, and then where all other starts ended."""
        ends = (point for optimum in self.optima.values() if optimum.status == CONVERGED for point in optimum.points)
        return [best.points[0], *sorted((end for end in ends if end is not best.points[0]), key=lambda end: end.cost)]


def _cost_as_typed(task: Task) -> float:
    try:
        with task.budget.at_most(_REPLAY_WORK * task.system.equations.weight):
            return replayed_cost(task, task.typed)
    except OutOfBudget:
        return math.inf


def judged(optima: Mapping[str, Optimum]) -> str:
    """By the replayed costs, which each converged method's own cost has matched."""
    costs = [optimum.replayed for optimum in optima.values() if optimum.status == CONVERGED]
    if not costs:
        return FAILED
    margin = min(optimum.margin for optimum in optima.values() if optimum.status == CONVERGED)
    beaten = any(optimum.replayed < min(costs) - _CLEARLY * margin for optimum in optima.values())
    return DISAGREE if beaten or max(costs) - min(costs) > margin else AGREE if len(costs) > 1 else UNCONFIRMED


def other_optima(points: list[Point], margin: float) -> list[Point]:
    """Those that are clearly worse than the best, and than each other."""
    kept = points[:1]
    for point in points[1:]:
        if point.cost - kept[-1].cost > _CLEARLY * margin:
            kept.append(point)
    return kept[1:]
