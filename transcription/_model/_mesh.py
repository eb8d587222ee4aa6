"""Collocation at three Radau points has order 5 (Biegler 2010, chapter 10). A mesh has the elements for it.

On each element, each state is the cubic through four nodes: the element's start, and Radau's three points, of which the
last is its end. The equations hold at Radau's points. Each control has a value at each of these.
So a mesh of K elements has 3*K + 1 nodes, and element k has the nodes 3*k to 3*k + 3.
"""

from dataclasses import dataclass, replace

import numpy as np

from epicontrol._base import ProblemError, limits
from epicontrol._numerics import (
    Array,
    ControlLayout,
    Mask,
    System,
    interpolation_weights,
    just_before,
    merge_edges,
    parents_of,
    points_in,
)
from epicontrol._spec import BaseSpec, PhasedSpec

RADAU = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])  # These are fractions of an element.
WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])  # These integrate over an element of width 1.
STATE_NODES = np.concatenate([[0.0], RADAU])
TO_START = interpolation_weights(RADAU, np.zeros(1))[0]  # These extrapolate from Radau's points to the start.


def cubic_derivatives(points: Array) -> Array:
    """Return a row for each point. It turns the values at an element's four nodes into the cubic's derivative there."""
    return np.asarray((np.vander(points, 3) * [3, 2, 1]) @ np.linalg.inv(np.vander(STATE_NODES))[:3])


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: Array
    flat: Mask  # (elements, controls). A flat control is constant on the element, and any other is a parabola.

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def nodes(self) -> Array:
        return np.concatenate([self.edges[:1], points_in(self.edges, RADAU).ravel()])

    def control_layout(self, spec: BaseSpec) -> ControlLayout:
        return ControlLayout(spec, self.edges, self.flat)

    def times_before_events(self, system: System) -> Array:
        """Return the nodes' times, but just before each break. A trajectory has the nodes' states at these."""
        nodes = self.nodes
        return np.where(np.isin(nodes, system.phase_table.two_sided(nodes[-1])), just_before(nodes), nodes)

    def exogenous(self, system: System, fractions: Array = RADAU) -> Array:
        """Return a row (t, w) for each of these fractions of each element."""
        return system.phase_table.exogenous_on(self.edges, points_in(self.edges, fractions))

    def states_by_element(self, system: System, states: Array) -> Array:
        """Group the states as `by_element` does. A node has them before any event, and an element begins after it."""
        grouped = by_element(states)
        grouped[1:, 0] = system.across_events(self.edges, states[3::3])[0][:-1]
        return grouped

    def with_edges(self, finer: Array) -> "Mesh":
        return Mesh(finer, self.flat[parents_of(finer, self.edges)])

    def ending_at(self, spec: PhasedSpec, end: float) -> "Mesh":
        """Stretch the part after the last break to a new end."""
        since = spec.last_break
        stretched = np.interp(self.edges, [since, self.edges[-1]], [since, end])
        return replace(self, edges=np.where(self.edges > since, stretched, self.edges))


def uniform_edges(spec: PhasedSpec, elements: int, end: float) -> Array:
    """Return about that many equal elements, with an edge at each break."""
    if len(spec.breaks) >= most_elements(spec):
        raise ProblemError(f"the held controls and breaks need more than the limit of {most_elements(spec):,} elements")
    return merge_edges([spec.start, *spec.breaks, end], np.linspace(spec.start, end, elements + 1))


def most_elements(spec: BaseSpec) -> int:
    return min(limits.ELEMENTS, limits.MESH_VALUES // (3 * (len(spec.states) + len(spec.controls))))


def by_element(values: Array) -> Array:
    """Turn values of the shape (nodes, ...) into the shape (elements, 4, ...)."""
    return np.asarray(values[3 * np.arange(len(values) // 3)[:, None] + np.arange(4)])
