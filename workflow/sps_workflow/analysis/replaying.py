"""Compute one stored run again, from the cube's own campaign."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from sps_core import SPS, Region
from sps_core.geometry.structure import MOST_PARAMETERS
from sps_workflow.analysis.points import Where, only_point
from sps_workflow.analysis.rows import dimensions
from sps_workflow.analysis.stored_runs import check_selection, labels_of
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.cube.tree import AnyCube, campaign_of, opened
from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.measures import DONE, MEASURES, Measure, parts_of, regions
from sps_workflow.simulation import Paths


@dataclass(frozen=True, repr=False)
class Replay:
    campaign: Campaign  #: the plain one at the scenario's point
    scenario: Scenario
    replicate: int
    sps: SPS
    region: Region | None  #: None where there are too many parameters for one
    values: dict[str, Any]  #: every variable, computed afresh; `p_value` is by method
    differences: list[str] | None  #: from the cube; None if the cube has not finished this run
    within_errors: list[str] = field(default_factory=list)  #: the figures that match only so

    def __repr__(self) -> str:
        run = f"{self.scenario}, replicate {self.replicate}"
        matches = f"{self.matches}" + " within stated errors" * bool(
            self.matches and self.within_errors
        )
        return f"Replay({run}: true_rank={self.values['true_rank']}, matches={matches})"

    @property
    def matches(self) -> bool | None:
        return None if self.differences is None else not self.differences


def replay(
    cube: AnyCube,
    noise: str,
    n: int,
    m: int,
    replicate: int,
    *,
    allow_import: bool = False,
    where: Where = None,
    whole: bool = True,
) -> Replay:
    """Compute one run again from the cube's own campaign, and compare it with what is stored.

    Parameters
    ----------
    cube : xarray.DataTree, str or path-like
        A cube from `open_cube`, or its path or URL.
    noise : str
        The noise's label.
    n, m : int
        The length of the record and the number of sums.
    replicate : int
        The number of the run, from 0.
    allow_import : bool, default False
        Whether the campaign's Python functions may be imported, which runs their code.
    where : mapping, optional
        One value of each sweep, such as `{"pole": 0.9}`.
    whole : bool, default True
        If false, only the run and its region are computed, and no method, proof or statistic.

    Returns
    -------
    Replay
        `matches` says whether the run equals the stored one, and is None if the cube has not
        finished it. `differences` lists what differs, and `within_errors` the figures that match
        only within their stated errors. `values` has every variable, computed afresh. `sps` and
        `region` are the run's own, and `campaign`, `scenario` and `replicate` say which run it is.

    Raises
    ------
    InputError
        If the cube has no such run, or a function is needed that may not be imported.
    ExecutionError
        If the run fails.

    Examples
    --------
    >>> from sps_workflow import replay
    >>> again = replay("results/shape.zarr.zip", "laplace", n=40, m=20, replicate=3)
    >>> again.matches, int(again.values["true_rank"])
    (True, 8)
    >>> int(again.sps.rank(again.campaign.theta))
    8
    """
    campaign = campaign_of(cube := opened(cube), allow_import=allow_import)
    point, cube, design = only_point(cube, where, allow_import=allow_import)
    scenario = Scenario(noise, n, m)
    for key, value in scenario._asdict().items():
        check_selection(key, [value], dimensions(cube)[key])
    if not 0 <= replicate < design.replicates:
        raise InputError(
            f"--replicate {replicate} is not in this cube; use 0 to {design.replicates - 1}"
        )
    runs, of_region = MEASURES["runs"], MEASURES["regions"]
    others = [
        (part, measure)
        for part, measure in parts_of(design)
        if whole and not measure.standing and replicate < measure.replicates(design)
        if not measure.split or part in labels_of(cube, measure.split)
    ]
    for measure in (runs, *(measure for _, measure in others)):
        for table in measure.functions(design, scenario):
            table.load()
    values = _one(runs, paths := Paths(design, scenario), replicate)
    sps, region = paths.sps(replicate), None
    if design.d <= MOST_PARAMETERS:
        values |= regions.figures(paths, sps, region := regions.find(design, sps))
    compared = [_compare(cube, own, None, scenario, replicate, values) for own in (runs, of_region)]
    for part, measure in others:
        fresh = _one(measure, paths, replicate)
        compared.append(_compare(cube, measure, part, scenario, replicate, fresh))
        for name, value in measure.shown(fresh).items():
            values[name] = values.get(name, {}) | {part: value} if part else value
    found = [pair for pair in compared if pair is not None]
    differences, within_errors = ([line for pair in found for line in pair[i]] for i in (0, 1))
    where_run = campaign.at(point), Scenario(noise, n, m, point), replicate
    return Replay(*where_run, sps, region, values, differences if found else None, within_errors)


def _one(measure: Measure, paths: Paths, replicate: int) -> dict[str, Any]:
    try:
        return {key: array[0] for key, array in measure.compute(paths, [replicate]).items()}
    except (Exception, SystemExit) as error:
        whose = f" in the {measure.split} {measure.label}" if hasattr(measure, "label") else ""
        raise ExecutionError(
            f"this run fails{whose} with {type(error).__name__}: {error}"
        ) from error


def _compare(
    cube: xr.DataTree,
    measure: Measure,
    part: str | None,
    scenario: Scenario,
    replicate: int,
    fresh: dict[str, Any],
) -> tuple[list[str], list[str]] | None:
    """What differs, and what matches only within its errors; None for an unfinished run."""
    node = cube[measure.name].to_dataset()
    if replicate >= node.sizes["replicate"]:
        return None
    run = node.sel(scenario._asdict()).isel(replicate=replicate)
    if part:
        run = run.sel({measure.split: part})
        run = run.sortby("offset") if "offset" in run.dims else run
    if not (run["status"] == DONE).all():
        return None
    stored: dict[str, Any] = {v.name: math.nan for v in measure.variables}
    stored |= {str(key): array.values for key, array in run.data_vars.items()}
    whose = f" of {part}" if part else ""
    stored["status"] = np.uint8(DONE)
    different = measure.differences(fresh, stored)
    inexact = [
        key
        for key in measure.allowances(fresh, stored)
        if np.any(np.abs(fresh[key] - stored[key]) > 1e-9 * np.abs(stored[key]))
    ]
    return (
        [f"{key}{whose} is {fresh[key]}, and the cube has {stored[key]}" for key in different],
        [key + whose for key in inexact if key not in different],
    )
