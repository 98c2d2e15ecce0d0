"""Read and write the blocks of a stored cube."""

import functools
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sps_core.arrays import FloatArray
from sps_workflow.campaign.sources import Origin
from sps_workflow.cube import chunks
from sps_workflow.cube.layout import FORMAT_VERSION, Block, Layout, revision
from sps_workflow.cube.storage import SIDE, Location, Storage
from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.measures import DONE, FAILED, MEASURES, STATUS, Values, Variable

ROOT = "zarr.json"
ERRORS = SIDE + "errors/"


@dataclass
class Contents:
    """One block. Whatever is not done holds fill values."""

    values: Values  #: `STATUS` among them
    errors: dict[str, int] = field(default_factory=dict)  #: how many runs failed with each
    damage: list[str] = field(default_factory=list)

    @property
    def status(self) -> NDArray[np.uint8]:
        return self.values[STATUS.name]


@dataclass(frozen=True)
class Cube:
    storage: Storage
    layout: Layout
    damaged_records: tuple[str, ...] = ()
    format_version: int = FORMAT_VERSION  #: as stored; whatever writes to the cube raises it

    @classmethod
    def open(cls, location: Location | Storage, import_from: Path | None = None) -> Self:
        """The campaign's Python functions may be imported only if `import_from` is given."""
        storage = location if isinstance(location, Storage) else Storage(location)
        root = read_root(storage)
        if root is None:
            if not storage.path:
                storage.keys(most=1)  # says so if the bucket itself is what is missing
            raise InputError(f"{storage.name} is not a cube; give the path that `sps run` wrote")
        records, damage = _read_records(storage, root)
        origin = Origin(import_from, records)
        layout = Layout.from_attributes(root["attributes"], storage.name, origin)
        return cls(storage, layout, damage, root["attributes"]["format_version"])

    def key(self, block: Block, variable: Variable) -> str:
        index = [*self.layout.position(block.scenario), block.number, *[0] * variable.per_parameter]
        return f"{block.measure}/{variable.name}/c/{'/'.join(map(str, index))}"

    def blank(self, block: Block) -> Contents:
        length = len(self.layout.replicates(block))
        variables = (STATUS, *MEASURES[block.measure].variables)
        d = self.layout.campaign.at(block.scenario.point).d
        return Contents({v.name: _filled(v, length, d) for v in variables})

    def read(self, block: Block, variables: Iterable[Variable] | None = None) -> Contents:
        """The status is read first and written last, so what it calls done has been stored.

        A block with a damaged chunk reads as wholly pending.
        """
        contents = self.blank(block)
        stored = self.storage.get(self.key(block, STATUS))
        if stored is None and not self.layout.complete:
            return contents
        found, wanted = {}, MEASURES[block.measure].variables if variables is None else variables
        for variable in (STATUS, *wanted):
            key = self.key(block, variable)
            content = stored if variable is STATUS else self.storage.get(key)
            optional = variable.since > self.layout.oldest_format
            if content is None and optional:
                continue
            shape = self.layout.chunk_shape(block.measure, variable)
            try:
                values = chunks.decode(content, variable.dtype, shape)[self._part(block, variable)]
            except chunks.DamageError as error:
                contents.damage.append(f"{key} {error}")
                continue
            found[variable.name] = values
            done = found.get(STATUS.name, 0) == DONE
            if variable.masked and not optional and (values[done] == variable.fill).any():
                contents.damage.append(f"{key} lacks runs that its status calls done")
        if variables is None and any(v.name not in found for v in wanted):
            found.pop(MEASURES[block.measure].variables[-1].name, None)  # so the block is outdated
        if not contents.damage:
            status = found.pop(STATUS.name)
            contents.status[:], done = status, status == DONE
            for name, values in found.items():
                contents.values[name][done] = values[done]
            if (status == FAILED).any():
                contents.errors = self._read_errors(block, int((status == FAILED).sum()))
        return contents

    def write(self, block: Block, contents: Contents) -> None:
        self.check_unchanged()
        if contents.errors:
            self.storage.put(self._errors_key(block), json.dumps(contents.errors).encode())
        for variable in (*MEASURES[block.measure].variables, STATUS):
            chunk = _filled(variable, *self.layout.chunk_shape(block.measure, variable))
            chunk[self._part(block, variable)] = contents.values[variable.name]
            self.storage.put(self.key(block, variable), chunks.encode(chunk))

    def damaged_structure(self) -> Iterator[str]:
        """Chunks of the coordinates and the stored summary, which only other programs read."""
        root = read_root(self.storage) if self.layout.complete else None
        nodes = (root or {}).get("consolidated_metadata") or {}
        keys = []
        for name, node in nodes.get("metadata", {}).items():
            if "shape" in node and "replicate" not in node["dimension_names"]:
                chunk = node["chunk_grid"]["configuration"]["chunk_shape"]
                grid = np.ndindex(*(-(-np.array(node["shape"]) // chunk)))
                keys += ["/".join([name, "c", *map(str, index)]) for index in grid]
        for key, content in zip(keys, self.storage.map(self.storage.get, keys), strict=True):
            try:
                chunks.unwrap(content)
            except chunks.DamageError as error:
                yield f"{key} {error}"

    def check_unchanged(self) -> None:
        """A writer that started before an extension could wipe out the runs that were added."""
        if _revision(self.storage.get(ROOT)) != self.layout.revision:
            raise self.changed()

    def changed(self) -> ExecutionError:
        return ExecutionError(
            f"another command changed or removed {self.storage.name} meanwhile; "
            "nothing stored is lost, so run again with the newest campaign file"
        )

    def _part(self, block: Block, variable: Variable) -> tuple[Any, ...]:
        """Where in its chunk a block's values lie."""
        rows = slice(len(self.layout.replicates(block)))
        if not variable.per_parameter:
            return (rows,)
        names = self.layout.campaign.at(block.scenario.point).orders.parameter_names
        return rows, [self.layout.parameters.index(name) for name in names]

    def _errors_key(self, block: Block) -> str:
        return ERRORS + self.key(block, STATUS).replace("/status/c", "").replace("/", "-")

    def _read_errors(self, block: Block, failed: int) -> dict[str, int]:
        try:
            return dict(json.loads(self.storage.get(self._errors_key(block)) or b""))
        except ValueError:
            return {"the record of this error is lost": failed}


def _filled(variable: Variable, length: int, width: int = 0) -> NDArray[Any]:
    shape = (length, width) if variable.per_parameter else (length,)
    return np.full(shape, variable.fill, variable.dtype)


def read_root(storage: Storage) -> dict[str, Any] | None:
    """The root's metadata, which alone says what the cube is; None if there is no cube."""
    return _parse_root(storage.get(ROOT))


@functools.lru_cache(maxsize=2)
def _revision(content: bytes | None) -> str | None:
    """Asked before each write, when a long sweep would make parsing dearer than the block."""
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
