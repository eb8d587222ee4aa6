"""The next mesh: more elements where the error is, and the right kind of control on each."""

import numpy as np

from epicontrol._numerics import (
    FEASIBILITY,
    Array,
    Course,
    Mask,
    not_below,
    parts_for_each,
    parts_to_reach,
    resolved,
    split,
)
from transcription._model import LARGE, Iterate, Mesh
from transcription._search._estimate import Estimate

_NARROWEST = 1e-8  # of the horizon
_AIM = 0.4  # of each tolerance, so that one round is usually enough
_SURE_AIM = 0.1  # for a large model, where another round costs far more than a few elements
_ORDER, _CORNER_ORDER = 4.5, 2.5  # at which an element's error falls when it is split: half an order below theory
_CONTROL_ERROR = 9  # times tol: the mean square error that is asked of the controls,
_DRIFT = 0.3  # and times its root, the drift of the states across an element
_AT_BOUND = 1e-4  # of a control's span: IPOPT stays about that far inside
_DROP = 0.3  # of a control's span
_LAYERS, _THINNEST_LAYER = 0.25 ** np.arange(1, 5), 1e-4  # of the last element, and of the horizon
_LEADING = 0.05  # of the largest drift: the elements that are blamed for a failed replay


def has_sharp_profiles(errors: Estimate, tol: float) -> bool:
    return bool(errors.control.sum() <= _CONTROL_ERROR * tol and errors.state.max() <= _DRIFT * tol**0.5)


def refined(iterate: Iterate, errors: Estimate, tol: float, profiles: bool, replay_failed: bool) -> Mesh:
    system, mesh = iterate.system, iterate.mesh
    inside, junction = _arcs(errors.active)
    order = np.where(_has_corner(iterate) | junction.any(axis=1), _CORNER_ORDER, _ORDER)
    wanted = [
        parts_to_reach(errors.objective, (_AIM if len(system.initial) < LARGE else _SURE_AIM) * tol, order),
        parts_for_each(errors.violation, _AIM * FEASIBILITY * tol, _CORNER_ORDER),
        parts_to_reach(errors.overspending, _AIM * FEASIBILITY * tol, order),
    ]
    if profiles:
        wanted.append(parts_to_reach(errors.control, _AIM * _CONTROL_ERROR * tol, order))
        wanted.append(parts_for_each(errors.state, _AIM * _DRIFT * tol**0.5, _ORDER))
    if replay_failed and errors.overspending.sum() <= FEASIBILITY * tol:  # Then only the states can be at fault.
        wanted.append(1 + (errors.state >= _LEADING * errors.state.max()))
    parts = not_below(np.max(wanted, axis=0), mesh.widths, _NARROWEST)
    # A linear control is flat, which a switch or a singular arc needs, except where it must follow a constraint.
    # At a junction with a mixed constraint any control is flat, since a polynomial would overshoot the limit.
    flat = (system.linear & ~inside.any(axis=1, keepdims=True)) | (junction @ system.limited) | system.stepwise
    edges = split(mesh.edges, parts)
    if profiles and parts[-1] > 1 and _ends_in_layer(iterate, errors):
        # Equal parts would take many rounds to reach into it.
        edges = np.union1d(edges, edges[-1] - (edges[-1] - edges[-2]) * _LAYERS)
    # A narrow feature moves against the mesh if the end is free, or if it comes through a state.
    return Mesh(mesh.edges, flat).with_edges(resolved(system, edges, Course(mesh.nodes, iterate.values.states)))


def _ends_in_layer(iterate: Iterate, errors: Estimate) -> bool:
    """A cheap control stays on almost to the end, where the costates vanish, and then drops all at once."""
    first, second, last = iterate.values.controls[-1] / iterate.system.control_spans(iterate.values.controls)
    wide = iterate.mesh.widths[-1] > _THINNEST_LAYER * iterate.mesh.widths.sum()
    sudden = np.abs(last - second) > _DROP + 3 * np.abs(second - first)  # more than a straight line would
    return bool(wide and (errors.at_end > _DROP or sudden.any()))


def _arcs(active: Mask) -> tuple[Mask, Mask]:
    """[element, constraint]: well inside a boundary arc, and at either end of one."""
    padded = np.pad(active, ((1, 1), (0, 0)), mode="edge")
    inside = padded[:-2] & active & padded[2:]
    return inside, (padded[:-2] | active | padded[2:]) & ~inside


def _has_corner(iterate: Iterate) -> Mask:
    """Elements in which a control meets or leaves a bound, or is flat: their error falls at a lower order."""
    system = iterate.system
    values: Array = np.concatenate([iterate.policy.values, iterate.values.controls], axis=1)
    margin = _AT_BOUND * system.control_spans(iterate.values.controls)
    bound = (values <= system.lower + margin) | (values >= system.upper - margin)
    return np.asarray(((bound.any(axis=1) & ~bound.all(axis=1)) | iterate.mesh.flat).any(axis=1))
