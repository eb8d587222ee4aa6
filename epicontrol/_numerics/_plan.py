"""A plan is an open-loop control u(t). Each method returns one, and the replay follows it.

On each piece of time, each control is the parabola through its values a, b and c at the start, middle and end:

    u(s) = a + s*(c - a + (1 - s)*2*(2b - a - c)),    where s is the fraction of the piece that has passed.

The parabola is clipped to the control's bounds. It may jump from one piece to the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epicontrol._numerics._compiled import Array, Indices, Mask
from epicontrol._numerics._pieces import locate, parents_of, points_in
from epicontrol._spec import Control

SAMPLES = np.array([0.0, 0.5, 1.0])
SIMPSON = np.array([1, 4, 1]) / 6  # These weights turn the three samples into the parabola's mean.
_ROUNDING = 1e-7  # A jump or an overshoot below this share of a control's largest value is what an iteration leaves.
_JUST_INSIDE = 1e-8  # This fraction keeps a sample on its own side of a jump.


def parabola(first: Any, middle: Any, last: Any, fraction: Any) -> Any:
    """Evaluate the formula above, on arrays or on symbols."""
    return first + fraction * (last - first + (1 - fraction) * 2 * ((middle - first) + (middle - last)))


@dataclass(frozen=True, eq=False)
class Plan:
    edges: Array  # (pieces + 1,)
    values: Array  # (pieces, 3, controls)
    lower: Array  # (controls,)
    upper: Array
    right_continuous: Mask  # At an edge, these controls take the new piece's value. The others keep the old one's.
    off: Array | None = None  # A piece on which a control stays at this value is not clipped.

    @classmethod
    def constant(cls, start: float, end: float, values: Array) -> "Plan":
        return cls(np.array([start, end]), np.tile(values, (1, 3, 1)), values, values, np.zeros(len(values), bool))

    @property
    def start(self) -> float:
        return float(self.edges[0])

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    def at(self, time: Array) -> Array:
        values = self.within(*locate(self.edges, time))
        if self.right_continuous.any():
            just_after = time + 1e-12 * (self.end - self.start)
            values = np.where(self.right_continuous, self.after(just_after), values)
        return values

    def after(self, time: Array) -> Array:
        """Return the limits from the right."""
        return self.within(*locate(self.edges, time, later=True))

    def within(self, piece: Indices, fraction: Array) -> Array:
        first, middle, last = np.moveaxis(self.values[piece], -2, 0)
        values = np.clip(parabola(first, middle, last, fraction[..., None]), self.lower, self.upper)
        if self.off is not None:
            values = np.where((first == self.off) & (middle == self.off) & (last == self.off), first, values)
        return np.asarray(values)

    def on(self, finer: Array) -> "Plan":
        """Return the same parabolas on more pieces."""
        piece = parents_of(finer, self.edges)[:, None]
        fractions = (points_in(finer, SAMPLES) - self.edges[piece]) / np.diff(self.edges)[piece]
        first, middle, last = np.moveaxis(self.values[piece], -2, 0)
        return replace(self, edges=finer, values=parabola(first, middle, last, fractions[..., None]))

    def sampled(self, edges: Array, fractions: Array = SAMPLES) -> Array:
        """Return the values at these fractions of other pieces, with the shape (pieces, fractions, controls)."""
        inside = np.clip(fractions, _JUST_INSIDE, 1 - _JUST_INSIDE)
        return self.within(*locate(self.edges, points_in(edges, inside)))

    def jumps(self) -> Array:
        """Return the inner edges at which some control is discontinuous."""
        clipped = np.clip(self.values, self.lower, self.upper)
        steps = np.abs(clipped[1:, 0] - clipped[:-1, 2])
        return np.asarray(self.edges[1:-1][(steps > _ROUNDING * np.abs(clipped).max(axis=(0, 1))).any(axis=1)])

    def most_clipped(self) -> Array:
        """Return the times at which a parabola is furthest outside its bounds, where it is also partly inside."""
        first, middle, last = np.moveaxis(self.values, 1, 0)
        rise, bulge = last - first, 2 * ((middle - first) + (middle - last))
        vertex = np.clip(0.5 + np.divide(rise, 2 * bulge, out=np.ones_like(rise), where=bulge != 0), 0, 1)
        extremes = np.array([np.zeros_like(vertex), vertex, np.ones_like(vertex)])  # (3, pieces, controls)
        values = parabola(first, middle, last, extremes)
        outside = np.maximum(self.lower - values, values - self.upper)
        kept = (outside > _ROUNDING * np.abs(self.values).max(axis=(0, 1))) & (outside.min(axis=0) < 0)
        piece, fraction = np.nonzero(kept)[1], extremes[kept]
        return np.unique(self.edges[piece] * (1 - fraction) + self.edges[piece + 1] * fraction)

    def stretched(self, start: float, end: float) -> "Plan":
        """Return the same shape over another horizon."""
        if (start, end) == (self.start, self.end):
            return self
        return replace(self, edges=np.interp(self.edges, [self.start, self.end], [start, end]))

    def extended_back(self, start: float) -> "Plan":
        """Return the plan from an earlier start. Until it begins, each control keeps its first value."""
        if start >= self.start:
            return self
        earlier = np.tile(self.values[0, 0], (1, 3, 1))
        return replace(self, edges=np.append(start, self.edges), values=np.vstack([earlier, self.values]))

    def with_controls_added(self, values: Array, controls: Sequence[Control]) -> "Plan":
        """Add these controls after the others. Their `values` broadcast to the shape (pieces, 3, added controls)."""
        added = np.broadcast_to(values, (*self.values.shape[:2], len(controls)))
        return Plan(
            self.edges,
            np.concatenate([self.values, added], axis=2),
            np.append(self.lower, [control.lower for control in controls]),
            np.append(self.upper, [control.upper for control in controls]),
            np.append(self.right_continuous, [control.hold is not None for control in controls]).astype(bool),
        )

    def of_first(self, count: int) -> "Plan":
        """Return the plan without the controls after these."""
        off = None if self.off is None else self.off[:count]
        lower, upper = self.lower[:count], self.upper[:count]
        return Plan(self.edges, self.values[..., :count], lower, upper, self.right_continuous[:count], off)
