"""The course without control, against which an optimum is set."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from epicontrol import Solution, SolveError
from epicontrol._numerics import (
    FEASIBILITY,
    Array,
    Policy,
    System,
    Trajectory,
    as_solution,
    attempt,
    excesses,
    integrate,
    negative_compartment,
)

_CROSSINGS = 8  # of a terminal condition, that are tried as the end: a course that oscillates has no end of them


def uncontrolled(system: System, end: float, tol: float) -> tuple[Solution | None, str]:
    """The course with the controls off, and what is wrong with the model along it."""
    try:
        course = _at_own_end(system, tol) or integrate(system, _off(system, end))
    except SolveError as error:
        return None, f"there is no objective without control: {error}"
    solution = as_solution(system, course, _off(system, float(course.time[-1])))
    worst = excesses(system, course).max(axis=0)
    if broken := [name for name, over in zip(system.spec.constraints, worst, strict=True) if over > FEASIBILITY * tol]:
        solution = replace(
            solution, message=f"breaks {', '.join(broken)}", constraint_violation=min(worst.max(), 1e300)
        )
    fault = negative_compartment(system, course, tol)
    return solution, fault and f"without control, {fault}"


def _off(system: System, end: float) -> Policy:
    return Policy.constant(system.spec.start, end, system.off)


def _at_own_end(system: System, tol: float) -> Trajectory | None:
    """If the end is free and set by terminal conditions: the best of the ends at which they have just come to hold."""
    spec, terminal = system.spec, system.constraints_of("terminal")
    whole = attempt(system, _off(system, spec.end), 1e-10) if spec.free_end and terminal.any() else None
    if whole is None:
        return None
    ends = [end for index in np.flatnonzero(terminal) for end in _crossings(system, whole, int(index))]
    ends = [end for end in (*ends, spec.earliest_end, spec.end) if end >= spec.earliest_end and end > spec.start]
    courses = (integrate(system, _off(system, end)) for end in ends)
    met = [course for course in courses if excesses(system, course)[-1, terminal].max() <= FEASIBILITY * tol]
    return min(met, key=lambda course: spec.sign * course.objective, default=None)


def _crossings(system: System, whole: Trajectory, index: int) -> list[float]:
    def differences(course: Trajectory) -> Array:
        *_, left, right = system.evaluate(system.equations.pointwise, course.time, course.states, course.controls)
        return np.asarray(left[:, index] - right[:, index])

    def at(end: float) -> float:
        if end == whole.time[0]:
            return float(differences(whole)[0])
        return float(differences(integrate(system, _off(system, end)))[-1])

    signs = np.sign(differences(whole))
    pairs = [whole.time[row : row + 2] for row in np.flatnonzero(signs[:-1] * signs[1:] < 0)[:_CROSSINGS]]
    return [brentq(at, low, high, xtol=1e-9 * (high - low)) for low, high in pairs if at(low) * at(high) < 0]
