"""The next mesh: more elements where the error is, and the right kind of control on each."""

import numpy as np

from epicontrol._numerics import FEASIBILITY, Array, Mask, locate, not_below, parts_to_reach, split
from transcription._model import Iterate, Mesh
from transcription._search._estimate import Estimate

_NARROWEST = 1e-8  # of the horizon


def profile_tolerances(tol: float) -> tuple[float, float]:
    """What is asked of the profiles, beyond the objective: the controls' mean square error, and the states' drift."""
    return 9 * tol, 0.3 * tol**0.5


def refined(iterate: Iterate, errors: Estimate, tol: float, profiles: bool, replay_passed: bool) -> Mesh:
    system, mesh = iterate.system, iterate.mesh
    inside, junction = _arcs(errors.active)
    order = np.where(_has_corner(iterate) | junction.any(axis=1), 2.5, 4.5)
    parts = parts_to_reach(errors.objective, 0.4 * tol, order)
    parts = np.maximum(
        parts, np.ceil((errors.violation / (0.3 * FEASIBILITY * tol)) ** (1 / 2.5)).clip(1, 8).astype(np.intp)
    )
    if profiles:
        control, state = profile_tolerances(tol)
        parts = np.maximum(parts, parts_to_reach(errors.control, 0.5 * control, order))
        parts = np.maximum(parts, np.ceil((2 * errors.state / state) ** (1 / 4)).clip(1, 4).astype(np.intp))
    if not replay_passed and (errors.objective.sum() <= tol or parts.max() == 1):
        # Clipping an overshoot trades objective against budget, which the estimate nets out and the replay does not.
        values = np.clip(iterate.policy.values, system.lower, system.upper)
        clipped = _has_corner(iterate) & (np.ptp(values, axis=1) > 1e-4 * system.control_spans(values)).any(axis=1)
        parts = np.maximum(parts, np.where(clipped, 3, 1 + (errors.state >= 0.05 * errors.state.max())))
    parts = not_below(parts, mesh.widths, _NARROWEST)
    # A linear control is flat, which a switch or a singular arc needs, except where it must follow a constraint.
    # At a junction with a mixed constraint any control is flat, since a polynomial would overshoot the limit.
    flat = (system.linear & ~inside.any(axis=1, keepdims=True)) | (junction @ _controls_in(iterate))
    edges = split(mesh.edges, parts)
    if (
        profiles and parts[-1] > 1 and _ends_in_layer(iterate, errors)
    ):  # Equal parts would take many rounds to reach into it.
        edges = np.union1d(edges, edges[-1] - (edges[-1] - edges[-2]) * 0.25 ** np.arange(1, 5))
    return Mesh(edges, flat[locate(mesh.edges, (edges[:-1] + edges[1:]) / 2)[0]])


def _ends_in_layer(iterate: Iterate, errors: Estimate) -> bool:
    """A cheap control stays on almost to the end, where the costates vanish, and then drops all at once."""
    first, second, last = iterate.values.controls[-1] / iterate.system.control_spans(iterate.values.controls)
    wide = iterate.mesh.widths[-1] > 1e-4 * iterate.mesh.widths.sum()
    return bool(wide and (errors.at_end > 0.3 or (np.abs(last - second) > 0.5 + 3 * np.abs(second - first)).any()))


def _arcs(active: Mask) -> tuple[Mask, Mask]:
    """[element, constraint]: well inside a boundary arc, and at either end of one."""
    padded = np.pad(active, ((1, 1), (0, 0)), mode="edge")
    inside = padded[:-2] & active & padded[2:]
    return inside, (padded[:-2] | active | padded[2:]) & ~inside


def _controls_in(iterate: Iterate) -> Mask:
    spec = iterate.system.spec
    reads = [spec.reads(constraint.left, constraint.right) for constraint in spec.constraints.values()]
    return np.array([[name in read for name in spec.controls] for read in reads], dtype=bool).reshape(
        -1, len(spec.controls)
    )


def _has_corner(iterate: Iterate) -> Mask:
    """Elements in which a control meets or leaves a bound, or is flat: their error falls at a lower order."""
    system = iterate.system
    values: Array = np.concatenate([iterate.policy.values, iterate.values.controls], axis=1)
    margin = 1e-4 * system.control_spans(iterate.values.controls)
    bound = (values <= system.lower + margin) | (values >= system.upper - margin)
    return np.asarray(((bound.any(axis=1) & ~bound.all(axis=1)) | iterate.mesh.flat).any(axis=1))
