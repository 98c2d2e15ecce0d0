"""The single runs of a measure as tables, a bounded piece at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sps_workflow.analysis.points import Where, sweeps_of
from sps_workflow.analysis.querying import query, scenarios_of
from sps_workflow.analysis.rows import wanted_of
from sps_workflow.analysis.stored_runs import labels_of, pieces
from sps_workflow.campaign import design_of
from sps_workflow.campaign.scenario import PLAIN_AXES
from sps_workflow.cube.tree import campaign_of
from sps_workflow.errors import InputError
from sps_workflow.measures import MEASURES


def single_runs(
    cube: xr.DataTree, group: str, where: Where = None, **axes: Any
) -> Iterator[pd.DataFrame]:
    """A row for each run, or for each method and offset of one. What is not done is missing."""
    measure = MEASURES[group]
    if group not in cube.children or not cube[group].sizes["replicate"]:
        table = f"{measure.split}.LABEL" if group == f"{measure.split}s" else measure.table
        lack = (
            f"[{table}] table"
            if measure.counted_by == "replicates"
            else f"{table}.{measure.counted_by}"
        )
        raise InputError(f"this cube has no {group}, since its campaign has no {lack}")
    split, design = measure.split or "", design_of(campaign_of(cube))
    places: list[dict[str, Any]] = [{split: label} for label in labels_of(cube, split)]
    if group == "methods":
        offsets = cube.coords["offset"].values.tolist()
        places = [place | {"offset": offset} for place in places for offset in offsets]
    wanted = wanted_of({"": cube}, where, **axes)[""] or {}
    places = [own for own in places if all(v in wanted.get(k, [v]) for k, v in own.items())]
    of_scenarios = {k: wanted[k] for k in (*sweeps_of(cube), *PLAIN_AXES) if k in wanted}
    for scenario in scenarios_of(query(cube, where=of_scenarios)):
        for place in places or [{}]:
            start, end = 0, measure.of(place.get(split)).replicates(design)
            for piece in pieces(
                cube, group, scenario, [v.name for v in measure.variables], **place
            ):
                columns = scenario._asdict() | place
                rows = pd.DataFrame({"replicate": start + np.arange(len(piece["status"]))})
                rows["status"], start = piece["status"], start + len(rows)
                for variable in (v for v in measure.variables if v.name in piece):
                    values = piece[variable.name]
                    if values.ndim > 1:
                        names = cube[group].coords["parameter"].values
                        rows[[f"{variable.name}_{name}" for name in names]] = values
                    else:
                        rows[variable.name] = (
                            pd.array(values, "Int64") if variable.masked else values
                        )
                if len(rows := rows[rows["replicate"] < end]):
                    yield rows.assign(**columns)[[*columns, *rows.columns]]
