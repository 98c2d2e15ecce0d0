"""Regions against the ellipsoid that a fixed margin η inflates."""

import logging
import math

import numpy as np
import xarray as xr

from sps_core.arrays import FloatArray
from sps_workflow.analysis.stored_runs import pieces
from sps_workflow.campaign import Design, Scenario
from sps_workflow.errors import IncompleteError, InputError
from sps_workflow.measures import DONE, MEASURES, Values
from sps_workflow.measures.regions import mean_and_error, nominal_level
from sps_workflow.simulation import Paths

log = logging.getLogger(__name__)


def against_margin(
    cube: xr.DataTree, design: Design, scenario: Scenario, eta: float
) -> dict[str, float]:
    measure = MEASURES["regions"]
    parts = list(pieces(cube, "regions", scenario, [v.name for v in measure.variables]))
    values = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    level, d = nominal_level(design, scenario.noise), design.d
    defined = (values["status"] == DONE) & ~np.isnan(values["inflated_volume"])
    whole = defined & (values["truncated"] == 0)
    # An empty region has no margin and is inside; a truncated one is not known to be.
    inside = (whole & ~(values["margin"] > eta))[defined]
    growth = (level + eta) / (level + np.fmax(values["margin"], 0))
    with np.errstate(all="ignore"):
        volumes = values["inflated_volume"] * growth ** (d / 2)
        if "clipped" in values and not np.isnan(values["clipped"][whole]).any():
            # An ellipsoid within one that Θ_c does not cut is not cut either.
            spared = (growth <= 1) & (values["inflated_volume_cut"] == values["inflated_volume"])
            try:
                rows = np.flatnonzero(whole & ~spared).tolist()
                volumes[rows] = _cut_volumes(Paths(design, scenario), values, rows, eta)
            except (InputError, IncompleteError) as error:
                log.warning("margin_ratio of %s is not cut at max_pole: %s", scenario, error)
        ratio, error_of_ratio = mean_and_error((values["volume"] / volumes)[whole])
    contained = float(inside.mean()) if len(inside) else math.nan
    return {"contained": contained, "margin_ratio": ratio, "margin_ratio_se": error_of_ratio}


def _cut_volumes(paths: Paths, stored: Values, replicates: list[int], eta: float) -> FloatArray:
    """The cube does not keep R_n, so the records are simulated again."""
    design, volumes = paths.design, []
    variance = design.variance(paths.scenario.noise)
    for replicate in replicates:
        data = paths.data(replicate)
        kept = stored["estimate"][replicate]
        if np.abs(data.estimate - kept).max() > 1e-6 * np.abs(kept).max():
            raise InputError("this installation draws other records than the cube's")
        ellipsoid = data.ellipsoid(design.confidence, variance, eta)
        volumes.append(ellipsoid.volume_within(design.region.max_pole))
    return np.array(volumes)
