"""Compute one stored run again, from the cube's own campaign."""

import math
from dataclasses import dataclass
from typing import Any

import xarray as xr

from sps_core import SPS, Region
from sps_workflow.analysis.points import Where, only_point
from sps_workflow.analysis.stored_runs import check_selection
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.sources import FromFunction
from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.measures import DONE, MEASURES, regions
from sps_workflow.simulation import Paths


@dataclass(frozen=True)
class Replay:
    campaign: Campaign  #: the plain one at the scenario's point
    scenario: Scenario
    replicate: int
    sps: SPS
    region: Region
    values: dict[str, Any]  #: every variable of `runs` and `regions`, computed afresh
    differences: list[str] | None  #: from the cube; None if the cube has not finished this run

    @property
    def matches(self) -> bool | None:
        return None if self.differences is None else not self.differences


def replay(
    cube: xr.DataTree,
    noise: str,
    n: int,
    m: int,
    replicate: int,
    *,
    allow_import: bool = False,
    where: Where = None,
) -> Replay:
    """`where` gives the value of each sweep.

    `allow_import` lets the campaign's Python functions be imported, which runs their code.
    """
    point, cube, campaign = only_point(cube, where, allow_import=allow_import)
    scenario = Scenario(noise, n, m)
    for key, value in scenario._asdict().items():
        check_selection(cube, key, [value])
    if not 0 <= replicate < campaign.replicates:
        raise InputError(
            f"--replicate {replicate} is not in this cube; use 0 to {campaign.replicates - 1}"
        )
    for signal in (campaign.input, campaign.noise[noise]):
        if isinstance(signal, FromFunction):
            signal.load()
    paths = Paths(campaign, scenario)
    try:
        values = {
            key: array[0] for key, array in MEASURES["runs"].compute(paths, [replicate]).items()
        }
        sps = paths.sps(replicate)
    except Exception as error:
        raise ExecutionError(f"this run fails with {type(error).__name__}: {error}") from error
    region = regions.find(campaign, sps)
    values |= regions.figures(paths, sps, region)

    differences: list[str] | None = None
    for name, measure in MEASURES.items():
        if replicate < cube[name].sizes["replicate"]:
            run = cube[name].to_dataset().sel(scenario._asdict()).isel(replicate=replicate)
            if run["status"] == DONE:
                stored: dict[str, Any] = {v.name: math.nan for v in measure.variables}
                stored |= {str(key): array.values for key, array in run.data_vars.items()}
                differences = (differences or []) + [
                    f"{key} is {values[key]}, and the cube has {stored[key]}"
                    for key in measure.differences(values, stored)
                ]
    return Replay(
        campaign, Scenario(noise, n, m, point), replicate, sps, region, values, differences
    )
