"""The baseline is the trajectory without control, against which an optimum is set."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from epicontrol import Solution, SolveError
from epicontrol._numerics import Array, Plan, System
from epicontrol._simulation import (
    FEASIBILITY,
    Trajectory,
    as_solution,
    integrate,
    negative_compartment,
    relative_excess,
    try_integrate,
)
from epicontrol._solving import Formulation
from epicontrol._spec import Spec

_CROSSINGS = 8  # This many times at which a terminal condition is met are tried as the end. An oscillation has no last.


def uncontrolled(posed: Formulation[Spec], end: float, tol: float) -> tuple[Solution | None, str]:
    """Return the trajectory with the controls off, and what is wrong with the model along it."""
    system = posed.system
    try:
        trajectory = _at_own_end(system, tol) or integrate(system, _off(system, end))
    except SolveError as error:
        return None, f"there is no objective without control: {error}"
    solution = as_solution(system, trajectory, _off(system, float(trajectory.time[-1])))
    worst = relative_excess(system, trajectory).max(axis=0)
    broken = [name for name, excess in zip(system.spec.constraints, worst, strict=True) if excess > FEASIBILITY * tol]
    if broken:
        violation = min(worst.max(), 1e300)  # JSON has no infinity.
        solution = replace(solution, message=f"breaks {', '.join(broken)}", constraint_violation=violation)
    fault = negative_compartment(system, trajectory, tol)
    return posed.solution_out(solution), fault and f"without control, {fault}"


def _off(system: System, end: float) -> Plan:
    return Plan.constant(system.spec.start, end, system.off)


def _at_own_end(system: System, tol: float) -> Trajectory | None:
    """If terminal conditions set a free end, return the best of the ends at which they have just come to hold."""
    spec, terminal = system.spec, system.constraints_of("terminal")
    whole = try_integrate(system, _off(system, spec.end), 1e-10) if spec.free_end and terminal.any() else None
    if whole is None:
        return None
    ends = [end for index in np.flatnonzero(terminal) for end in _crossings(system, whole, int(index))]
    ends = [end for end in (*ends, spec.earliest_end, spec.end) if end >= spec.earliest_end and end > spec.start]
    trajectories = (integrate(system, _off(system, end)) for end in ends)
    met = [each for each in trajectories if relative_excess(system, each)[-1, terminal].max() <= FEASIBILITY * tol]
    return min(met, key=lambda each: spec.sign * each.objective, default=None)


def _crossings(system: System, whole: Trajectory, index: int) -> list[float]:
    """Return the times at which the two sides of this constraint are equal."""

    def differences(trajectory: Trajectory) -> Array:
        point = (trajectory.time, trajectory.states, trajectory.controls)
        *_, left, right = system.evaluate(system.equations.pointwise, *point)
        return np.asarray(left[:, index] - right[:, index])

    def at(end: float) -> float:
        if end == whole.time[0]:
            return float(differences(whole)[0])
        return float(differences(integrate(system, _off(system, end)))[-1])

    signs = np.sign(differences(whole))
    brackets = [whole.time[row : row + 2] for row in np.flatnonzero(signs[:-1] * signs[1:] < 0)[:_CROSSINGS]]
    return [brentq(at, low, high, xtol=1e-9 * (high - low)) for low, high in brackets if at(low) * at(high) < 0]
