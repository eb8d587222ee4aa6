"""Write -log L in Pyomo, independently of the likelihood that shooting uses. The noise is among the variables.

A row with the observation y and the mean m adds one of these terms:

    normal              log(2*pi)/2 + log(sigma) + ((m - y)/sigma)^2/2
    Poisson             m - y*log(m) + log(y!)
    negative binomial   k*log(1 + m/k) + y*log((k + m)/m) - log(Gamma(k + y)/Gamma(k)) + log(y!)

A prior adds z^2/2, where z is the distance from its centre in units of its spread.
"""

import math
from collections.abc import Sequence

import pyomo.core as pyo

from epicontrol._fitting import Noise, Task
from epicontrol._language import NORMAL, POISSON
from epicontrol._spec import Prior
from transcription._model import Term

_SHIFT = 7  # From so far on, four terms of Stirling's series give log Gamma to 1e-10.
_STIRLING = {1: 1 / 12, 3: -1 / 360, 5: 1 / 1260, 7: -1 / 1680}
_LEAST_START = 1e-8  # The mean of a count starts at no less than this share of the count.


def add_objective(model: pyo.Block, task: Task, means: Sequence[Term], guesses: Sequence[float], noise: Noise) -> None:
    """Add -log L to the model. Each mean is a variable, so that its bound keeps the logarithms defined."""
    ranges = task.likelihood.ranges
    seen = task.rows.seen.tolist()
    model.log_noise = pyo.Var(
        list(ranges),
        bounds={name: tuple(map(math.log, limits)) for name, limits in ranges.items()},
        initialize={name: math.log(noise[name]) for name in ranges},
    )
    model.mean = pyo.Var(range(len(seen)))
    model.observe = pyo.Constraint(range(len(seen)), rule=lambda _, row: model.mean[row] == means[row])
    terms = []
    rows = zip(model.mean.values(), seen, guesses, task.noises, task.likelihood.noise_of_row, strict=True)
    for mean, y, guess, kind, name in rows:
        counted = kind != NORMAL and y > 0
        mean.setlb(0 if counted else None)
        mean.set_value(max(guess, _LEAST_START * y) if counted else guess)
        if kind == NORMAL:
            terms.append(_normal(y, mean, model.log_noise[name]))
        elif kind == POISSON:
            terms.append(_poisson(y, mean))
        else:
            terms.append(_negative_binomial(y, mean, model.log_noise[name]))
    terms += [_penalty(prior, model.unknown[task.names.index(name)]) for name, prior in task.fit.priors.items()]
    model.cost = pyo.Objective(expr=pyo.quicksum(terms))


def _penalty(prior: Prior, unknown: Term) -> Term:
    distance = pyo.log(unknown / prior.centre) if prior.logarithmic else unknown - prior.centre
    return (distance / prior.spread) ** 2 / 2


def _normal(y: float, mean: Term, log_sigma: Term) -> Term:
    return math.log(2 * math.pi) / 2 + log_sigma + ((mean - y) * pyo.exp(-log_sigma)) ** 2 / 2


def _poisson(y: float, mean: Term) -> Term:
    return mean - y * pyo.log(mean / y) + (math.lgamma(y + 1) - y * math.log(y)) if y else mean


def _negative_binomial(y: float, mean: Term, log_k: Term) -> Term:
    k = pyo.exp(log_k)
    if not y:
        return k * pyo.log(1 + mean / k)
    return k * pyo.log(1 + mean / k) + y * pyo.log((k + mean) / mean) - _log_rising(k, y) + math.lgamma(y + 1)


def _log_rising(k: Term, y: float) -> Term:
    """Return log Gamma(k + y) - log Gamma(k), which Pyomo lacks. No two large terms cancel when k is large."""
    far = k + _SHIFT
    series = sum(weight * ((far + y) ** -power - far**-power) for power, weight in _STIRLING.items())
    shifted = pyo.log(pyo.prod(1 + y / (k + float(step)) for step in range(_SHIFT)))
    return (far - 0.5) * pyo.log(1 + y / far) + y * pyo.log(far + y) - y + series - shifted
