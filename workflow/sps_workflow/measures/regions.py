"""The size and reach of the whole region."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sps_core import SPS, Model, Region
from sps_core.arrays import BoolArray, FloatArray
from sps_core.regions.ellipsoid import chi_square_quantile, f_quantile, volumes_at
from sps_workflow.campaign import Design, Scenario
from sps_workflow.campaign.design import parameters_of
from sps_workflow.campaign.methods import BUILT_IN
from sps_workflow.campaign.noise import Declared
from sps_workflow.measures.measure import (
    DONE,
    Dimension,
    Measure,
    Trials,
    Values,
    Variable,
    count,
    is_iterative,
)
from sps_workflow.measures.runs import Runs
from sps_workflow.simulation import Paths
from sps_workflow.systems.system import Key

#: Rounding can move a point across the boundary, and the search then takes another course.
_searched = partial(Variable, tolerance=0.005)

_OUTSIZED = 10.0  # times the median, or times this number if that is less
_ERRORS = 4.0  # standard errors, by which two searches' volumes may differ
_INNER = 0.05  # the same for their inner estimates, as a share

PARAMETER = Dimension(
    Variable("parameter", "name of the parameter", "str"),
    parameters_of,
    # Added points may have other orders, and empty columns take no space.
    lambda design, is_swept: design.system.most_names if is_swept else design.d,
)
_AT_ONCE = 256
_PLAIN = "volume", "volume_error", "extent", "radius"  # from `Batch.plain_regions`
_FINISHED = Trials("region_count")


class Regions(Measure):
    name = "regions"
    table = "region"
    standing = True
    dimensions = (PARAMETER,)
    unchanged_since = 3
    variables = (
        Variable("truncated", "1 where the search could not enclose the region", "int8", -1, True),
        Variable("estimate", "least-squares estimate θ̂", along=("parameter",)),
        _searched("volume", "volume of the SPS region"),
        _searched("volume_error", "standard error of the volume", scale="volume"),
        _searched("extent", "largest n (θ − θ̂)' R_n (θ − θ̂) in the region"),
        _searched("radius", "largest distance from the true parameter to the region"),
        Variable("ellipsoid_volume", "volume of the asymptotic ellipsoid, with σ̂²"),
        _searched(
            "margin", "extent − μσ²: the smallest ε for Theorem 3's inclusion", scale="extent"
        ),
        _searched("inflation", "extent / μσ²"),
        _searched("inflated_volume", "volume of the ellipsoid of level μσ² + max(margin, 0)"),
        _searched("ellipsoid_volume_cut", "volume of the asymptotic ellipsoid within Θ_c", since=2),
        _searched("inflated_volume_cut", "volume of the inflated ellipsoid within Θ_c", since=2),
        Variable(
            "clipped", "1 where the region reaches the edge of Θ_c", "int8", -1, True, since=2
        ),
        _searched("f_ellipsoid_volume_cut", "volume of the F ellipsoid within Θ_c", since=3),
        _searched(
            "far_share",
            "share of the volume beyond three radii of the ellipsoid",
            only=is_iterative,
        ),
    )
    summary = (
        count("region_count", "finished regions"),
        count("region_undefined_count", "finished regions that are empty or undefined"),
        count("uncut_count", "regions without cut volumes; if any, the ratios use uncut ones"),
        count("wild_count", "untruncated regions large enough to distort a mean"),
        Variable("truncated_share", "share of finished regions that are truncated", of=_FINISHED),
        Variable(
            "clipped_share", "share of finished regions that reach the edge of Θ_c", of=_FINISHED
        ),
        Variable("volume_median", "median volume, truncated regions at their lower bounds"),
        Variable("radius_median", "median radius, truncated regions at their lower bounds"),
        Variable(
            "volume_ratio",
            "mean of volume / ellipsoid_volume_cut over untruncated regions; see uncut_count",
        ),
        Variable("volume_ratio_se", "standard error of volume_ratio"),
        count("volume_ratio_count", "regions that volume_ratio is the mean of"),
        Variable("volume_ratio_median", "median of the ratios that volume_ratio is the mean of"),
        Variable(
            "f_volume_ratio",
            "mean of volume / f_ellipsoid_volume_cut over untruncated regions; see uncut_count",
        ),
        Variable("f_volume_ratio_se", "standard error of f_volume_ratio"),
        Variable("f_volume_ratio_median", "median of what f_volume_ratio is the mean of"),
        Variable(
            "inflated_ratio",
            "mean of volume / inflated_volume_cut over untruncated regions; see uncut_count",
        ),
        Variable("inflated_ratio_se", "standard error of inflated_ratio"),
        Variable("inflation_mean", "mean inflation over untruncated regions"),
        Variable("inflation_mean_se", "standard error of inflation_mean"),
        Variable("far_share_mean", "mean far_share over untruncated regions", only=is_iterative),
    )

    def key(self, design: Design, noise: str) -> Key:
        """What a noise declares may change, except where that decides σ²."""
        key = search_key(design)
        if isinstance(own := design.noise[noise], Declared):
            key["noise"] = {
                "assumptions (as the variance they give)": f"{own.true_variance():.12g}"
            }
        return key

    def batch_size(self, design: Design, scenario: Scenario) -> int:
        """Records are simulated together, but a failed batch is searched again run by run."""
        return (
            1
            if self.functions(design, scenario)
            else min(_AT_ONCE, Runs().batch_size(design, scenario))
        )

    def compute(self, paths: Paths, replicates: Sequence[int]) -> Values:
        (batch, draws), design = paths.trial(replicates, BUILT_IN), paths.design
        q, settings = design.q(paths.scenario.m), design.region
        models = [batch.record(r).data for r in range(len(batch))]
        plain = batch.plain_regions(draws, q, settings.grid, settings.max_pole, paths.theta)
        rows = []
        for r, (data, own) in enumerate(zip(models, plain.tolist(), strict=True)):
            if math.isnan(own[0]):
                found = _of_region(paths, find(design, SPS.from_packed(data, q, *draws.of(r))))
            else:
                found = dict(zip(_PLAIN, own, strict=True), truncated=False, clipped=False)
            rows.append(_with_ellipsoids(paths, data, found))
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}

    def summarise(
        self, design: Design, scenario: Scenario, blocks: Iterable[Values]
    ) -> dict[str, float]:
        parts = list(blocks)  # medians need them all, and regions come in thousands only
        if not sum(len(part["volume"]) for part in parts):
            return {}
        values = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        lacking = self.lacking(values)
        uncut = int(lacking[2].sum())
        samples = ratios(values, cut=not uncut)
        if uncut:  # whole ellipsoids differ only in their levels
            samples["f_volume_ratio"] = samples["volume_ratio"] / _f_growth(design, scenario.n)
        elif not lacking[3].any():
            samples["f_volume_ratio"] = _share_of(values, "f_ellipsoid_volume_cut")
        defined = samples["volume_ratio"][np.isfinite(samples["volume_ratio"])]
        result = {
            "region_count": len(values["volume"]),
            "region_undefined_count": int(np.isnan(values["radius"]).sum()),
            "uncut_count": uncut,
            "wild_count": int(
                np.sum(_outsized(samples["volume_ratio"]) | _outsized(samples["inflation_mean"]))
            ),
            "truncated_share": float(np.mean(values["truncated"])),
            "clipped_share": math.nan if uncut else float(np.mean(values["clipped"])),
            "volume_median": _median(values["volume"]),
            "radius_median": _median(values["radius"]),
            "volume_ratio_count": len(defined),
            "volume_ratio_median": _median(defined),
        }
        if "f_volume_ratio" in samples:
            sample = samples["f_volume_ratio"]
            result["f_volume_ratio_median"] = _median(sample[np.isfinite(sample)])
        if "far_share" in values:
            whole = values["far_share"][values["truncated"] == 0]
            result["far_share_mean"] = mean_and_error(whole)[0]
        for key, sample in samples.items():
            result[key], result[f"{key}_se"] = mean_and_error(sample)
        return result

    def lacking(self, values: Mapping[str, Any]) -> dict[int, BoolArray]:
        done, clipped = values["status"] == DONE, values["clipped"]
        has_ellipsoid = ~np.isnan(values["ellipsoid_volume"])
        return {
            2: done & (clipped != 0) & (clipped != 1),
            3: done & has_ellipsoid & np.isnan(values["f_ellipsoid_volume_cut"]),
        }

    def allowances(self, fresh: Values, stored: Values) -> dict[str, Any]:
        inner = {name: _INNER * fresh[name] for name in ("extent", "radius", "inflation")}
        growth = (1 + _INNER) ** (len(fresh["estimate"]) / 2) - 1
        inner |= {name: growth * fresh[name] for name in ("inflated_volume", "inflated_volume_cut")}
        inner |= {"far_share": np.array(_INNER)} if "far_share" in fresh else {}
        return within_errors(fresh, stored, inner | {"margin": inner["extent"]})


def within_errors(fresh: Values, stored: Values, inner: dict[str, Any]) -> dict[str, Any]:
    """Allowances for a region's volume and its `inner` estimates; none after the same search.

    Another search shows in another standard error. Truncated regions have only lower bounds.
    """
    errors = float(fresh["volume_error"]), float(stored["volume_error"])
    if fresh["truncated"] and stored["truncated"] == 1:
        return dict.fromkeys([*inner, "volume", "volume_error"], math.inf)
    if math.isclose(*errors, rel_tol=1e-9):
        return {}
    return inner | {"volume": _ERRORS * math.hypot(*errors), "volume_error": math.inf}


def ratios(values: Values, *, cut: bool) -> dict[str, FloatArray]:
    """The samples of Theorem 3's means; NaN where the region is truncated."""
    suffix = "_cut" * cut
    return {
        "volume_ratio": _share_of(values, f"ellipsoid_volume{suffix}"),
        "inflated_ratio": _share_of(values, f"inflated_volume{suffix}"),
        "inflation_mean": np.where(values["truncated"] == 0, values["inflation"], np.nan),
    }


