"""What a reader must know before trusting the estimates and their intervals."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from compare._fit._findings import Estimate, Series
from epicontrol._fitting import Likelihood, is_sigma
from epicontrol._language import NEGATIVE_BINOMIAL, POISSON
from epicontrol._spec import Fitting, Prior, Window

_SURE = 3.3  # standard errors. Chance goes so far once in a thousand times.
_WIDER = 1.5  # times Poisson's variance: less changes an interval by under a quarter
_RUNS = 0.4  # the correlation of neighbouring residuals that widens an interval by half
_USUAL = 1.96  # standard deviations, which hold 95% of a prior
_AS_WIDE = 0.9  # of the prior's interval. The data then bring less than a quarter of the prior's information.
_MOST_NOTES = 8  # of one kind


def doubts(
    fit: Fitting,
    estimates: Mapping[str, Estimate],
    noise: Mapping[str, Estimate],
    r0: Estimate | None,
    series: Mapping[str, Series],
) -> list[str]:
    rows = sum(len(each.seen) for each in series.values())
    freedom = max(1 - len(estimates) / rows, 1 / rows)  # the share of the rows that the unknowns have not used up
    counts = {name: each for name, each in series.items() if fit.observed[name].noise == POISSON}
    kinds = [
        _undetermined(estimates),
        (note for name, estimate in estimates.items() for note in _bounded(name, estimate, fit.bounds[name])),
        _narrowed({**estimates, **({"R0": r0} if r0 else {})}),
        (note for name, prior in fit.priors.items() for note in _of_prior(name, estimates[name], prior)),
        (note for name, each in counts.items() for note in _too_variable(name, each, freedom)),
        (note for name, each in series.items() if not _exact(name, noise) for note in _in_runs(name, each)),
        (note for name, estimate in noise.items() for note in _of_noise(name, estimate)),
    ]
    return [note for kind in kinds for note in _some(list(kind))]


def _some(notes: list[str]) -> list[str]:
    return notes[:_MOST_NOTES] + [f"{len(notes) - _MOST_NOTES} more are like the last"] * (len(notes) > _MOST_NOTES)


def _undetermined(estimates: Mapping[str, Estimate]) -> Iterator[str]:
    unknown = {name: each for name, each in estimates.items() if each.identifiable is False}
    for group in dict.fromkeys(frozenset({name, *each.partners}) for name, each in unknown.items()):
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
    elif estimate.identifiable and (reached := [bound for bound in bounds if bound in (estimate.interval or ())]):
        yield f"the interval of {name} ends at its bound of {reached[0]:g}; the data alone would allow more"


def _narrowed(estimates: Mapping[str, Estimate]) -> Iterator[str]:
    """An interval is also cut when another unknown, which would move with it, meets a bound."""
    for bounded in estimates:
        cut = [name for name, each in estimates.items() if each.identifiable and bounded in each.cut_by]
        if others := [name for name in cut if name != bounded]:
            yield f"a bound of {bounded} also limits the interval of {', '.join(others)}"


def _of_prior(name: str, estimate: Estimate, prior: Prior) -> Iterator[str]:
    def standardised(value: float) -> float:
        distance = np.log(value / prior.centre) if prior.logarithmic else value - prior.centre
        return float(distance) / prior.spread

    if (distance := abs(standardised(estimate.value))) > _USUAL:
        yield f"{name} is {distance:.2g} standard deviations from its prior's centre; check the prior and the model"
    if estimate.interval and np.ptp([*map(standardised, estimate.interval)]) > _AS_WIDE * 2 * _USUAL:
        yield f"the interval of {name} is about as wide as its prior's, so the data say little about it"


def _too_variable(name: str, series: Series, freedom: float) -> Iterator[str]:
    seen, means = series.seen[series.fitted > 0], series.fitted[series.fitted > 0]
    if not len(seen):
        return
    ratio = float(np.mean((seen - means) ** 2 / means)) / freedom
    poisson, wider = (Likelihood(seen, [noise] * len(seen)).cost(means) for noise in (POISSON, NEGATIVE_BINOMIAL))
    if ratio > _WIDER and 2 * (poisson - wider) > _SURE**2:
        yield (
            f"{name} is overdispersed: it varies {ratio:.3g} times as much as Poisson noise allows, so the intervals "
            f'are too narrow. Use noise = "{NEGATIVE_BINOMIAL}"'
        )


def _in_runs(name: str, series: Series) -> Iterator[str]:
    """Rows where next to nothing is expected have residuals that are all alike, and say nothing."""
    residuals = series.residuals[(series.seen != 0) | (np.abs(series.fitted) > 1)]
    likeness = float(residuals[:-1] @ residuals[1:] / (residuals @ residuals or 1))
    if likeness > max(_RUNS, _SURE / math.sqrt(len(residuals) or 1)):
        yield (
            f"the residuals of {name} come in runs (correlation {likeness:.2f} from row to row): the model misses "
            "the data's shape, or the rows are not independent. The intervals are then too narrow"
        )


def _exact(column: str, noise: Mapping[str, Estimate]) -> bool:
    return any(name in noise and noise[name].on_bound for name in ("sigma", f"sigma[{column}]"))


def _of_noise(name: str, estimate: Estimate) -> Iterator[str]:
    if estimate.on_bound and is_sigma(name):
        yield f"the model meets the data all but exactly, so {name} is at its least, and the intervals mean little"
    elif estimate.on_bound and estimate.value > 1:
        yield f'{name} is at its largest: the counts vary no more than noise = "{POISSON}" allows'
