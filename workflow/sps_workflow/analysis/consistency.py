"""Theorem 2: the regions of one sample path shrink to θ*. The rules are in docs/verdicts.md."""

from typing import Any

import numpy as np
import xarray as xr

from sps_core.toolkit import FloatArray, IntArray
from sps_workflow.analysis.assumptions import broken_assumptions, doubted_assumptions
from sps_workflow.analysis.evidence import Evidence
from sps_workflow.analysis.proved import proved
from sps_workflow.analysis.sizes import last_span, resample, usable_sizes
from sps_workflow.analysis.stored_runs import RegionTable, region_table
from sps_workflow.analysis.verdict import Outcome, Verdict, qualify
from sps_workflow.campaign import Campaign

_SLOWEST_SLOPE = -0.25  # half of the rate that Theorem 3 implies
_LEAST_STAYING = 0.9
_STRAY = 5.0  # times the median radius; in the limit that is over ten standard errors of θ̂


def verdicts(cube: xr.DataTree, campaign: Campaign, evidence: dict[str, Evidence]) -> list[Verdict]:
    result = []
    for label in sorted(campaign.noise):
        broken, known = broken_assumptions(campaign, label, 2), evidence[label]
        doubts = known.doubts + doubted_assumptions(cube, label, 2)
        for m in sorted(campaign.m):
            table = region_table(cube, label, m, ["radius", "truncated"])
            outcome, reason, details = _judge(table, campaign.d)
            proofs = proved(cube, campaign, label, m, 2)
            outcome, reason = qualify(
                outcome,
                reason + proofs.remark,
                broken=broken,
                doubts=[*proofs.doubts, *doubts],
                failed=table.failed + known.failed + proofs.failed,
                pending=table.pending,
            )
            result.append(Verdict(2, label, None, m, outcome, reason, details | proofs.details))
    return result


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
