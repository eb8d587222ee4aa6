"""Controls as functions of time: quadratic on each piece, clipped to their bounds."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from epicontrol._numerics._compiled import Array, Indices, Mask

SAMPLES = np.array([0.0, 0.5, 1.0])
_ROUNDING = 1e-7  # of a control's largest value: a smaller jump or overshoot is what an iteration leaves


def interpolation_weights(nodes: Array, points: Array) -> Array:
    """Lagrange's weights: a row for each point, that turns values at the nodes into the value at that point."""
    powers = np.vander(points.ravel(), len(nodes)) @ np.linalg.inv(np.vander(nodes))
    return np.asarray(powers.reshape(*points.shape, len(nodes)))


def points_in(edges: Array, fractions: Array) -> Array:
    """The times at these fractions of each piece, a row for each piece."""
    return edges[:-1, None] * (1 - fractions) + edges[1:, None] * fractions


def locate(edges: Array, time: Array, later: bool = False) -> tuple[Indices, Array]:
    """The piece of each time, and the fraction of it that has passed. An edge ends a piece, unless `later`."""
    piece = np.clip(np.searchsorted(edges, time, side="right" if later else "left") - 1, 0, len(edges) - 2)
    return piece, np.clip((time - edges[piece]) / (edges[piece + 1] - edges[piece]), 0, 1)


def split(edges: Array, parts: Indices) -> Array:
    """Divide each piece into that many equal parts."""
    positions = np.concatenate([[0], np.cumsum(parts)])
    return np.asarray(np.interp(np.arange(positions[-1] + 1), positions, edges))


def parts_to_reach(errors: Array, target: float, order: ArrayLike, most: int = 8) -> Indices:
    """How to split each piece for the errors to sum to `target` with few pieces, if each falls as parts^-order."""
    gains = errors[:, None] * -np.diff(np.arange(1.0, most + 1) ** -np.reshape(order, (-1, 1)), axis=1)
    ranked = np.sort(gains, axis=None)[::-1]
    wanted = min(errors.sum() - target, ranked.sum() - 0.3 * (errors.sum() - ranked.sum()))
    if wanted <= 0:
        return np.ones(len(errors), dtype=np.intp)
    least = ranked[min(np.searchsorted(np.cumsum(ranked), wanted), len(ranked) - 1)]
    return np.asarray(1 + (gains >= least).sum(axis=1))


def parts_for_each(errors: Array, target: float, order: float) -> Indices:
    """For each error by itself to reach the target, where `parts_to_reach` is for their sum."""
    return np.asarray(np.ceil((errors.clip(0) / target) ** (1 / order)).clip(1, 8).astype(np.intp))


def not_below(parts: Indices, widths: Array, narrowest: float) -> Indices:
    """Fewer parts wherever they would be narrower than that share of the whole."""
    return np.asarray(np.minimum(parts, np.maximum(widths / (narrowest * widths.sum()), 1).astype(np.intp)))


def merge_edges(required: ArrayLike, optional: Array, clearance: float = 0.3) -> Array:
    """All `required` edges, and those `optional` ones that leave no sliver beside them."""
    kept = np.unique(np.asarray(required, dtype=float))
    kept = np.delete(kept, np.flatnonzero(np.diff(kept[:-1]) < 1e-10 * (kept[-1] - kept[0])) + 1)
    piece, fraction = locate(kept, optional)
    distance = np.minimum(fraction, 1 - fraction) * np.diff(kept)[piece]
    widths = np.diff(optional)
    room = np.minimum(np.append(widths, np.inf), np.insert(widths, 0, np.inf))
    return np.asarray(np.union1d(kept, optional[distance > clearance * room]))


@dataclass(frozen=True, eq=False)
class Policy:
    edges: Array
    values: Array  # [piece, start | middle | end, control]
    lower: Array
    upper: Array
    held: Mask  # At an edge these take the new period's value; the others that of the piece that ends there.
    off: Array | None = None  # A piece that stays at this is not clipped.

    @classmethod
    def constant(cls, start: float, end: float, values: Array) -> "Policy":
        return cls(np.array([start, end]), np.tile(values, (1, 3, 1)), values, values, np.zeros(len(values), bool))

    def at(self, time: Array) -> Array:
        values = self.within(*locate(self.edges, time))
        if self.held.any():
            slack = 1e-12 * (self.edges[-1] - self.edges[0])
            values = np.where(self.held, self.within(*locate(self.edges, time + slack, later=True)), values)
        return values

    def within(self, piece: Indices, fraction: Array) -> Array:
        start, middle, end = np.moveaxis(self.values[piece], -2, 0)
        s = fraction[..., None]
        rise, bend = end - start, 2 * ((middle - start) + (middle - end))
        values = np.clip(start + s * (rise + (1 - s) * bend), self.lower, self.upper)
        if self.off is not None:
            values = np.where((start == self.off) & (rise == 0) & (bend == 0), start, values)
        return np.asarray(values)

    def on(self, finer: Array) -> "Policy":
        """The same parabolas on more pieces."""
        piece, free = locate(self.edges, (finer[:-1] + finer[1:]) / 2)[0][:, None], np.full(len(self.lower), np.inf)
        fractions = (points_in(finer, SAMPLES) - self.edges[piece]) / np.diff(self.edges)[piece]
        return replace(self, edges=finer, values=replace(self, lower=-free, upper=free).within(piece, fractions))

    def sampled(self, edges: Array, fractions: Array = SAMPLES) -> Array:
        """The values at these fractions of other pieces, taken from inside those pieces."""
        return self.within(*locate(self.edges, points_in(edges, np.clip(fractions, 1e-8, 1 - 1e-8))))

    def jumps(self) -> Array:
        """The inner edges at which some control is discontinuous."""
        clipped = np.clip(self.values, self.lower, self.upper)
        steps = np.abs(clipped[1:, 0] - clipped[:-1, 2])
        return np.asarray(self.edges[1:-1][(steps > _ROUNDING * np.abs(clipped).max(axis=(0, 1))).any(axis=1)])

    def most_clipped(self) -> Array:
        """Where a parabola is furthest outside its bounds, on the pieces where it is also inside them."""
        start, middle, end = np.moveaxis(self.values, 1, 0)
        rise, bend = end - start, 2 * ((middle - start) + (middle - end))
        vertex = np.clip(0.5 + np.divide(rise, 2 * bend, out=np.ones_like(rise), where=bend != 0), 0, 1)
        s = np.array([0 * vertex, vertex, 0 * vertex + 1])
        values = start + s * (rise + (1 - s) * bend)
        outside = np.maximum(self.lower - values, values - self.upper)
        kept = (outside > _ROUNDING * np.abs(self.values).max(axis=(0, 1))) & (outside.min(axis=0) < 0)
        piece, s = np.nonzero(kept)[1], s[kept]
        return np.unique(self.edges[piece] * (1 - s) + self.edges[piece + 1] * s)

    def of_first(self, count: int) -> "Policy":
        """Without the controls after these."""
        lower, upper, off = self.lower[:count], self.upper[:count], None if self.off is None else self.off[:count]
        return Policy(self.edges, self.values[..., :count], lower, upper, self.held[:count], off)

    def stretched(self, start: float, end: float) -> "Policy":
        """The same shape over another horizon."""
        same = (start, end) == tuple(self.edges[[0, -1]])
        return self if same else replace(self, edges=np.interp(self.edges, self.edges[[0, -1]], [start, end]))
