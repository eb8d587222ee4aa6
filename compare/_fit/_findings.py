"""These classes hold what a fit has found, as plain data that can be stored in JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from epicontrol._numerics import Array
from indirect._fit import LARGE_SAMPLE

Points = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Estimate:
    value: float
    interval: tuple[float, float] | None = None  # This is the 95% interval by profile likelihood.
    identifiable: bool | None = None  # This is None, like the interval, if no profile could be made.
    partners: tuple[str, ...] = ()  # The data cannot tell it apart from these unknowns.
    on_bound: bool = False
    # The computed points are pairs of a value and the rise of -log L there. These are on the best fit's branch.
    _profile: Points = field(default=(), repr=False, compare=False)
    pieces: tuple[tuple[float, float], ...] = ()  # If the 95% set has gaps, these are its parts; `interval` spans all.
    cut_by: tuple[str, ...] = ()  # The bounds of these unknowns keep the interval from being wider.
    _other_branches: Sequence[Points] = field(default=(), repr=False, compare=False)
    _threshold: float = field(default=LARGE_SAMPLE, repr=False, compare=False)

    @classmethod
    def _from_row(cls, row: Mapping[str, Any]) -> "Estimate":
        """JSON has lists for tuples. Older folders have no pieces, and do not say what cuts an interval."""
        tuples = {
            "interval": row["interval"] and tuple(row["interval"]),
            "partners": tuple(row["partners"]),
            "pieces": tuple(map(tuple, row.get("pieces", ()))),
            "cut_by": tuple(row.get("cut_by", ())),
        }
        return cls(**{**row, **tuples})


class Series(NamedTuple):
    """This is one column of the data, with the fit to it."""

    time: Array
    seen: Array
    fitted: Array
    residuals: Array
    # This has the shape (2, points). It holds times and the model's values, also between the rows.
    # For a rate, it holds only the times and the means of the rows.
    curve: Array

    @classmethod
    def of_lists(cls, lists: Sequence[Any]) -> "Series":
        return cls(*(np.array(values, dtype=float) for values in lists))
