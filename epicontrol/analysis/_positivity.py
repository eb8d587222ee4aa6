"""Which states stay non-negative; and for the others, a course on which they do not, if one is found."""

from typing import NamedTuple

import numpy as np

from epicontrol._numerics import Array, Mask, Plan, System
from epicontrol._simulation import relative_excess, try_integrate
from epicontrol._spec import drain
from epicontrol.analysis._model import Field

_SAMPLES = 192
_COURSES = 12  # under constant controls, in which a negative state is sought
_BELOW = 1e-7  # of a state's largest value: more than the integrator alone takes it under 0


class Doubt(NamedTuple):
    shown: bool  # by a course
    cause: str


def admissible(system: System, controls: Array) -> Mask:
    """For each row: whether it keeps the constraints that are on the controls alone."""
    spec, count = system.spec, len(controls)
    *_, left, right = system.evaluate(
        system.equations.pointwise, np.full(count, spec.start), np.tile(system.initial, (count, 1)), controls
    )
    kept = np.ones(count, dtype=bool)
    for index, c in enumerate(spec.constraints.values()):
        if c.kind == "path" and not (
            c.equality or c.at or c.during or spec.reads(c.left, c.right) & {"t", *spec.states}
        ):
            kept &= c.sign * (left - right)[:, index] <= 1e-9 * np.abs(right[:, index])
    return kept


def doubts(field: Field, system: System) -> dict[str, Doubt]:
    """For each state that is not known to stay non-negative. `system` has the calendar, which the field lacks."""
    unsure = ~_stays(field)
    found = {
        name: Doubt(value < 0, "it starts below 0" if value < 0 else "")
        for name, value, doubtful in zip(field.names, field.initial.tolist(), unsure, strict=True)
        if doubtful
    }
    tried = np.vstack([system.at_fraction(0), system.at_fraction(1), system.random_points(8 * _COURSES)[2]])
    for controls in tried[admissible(system, tried)][: _COURSES if len(system.lower) else 1] if found else ():
        found |= {name: it for name, it in _along(system, controls).items() if name in found and not found[name].shown}
    return found


def _stays(field: Field) -> Mask:
    """The largest set of states of which none falls at 0 while the others are not below it, judged by sampling.

    A total is never less than its members, as long as the rest of it does not fall at 0 either.
    """
    system, random = field.system, np.random.default_rng(1)
    time, states, controls = system.random_points(_SAMPLES)
    time, states, controls = (table[admissible(system, controls)] for table in (time, states, controls))
    states = states * (random.random(states.shape) > 0.3)
    signs, kept = random.choice([-1.0, 1.0], states.shape), field.initial >= 0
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
            kept[index] = not (rate < -1e-12 * np.abs(rates).max(axis=1) * (index in field.totals)).any()
        if (kept == before).all():
            return kept


def _along(system: System, controls: Array) -> dict[str, Doubt]:
    """Up to where the course breaks a constraint."""
    spec = system.spec
    course = try_integrate(system, Plan.constant(spec.start, spec.end, controls), 1e-9)
    if course is None:
        return {}
    allowed = np.cumprod(
        ~(relative_excess(system, course)[:, system.constraints_of("path")] > 1e-6).any(axis=1)
    ).astype(bool)
    below = (course.states < -_BELOW * np.maximum.accumulate(np.abs(course.states))) & allowed[:, None]
    held = ", ".join(f"{name} = {value:.3g}" for name, value in list(zip(spec.controls, controls, strict=True))[:6])
    found = {}
    for index in np.flatnonzero(below.any(axis=0)).tolist():
        row, name = int(below[:, index].argmax()), list(spec.states)[index]
        values = map(float, [course.time[row], *course.states[row], *controls])
        cause = drain(spec, name, dict(zip(["t", *spec.states, *spec.controls], values, strict=True)))
        cause = cause if not np.delete(below[row], index).any() else "another state has turned negative before it"
        found[name] = Doubt(True, f"{cause}. It does so by t = {course.time[row]:.4g}" + f", with {held}" * bool(held))
    return found
