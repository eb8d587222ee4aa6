"""Treat priors as further observations of the unknowns.

A prior adds z^2/2 to the cost. For normal(mean, sd), z = (x - mean)/sd. For lognormal(median, sigma), z =
(log x - log median)/sigma. So an unknown that the data do not see gets its prior's median and 95% interval.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epicontrol._numerics import Array, Indices, Mask
from epicontrol._spec import Prior

_LEAST = 1e-300  # A search may touch a lower bound of 0, which has no logarithm.


@dataclass(frozen=True, eq=False)
class Priors:
    """Each array has one entry for each unknown that has a prior."""

    unknowns: Indices
    logarithmic: Mask
    centres: Array  # These are the means, or the logarithms of the medians.
    spreads: Array

    @classmethod
    def of(cls, priors: Mapping[str, Prior], names: Sequence[str]) -> "Priors":
        return cls(
            np.array([names.index(name) for name in priors], dtype=int),
            np.array([each.logarithmic for each in priors.values()], dtype=bool),
            np.array([np.log(each.centre) if each.logarithmic else each.centre for each in priors.values()]),
            np.array([each.spread for each in priors.values()]),
        )

    def _observed(self, values: Array) -> Array:
        """Return what each prior observes: its unknown, or that unknown's logarithm."""
        own = values[self.unknowns]
        return np.where(self.logarithmic, np.log(np.maximum(own, _LEAST)), own)

    def residuals(self, values: Array) -> Array:
        """Return each prior's z."""
        return (self._observed(values) - self.centres) / self.spreads

    def derivatives(self, values: Array) -> Array:
        """Return the Jacobian dz/dx, with the shape [prior, unknown]."""
        divisors = self.spreads * np.where(self.logarithmic, np.maximum(values[self.unknowns], _LEAST), 1.0)
        return np.eye(len(values))[self.unknowns] / divisors[:, None]

    def penalty(self, values: Array) -> float:
        return float(np.sum(self.residuals(values) ** 2)) / 2

    def simulated(self, values: Array, random: np.random.Generator) -> "Priors":
        """Draw new centres around these values, as the bootstrap draws new data. Refits then vary as the priors do."""
        return replace(self, centres=random.normal(self._observed(values), self.spreads))
