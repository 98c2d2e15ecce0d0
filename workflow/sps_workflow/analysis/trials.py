"""The methods on trial as a table: coverage beside power, and paired differences."""

import logging
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chndtr

from sps_core.arrays import FloatArray
from sps_core.methods.method import ranks
from sps_core.regions.ellipsoid import chi_square_quantile
from sps_workflow.analysis.claims.conditions import broken_assumptions
from sps_workflow.analysis.stored_runs import labels_of, pieces
from sps_workflow.campaign import Design, Scenario
from sps_workflow.errors import IncompleteError, InputError
from sps_workflow.measures import DONE, FAILED, MEASURES, Values
from sps_workflow.simulation import Paths

log = logging.getLogger(__name__)

_LONG_RECORD, _LONG_RECORDS = 2**17, 8


def rows(
    cube: xr.DataTree, design: Design, scenario: Scenario, against: str, limits: "Limits"
) -> list[dict[str, Any]]:
    """One for each method and offset, counted from the stored p-values at the campaign's level."""
    m, q, measure = scenario.m, design.q(scenario.m), MEASURES["methods"]
    held = np.atleast_1d(cube.coords["offset"].values).tolist()
    if sorted(held) != design.offsets:
        raise InputError("the tree has lost offsets; choose them in the table instead")
    order, result = np.argsort(held), []

    def read(label: str) -> list[Values]:
        return [
            {key: array.reshape(len(held), -1)[order].T for key, array in piece.items()}
            for piece in pieces(cube, "methods", scenario, ["p_value"], method=label)
        ]

    def rejections(parts: list[Values]) -> FloatArray:
        """(replicates, offsets): 1 or 0, and NaN where there is no p-value."""
        p = np.concatenate([np.where(v["status"] == DONE, v["p_value"], np.nan) for v in parts])
        return np.where(np.isnan(p), np.nan, ranks(p, m) > m - q).astype(np.float32)

    baseline, limit = rejections(read(against)), limits.power(design, scenario)
    for label in labels_of(cube):
        parts = read(label)
        finished = ({"p_value": v["p_value"][(v["status"] == DONE).all(axis=1)]} for v in parts)
        figures = measure.summarise(design, scenario, finished)
        figures["method_failure_count"] = sum(
            int(np.sum(v["status"][:, 0] == FAILED)) for v in parts
        )
        differences = pd.DataFrame(rejections(parts) - baseline, dtype=np.float64)
        figures["power_difference"] = differences.mean().to_numpy()
        figures["power_difference_se"] = differences.sem().to_numpy()
        figures["power_limit"] = limit
        for i, offset in enumerate(design.offsets):
            own = {key: value[i] if np.ndim(value) else value for key, value in figures.items()}
            result.append({"method": label, "offset": offset, "q": q, "nominal": (m - q) / m} | own)
    return result


def sizes(cube: xr.DataTree, scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The summary of each method's regions, with a width for each parameter."""
    if "method_regions" not in cube.children:
        return {}
    names = [variable.name for variable in MEASURES["method_regions"].summary]
    at = {key: value for key, value in scenario._asdict().items() if key in cube.dims}
    summary, result = cube.to_dataset()[names].sel(at), dict[str, dict[Any, Any]]()
    for label in labels_of(cube):
        own = summary.sel({"method": label}) if "method" in summary.dims else summary
        widths = own["method_width"].to_series().add_prefix("method_width_").to_dict()
        result[label] = {name: own[name].item() for name in names if not own[name].ndim} | widths
    return result


class Limits:
    """The power of the χ² test at local offsets as n grows, which is noncentral χ²."""

    def __init__(self) -> None:
        self._information: dict[tuple[int, str], tuple[Design, float]] = {}

    def power(self, design: Design, scenario: Scenario) -> FloatArray:
        """At each offset; NaN unless they are local and Theorem 3's assumptions hold."""
        if (key := (id(design), scenario.noise)) not in self._information:
            self._information[key] = design, _information(design, scenario)
        mu = chi_square_quantile(1 - design.q(scenario.m) / scenario.m, design.d)
        noncentrality = np.square(design.offsets) * self._information[key][1]
        return np.asarray(1 - chndtr(mu, design.d, np.minimum(noncentrality, 1e4)))


def _information(design: Design, scenario: Scenario) -> float:
    """v' R v / σ² for the direction v, with the limit R of R_n taken from long records."""
    power, noise = design.power, scenario.noise
    if not (power and power.local) or broken_assumptions(design, noise, 3):
        return math.nan
    n = int(min(_LONG_RECORD, design.input.longest() if design.input else math.inf))
    paths, squares = Paths(design, Scenario(noise, n, scenario.m)), []
    direction = power.vector(design.system.parameter_names)
    try:
        for replicate in range(_LONG_RECORDS):
            factor = paths.data(replicate).ellipsoid().factor
            squares.append(np.sum((factor @ direction) ** 2) / n)
    except (InputError, IncompleteError) as error:
        log.warning("the χ² test's limit under the noise %s is left out: %s", noise, error)
        return math.nan
    return float(np.mean(squares)) / design.variance(noise)
