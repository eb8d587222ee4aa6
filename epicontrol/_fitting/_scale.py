"""Define the scale on which the unknowns are sought, and choose where to begin.

A search moves an unknown's position, and not its value x. On a linear scale the two are equal. On a logarithmic one,

    position = log(x + shift)                       for x >= 0,
    position = 2 log(shift) - log(-x + shift)       for x < 0, which mirrors the positive values.

The shift lets x reach 0: far above the shift the scale is logarithmic, and below it the scale is linear.
Each array has the shape (unknowns,).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epicontrol._numerics import Array, Mask

SMALL = 1e-3  # An unknown below this share of its larger bound is too small for a linear scale.
_SHIFT = 1e-4  # The shift is at most this share of the larger bound, so that the starts cover four powers of ten.
_BELOW_MAGNITUDE = 1e-2  # It is also at most this share of the unknown's magnitude, which is only roughly known.
# A start is moved inwards by this fraction of its range.
# A typed start is often on a bound, or on the time of a row, where derivatives mislead.
_OFF_ROUND = 1e-4
_ON_BOUND = 1e-5  # A position is on a bound if it is within this fraction of its range from it.


@dataclass(frozen=True, eq=False)
class Scale:
    """Rates and sizes are known only to a factor, so they get logarithms. Other unknowns do if they are small."""

    lower: Array
    upper: Array
    is_size: Mask  # These unknowns are not times, and cannot be negative.
    magnitudes: Array  # Each unknown is expected to be about this far from 0.

    @cached_property
    def reach(self) -> Array:
        """Return the size of each unknown's larger bound."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @cached_property
    def logarithmic(self) -> Mask:
        return self.is_size | (self.magnitudes < SMALL * self.reach)

    @cached_property
    def _shift(self) -> Array:
        return np.where(self.lower > 0, 0.0, np.minimum(_SHIFT * self.reach, _BELOW_MAGNITUDE * self.magnitudes))

    @cached_property
    def _mirror(self) -> Array:
        """Return the position of 0 for each unknown that can be negative, and -inf for the others."""
        return np.log(self._shift, out=np.full(len(self.lower), -np.inf), where=self.lower < 0)

    def holds(self, values: Array) -> bool:
        """Say whether these values are within their bounds."""
        return bool(((self.lower <= values) & (values <= self.upper)).all())

    def resolves(self, values: Array) -> bool:
        """Say whether each of these values is large enough for the scale to tell it from 0."""
        return bool((np.abs(values) >= np.where(self.logarithmic, self._shift, SMALL * self.reach)).all())

    @cached_property
    def box(self) -> tuple[Array, Array]:
        return self.position(self.lower), self.position(self.upper)

    @cached_property
    def widths(self) -> Array:
        return self.box[1] - self.box[0]

    def position(self, values: Array) -> Array:
        logs = np.log(self.derivatives(values))
        return np.where(self.logarithmic, np.where(values < 0, 2 * self._mirror - logs, logs), values)

    def values(self, position: Array) -> Array:
        negative = position < self._mirror
        logs = np.where(negative, 2 * self._mirror - position, position)
        sizes = np.exp(np.where(self.logarithmic, logs, 0.0)) - self._shift  # A linear position could overflow.
        values = np.where(self.logarithmic, np.where(negative, -sizes, sizes), position)
        return np.minimum(np.maximum(values, self.lower), self.upper)

    def derivatives(self, values: Array) -> Array:
        """Return the derivative of each value by its position."""
        return np.where(self.logarithmic, np.abs(values) + self._shift, 1.0)

    def sides(self, values: Array, near: float = _ON_BOUND) -> Array:
        """Return -1 for each value on its lower bound, 1 for each on its upper bound, and 0 for the others."""
        fractions = (self.position(values) - self.box[0]) / self.widths
        on_upper = fractions > 1 - near
        on_lower = fractions < near
        return np.asarray(on_upper.astype(float) - on_lower)

    def beside(self, values: Array) -> Array:
        """Move the values a little towards the middle of their ranges."""
        position = self.position(values.clip(self.lower, self.upper))
        inward = np.where(position < (self.box[0] + self.box[1]) / 2, 1, -1)
        return self.values(position + inward * _OFF_ROUND * self.widths)

    def spread_out(self, count: int, seed: int) -> list[Array]:
        """Return starts that form a Latin hypercube (McKay, Beckman and Conover 1979).

        SciPy's would take longer to import than a fit takes.
        """
        random = np.random.default_rng(seed)
        fractions = np.array([(random.permutation(count) + random.random(count)) / count for _ in self.lower]).T
        return [self.values(self.box[0] + fraction * self.widths) for fraction in fractions]
