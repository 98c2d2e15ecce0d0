"""Tests that hold their level for any number of runs, and the correction for many of them."""

import bisect
import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, bdtrc, betaincinv

from sps_core.arrays import FloatArray, IntArray

Outcome = Literal["supported", "inconclusive", "contradicted", "outside_assumptions"]

WIDEST_TOLERANCE = 0.01


def default_tolerance(risk: float) -> float:
    """A wider one would support a method that misses several times as often as it claims."""
    return float(f"{min(WIDEST_TOLERANCE, risk / 5):.12g}")


def exact_interval(successes: ArrayLike, trials: ArrayLike, risk: float = 0.05) -> FloatArray:
    """(2, ...): Clopper and Pearson's, of shares."""
    hits, misses = np.asarray(successes), np.subtract(trials, successes)
    low = np.where(hits == 0, 0.0, betaincinv(hits, misses + 1, risk / 2))
    return np.array([low, np.where(misses == 0, 1.0, betaincinv(hits + 1, misses, 1 - risk / 2))])


def clopper_pearson(successes: int, trials: int) -> tuple[float, float]:
    """The exact 95 % interval of one share; NaN without trials."""
    low, high = exact_interval(successes, trials).tolist() if trials else (np.nan, np.nan)
    return low, high


def quantile_ranks(count: int, share: float) -> tuple[int, int]:
    """The order statistics, from 1, between which a quantile lies with a chance of 95 % or more.

    They are 0 and `count` + 1 where the values are too few to bound it.
    """

    def least(level: float) -> int:
        return bisect.bisect_left(range(count), level, key=lambda k: float(bdtr(k, count, share)))

    return least(0.025), least(0.975) + 1


def band(count: int, level: float = 0.05) -> float:
    """An empirical distribution function strays farther with at most this chance, by DKW."""
    return math.sqrt(math.log(2 / level) / (2 * count))


def decimals(error: float) -> int:
    """How many a figure with this standard error deserves."""
    return min(8, max(0, -math.floor(math.log10(error)))) if 0 < error < math.inf else 3


def share_in_words(successes: int, trials: int) -> str:
    """With its 95 % interval."""
    low, high = clopper_pearson(successes, trials)
    places = decimals((high - low) / 4)
    return f"{successes / trials:.{places}f} [{low:.{places}f}, {high:.{places}f}]"


def rounded_up(count: float) -> int:
    """To two digits."""
    return int(math.ceil(count / (unit := 10 ** max(0, len(str(int(count))) - 2))) * unit)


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
