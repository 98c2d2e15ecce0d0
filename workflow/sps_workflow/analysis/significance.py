"""Tests that hold their level for any number of runs, and the correction for many of them."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, bdtrc

from sps_core.arrays import FloatArray, IntArray


def binomial_p(successes: ArrayLike, trials: int, share: float) -> FloatArray:
    """Exact and two-sided: twice the smaller tail."""
    k = np.asarray(successes)
    upper = np.where(k > 0, bdtrc(np.maximum(k - 1, 0), trials, share), 1.0)
    return np.asarray(np.minimum(1.0, 2 * np.minimum(bdtr(k, trials, share), upper)))


def uniformity_p(counts: IntArray) -> float:
    """Valid for any number of runs, unlike χ², which fails where cells are sparse.

    The Dvoretzky-Kiefer-Wolfowitz bound sees a drift and exact tests of single cells see a spike.
    Bonferroni's rule joins them.
    """
    runs, m = int(counts.sum()), len(counts)
    distance = np.abs(np.cumsum(counts) / runs - np.arange(1, m + 1) / m).max()
    drift = 2 * math.exp(-2 * runs * distance**2)
    spike = m * float(binomial_p([counts.min(), counts.max()], runs, 1 / m).min())
    return min(1.0, 2 * min(drift, spike))


def holm(p_values: FloatArray) -> FloatArray:
    """Adjusted p-values that control the family-wise error under any dependence."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(1.0, adjusted)
