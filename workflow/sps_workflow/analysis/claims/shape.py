"""Theorem 3: the region ends up in a barely inflated ellipsoid. See docs/reference/verdicts.md."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import betaincinv, chdtri

from sps_core.arrays import FloatArray
from sps_core.regions.ellipsoid import chi_square_quantile
from sps_workflow.analysis.claims.claim import Claim, Finding
from sps_workflow.analysis.claims.limit import LimitClaim, drift_of
from sps_workflow.analysis.claims.sizes import resample, usable_sizes
from sps_workflow.analysis.points import PlainCube
from sps_workflow.analysis.stored_runs import RegionTable, region_table
from sps_workflow.analysis.verdict import plus_minus
from sps_workflow.measures.regions import mean_and_error, ratios
from sps_workflow.significance import Outcome
from sps_workflow.statements.rate import FEWEST_PATHS, SPAN, last_span

_NEAR = 0.25  # of the limit, for the gap at the largest n
_ARRIVED = 0.1
_SLOWEST_RATE = 0.25  # the gap is expected to fall as n^(-1/2)
_MOST_CLIPPED = 0.25
_VOLUMES = ["ellipsoid_volume", "inflated_volume", "ellipsoid_volume_cut", "inflated_volume_cut"]
_NAMES = ["inflation", "margin", "truncated", "clipped", "volume", *_VOLUMES]


@functools.cache
def limit_inflation(d: int, m: int, q: int, confidence: float) -> float:
    """The mean inflation as n → ∞ at fixed m.

    extent / σ² tends to the q-th largest of m - 1 independent χ²_d values, whose upper tail
    probability is Beta(q, m - q).
    """
    tails = betaincinv(q, m - q, (np.arange(20_000) + 0.5) / 20_000)
    return float(np.mean(chdtri(d, tails))) / chi_square_quantile(confidence, d)


class Shape(LimitClaim):
    """For one noise."""

    theorem = 3

    @classmethod
    def made_of(cls, cube: PlainCube) -> Iterator[Claim]:
        for label in sorted(cube.design.noise):
            yield cls(cube, label, None, None, None, drift_of(cube, label))

    def _of_regions(self) -> Finding:
        _, tree, design = self.cube
        tables = {m: region_table(tree, self.noise, m, _NAMES) for m in sorted(design.m)}
        limits = {m: limit_inflation(design.d, m, design.q(m), design.confidence) for m in tables}
        has_variance = math.isfinite(design.variance(self.noise))
        return Finding(
            *_judge(tables, limits, has_variance, design.d),
            failed=sum(table.failed for table in tables.values()),
            pending=sum(table.pending for table in tables.values()),
        )


def _judge(
    tables: dict[int, RegionTable], limits: dict[int, float], has_variance: bool, d: int
) -> tuple[Outcome, str, dict[str, Any]]:
    rows = [_figures(table, m, limits[m]) for m, table in tables.items()]
    last, details = rows[-1], {"by_m": rows}
    seen = f"at n = {last['n'][-1]}, m = {last['m']} the volume is "
    seen += f"{_last(last, 'volume_ratio')} of the plain ellipsoid's"
    seen += "" if last["cut"][-1] else " (not cut at max_pole)"
    if math.isnan(last["volume_ratio"][-1]):
        seen = f"no volume is known at n = {last['n'][-1]}, m = {last['m']}"
    if not has_variance:
        return "inconclusive", f"{seen}; without a known σ² there is no inflated ellipsoid", details
    if not math.isnan(last["inflated_ratio"][-1]):
        seen += f" and {_last(last, 'inflated_ratio')} of the inflated one's, the margin ε is "
        seen += f"{last['margin'][-1]:.2g}, and the mean inflation is " + ", ".join(
            f"{_last(row, 'inflation')} at m = {row['m']} (limit {row['limit']:.3f})"
            for row in rows
        )
    doubts = [f"at m = {m}, {why}" for m in tables if (why := _doubt(tables[m], limits[m], d))]
    if doubt := doubts[0] if doubts else _doubt_across_m(tables, limits):
        return "inconclusive", f"{seen}; {doubt}", details
    trend = "at each m it approaches its limit as n grows, and that falls towards 1 as m grows"
    return "supported", f"{seen}; {trend}", details


def _last(figures: dict[str, Any], name: str) -> str:
    return plus_minus(figures[name][-1], figures[f"{name}_se"][-1])


def _figures(table: RegionTable, m: int, limit: float) -> dict[str, Any]:
    """Means over untruncated regions, along n."""
    cut = [not row.any() for row in table.done & np.isnan(table.values["clipped"])]
    figures: dict[str, Any] = {"m": m, "limit": limit, "n": table.n.tolist(), "cut": cut}
    for row in range(len(table.n)):
        values = {name: array[row] for name, array in table.values.items()}
        samples = ratios(values, cut=cut[row])
        samples["inflation"] = samples.pop("inflation_mean")
        samples["margin"] = values["margin"][values["truncated"] == 0]
        for name, sample in samples.items():
            for key, value in zip((name, f"{name}_se"), mean_and_error(sample), strict=True):
                figures.setdefault(key, []).append(value)
    return figures


def _doubt(table: RegionTable, limit: float, d: int) -> str:
    """Why the mean inflation cannot be said to approach `limit`; empty if it can."""
    sizes = usable_sizes(table, "inflation", d)
    if sizes.shortfall:
        return sizes.shortfall
    n = sizes.n
    at_last = table.n == n[-1]
    clipped = np.mean(table.values["clipped"][at_last][table.done[at_last]] == 1)
    if clipped > _MOST_CLIPPED:
        return (
            f"{clipped:.0%} of the regions at n = {n[-1]} reach the edge of Θ_c, which then "
            "limits the inflation; add a larger n, or raise max_pole"
        )
    gaps = np.abs(resample(sizes.values, _means) / limit - 1)
    highest = np.quantile(gaps[:, -1], 0.975)
    if not highest <= _NEAR:
        gap = f"the inflation at n = {n[-1]} may be {highest:.0%} from its limit"
        return f"{gap}; add larger n or paths"
    if highest > _ARRIVED and np.quantile(gaps[:, -1] - gaps[:, 0] / 2, 0.975) > 0:
        return f"the gap to the limit has not clearly halved since n = {n[0]}"
    for earlier in (-2, last_span(n)):
        allowed = gaps[:, earlier] * (n[earlier] / n[-1]) ** _SLOWEST_RATE
        if np.quantile(gaps[:, -1] - allowed, 0.005) > 0:
            return f"the gap to the limit has stopped falling between n = {n[earlier]} and {n[-1]}"
    return ""


def _doubt_across_m(tables: dict[int, RegionTable], limits: dict[int, float]) -> str:
    """Why the inflation cannot be said to fall towards 1 as m grows; empty if it can."""
    first, last = min(tables), max(tables)
    if first == last:
        return "one value of m cannot show what happens as m grows"
    if limits[last] > limits[lowest := min(limits, key=limits.__getitem__)]:
        return (
            f"the limit rises from m = {lowest} to {last}, since q is rounded down; "
            "end with a larger m for which (1 - confidence) m is a whole number"
        )
    if last < SPAN * first:
        return f"the values of m must span a factor of {SPAN} to show what happens as m grows"
    if limits[last] > 1 + _ARRIVED:
        return f"even the limit at m = {last} is over {_ARRIVED:.0%} above 1; add a larger m"
    # Partial cubes may have reached different n at each m, so compare where both have paths.
    pair = np.array([tables[m].values["inflation"] for m in (first, last)])
    pair[np.array([tables[m].values["truncated"] != 0 for m in (first, last)])] = np.nan
    shared = (~np.isnan(pair)).all(axis=0)
    rows = np.flatnonzero(shared.sum(axis=1) >= FEWEST_PATHS)
    if not len(rows):
        return f"too few paths have their regions at both m = {first} and {last}"
    means = resample(pair[:, rows[-1], shared[rows[-1]]], _means)
    low, high = np.quantile(means[:, 1] - means[:, 0], [0.005, 0.975])
    arrived = np.quantile(np.abs(means[:, 1] - 1), 0.975) <= _ARRIVED
    if low > 0 or not (high < 0 or arrived):
        return f"the inflation has not clearly fallen from m = {first} to {last}"
    return ""


def _means(paths: FloatArray) -> FloatArray:
    return np.asarray(np.nanmean(paths, axis=1))
