"""Compute partial rank correlation coefficients (Marino, Hogue, Ray and Kirschner 2008).

The inputs have the shape (n, k), with a row for each sample, and the output has the shape (n,). Replace each column by
its ranks. Regress the ranks of input j, and those of the output, on the ranks of the other inputs. The coefficient r_j
is the correlation of the two residuals. Its 95% confidence interval is

    tanh(z ± t*s),      with Fisher's z = artanh(r_j),

where t is a quantile of Student's distribution, and s is the larger of the jackknife's error and 1/sqrt(n - k - 2).
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata, t

from epicontrol._numerics import Array

_GROUPS = 50  # The jackknife leaves out one of these at a time. More would cost time and change little.
_NEGLIGIBLE = 1e-8  # A residual of ranks that is shorter than this times the number of rows is only rounding.


class Correlation(NamedTuple):
    value: float
    low: float  # The 95% confidence interval runs from `low` to `high`.
    high: float


def prcc(inputs: Array, output: Array) -> list[Correlation | None]:
    """Correlate the ranks of each column with the output's, once those of the other columns are regressed out.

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
    lows = np.minimum(np.tanh(centres - margins), values)
    highs = np.maximum(np.tanh(centres + margins), values)
    return [None if np.isnan(row[0]) else Correlation(*row) for row in np.column_stack([values, lows, highs]).tolist()]


def _partial_correlations(inputs: Array, output: Array) -> Array:
    """Regress the output's ranks on those of all inputs X, which gives the coefficients b and the sum of squares SSE.

    The part of column j that the others do not explain has the length d_j = 1/sqrt((X'X)^-1_jj). The partial
    correlation is then b_j*d_j/sqrt((b_j*d_j)^2 + SSE). It is NaN if the others explain that column or the output.
    """
    count = len(output)
    mean_rank = (count + 1) / 2
    ranks = rankdata(inputs, axis=0) - mean_rank
    target = rankdata(output) - mean_rank
    left, singular_values, right = np.linalg.svd(ranks, full_matrices=False)
    kept = singular_values > _NEGLIGIBLE * count
    inverse_root = right[kept].T / singular_values[kept]  # This times its transpose is the pseudoinverse of X'X.
    coefficients = inverse_root @ (left[:, kept].T @ target)
    is_independent = np.linalg.norm(right[~kept], axis=0) < 1e-6  # Such a column has no part in the null space of X.
    explained = coefficients / np.where(is_independent, np.linalg.norm(inverse_root, axis=1), np.nan)
    lengths = np.hypot(explained, np.linalg.norm(target - ranks @ coefficients))
    return np.asarray(explained / np.where(lengths > _NEGLIGIBLE * count, lengths, np.nan))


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
