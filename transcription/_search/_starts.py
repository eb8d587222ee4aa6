"""Starting points from simulation, and a first mesh that resolves them."""

import numpy as np

from epicontrol._numerics import Array, Policy, System, attempt, interpolation_weights, points_in, split
from transcription._model import RADAU, STATE_NODES, Guess, Mesh, anchor, by_element, most_elements, uniform_edges

_FIRST_ELEMENTS = 10
_PROBE = np.array([0.4])


def constant_policies(system: System) -> list[Policy]:
    """Half, full and no effort; with a free end, each for a different time."""
    spec = system.spec
    ends = spec.earliest_end + (spec.end - spec.earliest_end) * np.array([0.5, 0.15, 0.85])
    return [
        Policy.constant(spec.start, end, values) for end, values in zip(ends, system.constant_starts(), strict=False)
    ]


def simulated(system: System, mesh: Mesh, policy: Policy) -> tuple[Guess, Array]:
    """The guess that follows `policy`, and each element's roughness, which is below 1 where the mesh is fine enough."""
    end = float(policy.edges[-1])
    mesh = mesh.ending_at(system.spec, end)
    nodes, probes = mesh.nodes, points_in(mesh.edges, _PROBE)[:, 0]
    time = np.unique(np.concatenate([nodes[1:-1], probes, policy.edges]))
    controls = np.clip(policy.sampled(mesh.edges, RADAU), system.lower, system.upper)
    trajectory = attempt(system, policy, 1e-5, time)
    if trajectory is None:
        return Guess(np.tile(system.initial, (len(nodes), 1)), controls, end), np.zeros(len(probes))
    guess = Guess(trajectory.states[np.searchsorted(time, nodes).clip(max=len(time) - 1)], controls, end)
    return guess, _roughness(guess, trajectory.states[np.searchsorted(time, probes)])


def _roughness(guess: Guess, at_probes: Array) -> Array:
    """A cubic must follow each state, and none may grow so fast that Radau's stability function nears its pole."""
    states, sizes = by_element(guess.states), guess.state_sizes()
    misfit = np.abs(interpolation_weights(STATE_NODES, _PROBE)[0] @ states - at_probes) / by_element(
        guess.local_sizes()
    ).max(axis=1)
    sound = (states[:, 0] > 1e-12 * sizes) & (states[:, 3] > 0)
    growth = np.log(np.where(sound, states[:, 3] / np.where(sound, states[:, 2], 1.0), 1.0).clip(1)) / (1 - RADAU[1])
    return np.asarray(np.maximum((misfit / 4e-3) ** 0.25, growth / 2.2).max(axis=1))


def first_mesh(system: System, policies: list[Policy]) -> tuple[Mesh, list[Guess]]:
    spec = system.spec
    edges = uniform_edges(spec, _FIRST_ELEMENTS, float(policies[0].edges[-1]))
    for _ in range(5):
        mesh = Mesh(edges, np.tile(system.linear, (len(edges) - 1, 1)))
        guesses, roughness = zip(*(simulated(system, mesh, policy) for policy in policies), strict=True)
        parts = np.ceil(np.max(roughness, axis=0)).clip(1, 4).astype(np.intp)
        if system.linear.any():  # A flat control has a third of the freedom.
            parts = np.maximum(parts, np.ceil(mesh.widths / np.ptp(edges) * 3 * _FIRST_ELEMENTS - 1e-6).astype(np.intp))
        if parts.max() == 1 or parts.sum() > min(1000, most_elements(spec) // 2):
            break
        edges = split(edges, parts)
    return mesh, list(guesses)


def resumed_mesh(system: System, policy: Policy, reuse_edges: bool) -> tuple[Mesh, list[Guess]]:
    """Start from an earlier control, on its own mesh if that was a collocation mesh of this horizon."""
    spec = system.spec
    end = float(np.clip(policy.edges[-1], spec.earliest_end, spec.end))
    policy = policy.stretched(spec.start, end)
    if not reuse_edges or anchor(spec) > spec.start:
        return first_mesh(system, [policy])
    mesh = Mesh(policy.edges, system.linear & (np.ptp(policy.values, axis=1) == 0))
    return mesh, [simulated(system, mesh, policy)[0]]
