"""What the verdicts on the two limit theorems share: which sizes count, and resampling of paths."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_workflow.analysis.stored_runs import RegionTable
from sps_workflow.statements.rate import FEWEST_PATHS, FEWEST_SIZES, SPAN, TOO_FEW_SIZES

_SAMPLES_PER_PARAMETER = 25  # at the largest n
_MOST_UNKNOWN = 0.05
_RESAMPLES = 1000


class Sizes(NamedTuple):
    n: IntArray
    values: FloatArray  #: (n, paths); NaN where the region is truncated, empty or undefined
    shortfall: str  #: why no verdict can rest on them, if none can


def usable_sizes(table: RegionTable, name: str, d: int) -> Sizes:
    """The largest values of n, down to where unknown regions would decide the figure."""
    rows = table.done.sum(axis=1) >= FEWEST_PATHS
    paths = table.done[rows].all(axis=0) & rows.any()
    values = np.where(table.values["truncated"] == 0, table.values[name], np.nan)[rows][:, paths]
    n = table.n[rows]
    if paths.sum() < FEWEST_PATHS:
        return Sizes(n, values, f"too few paths have their regions; {FEWEST_PATHS} are needed")
    unknown = np.isnan(values).mean(axis=1)
    first = max(np.flatnonzero(unknown > _MOST_UNKNOWN).tolist(), default=-1) + 1
    if len(n) - first >= FEWEST_SIZES and n[-1] >= SPAN * n[first]:
        shortfall = ""
        if n[-1] < (least := _SAMPLES_PER_PARAMETER * d):
            shortfall = (
                f"n = {n[-1]} is too short to speak for a limit; add an n of {least} or more"
            )
        elif truncated := int(np.sum(table.values["truncated"][rows][-1] == 1)):
            shortfall = f"even at n = {n[-1]}, {truncated:,} regions are truncated; add a larger n"
        return Sizes(n[first:], values[first:], shortfall)
    shortfall = f"too few sizes: {TOO_FEW_SIZES}"
    if first:
        cause = f"{unknown[first - 1]:.0%} of the regions at n = {n[first - 1]}"
        shortfall = f"{cause} are truncated, empty or undefined, which leaves {shortfall}"
    return Sizes(n, values, shortfall)


def resample(values: FloatArray, statistic: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """`statistic` of whole paths (columns) drawn with replacement, (resamples, n).

    The seed is fixed, so that a cube always gets the same verdict.
    """
    rng, paths = np.random.default_rng(0), values.shape[1]
    return np.array(
        [statistic(values[:, rng.integers(paths, size=paths)]) for _ in range(_RESAMPLES)]
    )
