"""Compute one stored run again, from the cube's own campaign."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sps_core import SPS, Region
from sps_workflow.analysis.points import Where, only_point
from sps_workflow.analysis.stored_runs import check_selection, labels_of
from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.functions import NamedFunction
from sps_workflow.cube.tree import AnyCube
from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.measures import DONE, MEASURES, Measure, regions
from sps_workflow.simulation import Paths


@dataclass(frozen=True, repr=False)
class Replay:
    campaign: Campaign  #: the plain one at the scenario's point
    scenario: Scenario
    replicate: int
    sps: SPS
    region: Region
    values: dict[str, Any]  #: every variable, computed afresh; `p_value` is by method
    differences: list[str] | None  #: from the cube; None if the cube has not finished this run

    def __repr__(self) -> str:
        run = f"{self.scenario}, replicate {self.replicate}"
        return f"Replay({run}: true_rank={self.values['true_rank']}, matches={self.matches})"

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
    """`where` gives the value of each sweep.

    `allow_import` lets the campaign's Python functions be imported, which runs their code. Unless
    `whole`, only the run and its region are computed.
    """
    point, cube, campaign = only_point(cube, where, allow_import=allow_import)
    scenario = Scenario(noise, n, m)
    for key, value in scenario._asdict().items():
        check_selection(cube, key, [value])
    if not 0 <= replicate < campaign.replicates:
        raise InputError(
            f"--replicate {replicate} is not in this cube; use 0 to {campaign.replicates - 1}"
        )
    with_methods = whole and replicate < campaign.method_replicates
    methods = campaign.methods_on_trial().values() if with_methods else ()
    for table in (campaign.input, campaign.noise[noise], *methods):
        if isinstance(table, NamedFunction):
            table.load()
    paths = Paths(campaign, scenario)
    values = _one(MEASURES["runs"], paths, replicate)
    sps = paths.sps(replicate)
    region = regions.find(campaign, sps)
    values |= regions.figures(paths, sps, region)

    computed: dict[tuple[str, str | None], dict[str, Any]] = {
        (name, None): values for name in ("runs", "regions")
    }
    if with_methods:
        for label in labels_of(cube):
            computed["methods", label] = _one(MEASURES["methods"].of(label), paths, replicate)
        values["p_value"] = {key[1]: v["p_value"] for key, v in computed.items() if key[1]}
    if whole and replicate < campaign.proof_replicates:
        values |= _one(MEASURES["proofs"], paths, replicate)
        computed["proofs", None] = values
    differences: list[str] | None = None
    for (name, part), fresh in computed.items():
        if (found := _compare(cube, name, part, scenario, replicate, fresh)) is not None:
            differences = (differences or []) + found
    return Replay(
        campaign, Scenario(noise, n, m, point), replicate, sps, region, values, differences
    )


def _one(measure: Measure, paths: Paths, replicate: int) -> dict[str, Any]:
    try:
        return {key: array[0] for key, array in measure.compute(paths, [replicate]).items()}
    except (Exception, SystemExit) as error:
        raise ExecutionError(f"this run fails with {type(error).__name__}: {error}") from error


def _compare(
    cube: xr.DataTree,
    name: str,
    part: str | None,
    scenario: Scenario,
    replicate: int,
    fresh: dict[str, Any],
) -> list[str] | None:
    """None unless the cube has finished this run of the measure."""
    measure, node = MEASURES[name], cube[name].to_dataset()
    if replicate >= node.sizes["replicate"]:
        return None
    run = node.sel(scenario._asdict()).isel(replicate=replicate)
    if part:
        run = run.sel({measure.split: part}).sortby("offset")
    if not (run["status"] == DONE).all():
        return None
    stored: dict[str, Any] = {v.name: math.nan for v in measure.variables}
    stored |= {str(key): array.values for key, array in run.data_vars.items()}
    whose = f" of {part}" if part else ""
    return [
        f"{key}{whose} is {fresh[key]}, and the cube has {stored[key]}"
        for key in measure.differences(fresh, stored | {"status": np.uint8(DONE)})
    ]
