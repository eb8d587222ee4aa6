"""Starting points from simulation, and a first mesh that resolves them."""

from collections.abc import Iterator

import numpy as np

from epicontrol._base import SolveError
from epicontrol._numerics import (
    Array,
    Policy,
    System,
    attempt,
    interpolation_weights,
    just_before,
    points_in,
    resolved,
    split,
)
from epicontrol._solving import anchor
from transcription._model import RADAU, STATE_NODES, Guess, Mesh, by_element, most_elements, uniform_edges

_FIRST_ELEMENTS, _FLAT_ELEMENTS = 10, 30  # A flat control has a third of the freedom.
_MOST_FIRST_ELEMENTS = 1000  # A start is not worth more; the error estimate knows better where to add them.
_PROBE = np.array([0.4])  # of an element: about where a cubic through its nodes is furthest off
_MISFIT = 4e-3  # of a state's size: what that cubic may miss
_NUDGE = 1e-2  # of a control's range: too little to change a start's basin
_RETRIES, _FINER = 2, 3  # for a start on which IPOPT fails


def off_symmetry(system: System, policy: Policy) -> Policy:
    """Each control a little nearer the middle, by its own amount. Equal shares for equal towns can be a saddle."""
    nudges = _NUDGE * np.random.default_rng(0).random(len(system.lower)) * (system.at_effort(1) - system.at_effort(0))
    nudges = np.where(policy.values > system.at_effort(0.5), -nudges, nudges) * ~system.stepwise
    return Policy(policy.edges, policy.values + nudges, system.lower, system.upper, policy.held)


def simulated(system: System, mesh: Mesh, policy: Policy) -> tuple[Guess, Array]:
    """The guess that follows `policy`, and each element's roughness, which is below 1 where the mesh is fine enough."""
    end = float(policy.edges[-1])
    mesh = mesh.ending_at(system.spec, end)
    nodes, probes = mesh.times_before_events(system), points_in(mesh.edges, _PROBE)[:, 0]
    time = np.unique(np.concatenate([nodes[1:-1], probes, policy.edges, just_before(system.timetable.two_sided(end))]))
    controls = np.clip(policy.sampled(mesh.edges, RADAU), system.lower, system.upper)
    trajectory = attempt(system, policy, 1e-5, time)
    if trajectory is None:
        return Guess(np.tile(system.initial, (len(nodes), 1)), controls, end), np.zeros(len(probes))
    guess = Guess(trajectory.states[np.searchsorted(time, nodes).clip(max=len(time) - 1)], controls, end)
    return guess, _roughness(
        guess, mesh.states_by_element(system, guess.states), trajectory.states[np.searchsorted(time, probes)]
    )


def _roughness(guess: Guess, at_nodes: Array, at_probes: Array) -> Array:
    """How many times narrower each element must be for a cubic to follow each state."""
    misfit = np.abs(interpolation_weights(STATE_NODES, _PROBE)[0] @ at_nodes - at_probes)
    return np.asarray((misfit / by_element(guess.local_sizes()).max(axis=1) / _MISFIT).max(axis=1) ** (1 / 4))


def _first_mesh(system: System, policies: list[Policy]) -> tuple[Mesh, list[Guess]]:
    spec = system.spec
    elements = _FLAT_ELEMENTS if system.linear.any() else _FIRST_ELEMENTS
    edges = resolved(system, uniform_edges(spec, elements, float(policies[0].edges[-1])))
    if len(edges) - 1 > most_elements(spec):
        raise SolveError(f"following the model in time needs more than the limit of {most_elements(spec):,} elements")
    for _ in range(5):
        mesh = Mesh(edges, np.tile(system.linear, (len(edges) - 1, 1)))
        guesses, roughness = zip(*(simulated(system, mesh, policy) for policy in policies), strict=True)
        parts = np.ceil(np.max(roughness, axis=0)).clip(1, 4).astype(np.intp)
        if parts.max() == 1 or parts.sum() > min(_MOST_FIRST_ELEMENTS, most_elements(spec) // 2):
            break
        edges = split(edges, parts)
    return mesh, list(guesses)


def first_meshes(system: System, policies: list[Policy]) -> Iterator[tuple[Mesh, list[Guess]]]:
    """The first mesh, and then finer ones while they leave room for refinement."""
    mesh, guesses = _first_mesh(system, policies)
    yield mesh, guesses
    for _ in range(_RETRIES):
        if len((mesh := mesh.divided(_FINER)).widths) <= most_elements(system.spec) // 4:
            yield mesh, [simulated(system, mesh, policy)[0] for policy in policies]


def resumed_mesh(system: System, policy: Policy, reuse_edges: bool) -> tuple[Mesh, list[Guess]]:
    """Start from an earlier control, on its own mesh if that was a collocation mesh of this horizon."""
    spec = system.spec
    end = float(np.clip(policy.edges[-1], spec.earliest_end, spec.end))
    policy = policy.stretched(spec.start, end)
    if not reuse_edges or anchor(spec) > spec.start:
        return _first_mesh(system, [policy])
    mesh = Mesh(policy.edges, system.linear & (np.ptp(policy.values, axis=1) == 0)).with_edges(
        resolved(system, policy.edges)
    )
    return mesh, [simulated(system, mesh, policy)[0]]