def _share_of(values: Values, ellipsoid: str) -> FloatArray:
    with np.errstate(all="ignore"):
        return np.where(values["truncated"] == 0, values["volume"] / values[ellipsoid], np.nan)


def _f_growth(design: Design, n: int) -> float:
    """The volume of the whole F ellipsoid over that of the asymptotic one."""
    confidence, d = design.confidence, design.d
    return float((f_quantile(confidence, d, n) / chi_square_quantile(confidence, d)) ** (d / 2))


def _median(sample: FloatArray) -> float:
    defined = sample[~np.isnan(sample)]
    return float(np.median(defined)) if len(defined) else math.nan


def _outsized(sample: FloatArray) -> BoolArray:
    return sample > _OUTSIZED * min(max(1.0, _median(sample)), _OUTSIZED)


def search_key(design: Design) -> Key:
    return {
        "confidence": design.confidence,
        "region": design.region.model_dump(exclude={"replicates"}),
    }


def find(design: Design, sps: SPS) -> Region:
    return sps.region(design.region.grid, design.region.max_pole)


def nominal_level(design: Design, noise: str) -> float:
    """μσ²; NaN where σ² is not known."""
    mu = chi_square_quantile(design.confidence, design.d)
    return mu * design.variance(noise)


def figures(paths: Paths, sps: SPS, region: Region) -> dict[str, float | FloatArray]:
    return _with_ellipsoids(paths, sps.data, _of_region(paths, region))


