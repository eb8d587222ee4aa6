"""Partial rank correlation coefficients (Marino, Hogue, Ray and Kirschner 2008)."""

from typing import NamedTuple

import numpy as np
from scipy.stats import norm, rankdata

from epicontrol._numerics import Array


class Correlation(NamedTuple):
    value: float
    low: float  # the 95% confidence interval
    high: float


def prcc(inputs: Array, output: Array) -> list[Correlation | None]:
    """For each column: the correlation of its ranks with the output's, once the other columns' are regressed out.

    The interval is Fisher's, with one degree of freedom less for each other column. None where nothing varies, or
    there are too few rows.
    """
    count, columns = inputs.shape
    freedom = count - columns - 2
    if freedom < 1 or np.ptp(output) <= 1e-12 * np.abs(output).max():
        return [None] * columns
    ranks, target = rankdata(inputs, axis=0), rankdata(output)
    found: list[Correlation | None] = []
    for index in range(columns):
        others = np.column_stack([np.ones(count), np.delete(ranks, index, axis=1)])
        pair = np.column_stack([ranks[:, index], target])
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        lengths = np.linalg.norm(residuals, axis=0)
        if lengths.min() < 1e-8 * count:
            found.append(None)
            continue
        value = float(np.clip(residuals[:, 0] @ residuals[:, 1] / lengths.prod(), -1, 1))
        centre, margin = np.arctanh(np.clip(value, -1 + 1e-15, 1 - 1e-15)), norm.ppf(0.975) / freedom**0.5
        found.append(
            Correlation(value, min(float(np.tanh(centre - margin)), value), max(float(np.tanh(centre + margin)), value))
        )
    return found
