"""Store one campaign, and list where its cube differs from the oracle."""

import math
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from audit import oracle
from sps_core import SPS
from sps_core.models.arx import reference
from sps_workflow import Campaign, open_cube
from sps_workflow.cube.storage import Storage
from sps_workflow.cube.store import Cube
from sps_workflow.cube.survey import survey
from sps_workflow.execution.planning.preparation import Work, lay_out
from sps_workflow.execution.work.block import compute_block
from sps_workflow.simulation import Paths

AGREES, DIFFERS = "agrees", "DIFFERS"
_MISSED = 1.05  # the search's extent and radius are inner estimates


class Check(NamedTuple):
    figure: str
    outcome: str  #: `AGREES`, `DIFFERS`, or the documented reason why no comparison is due
    detail: str = ""


def audit(values: dict[str, Any]) -> list[Check]:
    campaign = Campaign.from_dict(values)
    with tempfile.TemporaryDirectory() as folder:
        stored = Cube(Storage(folder), lay_out(campaign, block_size=8)[0])
        (work := Work(stored, None, survey(stored), {})).begin()
        for block in work.found.todo:
            compute_block(stored, block)
        cube = open_cube(folder).isel(noise=0, n=0, m=0).load()
    paths, checks = Paths.of(campaign, campaign.scenarios()[0]), list(_summary(campaign, cube))
    for k in range(campaign.replicates):
        run = {name: array.values[k] for name, array in cube["runs"].data_vars.items()}
        if k < campaign.region_replicates:
            run |= {name: array.values[k] for name, array in cube["regions"].data_vars.items()}
        own = _run(campaign, paths.sps(k), run, np.random.default_rng([campaign.seed, k]))
        checks += [check._replace(detail=f"replicate {k}: {check.detail}") for check in own]
    return checks


def _check(figure: str, agrees: Any, stored: Any, expected: Any) -> Check:
    return Check(figure, AGREES if agrees else DIFFERS, f"stored {stored}, expected {expected}")


def _close(figure: str, stored: Any, expected: Any, share: float, slack: Any = 0.0) -> Check:
    agrees = np.isclose(stored, expected, rtol=share, atol=slack, equal_nan=True).all()
    return _check(figure, agrees, stored, expected)


def _run(campaign: Campaign, sps: SPS, run: dict[Any, Any], rng: Any) -> Iterator[Check]:
    theta, data = campaign.theta, sps.data
    rows = np.arange(len(data.y) - data.n, len(data.y))
    lags = [-data.y[rows - 1 - j] for j in range(data.na)]
    phi = np.column_stack(lags + [data.u[rows - data.nk - j, 0] for j in range(data.nb)])
    yield _check("status", run["status"] == 1, run["status"], 1)
    fit = oracle.exact_fit(phi, data.y[rows], theta)
    if fit is None or fit.weakest < 1e-6 or fit.clarity < 1e-11:
        flagged = run.get("truncated", 1) == 1 or math.isnan(run["volume"])
        yield _check("flag of a nearly singular record", flagged, run.get("volume"), "NaN")
        yield Check("other figures", "flagged: singular to six digits, or no noise above rounding")
        return
    rank = reference.rank(data, sps.signs.astype(float), sps.permutation, theta)
    yield _check("true_rank", run["true_rank"] == rank, run["true_rank"], rank)
    rounding = 1e-9 + 1e-14 / fit.weakest / fit.clarity**0.5 + 1e-13 / fit.clarity
    yield _close(
        "ellipsoid_statistic", run["ellipsoid_statistic"], fit.statistic, rounding, rounding
    )
    if "volume" in run:
        yield from _region(campaign, sps, fit, run, rounding, rng)


