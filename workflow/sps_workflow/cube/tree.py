"""A stored cube as an xarray tree."""

import uuid
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.sources import Origin
from sps_workflow.campaign.system import in_order
from sps_workflow.cube import structure
from sps_workflow.cube.digest import current_summary
from sps_workflow.cube.layout import Block, stored_campaign
from sps_workflow.cube.read_ahead import Reader
from sps_workflow.cube.storage import Location
from sps_workflow.cube.store import Cube, record_name
from sps_workflow.cube.survey import SUMMARY, Survey, survey
from sps_workflow.errors import IncompleteError
from sps_workflow.measures import MEASURES, STATUS, Variable


def open_cube(location: Location) -> xr.DataTree:
    """The cube in a folder, a zip file or a bucket, with sorted coordinates.

    Every chunk is checked and the summary is made afresh, so it is current even during a run.
    The groups `runs` and `regions` are lazy. Whatever is not done, or damaged, reads as pending.
    """
    cube = Cube.open(location)
    reader, summary = Reader(cube), current_summary(cube)
    return as_tree(cube, Survey(summary) if summary else survey(cube, reader), reader)


def as_tree(cube: Cube, found: Survey, reader: Reader | None = None) -> xr.DataTree:
    stored, reader = cube.layout.campaign, reader or Reader(cube)
    campaign = stored.reordered({name: sorted(values) for name, values in stored.axes.items()})
    parameters = in_order(cube.layout.parameters)
    coordinates = {
        variable.name: (dimension, values, {"long_name": variable.long_name})
        for variable, dimension, values in structure.coordinates(campaign)
    }
    index = np.ix_(*(np.argsort(values) for values in stored.axes.values()))
    summary = {
        v.name: (tuple(campaign.axes), found.summary[v.name][index], {"long_name": v.long_name})
        for v in SUMMARY
    }
    state = {
        "complete": found.complete,
        "damaged": found.damage,
        "format_version": cube.format_version,
    }
    nodes = {"/": xr.Dataset(summary, coordinates, cube.layout.attributes() | state)}
    for name, measure in MEASURES.items():
        variables = {
            v.name: _lazy(reader, found, campaign, name, v) for v in (STATUS, *measure.variables)
        }
        nodes[name] = xr.Dataset(variables, coordinates)
        if "parameter" in nodes[name].dims:
            about = {"long_name": structure.PARAMETER.long_name}
            nodes[name].coords["parameter"] = ("parameter", parameters, about)
    if (records := stored.records()) and not cube.damaged_records:
        nodes["records"] = xr.Dataset(
            {_record(digest): (f"sample_{digest[:8]}", r.values()) for digest, r in records.items()}
        )
    return xr.DataTree.from_dict(nodes)


def campaign_of(cube: xr.DataTree, *, allow_import: bool = False) -> Campaign:
    """The cube's own campaign. Its Python functions can be called only with `allow_import`."""
    stored = cube["records"].data_vars if "records" in cube.children else {}
    records = {str(name).removeprefix(_record("")): array.values for name, array in stored.items()}
    origin = Origin(Path.cwd() if allow_import else None, records)
    return stored_campaign(cube.attrs, "the cube", origin)


def _record(digest: str) -> str:
    return record_name(digest).partition("/")[2]


def _lazy(
    reader: Reader, found: Survey, campaign: Campaign, measure: str, variable: Variable
) -> xr.Variable:
    cube, layout, axes = reader.cube, reader.cube.layout, campaign.axes
    parameters = in_order(layout.parameters)
    dtype = np.dtype("float64" if variable.masked else variable.dtype)
    damaged = found.damaged

    def load(block_id: tuple[int, ...]) -> NDArray[Any]:
        at = {name: values[i] for (name, values), i in zip(axes.items(), block_id, strict=False)}
        block = Block(measure, Scenario.of(at), block_id[len(axes)])
        wanted = [] if variable is STATUS else [variable]
        contents = cube.blank(block) if block in damaged else reader.read(block, wanted)
        if contents.damage:
            raise IncompleteError(f"{contents.damage[0]} since the cube was opened; open it again")
        values = contents.values[variable.name]
        if variable.masked:
            values = np.where(values == variable.fill, np.nan, values)
        if variable.per_parameter:
            own, values = values, np.full((len(values), len(parameters)), variable.fill)
            names = campaign.at(block.scenario.point).orders.parameter_names
            values[:, [parameters.index(name) for name in names]] = own
        return values.reshape(*[1] * len(axes), *values.shape)

    extra = (len(parameters),) * variable.per_parameter
    shape = (*layout.shape, MEASURES[measure].replicates(campaign), *extra)
    chunk = (*[1] * len(axes), layout.block_size(measure), *extra)
    sizes = dask.array.core.normalize_chunks(chunk, shape)
    data = (
        np.empty(shape, dtype)
        if 0 in shape
        else dask.array.map_blocks(
            load,
            chunks=sizes,
            meta=np.empty((0,) * len(shape), dtype),
            name=f"{variable.name}-{uuid.uuid4().hex}",
        )
    )
    return xr.Variable(
        structure.dimensions(campaign, variable), data, {"long_name": variable.long_name}
    )
