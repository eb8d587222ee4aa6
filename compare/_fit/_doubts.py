"""What a reader must know before trusting the estimates and their intervals."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from compare._fit._findings import Estimate, Series
from epicontrol._fitting import Likelihood
from epicontrol._language import NEGATIVE_BINOMIAL, POISSON
from epicontrol._problem import Fitting, Window

_SURE = 3.3  # standard errors. Chance goes so far once in a thousand times.
_WIDER = 1.5  # times Poisson's variance: less changes an interval by under a quarter
_RUNS = 0.4  # the correlation of neighbouring residuals that widens an interval by half
_MOST_NOTES = 8  # of one kind


def doubts(
    fit: Fitting, estimates: Mapping[str, Estimate], noise: Mapping[str, Estimate], series: Mapping[str, Series]
) -> list[str]:
    rows = sum(len(each.seen) for each in series.values())
    freedom = max(1 - len(estimates) / rows, 1 / rows)  # the share of the rows that the unknowns have not used up
    counts = {name: each for name, each in series.items() if fit.observed[name].noise == POISSON}
    kinds = [
        _undetermined(estimates),
        (note for name, estimate in estimates.items() for note in _bounded(name, estimate, fit.bounds[name])),
        (note for name, each in counts.items() for note in _too_variable(name, each, freedom)),
        (note for name, each in series.items() for note in _in_runs(name, each) if not _exact(noise)),
        _of_noise(noise),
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


def _exact(noise: Mapping[str, Estimate]) -> bool:
    return "sigma" in noise and noise["sigma"].on_bound


def _of_noise(noise: Mapping[str, Estimate]) -> Iterator[str]:
    if _exact(noise):
        yield "the model meets the data all but exactly, so sigma is at its least, and the intervals mean little"
    if "k" in noise and noise["k"].on_bound and noise["k"].value > 1:
        yield f'k is at its largest: the counts vary no more than noise = "{POISSON}" allows'
