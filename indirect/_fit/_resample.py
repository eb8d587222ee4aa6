"""Run the parametric bootstrap (Efron and Tibshirani 1993): simulate data from the fit, and fit them again."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from epicontrol._base import report_count
from epicontrol._fitting import Task
from epicontrol._numerics import Array
from indirect._fit._descent import EXACT, Descent, model_for
from indirect._fit._sensitivities import ShootingModel, Undefined

_DRAWS = 200
_OUTBREAKS = 10  # So many outbreaks are simulated from each draw, for the band.
_ACCURACY = 1e-4  # A refit stops at this gain in -log L, which is far less than the draws differ by.


class Resampled(NamedTuple):
    """The tables are empty if shooting cannot follow the model, or after a `fault`."""

    draws: Array  # These have the shape (draws, unknowns).
    band: Array  # This has the shape (2, rows). Of 100 new observations, 95 would lie within it.
    fault: str = ""  # This is the error that stopped the refits.


def resampled(task: Task, best: Array, starts: Array) -> Resampled:
    """A refit stays where it starts in any direction that the data do not see, so `starts` are spread along those."""
    random = np.random.default_rng(0)
    original = Descent(task, ShootingModel(task, EXACT))
    draws = []
    outbreaks = []
    with suppress(Undefined):
        fitted = original.at(task.scale.position(best))
        model = model_for(task, fitted.means)
        for index in range(_DRAWS):
            report_count(index, _DRAWS)
            simulated = task.simulated(best, fitted.means, fitted.noise, random)
            start = task.scale.position(starts[random.integers(len(starts))])
            with suppress(Undefined):
                found = Descent(simulated, model).run(start, _ACCURACY)
                draws.append(task.scale.values(found.position))
                outbreaks += [task.likelihood.simulated(found.means, found.noise, random) for _ in range(_OUTBREAKS)]
    return Resampled(np.array(draws), np.percentile(outbreaks, (2.5, 97.5), axis=0) if draws else np.empty(0))