def _of_region(paths: Paths, region: Region) -> dict[str, float]:
    return {
        "truncated": region.truncated,
        "volume": region.volume,
        "volume_error": region.volume_error,
        "extent": region.extent,
        "radius": region.radius(paths.theta),
        "clipped": region.clipped,
    } | ({"far_share": region.far_share} if is_iterative(paths.design) else {})


def _with_ellipsoids(
    paths: Paths, data: Model, found: dict[str, float]
) -> dict[str, float | FloatArray]:
    design, extent = paths.design, found["extent"]
    level, max_pole = nominal_level(design, paths.scenario.noise), design.region.max_pole
    ellipsoid = data.ellipsoid(design.confidence)
    empty = found["volume"] == 0 and math.isnan(extent)
    own = ellipsoid.level or math.nan
    enclosing = level if empty or extent < level or math.isnan(level) else extent
    textbook = data.f_ellipsoid(design.confidence)
    plain, inflated = (volumes_at(ellipsoid, each, max_pole) for each in (own, enclosing))
    return {
        **found,
        "estimate": np.full(data.d, np.nan) if data.singular else data.estimate,
        "ellipsoid_volume": plain[0],
        "margin": extent - level,
        "inflation": extent / level,
        "inflated_volume": inflated[0],
        "ellipsoid_volume_cut": plain[1],
        "inflated_volume_cut": inflated[1],
        "f_ellipsoid_volume_cut": volumes_at(textbook, textbook.level or own, max_pole)[1],
    }


def mean_and_error(sample: FloatArray) -> tuple[float, float]:
    """Over the defined values."""
    values = sample[np.isfinite(sample)]
    if len(values) < 2:
        return (float(values[0]) if len(values) else math.nan), math.nan
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))
