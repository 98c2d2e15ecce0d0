"""Theorem 2: the regions of one sample path shrink to θ*. See docs/reference/verdicts.md."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_workflow.analysis.claims.claim import Claim, Finding
from sps_workflow.analysis.claims.limit import LimitClaim, drift_of
from sps_workflow.analysis.claims.sizes import resample, usable_sizes
from sps_workflow.analysis.points import PlainCube
from sps_workflow.analysis.stored_runs import RegionTable, region_table
from sps_workflow.significance import Outcome
from sps_workflow.statements.rate import last_span

_SLOWEST_SLOPE = -0.25  # half of the rate that Theorem 3 implies
_LEAST_STAYING = 0.9
_STRAY = 5.0  # times the median radius; in the limit that is over ten standard errors of θ̂


class Consistency(LimitClaim):
    """For one noise and m."""

    theorem = 2
    m: int

    @classmethod
    def made_of(cls, cube: PlainCube) -> Iterator[Claim]:
        for label in sorted(cube.design.noise):
            drift = drift_of(cube, label)
            yield from (cls(cube, label, None, m, None, drift) for m in sorted(cube.design.m))

    def _of_regions(self) -> Finding:
        table = region_table(self.cube.tree, self.noise, self.m, ["radius", "truncated"])
        return Finding(
            *_judge(table, self.cube.design.d), failed=table.failed, pending=table.pending
        )


def _judge(table: RegionTable, d: int) -> tuple[Outcome, str, dict[str, Any]]:
    sizes = usable_sizes(table, "radius", d)
    if sizes.shortfall:
        return "inconclusive", sizes.shortfall, {}
    # A region of unknown reach counts as infinite, which can only speak against the theorem.
    n, radius = sizes.n, np.where(np.isnan(sizes.values), np.inf, sizes.values)
    medians = np.median(radius, axis=1)
    resampled = resample(radius, lambda paths: np.median(paths, axis=1))
    last = last_span(n)
    slope, low, high = _slope(n, medians, resampled)
    late_slope, _, late_high = _slope(n[last:], medians[last:], resampled[:, last:])

    from_here_on = np.maximum.accumulate(radius[::-1], axis=0)[::-1]
    smallest = min(2 * medians[-1], medians[0] / 2)
    balls = np.geomspace(medians[0], smallest, 4) if smallest else np.empty(0)
    staying = {
        f"{ball:.2g}": np.mean(from_here_on <= float(f"{ball:.2g}"), axis=1) for ball in balls
    }
    settled = float(np.mean(radius[-1] <= medians[0]))
    details = {
        "n": n.tolist(),
        "paths": radius.shape[1],
        "radius_median": medians.tolist(),
        "slope": slope,
        "slope_interval": [low, high],
        "late_slope": late_slope,
        "staying": {ball: shares.tolist() for ball, shares in staying.items()},
    }
    seen = (
        f"from n = {n[0]} to {n[-1]} the median radius goes from {medians[0]:.3g} to "
        f"{medians[-1]:.3g}, with log-log slope {slope:.2f} [{low:.2f}, {high:.2f}]"
    )
    for ball, shares in list(staying.items())[-1:]:
        seen += f"; {shares[-1]:.0%} of {radius.shape[1]} paths end within ε = {ball}"
    if not high < _SLOWEST_SLOPE:
        return "inconclusive", f"{seen}; the slope is not clearly below {_SLOWEST_SLOPE}", details
    if not late_high < _SLOWEST_SLOPE:
        late = f"from n = {n[last]} on, the slope {late_slope:.2f}"
        return "inconclusive", f"{seen}; {late} is not clearly below {_SLOWEST_SLOPE}", details
    if settled < _LEAST_STAYING:
        return "inconclusive", f"{seen}; {1 - settled:.0%} of the paths have not shrunk", details
    if strays := int(np.sum(sizes.values[-1] > _STRAY * medians[-1])):
        far = f"{strays:,} paths end over {_STRAY:g} times as far out as the median"
        return "inconclusive", f"{seen}; {far}", details
    return "supported", seen, details


def _slope(n: IntArray, medians: FloatArray, resampled: FloatArray) -> tuple[float, float, float]:
    """The least-squares slope of log radius on log n, with its 95 % interval."""
    x = np.log(n) - np.log(n).mean()
    with np.errstate(all="ignore"):
        slopes = np.log(np.vstack([medians, resampled])) @ x / (x @ x)
    slopes[~np.isfinite(slopes)] = np.inf
    low, high = np.quantile(slopes[1:], [0.025, 0.975], method="nearest")
    return float(slopes[0]), float(low), float(high)
