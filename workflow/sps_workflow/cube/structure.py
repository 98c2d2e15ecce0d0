"""Everything in a cube but its blocks: metadata, coordinates, summary and copies of data files.

It is built in memory and then published, which creates, extends, summarises and repairs alike.
"""

import warnings
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

from sps_workflow.campaign import Campaign
from sps_workflow.campaign.model import MOST_VALUES
from sps_workflow.cube.chunks import CODECS
from sps_workflow.cube.layout import Layout
from sps_workflow.cube.storage import Storage
from sps_workflow.cube.store import ROOT, record_name
from sps_workflow.cube.survey import SUMMARY
from sps_workflow.measures import MEASURES, STATUS, Values, Variable

SCENARIO = ("noise", "n", "m")
PARAMETER = Variable("parameter", "name of the parameter", "str")
_SUMMARY_CHUNK = (16, 16, 16)


def coordinates(campaign: Campaign) -> list[tuple[Variable, str, list[Any]]]:
    """Each coordinate that every group carries, with its dimension and its values."""
    q = [campaign.q(m) for m in campaign.m]
    nominal = [(m - left_out) / m for m, left_out in zip(campaign.m, q, strict=True)]
    return [
        (Variable("noise", "label of the noise", "str"), "noise", list(campaign.noise)),
        (Variable("n", "record length", "int64", 0), "n", campaign.n),
        (Variable("m", "number of sums, the reference included", "int64", 0), "m", campaign.m),
        (Variable("q", "number of ranks left out of the region", "int64", 0), "m", q),
        (Variable("nominal", "exact coverage by Theorem 1, 1 − q/m"), "m", nominal),
    ]


def dimensions(variable: Variable) -> tuple[str, ...]:
    return (*SCENARIO, "replicate", *["parameter"] * variable.per_parameter)


def build(layout: Layout, summary: Values) -> dict[str, bytes]:
    """Chunk shapes never depend on the campaign's size, so old metadata can read new chunks."""
    campaign = layout.campaign
    memory: dict[str, Any] = {}
    records = {digest: signal.values() for digest, signal in campaign.records().items()}
    lengths = {digest: len(values) for digest, values in records.items()}
    attributes = layout.attributes() | {"record_lengths": lengths}
    root = zarr.create_group(MemoryStore(memory), attributes=attributes)

    groups = {name: root.create_group(name) for name in MEASURES}
    for group in (root, *groups.values()):
        for variable, dimension, values in coordinates(campaign):
            _add(group, variable, (dimension,), (MOST_VALUES,), values)
    for variable in SUMMARY:
        _add(root, variable, SCENARIO, _SUMMARY_CHUNK, summary[variable.name])
    for name, measure in MEASURES.items():
        for variable in (STATUS, *measure.variables):
            extra = (campaign.system.d,) * variable.per_parameter
            chunk = (1, 1, 1, layout.block_size(name), *extra)
            shape = (*layout.shape, measure.replicates(campaign), *extra)
            _declare(groups[name], variable, dimensions(variable), chunk, shape)
            if extra:
                _add(
                    groups[name], PARAMETER, ("parameter",), extra, campaign.system.parameter_names
                )
    for digest, record in records.items():
        variable = Variable(record_name(digest), "values read from a data file")
        _add(root, variable, (f"sample_{digest[:8]}",), record.shape, record)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")  # xarray warns without it
        zarr.consolidate_metadata(root.store)
    return {key: content.to_bytes() for key, content in memory.items()}


def publish(storage: Storage, objects: dict[str, bytes], *, new: bool = False) -> None:
    """Write what differs. Call it with the lock held.

    The root says what the cube is. It comes first in a new cube, so that an interrupted creation
    is recognised, and last otherwise, so that an interrupted extension has not happened.
    """

    def write(key: str) -> None:
        if new or storage.get(key) != objects[key]:
            storage.put(key, objects[key])

    steps = [[ROOT], [key for key in objects if key != ROOT]]
    for keys in steps if new else reversed(steps):
        list(storage.map(write, keys))


def _add(
    group: zarr.Group, variable: Variable, names: tuple[str, ...], chunk: tuple[int, ...], data: Any
) -> None:
    values = np.asarray(data)
    _declare(group, variable, names, chunk, values.shape)[...] = values


def _declare(
    group: zarr.Group,
    variable: Variable,
    names: tuple[str, ...],
    chunk: tuple[int, ...],
    shape: tuple[int, ...],
) -> Any:
    attributes: dict[str, Any] = {"long_name": variable.long_name}
    if variable.masked:
        attributes["_FillValue"] = variable.fill
    if len(names) > 1:
        attributes["coordinates"] = "q nominal"
    return group.create_array(
        variable.name,
        shape=shape,
        dtype=variable.dtype,
        chunks=chunk,
        fill_value="" if variable.dtype == "str" else variable.fill,
        compressors=CODECS,
        dimension_names=names,
        attributes=attributes,
        config={"write_empty_chunks": True},
    )
