"""Time is divided into pieces by rising edges. A piece is a step of the sweep, or an element of the collocation.

With n pieces, `edges` has the shape (n + 1,). A fraction of 0 is the start of a piece, and 1 is its end.
"""

import numpy as np
from numpy.typing import ArrayLike

from epicontrol._numerics._compiled import Array, Indices
from epicontrol._spec import SAME_TIME

# One round of refinement seeks at most this share of the last possible gain, which would take many pieces.
_LEFT_FOR_LATER = 0.3
_MOST_PARTS = 8  # Beyond this many parts of one piece, the order of its error is a guess.


def interpolation_weights(nodes: Array, points: Array) -> Array:
    """Return Lagrange's weights, with a row for each point. A row turns values at the nodes into the value there."""
    weights = np.vander(points.ravel(), len(nodes)) @ np.linalg.inv(np.vander(nodes))
    return np.asarray(weights.reshape(*points.shape, len(nodes)))


def middles_of(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def points_in(edges: Array, fractions: Array) -> Array:
    """Return the times at these fractions of each piece, with the shape (pieces, fractions)."""
    return edges[:-1, None] * (1 - fractions) + edges[1:, None] * fractions


def locate(edges: Array, time: Array, *, later: bool = False) -> tuple[Indices, Array]:
    """Return the piece of each time, and the fraction of it that has passed. An edge ends a piece, unless `later`."""
    piece = np.clip(np.searchsorted(edges, time, side="right" if later else "left") - 1, 0, len(edges) - 2)
    return piece, np.clip((time - edges[piece]) / (edges[piece + 1] - edges[piece]), 0, 1)


def parents_of(finer: Array, edges: Array) -> Indices:
    """Return, for each of the finer pieces, the piece in which it lies."""
    return locate(edges, middles_of(finer))[0]


def split(edges: Array, parts: Indices) -> Array:
    """Divide each piece into that many equal parts."""
    positions = np.concatenate([[0], np.cumsum(parts)])
    return np.asarray(np.interp(np.arange(positions[-1] + 1), positions, edges))


def split_evenly(edges: Array, parts: int) -> Array:
    return split(edges, np.full(len(edges) - 1, parts))


def parts_to_reach(errors: Array, target: float, order: ArrayLike, most: int = _MOST_PARTS) -> Indices:
    """Say how to split each piece, so that the errors add up to `target` with as few pieces as possible.

    A piece in k parts has the error e/k^order. So its next part gains e*(1/k^order - 1/(k + 1)^order).
    The largest of all these gains are taken, until they are enough.
    """
    gains = errors[:, None] * -np.diff(np.arange(1.0, most + 1) ** -np.reshape(order, (-1, 1)), axis=1)
    ranked = np.sort(gains, axis=None)[::-1]
    out_of_reach = errors.sum() - ranked.sum()
    wanted = min(errors.sum() - target, ranked.sum() - _LEFT_FOR_LATER * out_of_reach)
    if wanted <= 0:
        return np.ones(len(errors), dtype=np.intp)
    least_taken = ranked[min(np.searchsorted(np.cumsum(ranked), wanted), len(ranked) - 1)]
    return np.asarray(1 + (gains >= least_taken).sum(axis=1))


def parts_for_each(errors: Array, target: float, order: float) -> Indices:
    """Say how to split each piece, so that its own error reaches the target."""
    return np.asarray(np.ceil((errors.clip(0) / target) ** (1 / order)).clip(1, _MOST_PARTS).astype(np.intp))


def no_narrower_than(parts: Indices, widths: Array, narrowest: float) -> Indices:
    """Take fewer parts wherever they would be narrower than that share of the horizon."""
    most = np.maximum(widths / (narrowest * widths.sum()), 1).astype(np.intp)
    return np.asarray(np.minimum(parts, most))


def merge_edges(required: ArrayLike, optional: Array, clearance: float = 0.3) -> Array:
    """Return all required edges, and the optional ones that leave no sliver beside them.

    An optional edge must be further from a required one than `clearance` times the width of its own pieces.
    """
    kept = np.unique(np.asarray(required, dtype=float))
    kept = np.delete(kept, np.flatnonzero(np.diff(kept[:-1]) < SAME_TIME * (kept[-1] - kept[0])) + 1)
    piece, fraction = locate(kept, optional)
    distance = np.minimum(fraction, 1 - fraction) * np.diff(kept)[piece]
    widths = np.diff(optional)
    narrower_neighbour = np.minimum(np.append(widths, np.inf), np.insert(widths, 0, np.inf))
    return np.asarray(np.union1d(kept, optional[distance > clearance * narrower_neighbour]))
