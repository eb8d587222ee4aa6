"""What every method does around its own work."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from epicontrol._base import ProblemError, SolveError, solving
from epicontrol._numerics import CONVERGED, Solution, System, resolved, solution_of, start_policy
from epicontrol._problem import Problem, solvable_spec
from epicontrol._solving._plain import Plain, plain
from epicontrol._solving._windows import best_window, end_windows

Method = Callable[[System, float, Solution | None], Solution]  # from a plain problem, `tol` and a start
_ROUGH = 1e-3  # `tol` for a solve that only says where to look
_APART, _LEAST_APART = 10, 1e-5  # times `tol`, and relative: closer objectives are one optimum, solved twice
_WORK = 2.4e7  # about half a minute for a small model; a larger one gets more, by its weight
_MOST_WINDOWS = 3  # of a free end, that each add to the work
_USUAL_PIECES = 300  # A problem whose holds and pulses force more pieces on a method gets more work in proportion.


def allowance(system: System, tol: float) -> float:
    """The work after which a solve ends with what it has. A fourth-order method needs tol^(-1/4) steps."""
    spec, pieces = system.spec, len(system.spec.breaks())
    with suppress(SolveError):  # The method will say why.
        pieces += len(resolved(system, np.array([spec.start, spec.end])))
    size = system.equations.weight * max(pieces / _USUAL_PIECES, 1) * min(len(end_windows(system)), _MOST_WINDOWS)
    return float(_WORK * size * max(1e-6 / tol, 1) ** (1 / 4))


def run_method(
    problem: Problem, name: str, method: Method, tol: float, start: Solution | None, time_limit: float | None
) -> Solution:
    """Time a method's work, and raise unless it converged."""
    started = time.perf_counter()
    spec, cause = solvable_spec(problem), None
    if start is not None:
        start_policy(spec, start)
    with solving(time_limit), np.errstate(all="ignore"):
        try:
            system = System(spec)
            with solving(work=allowance(system, tol)):
                solution = _with_any_end(system, partial(_in_plain_form, name, method), tol, start)
        except ProblemError:
            raise
        except Exception as error:
            solution, cause = solution_of(error, name), error
    solution = replace(solution, seconds=time.perf_counter() - started)
    if solution.status != CONVERGED:
        raise SolveError(solution.message, solution) from cause
    return solution


def _with_any_end(system: System, method: Method, tol: float, start: Solution | None) -> Solution:
    """Where holds make many windows, begin where the problem without them ends."""
    spec, windows = system.typed, end_windows(system)
    if len(windows) == 1:
        return method(system if windows[0] is spec else System(windows[0]), tol, start)
    near = start.time[-1] if start else None
    if start is None and any(control.hold for control in spec.controls.values()):
        unheld = replace(spec, controls={name: replace(control, hold=None) for name, control in spec.controls.items()})
        if (rough := _with_any_end(System(unheld), method, max(tol, _ROUGH), None)).status != CONVERGED:
            return rough
        near = rough.time[-1]
    return best_window(windows, lambda window, nearest: method(System(window), tol, nearest or start), near)


def _in_plain_form(name: str, method: Method, system: System, tol: float, start: Solution | None) -> Solution:
    try:
        if not isinstance(core := plain(system), Plain):
            return method(system, tol, start)
        if start:
            spec, policy = system.spec, start_policy(system.spec, start)
            policy = core.resumed(
                policy.stretched(spec.start, float(np.clip(policy.edges[-1], spec.earliest_end, spec.end)))
            )
            start = replace(start, _policy=policy)
        return core.as_given(method(core, tol, start))
    except SolveError as error:
        return solution_of(error, name)


def distinct_worse(sign: int, best: float, others: Iterable[float], tol: float) -> tuple[float, ...]:
    """The other local optima: those clearly worse than `best`, and than each other."""
    kept, margin = [best], max(_APART * tol, _LEAST_APART)
    for value in sorted(others, key=lambda value: sign * value):
        if sign * (value - kept[-1]) > margin * max(abs(value), abs(kept[-1])):
            kept.append(value)
    return tuple(kept[1:])
