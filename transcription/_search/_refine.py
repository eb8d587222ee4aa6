"""Choose the next mesh, with more elements where the error is, and with the right kind of control on each."""

from typing import NamedTuple

import numpy as np

from epicontrol._numerics import (
    Array,
    Indices,
    Mask,
    StatePath,
    no_narrower_than,
    parts_for_each,
    parts_to_reach,
    split,
)
from epicontrol._simulation import FEASIBILITY, resolve_narrow_features
from transcription._model import Iterate, Mesh
from transcription._search._estimate import ElementErrors

_NARROWEST = 1e-8  # No element is narrower than this share of the horizon.
_AIM = 0.4  # Refinement aims at this share of each tolerance, so that one round is usually enough.
_SURE_AIM = 0.1  # It aims at this share for the objective where another round would be costly.
# An element's error falls at these orders when it is split. Each is half an order below the theory.
_ORDER, _CORNER_ORDER = 4.5, 2.5
_CONTROL_ERROR = 9  # The mean square error of the controls should be this multiple of tol.
_DRIFT = 0.3  # The drift of the states across an element should be this multiple of the root of tol.
_AT_BOUND = 1e-4  # IPOPT keeps a control about this share of its span inside a bound.
_DROP = 0.3  # A change by this share of a control's span is a drop.
_LAYERS = 0.25 ** np.arange(1, 5)  # A drop at the end gets edges at these shares of the last element from the end,
_THINNEST_LAYER = 1e-4  # unless that element is this share of the horizon already.
_LEADING = 0.05  # A failed replay is blamed on the elements with this share of the largest drift.


class Aims(NamedTuple):
    tol: float
    for_profiles: bool  # The controls and the states are to be accurate too, and not only the objective.
    few_rounds: bool
    replay_failed: bool


def has_accurate_profiles(errors: ElementErrors, tol: float) -> bool:
    return bool(errors.control.sum() <= _CONTROL_ERROR * tol and errors.state.max() <= _DRIFT * tol**0.5)


def refined(iterate: Iterate, errors: ElementErrors, aims: Aims) -> Mesh:
    system, mesh = iterate.system, iterate.mesh
    inside_arc, at_junction = _boundary_arcs(errors.active)
    order = np.where(_has_corner(iterate) | at_junction.any(axis=1), _CORNER_ORDER, _ORDER)
    parts = no_narrower_than(_parts(errors, aims, order), mesh.widths, _NARROWEST)
    edges = split(mesh.edges, parts)
    if aims.for_profiles and parts[-1] > 1 and _ends_in_layer(iterate, errors):
        # Equal parts would take many rounds to reach into the layer.
        edges = np.union1d(edges, edges[-1] - (edges[-1] - edges[-2]) * _LAYERS)
    # A narrow feature moves against the mesh if the end is free, or if it comes through a state.
    edges = resolve_narrow_features(system, edges, StatePath(mesh.nodes, iterate.values.states))

    # A linear control is flat, as a switch or a singular arc needs, except where it must follow a constraint.
    flat = system.linear & ~inside_arc.any(axis=1, keepdims=True)
    # At a junction with a constraint that contains it, any control is flat. A polynomial would overshoot the limit.
    flat |= at_junction @ system.controls_in_paths
    return Mesh(mesh.edges, flat | system.piecewise_constant).with_edges(edges)


def _parts(errors: ElementErrors, aims: Aims, order: Array) -> Indices:
    """Each element gets the most parts that any of the errors asks for."""
    tol = aims.tol
    wanted = [
        parts_to_reach(errors.objective, (_SURE_AIM if aims.few_rounds else _AIM) * tol, order),
        parts_for_each(errors.violation, _AIM * FEASIBILITY * tol, _CORNER_ORDER),
        parts_to_reach(errors.overspending, _AIM * FEASIBILITY * tol, order),
    ]
    if aims.for_profiles:
        wanted.append(parts_to_reach(errors.control, _AIM * _CONTROL_ERROR * tol, order))
        wanted.append(parts_for_each(errors.state, _AIM * _DRIFT * tol**0.5, _ORDER))
    if aims.replay_failed and errors.overspending.sum() <= FEASIBILITY * tol:  # Then only the states can be at fault.
        wanted.append(np.where(errors.state >= _LEADING * errors.state.max(), 2, 1))
    return np.asarray(np.max(wanted, axis=0))


def _ends_in_layer(iterate: Iterate, errors: ElementErrors) -> bool:
    """A cheap control stays on almost to the end, where the costates vanish, and then drops all at once."""
    first, second, last = iterate.values.controls[-1] / iterate.system.control_spans(iterate.values.controls)
    wide = iterate.mesh.widths[-1] > _THINNEST_LAYER * iterate.mesh.widths.sum()
    sudden = np.abs(last - second) > _DROP + 3 * np.abs(second - first)  # A straight line would change by less.
    return bool(wide and (errors.at_end > _DROP or sudden.any()))


def _boundary_arcs(active: Mask) -> tuple[Mask, Mask]:
    """Mark the elements that are well inside a stretch of activity, and those at either end of one."""
    padded = np.pad(active, ((1, 1), (0, 0)), mode="edge")
    inside = padded[:-2] & active & padded[2:]
    return inside, (padded[:-2] | active | padded[2:]) & ~inside


def _has_corner(iterate: Iterate) -> Mask:
    """Mark the elements in which a control meets or leaves a bound, or is flat. Their error falls at a lower order."""
    system = iterate.system
    values: Array = np.concatenate([iterate.plan.values, iterate.values.controls], axis=1)
    margin = _AT_BOUND * system.control_spans(iterate.values.controls)
    on_bound = (values <= system.lower + margin) | (values >= system.upper - margin)
    return np.asarray(((on_bound.any(axis=1) & ~on_bound.all(axis=1)) | iterate.mesh.flat).any(axis=1))
