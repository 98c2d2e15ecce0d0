"""Read and write the blocks of a stored cube."""

import contextlib
import functools
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sps_core.arrays import FloatArray
from sps_workflow.campaign.sizes import MOST_VALUES
from sps_workflow.campaign.sources import Origin
from sps_workflow.cube import chunks
from sps_workflow.cube.layout import FORMAT_VERSION, Block, Layout, revision, run_dimensions
from sps_workflow.cube.storage import SIDE, Location, Storage
from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.functions import Functions
from sps_workflow.measures import (
    DIMENSIONS,
    DONE,
    FAILED,
    MEASURES,
    PENDING,
    STATUS,
    Measure,
    Values,
    Variable,
)

ROOT = "zarr.json"
#: The root's attributes once more, since xarray's `to_zarr(mode="a")` replaces those of the root.
SPARE_ROOT = SIDE + "attributes"
ERRORS, WARNINGS = SIDE + "errors/", SIDE + "warnings/"
_SPLITS = {measure.split for measure in MEASURES.values()}


@dataclass
class Contents:
    """One block. Whatever is not done holds fill values."""

    values: Values  #: `STATUS` among them
    errors: dict[str, int] = field(default_factory=dict)  #: how many runs failed with each
    warnings: dict[str, list[int]] = field(default_factory=dict)  #: the rows that gave each
    damage: list[str] = field(default_factory=list)
    lacks_chunks: bool = False  #: those of variables that came with a later format

    @property
    def status(self) -> NDArray[np.uint8]:
        return self.values[STATUS.name]

    def outdated(self, measure: Measure) -> NDArray[np.bool_]:
        """The finished runs that running again would give further variables."""
        unwritten = (self.status == DONE) & self.lacks_chunks
        return np.asarray(np.any([unwritten, *measure.lacking(self.values).values()], axis=0))


