"""A finished survey, kept in its bucket, so that opening the cube need not read every chunk.

It holds only while a listing shows each object with the ETag that it had when it was surveyed.
"""

import hashlib
import json

import numpy as np

from sps_workflow.cube import chunks
from sps_workflow.cube.storage import SIDE, Storage
from sps_workflow.cube.store import Cube
from sps_workflow.cube.survey import SUMMARY, Survey
from sps_workflow.measures import Values
from sps_workflow.versions import build

_KEY = SIDE + "digest"

Tags = dict[str, str | None]


def keep(storage: Storage, found: Survey, before: Tags, rewritten: set[str]) -> None:
    """`before` dates from before the survey, since when only `rewritten` keys may have changed."""
    if not (before and found.complete):
        return
    now = storage.tags()
    if _state(before, rewritten) == _state(now, rewritten) and all(now.values()):
        summary = {name: values.tolist() for name, values in found.summary.items()}
        text = json.dumps({"state": _state(now, set()), "summary": summary})
        storage.put(_KEY, chunks.encode(np.frombuffer(text.encode(), np.uint8)))


def current_summary(cube: Cube) -> Values | None:
    """That of a complete and undamaged cube, or else None."""
    if cube.storage.path or not cube.layout.complete:
        return None
    try:
        kept = json.loads(chunks.unwrap(cube.storage.get(_KEY)))
    except chunks.DamageError:
        return None
    if kept["state"] != _state(cube.storage.tags(), set()):
        return None
    return {v.name: np.array(kept["summary"][v.name], v.dtype) for v in SUMMARY}


def _state(tags: Tags, ignored: set[str]) -> str:
    """Another build may summarise differently, so that counts too."""
    listing = sorted(i for i in tags.items() if i[0] not in ignored and not i[0].startswith(SIDE))
    return hashlib.sha256(json.dumps([build(), listing]).encode()).hexdigest()
