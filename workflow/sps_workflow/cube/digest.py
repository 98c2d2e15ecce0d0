"""A finished survey, kept in its bucket, so that opening the cube need not read every chunk.

A small cube also gets a copy of all its blocks in one object, which one request brings. Both hold
only while a listing shows each object with the ETag that it had when it was surveyed.
"""

import contextlib
import hashlib
import json

import numpy as np

from sps_workflow.cube import chunks
from sps_workflow.cube.read_ahead import Reader
from sps_workflow.cube.storage import SIDE
from sps_workflow.cube.store import Cube
from sps_workflow.cube.survey import Survey, summary_of
from sps_workflow.versions import build

_KEY, _COPY = SIDE + "digest", SIDE + "blocks"
_LARGEST_COPY = 2**26  # bytes, before compression

Tags = dict[str, str | None]


def keep(reader: Reader, found: Survey, before: Tags, rewritten: set[str]) -> None:
    """`before` dates from before the survey, since when only `rewritten` keys may have changed."""
    if not (before and found.complete):
        return
    storage = reader.cube.storage
    now = storage.tags()
    if _state(before, rewritten) == _state(now, rewritten) and all(now.values()):
        blocks = reader.as_bytes(_LARGEST_COPY)
        storage.put(_COPY, chunks.encode(np.frombuffer(blocks, np.uint8)))
        kept = {
            "state": _state(now, set()),
            "summary": {name: values.tolist() for name, values in found.summary.items()},
            "copy": hashlib.sha256(blocks).hexdigest() if blocks else None,
        }
        storage.put(_KEY, chunks.encode(np.frombuffer(json.dumps(kept).encode(), np.uint8)))


def current(cube: Cube) -> tuple[Survey, Reader] | None:
    """For a complete and undamaged cube, or else None."""
    if cube.storage.path or not cube.layout.complete:
        return None
    try:
        kept = json.loads(chunks.unwrap(cube.storage.get(_KEY)))
    except chunks.DamageError:
        return None
    if kept["state"] != _state(cube.storage.tags(), set()):
        return None

    def copy() -> bytes:
        with contextlib.suppress(chunks.DamageError):
            blocks = chunks.unwrap(cube.storage.get(_COPY))
            if hashlib.sha256(blocks).hexdigest() == kept["copy"]:
                return blocks
        return b""

    summary = {v.name: np.array(kept["summary"][v.name], v.dtype) for v in summary_of(cube.layout)}
    return Survey(summary), Reader(cube, copy if kept["copy"] else None)


def _state(tags: Tags, ignored: set[str]) -> str:
    """Another build may summarise differently, so that counts too."""
    listing = sorted(i for i in tags.items() if i[0] not in ignored and not i[0].startswith(SIDE))
    return hashlib.sha256(json.dumps([build(), listing]).encode()).hexdigest()
