"""What a fit has found, as plain data that JSON keeps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from epicontrol._numerics import Array


@dataclass(frozen=True)
class Estimate:
    value: float
    interval: tuple[float, float] | None = None  # 95%, by profile likelihood
    identifiable: bool | None = None  # None, like the interval, where no profile could be made
    partners: tuple[str, ...] = ()  # with which it cannot be told apart
    on_bound: bool = False
    _profile: Sequence[Sequence[float]] = field(default=(), repr=False, compare=False)  # values, and rises of -log L

    @classmethod
    def _from_row(cls, row: Mapping[str, Any]) -> "Estimate":
        return cls(**{**row, "interval": row["interval"] and tuple(row["interval"]), "partners": (*row["partners"],)})


class Series(NamedTuple):
    """A column of the data, as it was fitted."""

    time: Array
    seen: Array
    fitted: Array
    residuals: Array
    curve: Array  # [2, point]: times, and the model's level between the rows; or a rate's means

    @classmethod
    def of_lists(cls, lists: Sequence[Any]) -> "Series":
        return cls(*(np.array(each, dtype=float) for each in lists))
