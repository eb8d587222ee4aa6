"""Choose the values at which a problem is sampled: a Latin hypercube over ranges, or the rows of a table of draws.

A Latin hypercube of n points (McKay, Beckman and Conover 1979) cuts each range into n equal parts, and puts one point
in each part. With such points q in the unit cube, the values are low + q*(high - low), of shape (draws, names).
"""

import hashlib
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from compare._studies._sampling._campaign import MOST_SAMPLES
from compare._studies._sampling._given import Given, read_draws
from epicontrol import Problem, ProblemError
from epicontrol._display import Json
from epicontrol._language import names_in
from epicontrol._numerics import Array
from epicontrol._problem import label_of, selected_quantities, spec_of

_MOST_NAMED = 12  # A sentence names at most this many columns.


@dataclass(frozen=True, eq=False)
class Draws:
    points: Array  # The shape is (draws, names).
    design: Json  # This holds all that decides the points. Its entry `vary` has the names, with their ranges.

    def values(self, index: int) -> dict[str, float]:
        return dict(zip(self.design["vary"], self.points[index].tolist(), strict=True))


def drawn(
    problem: Problem,
    given: Given | None,
    samples: int | None,
    usual: int,
    seed: int,
    vary: Sequence[str] | None,
    spread: float | None,
) -> Draws:
    """Take the draws from the table that is `given`, or else from a Latin hypercube.

    If `samples` is None, take all rows of the table, or `usual` points of the hypercube.
    """
    count = usual if samples is None else samples
    valid_count = isinstance(count, numbers.Integral) and 1 <= count <= MOST_SAMPLES
    valid_seed = isinstance(seed, numbers.Integral) and seed >= 0
    if not (valid_count and valid_seed):
        raise ProblemError(
            f"samples must be a whole number from 1 to the limit of {MOST_SAMPLES:,}, and seed a whole number from 0"
        )
    vary = [vary] if isinstance(vary, str) else vary
    names = list(dict.fromkeys(member for name in vary or () for member in selected_quantities(problem, name)[1]))
    if "horizon" in names:
        raise ProblemError("the horizon cannot be sampled; scan it instead")
    if given is not None:
        if spread is not None:
            raise ProblemError("give draws or a spread, not both")
        return _from_table(problem, given, samples, names)
    from scipy.stats import qmc

    ranges = _declared_ranges(problem, names) if spread is None else _spread_ranges(problem, names, spread)
    low, high = np.array(list(ranges.values())).T
    points = low + qmc.LatinHypercube(len(ranges), rng=seed).random(count) * (high - low)
    return Draws(points, {"seed": int(seed), "vary": ranges})


def _from_table(problem: Problem, given: Given, samples: int | None, names: list[str]) -> Draws:
    """If fewer samples than rows are wanted, space them evenly, since neighbours in a Markov chain are alike."""
    columns, ignored = read_draws(problem, given, names)
    table = np.array(list(columns.values())).T
    if samples is None and len(table) > MOST_SAMPLES:
        raise ProblemError(f"there are more than the limit of {MOST_SAMPLES:,} draws; take fewer samples")
    count = min(samples or len(table), len(table))
    points = table[np.linspace(0, len(table) - 1, count).round().astype(int)]
    ranges = {name: [float(column.min()), float(column.max())] for name, column in zip(columns, points.T, strict=True)}
    source = {"rows": len(table), "ignored": ignored, "sha256": hashlib.sha256(points.tobytes()).hexdigest()}
    return Draws(points, {"draws": source, "vary": ranges})


def describe_draws(design: Mapping[str, Any], count: int) -> str:
    if "draws" not in design:
        return f"{count} Latin hypercube samples, seed {design['seed']}."
    rows = int(design["draws"]["rows"])
    ignored = design["draws"]["ignored"]
    thinning = f", taken evenly from {rows}" if count < rows else ""
    text = f"{count} draws of {_short_list(list(design['vary']))}{thinning}."
    if ignored:
        text += f" These columns are not used: {_short_list(ignored)}."
    return text


def _short_list(names: Sequence[str]) -> str:
    text = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        text += f" and {len(names) - _MOST_NAMED} more"
    return text


def _declared_ranges(problem: Problem, names: list[str]) -> dict[str, list[float]]:
    """Return the `range` of each name. Without names, take every parameter and state that has one."""
    spec = spec_of(problem)
    quantities = {**spec.parameters, **spec.states}
    names = names or [name for name, quantity in quantities.items() if quantity.range]
    without_range = [name for name in names if not quantities[name].range]
    if not names or without_range:
        lacking = f"{', '.join(without_range)} has no `range`" if names else "no parameter has a `range`"
        raise ProblemError(
            f"{label_of(problem)}: {lacking}; write one as in {{ value = 0.4, range = [0.3, 0.5] }}, "
            "or give a spread, such as --spread 20%"
        )
    return {name: list(quantities[name].range or ()) for name in names}


def _spread_ranges(problem: Problem, names: list[str], spread: float) -> dict[str, list[float]]:
    """Return the range value*(1 ± spread) of each name.

    Without names, take each parameter that is not 0 and is not defined by other parameters.
    """
    spec = spec_of(problem)
    quantities = {**spec.parameters, **spec.states}
    if not (isinstance(spread, numbers.Real) and 0 < spread < 1):
        raise ProblemError(f"spread must be a share above 0 and below 1, such as 0.2 or 20%; not {spread!r}")
    names = names or [
        name
        for name, parameter in spec.parameters.items()
        if parameter.value and not spec.parameters.keys() & names_in(parameter.formula)
    ]
    zeros = [name for name in names if not quantities[name].value]
    if not names or zeros:
        raise ProblemError(
            f"{label_of(problem)}: a spread needs values other than 0 to spread around; "
            f"use `range` for {', '.join(zeros) or 'them'}"
        )
    return {name: sorted(quantities[name].value * (1 + side * spread) for side in (-1, 1)) for name in names}
