"""Partial rank correlation coefficients (Marino, Hogue, Ray and Kirschner 2008)."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata, t

from epicontrol._numerics import Array

_GROUPS = 50  # The jackknife leaves out one of these at a time. More would cost time and change little.
_NOTHING = 1e-8  # of the number of rows. A residual of ranks that is shorter than this is only rounding.


class Correlation(NamedTuple):
    value: float
    low: float  # the 95% confidence interval
    high: float


def prcc(inputs: Array, output: Array) -> list[Correlation | None]:
    """For each column: the correlation of its ranks with the output's, once the other columns' are regressed out.

    The result is None where nothing varies, or there are too few rows.
    """
    count, columns = inputs.shape
    freedom = count - columns - 2
    if freedom < 1 or np.ptp(output) <= 1e-12 * np.abs(output).max():
        return [None] * columns
    values = _partial_correlations(inputs, output)
    # Fisher's error holds for normal residuals. Those of a model without noise are not normal, and need the jackknife.
    errors = np.fmax(_jackknife_errors(inputs, output, values), freedom**-0.5)
    margins = t.ppf(0.975, min(freedom, _GROUPS - 1)) * errors
    centres = _fisher_z(values, count)
    lows, highs = np.minimum(np.tanh(centres - margins), values), np.maximum(np.tanh(centres + margins), values)
    return [None if np.isnan(row[0]) else Correlation(*row) for row in np.column_stack([values, lows, highs]).tolist()]


def _partial_correlations(inputs: Array, output: Array) -> Array:
    """Regress the output's ranks on those of all inputs X, which gives the slopes b and the sum of squares SSE.

    The part of column j that the others do not explain has the length d_j = 1/sqrt((X'X)^-1_jj). The partial
    correlation is then b_j*d_j/sqrt((b_j*d_j)^2 + SSE). It is NaN if the others explain that column or the output.
    """
    count = len(output)
    ranks, target = rankdata(inputs, axis=0) - (count + 1) / 2, rankdata(output) - (count + 1) / 2
    left, strengths, axes = np.linalg.svd(ranks, full_matrices=False)
    kept = strengths > _NOTHING * count
    inverse = axes[kept].T / strengths[kept]
    slopes = inverse @ (left[:, kept].T @ target)
    is_own = np.linalg.norm(axes[~kept], axis=0) < 1e-6
    explained = slopes / np.where(is_own, np.linalg.norm(inverse, axis=1), np.nan)
    lengths = np.hypot(explained, np.linalg.norm(target - ranks @ slopes))
    return np.asarray(explained / np.where(lengths > _NOTHING * count, lengths, np.nan))


def _fisher_z(correlations: Array, count: int) -> Array:
    """A perfect correlation has no z. Ranks cannot come nearer to it than one swap, which costs about 12/count^3."""
    nearest = 1 - max(6 / count**3, 1e-15)
    return np.asarray(np.arctanh(correlations.clip(-nearest, nearest)))


def _jackknife_errors(inputs: Array, output: Array, values: Array) -> Array:
    """Return the standard errors of Fisher's z, from leaving out each group of rows in turn (Tukey 1958)."""
    count = len(output)
    groups = min(count, _GROUPS)
    kept_rows = (np.arange(count) % groups != group for group in range(groups))
    without = np.array([_partial_correlations(inputs[kept], output[kept]) for kept in kept_rows])
    scores = _fisher_z(np.where(np.isnan(without), values, without), count)
    return np.asarray(np.sqrt((groups - 1) * scores.var(axis=0)))
