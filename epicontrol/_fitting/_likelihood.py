"""-log L of the data, given the model's means; and the same as a sum of squares."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, digamma, gammaln, xlog1py, xlogy

from epicontrol._language import NEGATIVE_BINOMIAL, NORMAL, POISSON
from epicontrol._numerics import Array, Indices

Noise = dict[str, float]  # "k" and "sigma", as far as the data have them
_DISPERSIONS = (1e-3, 1e6)  # Beyond this range of k, the counts are all but 0, or Poisson.
_SIGMAS = (1e-6, 1e6)  # times the size of the data. A closer fit than that shows only the integrator's error.
_LEAST_MEAN = 1e-200  # A search may pass where the model expects no case at all.


class Likelihood:
    def __init__(self, seen: Array, noises: Sequence[str]) -> None:
        self.seen = seen
        self.normal, self.poisson, self.spread = (np.equal(noises, it) for it in (NORMAL, POISSON, NEGATIVE_BINOMIAL))
        size = math.sqrt(np.mean(seen[self.normal] ** 2)) or 1.0 if self.normal.any() else 0.0
        self.ranges = {"k": _DISPERSIONS} if self.spread.any() else {}
        self.ranges |= {"sigma": (size * _SIGMAS[0], size * _SIGMAS[1])} if size else {}
        counts = seen[self.poisson]
        self._poisson_floor = float(np.sum(counts - xlogy(counts, counts) + gammaln(counts + 1)))
        self.lowest = self.floor({name: limits[name == "k"] for name, limits in self.ranges.items()})

    def best_noise(self, means: Array, held: Noise | None = None) -> Noise:
        noise = dict(held or {})
        if "k" in self.ranges and "k" not in noise:
            noise["k"] = _best_dispersion(self.seen[self.spread], np.maximum(means[self.spread], _LEAST_MEAN))
        if "sigma" in self.ranges and "sigma" not in noise:
            misses = (means - self.seen)[self.normal]
            noise["sigma"] = max(math.sqrt(misses @ misses / len(misses)), self.ranges["sigma"][0])
        return noise

    def floor(self, noise: Noise) -> float:
        """-log L if each mean were what was seen."""
        total = self._poisson_floor
        if k := noise.get("k"):
            y = self.seen[self.spread]
            total += float(np.sum(betaln(k, y + 1) + np.log(y + k) + k * np.log1p(y / k) - xlogy(y, y / (y + k))))
        if sigma := noise.get("sigma"):
            total += int(self.normal.sum()) * math.log(math.sqrt(2 * math.pi) * sigma)
        return total

    def residuals(self, means: Array, noise: Noise) -> tuple[Array, Array]:
        """Deviance residuals, half of whose squares add to `floor`; and their slopes by the means."""
        y, m = self.seen, np.where(self.normal, means, np.maximum(means, _LEAST_MEAN))
        variances, k = self.variances(m, noise), noise.get("k")
        with np.errstate(all="ignore"):
            ratio = np.where(np.abs(m - y) < y / 2, xlog1py(y, (y - m) / m), xlogy(y, y / m))
            halves = ratio - (np.where(self.spread, (y + k) * np.log1p((y - m) / (m + k)), y - m) if k else y - m)
            plain = (m - y) / np.sqrt(variances)
            same = self.normal | (np.abs(m - y) < 1e-7 * m)  # So near, the deviance is mostly rounding.
            residuals = np.where(same, plain, np.sign(m - y) * np.sqrt(2 * np.abs(halves)))
            slopes = np.where(same | (residuals == 0), variances**-0.5, (m - y) / variances / residuals)
        return residuals, np.where(m == means, slopes, 0.0)

    def variances(self, means: Array, noise: Noise) -> Array:
        counted = means + self.spread * means**2 / noise["k"] if "k" in noise else means
        return np.where(self.normal, noise["sigma"] ** 2, counted) if "sigma" in noise else counted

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
        rates, k = means.clip(0, 1e18), noise.get("k", 1.0)
        counts = random.poisson(np.where(self.spread, random.gamma(k, rates / k), rates).clip(0, 1e18))
        return np.where(self.normal, random.normal(means, noise.get("sigma", 0.0)), counts)


def _best_dispersion(y: Array, m: Array) -> float:
    def score(log_k: float) -> float:
        k = math.exp(log_k)
        return float(np.sum(digamma(y + k) - digamma(k) - np.log1p(m / k) + (m - y) / (m + k))) * k

    low, high = map(math.log, _DISPERSIONS)
    if not score(low) > 0:
        return _DISPERSIONS[0]
    return math.exp(brentq(score, low, high, xtol=1e-7)) if score(high) < 0 else _DISPERSIONS[1]
