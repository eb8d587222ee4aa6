"""Three-point Radau collocation (order 5), and the mesh of elements that it works on."""

from dataclasses import dataclass, replace

import numpy as np

from epicontrol._base import ProblemError, limits
from epicontrol._numerics import (
    Array,
    Indices,
    Mask,
    System,
    interpolation_weights,
    just_before,
    locate,
    merge_edges,
    points_in,
    split,
)
from epicontrol._problem import Spec
from epicontrol._solving import anchor

RADAU = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])
STATE_NODES = np.concatenate([[0.0], RADAU])
TO_START = interpolation_weights(RADAU, np.zeros(1))[0]  # extrapolates from Radau's points to the element's start


def cubic_slopes(points: Array) -> Array:
    """A row for each point, that turns the values at an element's four nodes into the slope there."""
    return np.asarray((np.vander(points, 3) * [3, 2, 1]) @ np.linalg.inv(np.vander(STATE_NODES))[:3])


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: Array
    flat: Mask  # [element, control]: constant on the element, not quadratic

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def nodes(self) -> Array:
        """The start, then the collocation points."""
        return np.concatenate([self.edges[:1], points_in(self.edges, RADAU).ravel()])

    def times_before_events(self, system: System) -> Array:
        """At which a course has the nodes' states."""
        nodes = self.nodes
        return np.where(np.isin(nodes, system.timetable.two_sided(nodes[-1])), just_before(nodes), nodes)

    def clocks(self, system: System, fractions: Array = RADAU) -> Array:
        return system.timetable.clocks_on(self.edges, points_in(self.edges, fractions))

    def states_by_element(self, system: System, states: Array) -> Array:
        """An edge's node has the states before any event, and the next element begins with those after it."""
        grouped = by_element(states)
        grouped[1:, 0] = system.across_events(self.edges, states[3::3])[0][:-1]
        return grouped

    def divided(self, parts: int) -> "Mesh":
        return self.with_edges(split(self.edges, np.full(len(self.widths), parts)))

    def with_edges(self, finer: Array) -> "Mesh":
        return Mesh(finer, self.flat[locate(self.edges, (finer[:-1] + finer[1:]) / 2)[0]])

    def ending_at(self, spec: Spec, end: float) -> "Mesh":
        """The mesh with its part after the anchor stretched to a new end."""
        fixed = anchor(spec)
        stretched = np.interp(self.edges, [fixed, self.edges[-1]], [fixed, end])
        return replace(self, edges=np.where(self.edges > fixed, stretched, self.edges))


def uniform_edges(spec: Spec, elements: int, end: float) -> Array:
    """About that many equal elements, with an edge at each break."""
    if len(breaks := spec.breaks()) >= most_elements(spec):
        raise ProblemError(f"the held controls and breaks need more than the limit of {most_elements(spec):,} elements")
    return merge_edges([spec.start, *breaks, end], np.linspace(spec.start, end, elements + 1))


def periods(spec: Spec, name: str, edges: Array) -> Indices:
    """The number of the held control's period in which each element lies."""
    return np.asarray(np.searchsorted(spec.hold_edges(name), (edges[:-1] + edges[1:]) / 2))


def most_elements(spec: Spec) -> int:
    return min(limits.ELEMENTS, limits.MESH_VALUES // (3 * (len(spec.states) + len(spec.controls))))


def by_element(values: Array) -> Array:
    """Values at the start and the collocation points, regrouped as [element, its 4 nodes, ...]."""
    return np.asarray(values[3 * np.arange(len(values) // 3)[:, None] + np.arange(4)])
