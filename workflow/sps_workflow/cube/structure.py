"""Everything in a cube but its blocks: metadata, coordinates, summary and copies of data files.

It is built in memory and then published, which creates, extends, summarises and repairs alike.
"""

import json
import logging
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

from sps_core import choose_q
from sps_workflow.campaign import Campaign, designs_of
from sps_workflow.campaign.sizes import MOST_VALUES
from sps_workflow.cube.chunks import CODECS
from sps_workflow.cube.layout import Layout, run_dimensions
from sps_workflow.cube.storage import Storage
from sps_workflow.cube.store import ROOT, SPARE_ROOT, listed_nodes, read_root, record_name
from sps_workflow.cube.survey import summary_of
from sps_workflow.errors import InputError
from sps_workflow.measures import DIMENSIONS, Values, Variable, measures_of, present

log = logging.getLogger(__name__)

_KINDS = {str: ("str", math.nan), int: ("int64", 0), float: ("float64", math.nan)}


def coordinates(campaign: Campaign) -> list[tuple[Variable, str, list[Any]]]:
    """Each coordinate that every group carries, with its dimension and its values."""
    q = [choose_q(campaign.confidence, m) for m in campaign.m]
    nominal = [(m - left_out) / m for m, left_out in zip(campaign.m, q, strict=True)]
    sweeps = [
        (Variable(name, f"value of the sweep {name}", *_KINDS[type(values[0])]), name, values)
        for name, values in campaign.sweeps.items()
    ]
    return [
        *sweeps,
        (Variable("noise", "label of the noise", "str"), "noise", list(campaign.noise)),
        (Variable("n", "record length", "int64", 0), "n", campaign.n),
        (Variable("m", "number of sums, the reference included", "int64", 0), "m", campaign.m),
        (Variable("q", "number of ranks left out of the region", "int64", 0), "m", q),
        (Variable("nominal", "exact coverage by Theorem 1, 1 − q/m"), "m", nominal),
    ]


def dimensions(campaign: Campaign, variable: Variable) -> tuple[str, ...]:
    return (*campaign.axes, *run_dimensions(variable))


def _summary_chunk(sweeps: int) -> tuple[int, ...]:
    return (*[min(1024, 2 ** (12 // sweeps))] * sweeps, 4, 4, 4) if sweeps else (16, 16, 16)


def build(layout: Layout, summary: Values) -> dict[str, bytes]:
    """Chunk shapes never depend on the campaign's size, so old metadata can read new chunks."""
    campaign = layout.campaign
    memory: dict[str, Any] = {}
    records = {digest: signal.values() for digest, signal in campaign.records().items()}
    lengths = {digest: len(values) for digest, values in records.items()}
    attributes = layout.attributes() | {"record_lengths": lengths}
    root = zarr.create_group(MemoryStore(memory), attributes=attributes)

    groups = {name: root.create_group(name) for name in layout.measures}
    for group in (root, *groups.values()):
        for variable, dimension, values in coordinates(campaign):
            _add(group, variable, (dimension,), (MOST_VALUES,), values)
    for variable in summary_of(layout):
        stored = layout.in_stored_order(variable, summary[variable.name])
        for name in variable.along:
            if name not in root:
                _add(root, DIMENSIONS[name].variable, (name,), (MOST_VALUES,), layout.orders[name])
        chunk = (*_summary_chunk(len(campaign.sweeps)), *[4] * len(variable.along))
        _add(root, variable, (*campaign.axes, *variable.along), chunk, stored)
    for name, measure in layout.measures.items():
        sizes = {"replicate": measure.replicates(layout.design)}
        for variable, _, room in measure.dimensions:
            sizes[variable.name] = len(values := layout.orders[variable.name])
            summarised = any(variable.name in v.along for v in measure.summary)
            length = MOST_VALUES if summarised else room(layout.design, bool(campaign.sweeps))
            _add(groups[name], variable, (variable.name,), (length,), values)
        for variable in (measure.status, *present(measure.variables, layout.designs)):
            chunk = (*[1] * len(layout.shape), *layout.chunk_shape(name, variable))
            shape = (*layout.shape, *(sizes[d] for d in run_dimensions(variable)))
            _declare(groups[name], variable, dimensions(campaign, variable), chunk, shape)
    for digest, record in records.items():
        variable = Variable(record_name(digest), "values read from a data file")
        _add(root, variable, (f"sample_{digest[:8]}",), record.shape, record)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")  # xarray warns without it
        zarr.consolidate_metadata(root.store)
    objects = {key: content.to_bytes() for key, content in memory.items()}
    return objects | {SPARE_ROOT: json.dumps({"attributes": attributes}).encode()}


def with_additions(
    storage: Storage, objects: dict[str, bytes]
) -> tuple[dict[str, bytes], list[str]]:
    """The objects with the attributes and arrays that a user has added, and the arrays' paths.

    Such an array grows with the cube, or else xarray could no longer open the two together.
    """
    stored, root = read_root(storage) or {}, json.loads(objects[ROOT])
    own, objects = listed_nodes(root), dict(objects)
    added = {path: node for path, node in listed_nodes(stored).items() if path not in own}
    attributes = stored.get("attributes", {}) | root["attributes"]
    if not added and attributes.keys() == root["attributes"].keys():
        return objects, []
    sizes = {place: size for path, node in own.items() for place, size in _sizes(path, node)}
    for path, node in added.items():
        shape = [sizes.get(place, size) for place, size in _sizes(path, node)]
        if shape and shape != node["shape"]:
            log.warning("your %s in %s has only its fill value at what is new", path, storage.name)
            node["shape"] = shape
            objects[f"{path}/{ROOT}"] = json.dumps(node).encode()
    root["attributes"] = attributes
    nodes = (own | added).items()  # Zarr reads each group's members only if they stand together
    root["consolidated_metadata"]["metadata"] = dict(
        sorted(nodes, key=lambda node: (node[0].count("/"), node[0]))
    )
    return objects | {ROOT: json.dumps(root, indent=2).encode()}, list(added)


def _sizes(path: str, node: dict[str, Any]) -> Iterator[tuple[tuple[str, str], int]]:
    """Of an array's dimensions, each with its group."""
    for name, size in zip(node.get("dimension_names") or (), node.get("shape", ()), strict=False):
        yield (path.rpartition("/")[0], name), size


def publish(storage: Storage, objects: dict[str, bytes], *, new: bool = False) -> None:
    """Write what differs. Call it with the lock held.

    The root says what the cube is. It comes first in a new cube, so that an interrupted creation
    is recognised, and last otherwise, so that an interrupted extension has not happened.
    """
    objects, _ = with_additions(storage, objects)

    def write(key: str) -> None:
        if new or storage.get(key) != objects[key]:
            storage.put(key, objects[key])

    steps = [[ROOT], [SPARE_ROOT], [key for key in objects if key not in (ROOT, SPARE_ROOT)]]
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


def check_sweep_names(campaign: Campaign) -> None:
    """A name that only some cubes store stays free for the sweeps of all others."""
    designs = designs_of(campaign)
    for name, measure in measures_of(designs[0]).items():
        variables = present([*measure.variables, *measure.summary], designs)
        variables += [dimension.variable for dimension in measure.dimensions]
        for taken in campaign.sweeps.keys() & {name, *(v.name for v in variables)}:
            raise InputError(
                f"{campaign.source}: this campaign stores `{taken}`; rename sweep.{taken}"
            )
