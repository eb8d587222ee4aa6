"""Test whether a control that obeys the law is a saddle. Among identical towns, an equal share for each can be one.

The test runs conjugate gradients on the Hessian of the cost by the unknowns that are inside their bounds, from a random
residual (Steihaug 1983). A direction d with d'(Hessian)d < 0 shows a saddle. The residual's part along such a direction
cannot shrink before the direction is met, so a residual that vanishes shows that there is none.

The Hessian is never formed: its product with d is a difference quotient of dH/du. It is preconditioned by d2H/du2.
"""

import numpy as np

from indirect._passes import Pass

_NUDGE = 1e-5  # The difference quotient moves a control by this share of its span.
_MOST_PRODUCTS = 20
_CLEARED = 1e-2  # The residual has vanished at this share of the first one.


def is_saddle(current: Pass) -> bool:
    grid, law = current.grid, current.law
    free = (grid.lower < law.values) & (law.values < grid.upper) & (law.curvature > 0) & (law.curvature < np.inf)
    if not free.any():
        return False
    metric, spans = np.where(free, law.curvature * grid.durations, 0.0), current.spans[grid.control]
    random = np.random.default_rng(0)
    noise = random.normal(size=len(current.spans))[grid.control] + random.normal(size=len(free))
    direction = residual = np.where(free, spans * noise, 0.0)
    squared_norm = first_squared_norm = metric @ residual**2
    for _ in range(_MOST_PRODUCTS):
        nudge = _NUDGE / np.abs(direction / spans).max()
        nudged = Pass(current.context, grid, current.values + nudge * direction)
        response = (grid.mean(nudged.hamiltonian.derivatives[0]) - law.gradient) / nudge
        product = np.where(free, response / law.curvature, 0)
        curvature = metric @ (direction * product)
        if not curvature > 0:
            return bool(curvature < 0)
        residual = residual - squared_norm / curvature * product
        previous, squared_norm = squared_norm, metric @ residual**2
        if squared_norm < _CLEARED**2 * first_squared_norm:
            break
        direction = residual + squared_norm / previous * direction
    return False