def _region(
    campaign: Campaign, sps: SPS, fit: oracle.Fit, run: dict[Any, Any], rounding: float, rng: Any
) -> Iterator[Check]:
    assert campaign.region
    d, na, pole, theta = sps.data.d, sps.data.na, campaign.region.max_pole, campaign.theta
    mu, extent = float(stats.chi2.ppf(campaign.confidence, d)), run["extent"]
    level, nominal = mu * fit.variance, mu * campaign.noise["noise"].true_variance()
    spread = math.sqrt(level) * np.linalg.norm(fit.root, axis=1)
    yield _close("estimate", run["estimate"], fit.estimate, 1e-14, rounding * spread)
    yield _close("margin", run["margin"], extent - nominal, 1e-9)
    yield _close("inflation", run["inflation"], extent / nominal, 1e-9)
    inflated = max(nominal, 0 if math.isnan(extent) else extent)
    for name, own in (("ellipsoid_volume", level), ("inflated_volume", inflated)):
        yield _close(name, run[name], fit.volume_of_unit * own ** (d / 2), 10 * rounding)
        cut, error = oracle.cut_volume(rng, fit, own, na, pole) if own > 0 else (math.nan, 0.0)
        yield _close(f"{name}_cut", run[f"{name}_cut"], cut, 10 * rounding, 4.5 * error)
    textbook = d * float(stats.f.ppf(campaign.confidence, d, sps.data.n - d)) * fit.variance
    cut, error = oracle.cut_volume(rng.spawn(1)[0], fit, textbook, na, pole)
    name = "f_ellipsoid_volume_cut"
    yield _close(name, run[name], cut, 10 * rounding, 4.5 * error)
    if run["truncated"]:
        yield Check("other figures", "flagged: truncated")
        return

    reach = 1.02 * math.sqrt(2 * level if math.isnan(extent) else extent)
    seen = oracle.survey(rng, sps, fit, level, reach, pole)
    yield _check("truncated", not seen.unbounded, 0, "1, since it holds a point 10⁴ radii away")
    error = math.hypot(seen.volume_error, run["volume_error"])
    yield _close("volume", run["volume"], seen.volume, 0.005, 4.5 * error)
    yield _check("clipped", run["clipped"] or not seen.on_edge, run["clipped"], seen.on_edge)

    # What is stored must be attained by points of the region, and no sampled one may lie beyond.
    def statistic(points: Any) -> Any:
        return (np.linalg.solve(fit.root, (points - fit.estimate).T) ** 2).sum(axis=0)

    farthest = statistic(seen.points).max(initial=0.0)
    yield _check("extent", farthest <= _MISSED * np.nan_to_num(extent), extent, f">= {farthest}")
    distance = np.linalg.norm(seen.points - theta, axis=1).max(initial=0.0)
    radius = np.nan_to_num(run["radius"])
    yield _check("radius", distance <= _MISSED * radius, radius, f">= {distance}")
    most = np.linalg.norm(fit.estimate - theta) + reach * np.linalg.norm(fit.root, 2)
    yield _check("radius is within the extent", radius <= most, radius, f"<= {most}")
    ball = oracle.shell(rng, 2000, d, reach, reach) @ fit.root.T + fit.estimate
    touches = oracle.largest_pole(ball[:, :na]).max() > pole
    yield _check("clipped only near the edge", touches or not run["clipped"], 1, 0)
    if d <= 3 and len(witnesses := sps.region(campaign.region.grid, pole).points):
        yield _close("extent is attained", extent, statistic(witnesses).max(), 1e-6 + rounding)
        outermost = oracle.largest_pole(witnesses[:, :na]).max()
        yield _check("points lie in Θ_c", outermost <= pole * (1 + 1e-5), outermost, pole)
    for point in seen.points[:2]:
        rank = reference.rank(sps.data, sps.signs.astype(float), sps.permutation, point)
        yield _check("sampled points by Table 2", rank <= sps.m - sps.q, "inside", f"rank {rank}")


def _summary(campaign: Campaign, cube: xr.DataTree) -> Iterator[Check]:
    runs, regions = (cube[name].to_dataset() for name in ("runs", "regions"))
    n, m, d, p = campaign.n[0], campaign.m[0], campaign.d, campaign.confidence
    statistic = runs.ellipsoid_statistic.dropna("replicate")
    whole = regions.where(regions.truncated == 0)
    ratio = whole.volume / whole.ellipsoid_volume_cut
    f_ratio = whole.volume / whole.f_ellipsoid_volume_cut
    samples = {
        "coverage": runs.true_rank <= m - m // 20,
        "ellipsoid_coverage": statistic <= stats.chi2.ppf(p, d),
        "f_ellipsoid_coverage": statistic <= d * stats.f.ppf(p, d, n - d),
        "truncated_share": regions.truncated,
        "clipped_share": regions.clipped,
        "volume_ratio": ratio.where(np.isfinite(ratio)),
        "f_volume_ratio": f_ratio.where(np.isfinite(f_ratio)),
        "inflated_ratio": whole.volume / whole.inflated_volume_cut,
        "inflation_mean": whole.inflation,
    }
    for name, sample in samples.items():
        yield _close(name, float(cube[name].item()), sample.to_series().mean(), 1e-12)
    for name in ("volume", "radius"):
        median = regions[name].to_series().dropna().median()
        yield _close(f"{name}_median", float(cube[f"{name}_median"].item()), median, 1e-12)
    shape = float(cube["inflated_ratio"].item())
    yield _check("inflated_ratio is at most 1", not shape > 1.01, shape, "<= 1")
