"""These functions check a trajectory against all that the problem demands of it."""

import numpy as np

from epicontrol._numerics import Array, Plan, System
from epicontrol._simulation._integrate import Trajectory
from epicontrol._simulation._scales import constraint_sizes
from epicontrol._spec import compartments, turned_negative

FEASIBILITY = 10  # A constraint may be exceeded by this many times `tol`, relative to its size.
_NOISE = 1e-7  # The integrator alone may take a compartment below 0 by this share of its peak.


def relative_excess(system: System, trajectory: Trajectory) -> Array:
    """Return how far each constraint is exceeded, with the shape (times, constraints). A negative value is slack.

    A terminal or an integral constraint has its one value at all times. Outside its window a constraint has -inf.
    """
    time, states = trajectory.time, trajectory.states
    signs = np.array([constraint.sign for constraint in system.spec.constraints.values()], dtype=float)

    def under(controls: Array) -> Array:
        *_, left, right = system.evaluate(system.equations.strict.pointwise, time, states, controls)
        excess = signs * (left - right)
        excess = np.where(system.constraints_of("terminal"), excess[-1], excess)
        excess = np.where(system.constraints_of("integral"), trajectory.integrals - signs * right[-1], excess)
        return np.asarray(np.where(system.equalities, np.abs(excess), excess))

    excess = np.nan_to_num(np.max([under(controls) for controls in trajectory.control_sides], axis=0), nan=np.inf)
    must_hold = system.phase_table.constraints_at(time, has_control=np.asarray(system.controls_in_paths.any(axis=1)))
    return np.where(must_hold, excess / constraint_sizes(system, time, states, trajectory.controls), -np.inf)


def describe_constraint(system: System, index: int) -> str:
    name, constraint = list(system.spec.constraints.items())[index]
    return f"constraint {name} ({constraint.text})"


def negative_compartment(system: System, trajectory: Trajectory, tol: float) -> str:
    """Name the first compartment to fall below 0, and the cause. The text is empty if none does."""
    spec, states = system.spec, trajectory.states
    below = states < -max(FEASIBILITY * tol, _NOISE) * np.abs(states).max(axis=0)
    if below.any():
        below &= np.isin(list(spec.states), list(compartments(spec)))
    if not below.any():
        return ""
    row, index = np.argwhere(below)[0]
    return turned_negative(spec, int(index), trajectory.time[row], states[row], trajectory.controls[row])


def broken_rate_limit(system: System, plan: Plan, tol: float) -> str:
    """Name a control that does not keep to its `max_change` and `initial`. The text is empty if all do."""
    for index, (name, control) in enumerate(system.spec.controls.items()):
        if control.max_change is None:
            continue
        shown = system.phase_table.switched_off(plan)
        values = shown.values[:, :, index].clip(control.lower, control.upper)
        slack = FEASIBILITY * tol * (np.abs(values).max() or 1.0)
        # Each sample is compared with the one before. Only a held control may jump from one piece to the next.
        time_passed = np.outer(np.diff(shown.edges), [0, 0.5, 0.5])
        time_passed[:, 0] = control.hold or 0
        changes = np.abs(np.diff(values.ravel(), prepend=values[0, 0]))
        too_fast = (changes > control.max_change * time_passed.ravel() + slack).any()
        wrong_start = control.initial is not None and abs(values[0, 0] - control.initial) > slack
        if too_fast or wrong_start:
            return f"in the replay, {name} does not keep to its `max_change`"
    return ""
