"""Write the notes that a reader needs before trusting the estimates and their intervals.

For one column of data y, with fitted means m and deviance residuals r (each a vector over its rows), the tests are

    dispersion        mean((y - m)^2 / m) / (1 - unknowns/rows),   which is about 1 for Poisson counts,
    autocorrelation   sum(r_i r_(i+1)) / sum(r_i^2),               which is about 0 for independent rows.

In the first, the rows of all columns are counted. A likelihood ratio test against negative binomial noise confirms it.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from compare._fit._findings import Estimate, Series
from epicontrol._fitting import Likelihood, is_sigma
from epicontrol._language import NEGATIVE_BINOMIAL, POISSON
from epicontrol._spec import Fitting, Prior, Window

_SURE = 3.3  # Chance gives this many standard errors once in a thousand times.
_WIDER = 1.5  # A variance of less than this many times Poisson's changes an interval by under a quarter.
_RUNS = 0.4  # This correlation of neighbouring residuals widens an interval by half.
_USUAL = 1.96  # This many standard deviations on each side hold 95% of a prior.
_AS_WIDE = 0.9  # If an interval is this share of its prior's, the data add under a quarter of the prior's information.
_MOST_NOTES = 8  # At most this many notes of one kind are shown.


def doubts(
    fit: Fitting,
    estimates: Mapping[str, Estimate],
    noise: Mapping[str, Estimate],
    r0: Estimate | None,
    series: Mapping[str, Series],
) -> list[str]:
    rows = sum(len(column.seen) for column in series.values())
    freedom = max(1 - len(estimates) / rows, 1 / rows)  # The unknowns have not used up this share of the rows.
    counts = {name: column for name, column in series.items() if fit.observed[name].noise == POISSON}
    noisy = {name: column for name, column in series.items() if not _is_exact(name, noise)}
    with_r0 = {**estimates, "R0": r0} if r0 else estimates
    kinds = [
        _undetermined(estimates),
        (note for name, estimate in estimates.items() for note in _bounded(name, estimate, fit.bounds[name])),
        _narrowed(with_r0),
        (note for name, prior in fit.priors.items() for note in _of_prior(name, estimates[name], prior)),
        (note for name, column in counts.items() for note in _overdispersed(name, column, freedom)),
        (note for name, column in noisy.items() for note in _autocorrelated(name, column)),
        (note for name, estimate in noise.items() for note in _of_noise(name, estimate)),
    ]
    return [note for kind in kinds for note in _shortened(list(kind))]


def _shortened(notes: list[str]) -> list[str]:
    if len(notes) <= _MOST_NOTES:
        return notes
    return [*notes[:_MOST_NOTES], f"{len(notes) - _MOST_NOTES} more are like the last"]


def _undetermined(estimates: Mapping[str, Estimate]) -> Iterator[str]:
    """Give one note for each group of unknowns that the data cannot tell apart."""
    groups = [
        frozenset({name, *estimate.partners}) for name, estimate in estimates.items() if estimate.identifiable is False
    ]
    for group in dict.fromkeys(groups):
        *others, last = (name for name in estimates if name in group)
        if others:
            yield (
                f"the data cannot tell {', '.join(others)} and {last} apart: other values of them together fit as "
                "well, and only the bounds limit them. Fix one from another source"
            )
        else:
            yield f"the data do not determine {last}: it can go to either bound. Fix it from another source"


def _bounded(name: str, estimate: Estimate, bounds: Window) -> Iterator[str]:
    nearest = min(bounds, key=lambda bound: abs(bound - estimate.value))
    if estimate.identifiable is not False and estimate.on_bound:
        yield f"{name} is on its bound of {nearest:g}, so the best fit may lie beyond; widen it if that makes sense"
    elif estimate.identifiable:
        reached = [bound for bound in bounds if bound in (estimate.interval or ())]
        if reached:
            yield f"the interval of {name} ends at its bound of {reached[0]:g}; the data alone would allow more"


def _narrowed(estimates: Mapping[str, Estimate]) -> Iterator[str]:
    """An interval is also cut when another unknown, which would move with it, meets a bound."""
    for bounded in estimates:
        cut = [name for name, estimate in estimates.items() if estimate.identifiable and bounded in estimate.cut_by]
        others = [name for name in cut if name != bounded]
        if others:
            yield f"a bound of {bounded} also limits the interval of {', '.join(others)}"


def _of_prior(name: str, estimate: Estimate, prior: Prior) -> Iterator[str]:
    def standardised(value: float) -> float:
        distance = np.log(value / prior.centre) if prior.logarithmic else value - prior.centre
        return float(distance) / prior.spread

    distance = abs(standardised(estimate.value))
    if distance > _USUAL:
        yield f"{name} is {distance:.2g} standard deviations from its prior's centre; check the prior and the model"
    if estimate.interval and np.ptp([*map(standardised, estimate.interval)]) > _AS_WIDE * 2 * _USUAL:
        yield f"the interval of {name} is about as wide as its prior's, so the data say little about it"


def _overdispersed(name: str, series: Series, freedom: float) -> Iterator[str]:
    positive = series.fitted > 0
    seen, means = series.seen[positive], series.fitted[positive]
    if not len(seen):
        return
    ratio = float(np.mean((seen - means) ** 2 / means)) / freedom
    poisson_cost = Likelihood(seen, [POISSON] * len(seen)).cost(means)
    negative_binomial_cost = Likelihood(seen, [NEGATIVE_BINOMIAL] * len(seen)).cost(means)
    if ratio > _WIDER and 2 * (poisson_cost - negative_binomial_cost) > _SURE**2:
        yield (
            f"{name} is overdispersed: it varies {ratio:.3g} times as much as Poisson noise allows, so the intervals "
            f'are too narrow. Use noise = "{NEGATIVE_BINOMIAL}"'
        )


def _autocorrelated(name: str, series: Series) -> Iterator[str]:
    """Rows where nothing is seen and next to nothing is expected are left out, since their residuals are all alike."""
    residuals = series.residuals[(series.seen != 0) | (np.abs(series.fitted) > 1)]
    correlation = float(residuals[:-1] @ residuals[1:] / (residuals @ residuals or 1))
    if correlation > max(_RUNS, _SURE / math.sqrt(len(residuals) or 1)):
        yield (
            f"the residuals of {name} come in runs (correlation {correlation:.2f} from row to row): the model misses "
            "the data's shape, or the rows are not independent. The intervals are then too narrow"
        )


def _is_exact(column: str, noise: Mapping[str, Estimate]) -> bool:
    """Say whether the column's sigma is on its bound, as it is when the model meets the data all but exactly."""
    return any(name in noise and noise[name].on_bound for name in ("sigma", f"sigma[{column}]"))


def _of_noise(name: str, estimate: Estimate) -> Iterator[str]:
    if estimate.on_bound and is_sigma(name):
        yield f"the model meets the data all but exactly, so {name} is at its least, and the intervals mean little"
    elif estimate.on_bound and estimate.value > 1:
        yield f'{name} is at its largest: the counts vary no more than noise = "{POISSON}" allows'
