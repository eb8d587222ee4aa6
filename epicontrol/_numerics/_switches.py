"""The times at which a bang-bang control goes from one bound to the other."""

import numpy as np

from epicontrol._numerics._equations import System
from epicontrol._numerics._policy import Policy


def switch_times(system: System, policy: Policy) -> dict[str, tuple[float, ...]]:
    """A switch may be smeared over a few pieces; it is put where a sharp one would have the same integral."""
    times = {}
    for index in np.flatnonzero(system.switching & np.isfinite(system.upper - system.lower)):
        shares = (policy.values[:, :, index] @ [1, 4, 1] / 6 - system.lower[index]) / (system.upper - system.lower)[
            index
        ]
        on_time = np.concatenate([[0], np.cumsum(shares * np.diff(policy.edges))])
        settled = np.flatnonzero((shares < 1e-3) | (shares > 1 - 1e-3))
        found = []
        for turn in np.flatnonzero(np.abs(np.diff(shares[settled])) > 0.5):
            first, last = settled[turn] + 1, settled[turn + 1]
            start, end, on = policy.edges[first], policy.edges[last], on_time[last] - on_time[first]
            if last - first <= 2 or end - start < 1e-2 * np.ptp(policy.edges):  # A longer stretch is an arc.
                found.append(float(start + on if shares[settled[turn]] > 0.5 else end - on))
        times[list(system.spec.controls)[index]] = tuple(found)
    return times
