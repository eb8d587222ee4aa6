"""Whether a control that obeys the law is a saddle. Among identical towns, an equal share for each can be one."""

import numpy as np

from indirect._passes import Pass

_NUDGE = 1e-5  # of a control's span, for a difference quotient
_MOST_PRODUCTS = 20
_CLEARED = 1e-2  # of the first residual


def is_saddle(current: Pass) -> bool:
    """Conjugate gradients on the cost's second derivative, from a random residual, until they meet a downward bend.

    Its part along such a bend cannot shrink before that, so a residual that vanishes shows there is none.
    """
    grid, law = current.grid, current.minimum
    free = (grid.lower < law.values) & (law.values < grid.upper) & (law.curvatures > 0) & (law.curvatures < np.inf)
    if not free.any():
        return False
    weights, spans = np.where(free, law.curvatures * grid.durations, 0.0), current.spans[grid.control]
    random = np.random.default_rng(0)
    noise = random.normal(size=len(current.spans))[grid.control] + random.normal(size=len(free))
    direction = residual = free * spans * noise
    size = first = weights @ residual**2
    for _ in range(_MOST_PRODUCTS):
        nudge = _NUDGE / np.abs(direction / spans).max()
        nudged = Pass(current.context, grid, current.values + nudge * direction)
        response = (grid.mean(nudged.hamiltonian.derivatives[0]) - law.slopes) / nudge
        product = np.where(free, response / law.curvatures, 0)
        if not (bend := weights @ (direction * product)) > 0:
            return bool(bend < 0)
        residual = residual - size / bend * product
        size, before = weights @ residual**2, size
        if size < _CLEARED**2 * first:
            break
        direction = residual + size / before * direction
    return False