@dataclass(frozen=True)
class Cube:
    storage: Storage
    layout: Layout
    damaged_records: tuple[str, ...] = ()
    format_version: int = FORMAT_VERSION  #: as stored; whatever writes to the cube raises it

    @classmethod
    def open(
        cls,
        location: Location | Storage,
        import_from: Path | None = None,
        given: Functions | None = None,
    ) -> Self:
        """The campaign's Python functions may be imported only if `import_from` is given."""
        storage = location if isinstance(location, Storage) else Storage(location)
        root = read_root(storage)
        if root is None:
            if not storage.path:
                storage.keys(most=1)  # says so if the bucket itself is what is missing
            if storage.get(f"runs/{STATUS.name}/{ROOT}") and _is_group(storage.get(ROOT)):
                raise InputError(
                    f"{storage.name} has lost its root's attributes, which hold its campaign, as "
                    'after to_zarr(mode="a") on a cube of an earlier release; xarray still reads '
                    f"its runs, and a copy of its earlier {ROOT} restores it"
                )
            inner = sorted(storage.path.glob(f"*/runs/{ROOT}")) if storage.path else []
            remedy = f"{inner[0].parents[1]} is one" if inner else "give the path that `run` wrote"
            absent = ", since it does not exist" * bool(storage.path and not storage.path.exists())
            raise InputError(f"{storage.name} is not a cube{absent}; {remedy}")
        records, damage = _read_records(storage, root)
        origin = Origin(import_from, records, functions=given or {})
        layout = Layout.from_attributes(root["attributes"], storage.name, origin)
        return cls(storage, layout, damage, root["attributes"]["format_version"])

    def key(self, block: Block, variable: Variable) -> str:
        index, split = [*self.layout.position(block.scenario)], MEASURES[block.measure].split
        for name in run_dimensions(variable):
            part = self.layout.orders[name].index(block.part) if name == split else 0
            index.append(block.number if name == "replicate" else part)
        return f"{block.measure}/{variable.name}/c/{'/'.join(map(str, index))}"

    def blank(self, block: Block) -> Contents:
        length = len(self.layout.replicates(block))
        values = {STATUS.name: np.full(length, PENDING, STATUS.dtype)}
        for v in self.layout.variables(block):
            widths = [len(columns) for columns in self._columns(block, v)]
            values[v.name] = np.full((length, *widths), v.fill, v.dtype)
        return Contents(values)

    def read(self, block: Block, variables: Iterable[Variable] | None = None) -> Contents:
        """The status is read first and written last, so what it calls done has been stored.

        A block with a damaged chunk reads as wholly pending. So does a run that lacks an offset,
        although its other values are kept.
        """
        contents, measure = self.blank(block), MEASURES[block.measure]
        stored = self.storage.get(self.key(block, measure.status))
        if stored is None and not self.layout.complete:
            return contents
        found, own = {}, self.layout.variables(block)
        wanted = own if variables is None else [v for v in variables if v in own]
        for variable in (measure.status, *wanted):
            key = self.key(block, variable)
            content = stored if variable is measure.status else self.storage.get(key)
            optional = variable.since > self.layout.oldest_format
            if content is None and optional:
                continue
            shape = self.layout.chunk_shape(block.measure, variable)
            try:
                chunk = chunks.decode(content, variable.dtype, shape)
            except chunks.DamageError as error:
                contents.damage.append(f"{key} {error}")
                continue
            values = found[variable.name] = _by_run(chunk, variable)[self._part(block, variable)]
            done = found.get(STATUS.name, 0) == DONE
            if variable.masked and not optional and (values[done] == variable.fill).any():
                contents.damage.append(f"{key} lacks runs that its status calls done")
        if absent := [v.since for v in wanted if v.name not in found]:
            contents.lacks_chunks = True  # a format's variables count only if all of them are there
            for variable in (v for v in wanted if v.since >= min(absent)):
                found.pop(variable.name, None)
        if not contents.damage:
            status = found.pop(STATUS.name)
            contents.status[:] = status.reshape(len(status), -1).min(axis=1)
            done = (status == DONE) | (status.ndim > 1)
            for name, values in found.items():
                contents.values[name][done] = values[done]
            if failed := int(np.sum(contents.status == FAILED)):
                lost = {"the record of this error is lost": failed}
                contents.errors = self._read_side(ERRORS, block) or lost
            if variables is None and self.layout.has_functions:
                contents.warnings = self._read_side(WARNINGS, block)
        return contents

    def write(self, block: Block, contents: Contents) -> None:
        self.check_unchanged()
        for folder, notes in ((ERRORS, contents.errors), (WARNINGS, contents.warnings)):
            if notes:
                self.storage.put(self._side_key(folder, block), json.dumps(notes).encode())
        for variable in (*self.layout.variables(block), MEASURES[block.measure].status):
            shape = self.layout.chunk_shape(block.measure, variable)
            chunk, values = (
                np.full(shape, variable.fill, variable.dtype),
                contents.values[variable.name],
            )
            rows = _by_run(chunk, variable)
            rows[self._part(block, variable)] = values.reshape(len(values), *[-1] * (rows.ndim - 1))
            self.storage.put(self.key(block, variable), chunks.encode(chunk))

    def damaged_structure(self, blank: Mapping[str, NDArray[np.bool_] | None]) -> Iterator[str]:
        """Chunks of the coordinates and the stored summary, which only other programs read.

        `blank` names those arrays, since a user may have added others. It says where each has its
        fill value, if it may: Zarr leaves out a chunk of those when it writes the array again.
        """
        root = read_root(self.storage) if self.layout.complete else None
        may_lack = {}
        for name, node in listed_nodes(root or {}).items():
            if name in blank and "shape" in node:
                chunk, fills = node["chunk_grid"]["configuration"]["chunk_shape"], blank[name]
                for index in np.ndindex(*(-(-np.array(node["shape"]) // chunk))):
                    part = tuple(slice(i * k, i * k + k) for i, k in zip(index, chunk, strict=True))
                    key = "/".join([name, "c", *map(str, index)])
                    may_lack[key] = fills is not None and fills[part].all()
        for key, content in zip(
            may_lack, self.storage.map(self.storage.get, may_lack), strict=True
        ):
            try:
                if content is not None or not may_lack[key]:
                    chunks.unwrap(content)
            except chunks.DamageError as error:
                yield f"{key} {error}"

    def altered_coordinates(self) -> Iterator[str]:
        """As when a sorted dataset is written back, which mislabels the other arrays for xarray."""
        own, keys = self.layout.campaign.axes | self.layout.orders, {}
        for name, node in listed_nodes(read_root(self.storage) or {}).items():
            group, _, axis = name.rpartition("/")
            if (
                self.layout.complete
                and axis in own
                and group in ("", *self.layout.measures)
                and "shape" in node
            ):
                keys[f"{name}/c/0"] = own[axis][:MOST_VALUES], node["data_type"]
        for key, content in zip(keys, self.storage.map(self.storage.get, keys), strict=True):
            values, kind = keys[key]
            with contextlib.suppress(chunks.DamageError):  # which `damaged_structure` names
                if chunks.labels(content, kind)[: len(values)] != values:
                    yield (
                        f"{key} is no longer in the stored order, so xarray mislabels the results; "
                        "run the campaign again, and then write any variable of your own anew"
                    )

    def check_unchanged(self) -> None:
        """A writer that started before an extension could wipe out the runs that were added."""
        own = _revision(content := self.storage.get(ROOT))
        if not own and _is_group(content):
            own = _revision(self.storage.get(SPARE_ROOT))
        if own != self.layout.revision:
            raise self.changed()

    def changed(self) -> ExecutionError:
        return ExecutionError(
            f"another command changed or removed {self.storage.name} meanwhile; "
            "nothing stored is lost, so run again with the newest campaign file"
        )

    def _part(self, block: Block, variable: Variable) -> tuple[Any, ...]:
        """Where in its chunk, seen `_by_run`, a block's values lie."""
        return slice(len(self.layout.replicates(block))), *self._columns(block, variable)

    def _columns(self, block: Block, variable: Variable) -> list[list[int]]:
        """For a dimension that a block spans, the stored place of each of its point's values."""
        return [
            [
                self.layout.orders[name].index(value)
                for value in own_values(self.layout, block, name)
            ]
            for name in variable.along
            if name != MEASURES[block.measure].split
        ]

    def _side_key(self, folder: str, block: Block) -> str:
        key = self.key(block, MEASURES[block.measure].status)
        return folder + key.replace("/status/c", "").replace("/", "-")

    def _read_side(self, folder: str, block: Block) -> dict[str, Any]:
        try:
            return dict(json.loads(self.storage.get(self._side_key(folder, block)) or b""))
        except ValueError:
            return {}


def own_values(layout: Layout, block: Block, dimension: str) -> list[Any]:
    return DIMENSIONS[dimension].values([layout.design_at(block.scenario)])


def _by_run(chunk: NDArray[Any], variable: Variable) -> NDArray[Any]:
    """A view with the replicates first, and without the axis of a `split`."""
    view = np.moveaxis(chunk, run_dimensions(variable).index("replicate"), 0)
    return view[:, 0] if _SPLITS & set(variable.along) else view


def read_root(storage: Storage) -> dict[str, Any] | None:
    """The root's metadata, which says what the cube is; None if there is no cube."""
    root = _parse_root(content := storage.get(ROOT))
    if not root and _is_group(content) and (spare := _parse_root(storage.get(SPARE_ROOT))):
        root = json.loads(content or b"")
        root["attributes"] = (root.get("attributes") or {}) | spare["attributes"]
    return root


def listed_nodes(root: dict[str, Any]) -> dict[str, Any]:
    """The metadata of every array and group below it, by path."""
    return dict((root.get("consolidated_metadata") or {}).get("metadata", {}))


def _is_group(content: bytes | None) -> bool:
    try:
        return bool(json.loads(content or b"")["node_type"] == "group")
    except (ValueError, KeyError, TypeError):
        return False


@functools.lru_cache(maxsize=2)
def _revision(content: bytes | None) -> str | None:
    """Asked before each write, when a long sweep would make parsing cost more than the block."""
    root = _parse_root(content)
    return revision(root["attributes"]) if root else None


def _parse_root(content: bytes | None) -> dict[str, Any] | None:
    try:
        root = json.loads(content or b"")
        return root if {"format_version", "campaign"} <= root["attributes"].keys() else None
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


def record_name(digest: str) -> str:
    return f"records/sha256_{digest}"


def _read_records(
    storage: Storage, root: dict[str, Any]
) -> tuple[dict[str, FloatArray], tuple[str, ...]]:
    records, damage = {}, []
    for digest, length in root["attributes"].get("record_lengths", {}).items():
        key = f"{record_name(digest)}/c/0"
        try:
            records[digest] = chunks.decode(storage.get(key), "float64", (length,))
        except chunks.DamageError as error:
            damage.append(f"{key} {error}")
    return records, tuple(damage)
