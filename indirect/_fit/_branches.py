"""Hold a profile likelihood as its branches, one from each optimum that fits nearly as well as the best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epicontrol._numerics import Array
from indirect._fit._descent import Found

_BELOW = 0.3  # In the root of twice the rise, this is more than the error of a line between two computed points.


@dataclass(frozen=True, eq=False)
class Branch:
    """These are the fits that one walk to each side has passed, in the order of the profiled quantity."""

    fits: Sequence[Found]
    values: Sequence[float]
    rises: Sequence[float]
    closed: bool  # At both ends it was the threshold or a bound that ended the walk.

    def accounts_for(self, value: float, rise: float) -> bool:
        """Say whether a fit with this value and this rise lies on the branch or above it."""
        root = np.interp(value, self.values, np.sqrt(2 * np.array(self.rises)), left=math.inf, right=math.inf)
        return bool(root <= math.sqrt(2 * rise) + _BELOW)


@dataclass(frozen=True, eq=False)
class Profile:
    branches: Sequence[Branch]
    threshold: float  # This is the rise of -log L at which the interval ends.
    cut_by: tuple[str, ...] = ()  # The bounds of these unknowns keep the interval from being wider.
    identifiable: bool = True
    partners: tuple[str, ...] = ()  # These unknowns can make up for it.
    inside: Sequence[Array] = ()  # These values of all unknowns fit nearly as well as the best.

    @property
    def pieces(self) -> list[tuple[float, float]]:
        """Return the intervals that make up the 95% set. Branches that overlap are one piece."""
        pieces: list[tuple[float, float]] = []
        for low, high in sorted((branch.values[0], branch.values[-1]) for branch in self.branches):
            if pieces and low <= pieces[-1][1]:
                pieces[-1] = (pieces[-1][0], max(high, pieces[-1][1]))
            else:
                pieces.append((low, high))
        return pieces
