"""A stored cube as an xarray tree."""

import logging
import os
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sps_workflow.campaign import Campaign, Scenario
from sps_workflow.campaign.definition import findings_of
from sps_workflow.campaign.sources import Origin
from sps_workflow.cube import digest, structure
from sps_workflow.cube.layout import Block, run_dimensions, stored_campaign
from sps_workflow.cube.read_ahead import Reader
from sps_workflow.cube.storage import Location
from sps_workflow.cube.store import Cube, own_values, record_name
from sps_workflow.cube.survey import Survey, summary_of, survey
from sps_workflow.errors import IncompleteError, InputError
from sps_workflow.functions import plain_values
from sps_workflow.measures import DIMENSIONS, MEASURES, STATUS, Variable, present
from sps_workflow.settings import read_toml

log = logging.getLogger(__name__)

#: A tree that `open_cube` gave, or whatever it takes.
AnyCube = xr.DataTree | Location
#: A file with `[claim]` tables, or those tables by label.
Claims = str | os.PathLike[str] | Mapping[str, Any] | None


def open_cube(location: Location) -> xr.DataTree:
    """Open a stored cube as a tree of xarray datasets, with sorted coordinates.

    Every chunk is checked and the summary is current, even during a run. Whatever is not done, or
    damaged, reads as pending.

    Parameters
    ----------
    location : str or path-like
        The cube's folder or zip file, or its URL in a bucket.

    Returns
    -------
    xarray.DataTree
        The root holds the summary of each scenario, and the attributes `complete` and `damaged`.
        The measures' groups, such as `runs` and `regions`, hold each replicate and are lazy.

    Raises
    ------
    InputError
        If there is no cube at `location`.

    Examples
    --------
    >>> from sps_workflow import open_cube
    >>> cube = open_cube("results/shape.zarr.zip")
    >>> cube["coverage"].sel(noise="laplace", m=100).values.round(3).tolist()
    [0.962, 0.958, 0.954, 0.948]
    >>> cube["regions"]["radius"].dims
    ('noise', 'n', 'm', 'replicate')
    """
    cube = Cube.open(location)
    if kept := digest.current(cube):
        return as_tree(cube, *kept)
    return as_tree(cube, survey(cube, reader := Reader(cube)), reader)


def opened(cube: AnyCube) -> xr.DataTree:
    if isinstance(cube, xr.DataTree):
        return cube
    if not isinstance(cube, str | os.PathLike):
        raise InputError(f"a {type(cube).__name__} is not a cube; give its path, or use open_cube")
    return open_cube(cube)


def as_tree(cube: Cube, found: Survey, reader: Reader | None = None) -> xr.DataTree:
    stored, reader = cube.layout.campaign, reader or Reader(cube)
    campaign = stored.reordered({name: sorted(values) for name, values in stored.axes.items()})
    coordinates = {
        variable.name: (dimension, values, {"long_name": variable.long_name})
        for variable, dimension, values in structure.coordinates(campaign)
    }
    index = np.ix_(*(np.argsort(values) for values in stored.axes.values()))
    summary = {
        v.name: (
            (*campaign.axes, *v.along),
            found.summary[v.name][index],
            {"long_name": v.long_name},
        )
        for v in summary_of(cube.layout)
    }
    added = {
        name: (name, values, {"long_name": DIMENSIONS[name].variable.long_name})
        for name, values in cube.layout.shown.items()
    }

    def dataset(variables: dict[str, Any]) -> xr.Dataset:
        own = xr.Dataset(variables, coordinates)
        return own.assign_coords({name: added[name] for name in added if name in own.dims})

    state = {
        "complete": found.complete,
        "damaged": found.damage,
        "format_version": cube.format_version,
    }
    nodes = {"/": dataset(summary).assign_attrs(cube.layout.attributes() | state)}
    for name, measure in cube.layout.measures.items():
        variables = (measure.status, *present(measure.variables, cube.layout.designs))
        nodes[name] = dataset({v.name: _lazy(reader, found, campaign, name, v) for v in variables})
    if (records := stored.records()) and not cube.damaged_records:
        nodes["records"] = xr.Dataset(
            {_record(sha): (f"sample_{sha[:8]}", r.values()) for sha, r in records.items()}
        )
    return xr.DataTree.from_dict(nodes)


def campaign_of(cube: xr.DataTree, *, allow_import: bool = False) -> Campaign:
    """The cube's own campaign. Its Python functions can be called only with `allow_import`."""
    origin = Origin(Path.cwd() if allow_import else None, _records(cube))
    return stored_campaign(cube.attrs, "the cube", origin)


def with_claims(cube: AnyCube, claims: Claims) -> xr.DataTree:
    """The same tree, with these claims in place of its campaign's own, unless they are None."""
    tree, source = opened(cube), "claims"
    if claims is None:
        return tree
    if isinstance(claims, str | os.PathLike):
        source, values = str(claims), read_toml(Path(claims))
        if not (tables := values.get("claim")):
            raise InputError(f"{source} has no claim; add a [claim.LABEL] table")
        stored, own = tree.attrs["campaign"].get("statistic", {}), values.get("statistic")
        for label, table in own.items() if isinstance(own, dict) else ():
            if _differs(table, stored.get(label)):
                log.warning("%s: statistic.%s is not the cube's, whose values count", source, label)
    else:
        tables = plain_values(claims, {}, {}, trusted=False)
    (tree := tree.copy()).attrs = tree.attrs | {
        "campaign": tree.attrs["campaign"] | {"claim": tables}
    }
    stored_campaign(tree.attrs, source, Origin(None, _records(tree)))  # which checks them
    return tree


