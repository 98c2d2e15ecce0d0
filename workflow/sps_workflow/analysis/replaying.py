"""Compute one stored run again, from the cube's own campaign."""

import math
from dataclasses import dataclass, field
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
    point, cube, campaign = only_point(cube, where, allow_import=allow_import)
    scenario = Scenario(noise, n, m)
    for key, value in scenario._asdict().items():
        check_selection(cube, key, [value])
    if not 0 <= replicate < campaign.replicates:
        raise InputError(
            f"--replicate {replicate} is not in this cube; use 0 to {campaign.replicates - 1}"
        )
    with_methods = whole and replicate < campaign.method_replicates
    with_sizes = whole and replicate < campaign.method_region_replicates
    methods = campaign.methods_on_trial().values() if with_methods or with_sizes else ()
    counts = campaign.statistic_replicates
    measured = [k for k in labels_of(cube, "statistic") if whole and replicate < counts[k]]
    statistics = [(campaign.statistic or {})[label] for label in measured]
    for table in (campaign.input, campaign.noise[noise], *methods, *statistics):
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
    if with_sizes:
        measure = MEASURES["method_regions"]
        sizes = {label: _one(measure.of(label), paths, replicate) for label in labels_of(cube)}
        computed |= {(measure.name, label): own for label, own in sizes.items()}
        values[measure.name] = sizes
    if whole and replicate < campaign.proof_replicates:
        values |= _one(MEASURES["proofs"], paths, replicate)
        computed["proofs", None] = values
    for label in measured:
        own = computed["statistics", label] = _one(
            MEASURES["statistics"].of(label), paths, replicate
        )
        values.setdefault("statistics", {})[label] = float(own["value"])
    compared = [_compare(cube, *key, scenario, replicate, fresh) for key, fresh in computed.items()]
    found = [pair for pair in compared if pair is not None]
    differences, within_errors = ([line for pair in found for line in pair[i]] for i in (0, 1))
    where_run = campaign, Scenario(noise, n, m, point), replicate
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
    name: str,
    part: str | None,
    scenario: Scenario,
    replicate: int,
    fresh: dict[str, Any],
) -> tuple[list[str], list[str]] | None:
    """What differs, and what matches only within its errors; None for an unfinished run."""
    measure, node = MEASURES[name], cube[name].to_dataset()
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
