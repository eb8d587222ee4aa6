"""Find starting values by simulation, and a first mesh that resolves them."""

from collections.abc import Iterator

import numpy as np

from epicontrol._base import SolveError
from epicontrol._numerics import Array, Plan, System, interpolation_weights, just_before, points_in, split, split_evenly
from epicontrol._simulation import resolve_narrow_features, try_integrate
from transcription._model import RADAU, STATE_NODES, Mesh, NodeValues, by_element, most_elements, uniform_edges

_FIRST_ELEMENTS, _FIRST_ELEMENTS_IF_FLAT = 10, 30  # A flat control has a third of the freedom of a smooth one.
_MOST_FIRST_ELEMENTS = 1000  # A start is not worth more. The error estimate knows better where to add them.
_FIRST_ROUNDS = 5  # The first mesh is fitted to the simulations in this many rounds at most.
_PROBE = np.array([0.4])  # A cubic through an element's nodes is furthest off at about this fraction.
_MISFIT = 4e-3  # There it may miss a state by this share of the state's size.
_NUDGE = 1e-2  # This share of a control's range is too little to move a start into another basin.
_RETRIES, _FINER = 2, 3  # If IPOPT fails, the mesh is made this many times finer, so many times over.


def off_symmetry(system: System, plan: Plan) -> Plan:
    """Move each control a little inwards, by its own amount. Equal shares for equal towns can be a saddle."""
    ranges = system.at_fraction(1) - system.at_fraction(0)
    nudges = np.where(system.piecewise_constant, 0.0, _NUDGE * np.random.default_rng(0).random(len(ranges)) * ranges)
    values = plan.values + np.where(plan.values > system.at_fraction(0.5), -nudges, nudges)
    return Plan(plan.edges, values, system.lower, system.upper, plan.right_continuous)


def simulated(system: System, mesh: Mesh, plan: Plan) -> tuple[NodeValues, Array]:
    """Return the values at the nodes under this plan, and how many times narrower each element should be."""
    mesh = mesh.ending_at(system.spec, plan.end)
    nodes, probes = mesh.times_before_events(system), points_in(mesh.edges, _PROBE)[:, 0]
    before_breaks = just_before(system.phase_table.two_sided(plan.end))
    time = np.unique(np.concatenate([nodes[1:-1], probes, plan.edges, before_breaks]))
    controls = np.clip(plan.sampled(mesh.edges, RADAU), system.lower, system.upper)
    trajectory = try_integrate(system, plan, 1e-5, time)
    if trajectory is None:
        return NodeValues(np.tile(system.initial, (len(nodes), 1)), controls, plan.end), np.zeros(len(probes))
    guess = NodeValues(trajectory.states[np.searchsorted(time, nodes).clip(max=len(time) - 1)], controls, plan.end)
    interpolated = interpolation_weights(STATE_NODES, _PROBE)[0] @ mesh.states_by_element(system, guess.states)
    misfit = np.abs(interpolated - trajectory.states[np.searchsorted(time, probes)])
    relative_misfit = (misfit / by_element(guess.local_sizes()).max(axis=1) / _MISFIT).max(axis=1)
    return guess, relative_misfit ** (1 / 4)  # A cubic's error falls as the fourth power of the width.


def _first_mesh(system: System, plans: list[Plan]) -> tuple[Mesh, list[NodeValues]]:
    spec = system.spec
    elements = _FIRST_ELEMENTS_IF_FLAT if system.linear.any() else _FIRST_ELEMENTS
    edges = resolve_narrow_features(system, uniform_edges(spec, elements, plans[0].end))
    if len(edges) - 1 > most_elements(spec):
        raise SolveError(f"following the model in time needs more than the limit of {most_elements(spec):,} elements")
    for _ in range(_FIRST_ROUNDS):
        mesh = Mesh(edges, np.tile(system.linear, (len(edges) - 1, 1)))
        guesses, too_wide = zip(*(simulated(system, mesh, plan) for plan in plans), strict=True)
        parts = np.ceil(np.max(too_wide, axis=0)).clip(1, 4).astype(np.intp)
        if parts.max() == 1 or parts.sum() > min(_MOST_FIRST_ELEMENTS, most_elements(spec) // 2):
            break
        edges = split(edges, parts)
    return mesh, list(guesses)


def first_meshes(system: System, plans: list[Plan]) -> Iterator[tuple[Mesh, list[NodeValues]]]:
    """Yield the first mesh, then finer ones while they leave room for refinement. Each has a guess for each plan."""
    mesh, guesses = _first_mesh(system, plans)
    yield mesh, guesses
    for _ in range(_RETRIES):
        mesh = mesh.with_edges(split_evenly(mesh.edges, _FINER))
        if len(mesh.widths) <= most_elements(system.spec) // 4:
            yield mesh, [simulated(system, mesh, plan)[0] for plan in plans]


def mesh_for_warm_start(system: System, plan: Plan, *, reuse_edges: bool) -> tuple[Mesh, NodeValues]:
    """The plan's own edges serve if they were a collocation mesh, and there is no break that could have moved."""
    if not reuse_edges or system.spec.breaks:
        mesh, (guess,) = _first_mesh(system, [plan])
        return mesh, guess
    mesh = Mesh(plan.edges, system.linear & (np.ptp(plan.values, axis=1) == 0))
    mesh = mesh.with_edges(resolve_narrow_features(system, plan.edges))
    return mesh, simulated(system, mesh, plan)[0]
