"""The values at which a problem is sampled: a Latin hypercube over ranges, or the rows of a table of draws."""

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

_MOST_NAMED = 12  # columns, in a sentence


@dataclass(frozen=True, eq=False)
class Draws:
    points: Array  # [draw, name]
    design: Json  # all that decides them; `vary` has the names, with their ranges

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
    """By default `usual` samples, or all that are `given`."""
    count = usual if samples is None else samples
    if not (
        isinstance(count, numbers.Integral)
        and 1 <= count <= MOST_SAMPLES
        and isinstance(seed, numbers.Integral)
        and seed >= 0
    ):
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

    ranges = _ranges(problem, names, spread)
    low, high = np.array(list(ranges.values())).T
    points = low + qmc.LatinHypercube(len(ranges), rng=seed).random(count) * (high - low)
    return Draws(points, {"seed": int(seed), "vary": ranges})


def _from_table(problem: Problem, given: Given, samples: int | None, names: list[str]) -> Draws:
    """Fewer samples are taken evenly, since a chain's neighbours are alike."""
    columns, ignored = read_draws(problem, given, names)
    table = np.array(list(columns.values())).T
    if samples is None and len(table) > MOST_SAMPLES:
        raise ProblemError(f"there are more than the limit of {MOST_SAMPLES:,} draws; take fewer samples")
    points = table[np.linspace(0, len(table) - 1, min(samples or len(table), len(table))).round().astype(int)]
    ranges = {name: [column.min(), column.max()] for name, column in zip(columns, points.T, strict=True)}
    source = {"rows": len(table), "ignored": ignored, "sha256": hashlib.sha256(points.tobytes()).hexdigest()}
    return Draws(points, {"draws": source, "vary": {name: list(map(float, span)) for name, span in ranges.items()}})


def describe_draws(design: Mapping[str, Any], count: int) -> str:
    if "draws" not in design:
        return f"{count} Latin hypercube samples, seed {design['seed']}."
    rows, ignored = int(design["draws"]["rows"]), design["draws"]["ignored"]
    text = f"{count} draws of {_some(list(design['vary']))}" + f", taken evenly from {rows}" * (count < rows) + "."
    return text + f" These columns are not used: {_some(ignored)}." * bool(ignored)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)


def _ranges(problem: Problem, names: list[str], spread: float | None) -> dict[str, list[float]]:
    """By default, all that has a range; with a spread, each parameter that is not 0 and not defined by others."""
    spec = spec_of(problem)
    quantities = {**spec.parameters, **spec.states}
    if spread is None:
        names = names or [name for name, quantity in quantities.items() if quantity.range]
        if not names or (bare := [name for name in names if not quantities[name].range]):
            lacking = f"{', '.join(bare)} has no `range`" if names else "no parameter has a `range`"
            raise ProblemError(
                f"{label_of(problem)}: {lacking}; write one as in {{ value = 0.4, range = [0.3, 0.5] }}, "
                "or give a spread, such as --spread 20%"
            )
        return {name: list(quantities[name].range or ()) for name in names}
    if not (isinstance(spread, numbers.Real) and 0 < spread < 1):
        raise ProblemError(f"spread must be a share above 0 and below 1, such as 0.2 or 20%; not {spread!r}")
    names = names or [
        name for name, p in spec.parameters.items() if p.value and not spec.parameters.keys() & names_in(p.formula)
    ]
    if not names or not all(quantities[name].value for name in names):
        raise ProblemError(
            f"{label_of(problem)}: a spread needs values other than 0 to spread around; "
            f"use `range` for {', '.join(n for n in names if not quantities[n].value) or 'them'}"
        )
    return {name: sorted(quantities[name].value * (1 + side * spread) for side in (-1, 1)) for name in names}
