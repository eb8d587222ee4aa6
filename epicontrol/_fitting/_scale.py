"""The scale on which unknowns are sought, and where to begin."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epicontrol._numerics import Array, Mask

_LINEAR_BELOW = 1e-4  # of the upper bound, where the lower is 0 and so has no logarithm
_OFF_ROUND = 1e-4  # of the range. A typed start is often on a bound, or on the time of a row, where slopes mislead.
_ON_BOUND = 1e-5  # of the range


@dataclass(frozen=True, eq=False)
class Scale:
    """Logarithms, since rates and sizes are known only to a factor; but not for times, or what can be negative."""

    lower: Array
    upper: Array
    logarithmic: Mask

    @cached_property
    def _shift(self) -> Array:
        return np.where(self.lower == 0, _LINEAR_BELOW * self.upper, 0.0)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        return self.position(self.lower), self.position(self.upper)

    @cached_property
    def widths(self) -> Array:
        return self.box[1] - self.box[0]

    def position(self, values: Array) -> Array:
        return np.log(values + self._shift, out=np.array(values, dtype=float), where=self.logarithmic)

    def values(self, position: Array) -> Array:
        values = np.where(self.logarithmic, np.exp(position * self.logarithmic) - self._shift, position)
        return np.minimum(np.maximum(values, self.lower), self.upper)

    def slopes(self, values: Array) -> Array:
        """Of the values, by their positions."""
        return np.where(self.logarithmic, values + self._shift, 1.0)

    def sides(self, values: Array, near: float = _ON_BOUND) -> Array:
        """-1 on the lower bound, 1 on the upper, else 0."""
        shares = (self.position(values) - self.box[0]) / self.widths
        return np.asarray(1.0 * (shares > 1 - near) - (shares < near))

    def beside(self, values: Array) -> Array:
        position = self.position(values.clip(self.lower, self.upper))
        inward = np.where(position < (self.box[0] + self.box[1]) / 2, 1, -1)
        return self.values(position + inward * _OFF_ROUND * self.widths)

    def spread_out(self, count: int, seed: int) -> list[Array]:
        """A Latin hypercube. SciPy's would take longer to import than a fit takes."""
        random = np.random.default_rng(seed)
        shares = np.array([(random.permutation(count) + random.random(count)) / count for _ in self.lower]).T
        return [self.values(self.box[0] + share * self.widths) for share in shares]
