"""The scale on which unknowns are sought, and where to begin.

A search moves an unknown's position, which is either its value x or log(x + shift). The shift lets x reach 0: far
above the shift the scale is logarithmic, and below it the scale is linear. Negative values mirror the positive ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epicontrol._numerics import Array, Mask

SMALL = 1e-3  # An unknown below this share of its larger bound is too small for a linear scale.
_SHIFT = 1e-4  # The shift is at most this share of the larger bound, so that the starts cover four powers of ten.
_BELOW_MAGNITUDE = 1e-2  # It is also at most this share of the unknown's magnitude, which is only roughly known.
_OFF_ROUND = 1e-4  # of the range. A typed start is often on a bound, or on the time of a row, where slopes mislead.
_ON_BOUND = 1e-5  # of the range


@dataclass(frozen=True, eq=False)
class Scale:
    """Rates and sizes are known only to a factor, so they get logarithms. Other unknowns do if they are small."""

    lower: Array
    upper: Array
    is_size: Mask  # These unknowns are not times, and cannot be negative.
    magnitudes: Array  # Each unknown is expected to be about this far from 0.

    @cached_property
    def reach(self) -> Array:
        """The size of each unknown's larger bound."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @cached_property
    def logarithmic(self) -> Mask:
        return self.is_size | (self.magnitudes < SMALL * self.reach)

    @cached_property
    def _shift(self) -> Array:
        return np.where(self.lower > 0, 0.0, np.minimum(_SHIFT * self.reach, _BELOW_MAGNITUDE * self.magnitudes))

    @cached_property
    def _mirror(self) -> Array:
        """The position of 0, for the unknowns that can be negative."""
        return np.log(self._shift, out=np.full(len(self.lower), -np.inf), where=self.lower < 0)

    def holds(self, values: Array) -> bool:
        """Whether these values are within their bounds."""
        return bool(((self.lower <= values) & (values <= self.upper)).all())

    def resolves(self, values: Array) -> bool:
        """Whether each of these values is large enough for the scale to tell it from 0."""
        return bool((np.abs(values) >= np.where(self.logarithmic, self._shift, SMALL * self.reach)).all())

    @cached_property
    def box(self) -> tuple[Array, Array]:
        return self.position(self.lower), self.position(self.upper)

    @cached_property
    def widths(self) -> Array:
        return self.box[1] - self.box[0]

    def position(self, values: Array) -> Array:
        logs = np.log(self.slopes(values))
        return np.where(self.logarithmic, np.where(values < 0, 2 * self._mirror - logs, logs), values)

    def values(self, position: Array) -> Array:
        negative = position < self._mirror
        sizes = np.exp(np.where(negative, 2 * self._mirror - position, position) * self.logarithmic) - self._shift
        values = np.where(self.logarithmic, np.where(negative, -sizes, sizes), position)
        return np.minimum(np.maximum(values, self.lower), self.upper)

    def slopes(self, values: Array) -> Array:
        """Of the values, by their positions."""
        return np.where(self.logarithmic, np.abs(values) + self._shift, 1.0)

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
