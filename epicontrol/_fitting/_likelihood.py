"""Compute the negative log-likelihood of the data y, given the model's means m, as a sum of squares:

    -log L = floor + sum over the rows of r^2/2,      where the floor is -log L at m = y.

The r are the deviance residuals (McCullagh and Nelder 1989). Here each has the sign of m - y.

    noise                variance V      r^2/2
    normal               sigma^2         (m - y)^2 / (2 sigma^2)
    Poisson              m               y log(y/m) - (y - m)
    negative binomial    m + m^2/k       y log(y/m) - (y + k) log((y + k)/(m + k))

In each case dr/dm = (m - y)/(V r), which tends to 1/sqrt(V) as m nears y.
The arrays y (`seen`), m and r have the shape (rows,).
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, digamma, gammaln, xlog1py, xlogy

from epicontrol._language import NEGATIVE_BINOMIAL, NORMAL, POISSON
from epicontrol._numerics import Array, Indices

Noise = dict[str, float]  # These are "k" and "sigma", or one for each column, such as "k[cases]".
_SYMBOLS = {NEGATIVE_BINOMIAL: "k", NORMAL: "sigma"}
_DISPERSIONS = (1e-3, 1e6)  # Beyond this range of k, the counts are all but 0, or Poisson.
_SIGMAS = (1e-6, 1e6)  # This range is relative to the data's size. A closer fit shows only the integrator's error.
_LEAST_MEAN = 1e-200  # A search may pass where the model expects no case at all.


def is_sigma(name: str) -> bool:
    """Say whether this parameter of the noise is a standard deviation. The others are a negative binomial's k."""
    return name.startswith(_SYMBOLS[NORMAL])


