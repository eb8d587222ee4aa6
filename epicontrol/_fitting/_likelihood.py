"""-log L of the data, given the model's means; and the same as a sum of squares."""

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
_SIGMAS = (1e-6, 1e6)  # times the size of the data. A closer fit than that shows only the integrator's error.
_LEAST_MEAN = 1e-200  # A search may pass where the model expects no case at all.


def is_sigma(name: str) -> bool:
    """Whether this parameter of the noise is a standard deviation. The others are a negative binomial's k."""
    return name.startswith(_SYMBOLS[NORMAL])


class Likelihood:
    def __init__(self, seen: Array, noises: Sequence[str], columns: Sequence[str] = ()) -> None:
        """Each row has a value and a kind of noise. If it has a column too, each column gets its own k or sigma."""
        self.seen, self._noises, self._columns = seen, noises, columns
        self.normal, self.poisson, self.spread = (np.equal(noises, it) for it in (NORMAL, POISSON, NEGATIVE_BINOMIAL))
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
        self.lowest = self.floor({name: low if is_sigma(name) else high for name, (low, high) in self.ranges.items()})

    def with_data(self, seen: Array) -> "Likelihood":
        return Likelihood(seen, self._noises, self._columns)

    def best_noise(self, means: Array, held: Noise | None = None) -> Noise:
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
        """Each row's k or sigma. A Poisson row has neither, and gets 1."""
        values = np.ones(len(self.seen))
        for name, rows in self.rows.items():
            values[rows] = noise[name]
        return values

    def floor(self, noise: Noise) -> float:
        """-log L if each mean were what was seen."""
        total = self._poisson_floor
        for name, value in noise.items():
            y = self.seen[self.rows[name]]
            total += len(y) * math.log(math.sqrt(2 * math.pi) * value) if is_sigma(name) else _saturated(y, value)
        return total

    def residuals(self, means: Array, noise: Noise) -> tuple[Array, Array]:
        """Deviance residuals, half of whose squares add to `floor`; and their slopes by the means."""
        y, m = self.seen, np.where(self.normal, means, np.maximum(means, _LEAST_MEAN))
        sigma = self._by_row(noise)
        k = np.where(self.spread, sigma, 1.0)
        with np.errstate(all="ignore"):
            variances = np.where(self.normal, sigma**2, np.where(self.spread, m + m**2 / k, m))
            ratio = np.where(np.abs(m - y) < y / 2, xlog1py(y, (y - m) / m), xlogy(y, y / m))
            halves = ratio - np.where(self.spread, (y + k) * np.log1p((y - m) / (m + k)), y - m)
            plain = (m - y) / np.sqrt(variances)
            same = self.normal | (np.abs(m - y) < 1e-7 * m)  # So near, the deviance is mostly rounding.
            residuals = np.where(same, plain, np.sign(m - y) * np.sqrt(2 * np.abs(halves)))
            slopes = np.where(same | (residuals == 0), variances**-0.5, (m - y) / variances / residuals)
        return residuals, np.where(m == means, slopes, 0.0)

    def cost(self, means: Array) -> float:
        """-log L, with the best noise."""
        noise = self.best_noise(means)
        residuals = self.residuals(means, noise)[0]
        return self.floor(noise) + float(residuals @ residuals) / 2

    def sensitivity(self, means: Array) -> float:
        """The most that the cost moves by, for each relative error in the means."""
        residuals, slopes = self.residuals(means, self.best_noise(means))
        return float(np.abs(residuals * slopes * means).sum())

    def impossible(self, means: Array) -> Indices:
        """The rows with cases where the model expects none."""
        return np.flatnonzero(~self.normal & (self.seen > 0) & (means <= _LEAST_MEAN))

    def simulated(self, means: Array, noise: Noise, random: np.random.Generator) -> Array:
        rates = means.clip(0, 1e18)
        sigma = self._by_row(noise)
        k = np.where(self.spread, sigma, 1.0)
        counts = random.poisson(np.where(self.spread, random.gamma(k, rates / k), rates).clip(0, 1e18))
        return np.where(self.normal, random.normal(means, sigma), counts)


def _range_of_sigma(seen: Array) -> tuple[float, float]:
    size = math.sqrt(np.mean(seen**2)) or 1.0
    return size * _SIGMAS[0], size * _SIGMAS[1]


def _saturated(y: Array, k: float) -> float:
    """-log L of negative binomial counts whose means are the counts themselves."""
    return float(np.sum(betaln(k, y + 1) + np.log(y + k) + k * np.log1p(y / k) - xlogy(y, y / (y + k))))


def _best_dispersion(y: Array, m: Array) -> float:
    def score(log_k: float) -> float:
        k = math.exp(log_k)
        return float(np.sum(digamma(y + k) - digamma(k) - np.log1p(m / k) + (m - y) / (m + k))) * k

    low, high = map(math.log, _DISPERSIONS)
    if not score(low) > 0:
        return _DISPERSIONS[0]
    return math.exp(brentq(score, low, high, xtol=1e-7)) if score(high) < 0 else _DISPERSIONS[1]
