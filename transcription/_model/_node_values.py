"""These are values at the nodes of a mesh. They also set the sizes by which the variables are scaled."""

from dataclasses import dataclass

import numpy as np

from epicontrol._numerics import Array, System
from epicontrol._simulation import ObjectiveScale
from transcription._model._mesh import WEIGHTS, Mesh

# A state that the dynamics keep non-negative gets a floor just below 0, at this share of its size. That shuts out
# false optima with negative compartments. A floor at 0 itself would leave an empty compartment no interior.
_MARGIN = 1e-3
_TROUGH = 10  # A state is in a trough where it is this many times below both its earlier and its later peak.
_REGROWTH = 1e-6  # A later peak that is less than this share of the earlier one is no new epidemic.
_EARLY = 100  # A state's size is taken to be at most this many times its peak so far.
_EMPTY = 1e-30  # A state that stays below this share of the largest holds nothing but IPOPT's rounding errors.


@dataclass(frozen=True, eq=False)
class NodeValues:
    states: Array  # (nodes, states)
    controls: Array  # (elements, 3, controls)
    end: float

    def _states_without_noise(self) -> Array:
        sizes = np.abs(self.states).max(axis=0)
        return np.where(sizes < _EMPTY * sizes.max(), 0.0, self.states)

    def state_sizes(self) -> Array:
        """Return each state's largest value. One that stays at 0 is given the size of the smallest other."""
        sizes = np.abs(self._states_without_noise()).max(axis=0)
        return np.asarray(np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0))

    def local_sizes(self) -> Array:
        """Return each state's size at each node. In a trough from which it grows again, that is near its value there.

        The time before an outbreak is a trough too, since what is small then decides when the outbreak comes.
        """
        states = self._states_without_noise()
        peak_before, peak_after = np.maximum.accumulate(states), np.maximum.accumulate(states[::-1])[::-1]
        is_low = (states > 0) & (_TROUGH * states < np.minimum(peak_before, peak_after))
        sizes = np.where(states[0] > 0, np.minimum(self.state_sizes(), _EARLY * peak_before), self.state_sizes())
        return np.where(is_low & (peak_after > _REGROWTH * peak_before), _TROUGH * states, sizes)

    def floors(self) -> Array:
        return -_MARGIN * self.local_sizes()


def objective_and_size(system: System, mesh: Mesh, values: NodeValues) -> tuple[float, float]:
    """Return the objective by Radau's rule, and the size against which its error is measured."""
    mesh = mesh.ending_at(system.spec, values.end)
    controls = values.controls.reshape(-1, len(system.lower))
    exogenous, pointwise = mesh.exogenous(system), system.equations.pointwise
    _, running, terminal, *_ = system.evaluate(pointwise, exogenous, values.states[1:], controls)
    if system.phase_table.ends_with_event:
        last = system.across_events(mesh.edges, values.states[3::3])[0][-1:]
        terminal = system.evaluate(pointwise, exogenous[-1:], last, controls[-1:])[2]
    parts = np.append(np.outer(mesh.widths, WEIGHTS).ravel() * running[:, 0], terminal[-1])
    objective = float(parts.sum())
    if not np.isfinite(objective):
        return objective, 1.0
    return objective, ObjectiveScale(system)(objective, float(np.abs(parts).sum()))
