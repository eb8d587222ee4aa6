"""Values at the nodes of a mesh, and the sizes that they set."""

from dataclasses import dataclass

import numpy as np

from epicontrol._numerics import Array, System, Yardstick
from transcription._model._mesh import WEIGHTS, Mesh

# A state that the dynamics keep non-negative is bounded just below 0, at this share of its size. That shuts out
# false optima with negative compartments; a bound at 0 itself would leave an empty compartment no interior.
_MARGIN = 1e-3
_TROUGH = 10  # A state is in a trough where it is this many times below both its earlier and its later peak,
_REGROWTH = 1e-6  # unless the later peak is less than this share of the earlier, and so no new epidemic.
_EARLY = 100  # times its peak so far: the most that a state's size is taken to be
_EMPTY = 1e-30  # A state that stays below this share of the largest holds nothing but IPOPT's rounding errors.


@dataclass(frozen=True, eq=False)
class Guess:
    """Values at the nodes of a mesh."""

    states: Array  # [node, state]
    controls: Array  # [element, collocation point, control]
    end: float

    def _without_noise(self) -> Array:
        sizes = np.abs(self.states).max(axis=0)
        return np.where(sizes < _EMPTY * sizes.max(), 0.0, self.states)

    def state_sizes(self) -> Array:
        sizes = np.abs(self._without_noise()).max(axis=0)
        return np.asarray(np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0))

    def local_sizes(self) -> Array:
        """[node, state]: the state's size; but in a trough from which it grows again, its value there.

        The time before an outbreak is a trough too: what is small then decides when the outbreak comes.
        """
        states = self._without_noise()
        before, after = np.maximum.accumulate(states), np.maximum.accumulate(states[::-1])[::-1]
        trough = (states > 0) & (_TROUGH * states < np.minimum(before, after)) & (after > _REGROWTH * before)
        sizes = np.where(states[0] > 0, np.minimum(self.state_sizes(), _EARLY * before), self.state_sizes())
        return np.where(trough, _TROUGH * states, sizes)

    def floors(self) -> Array:
        return -_MARGIN * self.local_sizes()


def objective_size(system: System, mesh: Mesh, guess: Guess) -> tuple[float, float]:
    """The objective by Radau quadrature, and the size against which its error is measured."""
    mesh = mesh.ending_at(system.spec, guess.end)
    controls = guess.controls.reshape(-1, len(system.lower))
    clocks, pointwise = mesh.clocks(system), system.equations.pointwise
    _, running, terminal, *_ = system.evaluate(pointwise, clocks, guess.states[1:], controls)
    if system.timetable.ends_with_event:
        last = system.across_events(mesh.edges, guess.states[3::3])[0][-1:]
        terminal = system.evaluate(pointwise, clocks[-1:], last, controls[-1:])[2]
    parts = np.append(np.outer(mesh.widths, WEIGHTS).ravel() * running[:, 0], terminal[-1])
    objective = float(parts.sum())
    return objective, Yardstick(system)(objective, float(np.abs(parts).sum())) if np.isfinite(objective) else 1.0
