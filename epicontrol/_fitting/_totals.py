"""Turn a running total into the counts between its rows, without counting any case twice."""

from bisect import bisect_right
from itertools import pairwise

import numpy as np

from epicontrol._numerics import Array, Indices, Mask

_SLIP_ROWS = 3  # A typing slip or a missed report lasts no more rows than this.


def in_order(totals: Array) -> Indices:
    """Return the most rows whose totals never fall: the longest non-decreasing subsequence, by patience sorting.

    Where either a high row or the low one after it could go, the low one goes.
    """
    # The rows are read from the last to the first, in which order the negated totals must not fall.
    tails: list[float] = []  # For each length, this is the best value with which a run of that length can end.
    lengths = np.zeros(len(totals), dtype=np.intp)  # For each row, this is the longest run that begins with it.
    for row in reversed(range(len(totals))):
        place = bisect_right(tails, -totals[row])
        if place == len(tails):
            tails.append(-totals[row])
        else:
            tails[place] = -totals[row]
        lengths[row] = place + 1
    kept: list[int] = []
    for row, length in enumerate(lengths):
        if length == len(tails) - len(kept) and (not kept or totals[row] >= totals[kept[-1]]):
            kept.append(row)
    return np.array(kept, dtype=np.intp)


def begins_again(totals: Array, kept: Indices) -> Mask:
    """Mark each pair of kept rows between which the total was reset, as for a new year. Their difference is no count.

    The sign is a fall by more than half, from which the total does not recover within a few rows.
    """

    def reset(between: Array) -> bool:
        return len(between) > _SLIP_ROWS + 2 and bool((between[1:] < between[:-1] / 2).any())

    return np.array([reset(totals[first : last + 1]) for first, last in pairwise(kept)], dtype=bool)
