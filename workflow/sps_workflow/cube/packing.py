"""A cube as one zip file."""

import dataclasses
import os
import uuid
import zipfile
from pathlib import Path

from sps_workflow.cube import structure
from sps_workflow.cube.storage import Location
from sps_workflow.cube.store import ERRORS, WARNINGS, Cube
from sps_workflow.cube.survey import survey
from sps_workflow.errors import IncompleteError, InputError, suggested
from sps_workflow.measures import MEASURES


def pack(location: Location, out: Path) -> None:
    """Write the whole cube, with a current summary, to `out`. Only a packed cube is replaced."""
    cube = Cube.open(location)
    if out.exists() and not _is_packed_cube(out):
        raise InputError(f"{out} exists and is not a packed cube; choose another --out")
    if not os.access(out.parent, os.W_OK):
        raise InputError(f"{out} cannot be written; choose a folder that exists and is writable")
    found = survey(cube)
    if not found.complete:
        raise IncompleteError(
            f"{cube.storage.name} is unfinished or damaged, so it was not packed; see "
            + suggested("status", cube.storage.name)
        )
    layout = dataclasses.replace(cube.layout, complete=True, summarised=True)
    objects, added = structure.with_additions(cube.storage, structure.build(layout, found.summary))
    keys = [
        cube.key(block, variable)
        for block in layout.all_blocks()
        for variable in (MEASURES[block.measure].status, *layout.variables(block))
    ]
    if found.errors or found.warnings or added:
        further = ERRORS, WARNINGS, *(f"{path}/" for path in added)
        stored = cube.storage.keys()
        keys += sorted(key for key in stored if key.startswith(further) and key not in objects)

    partial = out.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with zipfile.ZipFile(partial, "w") as archive:
            # A bare ZipInfo has a fixed date, so that the same cube packs to the same bytes.
            for key, content in sorted(objects.items()):
                archive.writestr(zipfile.ZipInfo(key), content, zipfile.ZIP_DEFLATED)
            for key, chunk in zip(keys, cube.storage.map(cube.storage.get, keys), strict=True):
                if chunk is not None:  # an earlier format has fewer
                    archive.writestr(zipfile.ZipInfo(key), chunk)
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)


def _is_packed_cube(path: Path) -> bool:
    try:
        return Cube.open(path).storage.packed
    except InputError:
        return False
