"""Find which states stay non-negative. For the others, seek a trajectory on which they turn negative.

The states of a set P stay non-negative if they start so, and if for each i in P and all admissible controls u

    f_i(t, x, u) >= 0      wherever x_i = 0 and x_j >= 0 for all j in P.

This condition is tested at random points, in arrays of the shape (samples, states).
"""

from typing import NamedTuple

import numpy as np

from epicontrol._numerics import Array, Mask, Plan, System
from epicontrol._simulation import relative_excess, try_integrate
from epicontrol._spec import drain
from epicontrol.analysis._model import Field

_SAMPLES = 192
_TRAJECTORIES = 12  # A negative state is sought in this many trajectories, each under constant controls.
_BELOW = 1e-7  # The integrator's error alone takes no state below 0 by this fraction of its largest value.


class Doubt(NamedTuple):
    shown: bool  # The state was seen to be negative, at the start or on a trajectory.
    cause: str


def admissible(system: System, controls: Array) -> Mask:
    """Tell for each row of `controls` whether it keeps the constraints that are on the controls alone."""
    spec = system.spec
    count = len(controls)
    *_, left, right = system.evaluate(
        system.equations.pointwise, np.full(count, spec.start), np.tile(system.initial, (count, 1)), controls
    )
    kept = np.ones(count, dtype=bool)
    for index, constraint in enumerate(spec.constraints.values()):
        if constraint.kind != "path" or constraint.equality or constraint.at or constraint.during:
            continue
        if not spec.reads(constraint.left, constraint.right) & {"t", *spec.states}:
            kept &= constraint.sign * (left - right)[:, index] <= 1e-9 * np.abs(right[:, index])
    return kept


def doubts(field: Field, system: System) -> dict[str, Doubt]:
    """Return a doubt for each state that is not known to stay non-negative.

    The trajectories are those of `system`, which has the calendar that the field lacks.
    """
    unsure = ~_stays(field)
    found = {
        name: Doubt(value < 0, "it starts below 0" if value < 0 else "")
        for name, value, doubtful in zip(field.names, field.initial.tolist(), unsure, strict=True)
        if doubtful
    }
    tried = np.vstack([system.at_fraction(0), system.at_fraction(1), system.random_points(8 * _TRAJECTORIES)[2]])
    if not found:
        return found
    count = _TRAJECTORIES if len(system.lower) else 1
    for controls in tried[admissible(system, tried)][:count]:
        for name, doubt in _turning_negative(system, controls).items():
            if name in found and not found[name].shown:
                found[name] = doubt
    return found


def _stays(field: Field) -> Mask:
    """Mark the largest set of states of which none falls at 0 while the others are not below 0, judged by sampling.

    A total is never less than its members, as long as the rest of it does not fall at 0 either.
    """
    system = field.system
    random = np.random.default_rng(1)
    time, states, controls = system.random_points(_SAMPLES)
    allowed = admissible(system, controls)
    time, states, controls = time[allowed], states[allowed], controls[allowed]
    states = states * (random.random(states.shape) > 0.3)
    signs = random.choice([-1.0, 1.0], states.shape)
    kept = field.initial >= 0
    if system.non_negative.all() or not len(time):
        return system.non_negative
    while True:
        before = kept.copy()
        for index in np.flatnonzero(kept).tolist():
            points = np.where(before, states, states * signs) * (np.arange(len(kept)) != index)
            for total, members in field.totals.items():
                points[:, total] += points[:, members].sum(axis=1)
            rates = system.evaluate(system.equations.pointwise, time, points, controls)[0]
            rate = rates[:, index] - rates[:, field.totals.get(index, [])].sum(axis=1)
            tolerance = 1e-12 if index in field.totals else 0.0  # Only the rest of a total is a rounded difference.
            kept[index] = not (rate < -tolerance * np.abs(rates).max(axis=1)).any()
        if (kept == before).all():
            return kept


def _turning_negative(system: System, controls: Array) -> dict[str, Doubt]:
    """Return the states that turn negative under these constant controls, before any path constraint is broken."""
    spec = system.spec
    trajectory = try_integrate(system, Plan.constant(spec.start, spec.end, controls), 1e-9)
    if trajectory is None:
        return {}
    broken = (relative_excess(system, trajectory)[:, system.constraints_of("path")] > 1e-6).any(axis=1)
    allowed = np.logical_and.accumulate(~broken)
    below = (trajectory.states < -_BELOW * np.maximum.accumulate(np.abs(trajectory.states))) & allowed[:, None]
    held = ", ".join(f"{name} = {value:.3g}" for name, value in list(zip(spec.controls, controls, strict=True))[:6])
    ending = f", with {held}" if held else ""
    found = {}
    for index in np.flatnonzero(below.any(axis=0)).tolist():
        name = list(spec.states)[index]
        row = int(below[:, index].argmax())
        values = map(float, [trajectory.time[row], *trajectory.states[row], *controls])
        cause = drain(spec, name, dict(zip(["t", *spec.states, *spec.controls], values, strict=True)))
        if np.delete(below[row], index).any():
            cause = "another state has turned negative before it"
        found[name] = Doubt(shown=True, cause=f"{cause}. It does so by t = {trajectory.time[row]:.4g}{ending}")
    return found