class Likelihood:
    def __init__(self, seen: Array, noises: Sequence[str], columns: Sequence[str] = ()) -> None:
        """Each row has a value and a kind of noise. If it has a column too, each column gets its own k or sigma."""
        self.seen = seen
        self._noises = noises
        self._columns = columns
        self.normal = np.equal(noises, NORMAL)
        self.poisson = np.equal(noises, POISSON)
        self._negative_binomial = np.equal(noises, NEGATIVE_BINOMIAL)
        suffixes = [f"[{column}]" for column in columns] or [""] * len(seen)
        self.noise_of_row = [
            _SYMBOLS[kind] + suffix if kind in _SYMBOLS else "" for kind, suffix in zip(noises, suffixes, strict=True)
        ]
        names = sorted(dict.fromkeys(filter(None, self.noise_of_row)), key=is_sigma)
        self.rows = {name: np.equal(self.noise_of_row, name) for name in names}
        self.ranges = {
            name: _range_of_sigma(seen[rows]) if is_sigma(name) else _DISPERSIONS for name, rows in self.rows.items()
        }
        counts = seen[self.poisson]
        self._poisson_floor = float(np.sum(counts - xlogy(counts, counts) + gammaln(counts + 1)))
        least_noise = {name: low if is_sigma(name) else high for name, (low, high) in self.ranges.items()}
        self.lowest = self.floor(least_noise)

    def with_data(self, seen: Array) -> "Likelihood":
        return Likelihood(seen, self._noises, self._columns)

    def best_noise(self, means: Array, held: Noise | None = None) -> Noise:
        """Return each k and sigma that maximises the likelihood at these means, except for those that are `held`."""
        noise = {}
        for name, rows in self.rows.items():
            if held and name in held:
                noise[name] = held[name]
            elif is_sigma(name):
                misses = (means - self.seen)[rows]
                noise[name] = max(math.sqrt(misses @ misses / len(misses)), self.ranges[name][0])
            else:
                noise[name] = _best_dispersion(self.seen[rows], np.maximum(means[rows], _LEAST_MEAN))
        return noise

    def _by_row(self, noise: Noise) -> Array:
        """Return each row's k or sigma. A Poisson row has neither, and gets 1."""
        values = np.ones(len(self.seen))
        for name, rows in self.rows.items():
            values[rows] = noise[name]
        return values

    def floor(self, noise: Noise) -> float:
        """Return what -log L would be if each mean equalled its observation."""
        total = self._poisson_floor
        for name, value in noise.items():
            y = self.seen[self.rows[name]]
            total += len(y) * math.log(math.sqrt(2 * math.pi) * value) if is_sigma(name) else _saturated(y, value)
        return total

    def residuals(self, means: Array, noise: Noise) -> tuple[Array, Array]:
        """Return the deviance residuals r and their derivatives dr/dm, which are 0 where a mean had to be raised."""
        y = self.seen
        m = np.where(self.normal, means, np.maximum(means, _LEAST_MEAN))
        sigma = self._by_row(noise)
        k = np.where(self._negative_binomial, sigma, 1.0)
        with np.errstate(all="ignore"):
            variances = np.where(self.normal, sigma**2, np.where(self._negative_binomial, m + m**2 / k, m))
            y_log_ratio = np.where(np.abs(m - y) < y / 2, xlog1py(y, (y - m) / m), xlogy(y, y / m))
            half_squares = y_log_ratio - np.where(self._negative_binomial, (y + k) * np.log1p((y - m) / (m + k)), y - m)
            pearson = (m - y) / np.sqrt(variances)
            use_pearson = self.normal | (np.abs(m - y) < 1e-7 * m)  # So near, the deviance is mostly rounding.
            residuals = np.where(use_pearson, pearson, np.sign(m - y) * np.sqrt(2 * np.abs(half_squares)))
            derivatives = np.where(use_pearson | (residuals == 0), variances**-0.5, (m - y) / variances / residuals)
        return residuals, np.where(m == means, derivatives, 0.0)

    def cost(self, means: Array) -> float:
        """Return -log L at the best noise."""
        noise = self.best_noise(means)
        residuals = self.residuals(means, noise)[0]
        return self.floor(noise) + float(residuals @ residuals) / 2

    def sensitivity(self, means: Array) -> float:
        """Return the most that the cost moves by, for each unit of relative error in the means."""
        residuals, derivatives = self.residuals(means, self.best_noise(means))
        return float(np.abs(residuals * derivatives * means).sum())

    def impossible(self, means: Array) -> Indices:
        """Return the rows that have cases where the model expects none."""
        return np.flatnonzero(~self.normal & (self.seen > 0) & (means <= _LEAST_MEAN))

    def simulated(self, means: Array, noise: Noise, random: np.random.Generator) -> Array:
        """Draw new data around these means. A negative binomial count is a Poisson count with a gamma rate."""
        rates = means.clip(0, 1e18)
        sigma = self._by_row(noise)
        k = np.where(self._negative_binomial, sigma, 1.0)
        counts = random.poisson(np.where(self._negative_binomial, random.gamma(k, rates / k), rates).clip(0, 1e18))
        return np.where(self.normal, random.normal(means, sigma), counts)


def _range_of_sigma(seen: Array) -> tuple[float, float]:
    size = math.sqrt(np.mean(seen**2)) or 1.0
    return size * _SIGMAS[0], size * _SIGMAS[1]


def _saturated(y: Array, k: float) -> float:
    """Return -log L of negative binomial counts whose means are the counts themselves."""
    return float(np.sum(betaln(k, y + 1) + np.log(y + k) + k * np.log1p(y / k) - xlogy(y, y / (y + k))))


def _best_dispersion(y: Array, m: Array) -> float:
    """Return the k at which the score, d log L/d log k, is 0; or the end of its range if there is no root inside."""

    def score(log_k: float) -> float:
        k = math.exp(log_k)
        return float(np.sum(digamma(y + k) - digamma(k) - np.log1p(m / k) + (m - y) / (m + k))) * k

    low, high = map(math.log, _DISPERSIONS)
    if not score(low) > 0:
        return _DISPERSIONS[0]
    return math.exp(brentq(score, low, high, xtol=1e-7)) if score(high) < 0 else _DISPERSIONS[1]