def _differs(given: Any, stored: Any) -> bool:
    """Of two tables of a statistic."""
    if not (isinstance(given, dict) and stored):
        return False
    return any(given.get(key, {}) != stored.get(key, {}) for key in ("function", "arguments"))


def campaign_from(cube: AnyCube, /, **changes: Any) -> Campaign:
    """Return a cube's campaign, with any changes, ready to run.

    Running it imports the Python functions that it names.

    Parameters
    ----------
    cube : xarray.DataTree, str or path-like
        A cube from `open_cube`, or its path or URL.
    **changes
        Each replaces that key of the campaign file, except that those to `noise`, `method`,
        `statistic`, `claim` and `sweep` go by label. There, a table with no `kind`, `file` or
        `column` amends the old one.

    Returns
    -------
    Campaign
        The campaign. `run` with `source=` the cube's path computes only what it adds.

    Raises
    ------
    InputError
        If the cube is damaged, or the changed campaign is wrong.

    Examples
    --------
    >>> from sps_workflow import campaign_from
    >>> heavy = {"kind": "student_t", "df": 3, "scale": 0.2}
    >>> campaign = campaign_from("results/shape.zarr.zip", replicates=800, noise={"heavy": heavy})
    >>> campaign.replicates, list(campaign.noise)
    (800, ['laplace', 'heavy'])
    """
    tree = opened(cube)
    if tree.attrs.get("damaged"):
        raise InputError(
            f"the cube is damaged ({tree.attrs['damaged'][0]}); fetch it again, or run its own "
            "campaign to repair it"
        )
    values = (stored := campaign_of(tree)).to_dict()
    known = {} if "system" in changes else findings_of(stored)  # which spare it an import
    origin = Origin(copies=_records(tree), names=dict(_function_names(values)), findings=known)
    for key, value in changes.items():
        if key in ("noise", "method", "statistic", "claim", "sweep") and isinstance(value, Mapping):
            tables = values.get(key, {})
            value = tables | {
                label: _amended(tables.get(label), new) for label, new in value.items()
            }
        values[key] = value
    return Campaign.from_dict(values, origin=origin)


def _amended(table: Any, new: Any) -> Any:
    """A table that names no kind changes keys of the stored one, unless it reads another file."""
    is_part = table and isinstance(new, Mapping) and not {"kind", "file", "column"} & new.keys()
    return {**table, **new} if is_part else new


def _function_names(
    values: Any, key: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], str]]:
    for name, value in values.items() if isinstance(values, dict) else ():
        if name == "function":
            names = value if isinstance(value, list) else [value]  # a sweep has several
            yield from (((*key, name, *[str(i)] * bool(i)), own) for i, own in enumerate(names))
        yield from _function_names(value, (*key, name))


def _records(cube: xr.DataTree) -> dict[str, NDArray[Any]]:
    stored = cube["records"].data_vars if "records" in cube.children else {}
    return {str(name).removeprefix(_record("")): array.values for name, array in stored.items()}


def _record(sha: str) -> str:
    return record_name(sha).partition("/")[2]


def _lazy(
    reader: Reader, found: Survey, campaign: Campaign, measure: str, variable: Variable
) -> xr.Variable:
    cube, layout, axes = reader.cube, reader.cube.layout, campaign.axes
    names, split = run_dimensions(variable), MEASURES[measure].split
    dtype = np.dtype("float64" if variable.masked else variable.dtype)
    damaged = found.damaged

    def load(block_id: tuple[int, ...]) -> NDArray[Any]:
        at = {name: values[i] for (name, values), i in zip(axes.items(), block_id, strict=False)}
        index = dict(zip(names, block_id[len(axes) :], strict=True))
        part = layout.shown[split][index[split]] if split else None
        block = Block(measure, Scenario.of(at), index["replicate"], part)
        wanted = [] if variable.name == STATUS.name else [variable]
        is_void = block in damaged or not layout.replicates(block)
        contents = cube.blank(block) if is_void else reader.read(block, wanted)
        if contents.damage:
            raise IncompleteError(f"{contents.damage[0]} since the cube was opened; open it again")
        absent = np.full(len(contents.status), variable.fill)  # at a point that does not have it
        values = contents.values.get(variable.name, absent)
        if beyond := sizes[len(axes) + names.index("replicate")][block.number] - len(values):
            values = np.append(values, np.full(beyond, variable.fill, dtype))  # the part's own end
        if variable.masked:
            values = np.where(values == variable.fill, np.nan, values)
        for name in (name for name in variable.along if name != split):
            own, every = values.reshape(len(values), -1), layout.shown[name]
            values = np.full((len(own), len(every)), variable.fill, dtype)
            values[:, [every.index(value) for value in own_values(layout, block, name)]] = own
        values = values.T if names[-1] == "replicate" else values
        return values.reshape(*[1] * (len(block_id) - values.ndim), *values.shape)

    lengths = {name: len(values) for name, values in layout.shown.items()}
    lengths["replicate"] = MEASURES[measure].replicates(layout.design)
    steps = lengths | {"replicate": layout.block_size(measure), str(split): 1}
    shape = (*layout.shape, *(lengths[name] for name in names))
    chunk = (*[1] * len(axes), *(steps[name] for name in names))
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
