"""Compressed files and zip archives, which hold the data file itself."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO, Any

from sps_workflow.errors import InputError, choices
from sps_workflow.measured.records import size_limits
from sps_workflow.measured.records.damage import reporting_damage

_STREAMS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh91AY&SY": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}
_DEEPEST = 3
_MOST_LISTED = 40


def unpacked(raw: bytes, name: str, member: str | None) -> tuple[bytes, str, str]:
    """The innermost file's bytes, its name for messages, and its suffix."""
    path, wanted = PurePosixPath(name), member
    for _ in range(_DEEPEST + 1):
        start = raw[:3] + b"9" + raw[4:10] if raw.startswith(b"BZh") else raw[:10]  # any level
        stream = next((own for mark, own in _STREAMS.items() if start.startswith(mark)), None)
        if stream:
            with reporting_damage(name, stream[0]), stream[1](io.BytesIO(raw)) as file:
                raw, path = file.read(size_limits.MAX_BYTES + 1), PurePosixPath(path.stem)
            size_limits.check_bytes(len(raw), name, unpacked=True)
        elif zipped_format(raw, name) == "zip":
            inner, raw = _member(raw, name, wanted)
            path, name, wanted = PurePosixPath(inner), f"{name}, {inner}", None
        elif wanted is not None:
            raise InputError(f"{name}: --member applies only to a zip archive; leave it out")
        else:
            return raw, name, path.suffix.lower().removeprefix(".")
    raise InputError(f"{name}: is packed more than {_DEEPEST} times over; unpack it first")


def zipped_format(raw: bytes, name: str) -> str | None:
    """Several formats are zip archives. None if this is none."""
    if not raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with reporting_damage(name, "zip, xlsx or npz"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names, size = archive.namelist(), sum(member.file_size for member in archive.infolist())
    marks = {"xl/workbook.bin": "xlsb", "[Content_Types].xml": "xlsx", "content.xml": "ods"}
    kind = next((kind for mark, kind in marks.items() if mark in names), "zip")
    if kind == "zip" and any(each.endswith(".npy") for each in names):
        kind = "npz"
    if kind != "zip":  # of a plain archive, only one member is unpacked
        size_limits.check_bytes(size, name, unpacked=True)
    return kind


def _member(raw: bytes, name: str, wanted: str | None) -> tuple[str, bytes]:
    with reporting_damage(name, "zip"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        files = [each for each in archive.infolist() if not _is_clutter(each)]
        names = [each.filename for each in files]
        found = [each for each in files if wanted in (None, each.filename)]
        found = found or [each for each in files if PurePosixPath(each.filename).name == wanted]
        if not files:
            raise InputError(f"{name}: is an archive with no file in it; check the export")
        if len(found) != 1:
            fault = "holds several files" if wanted is None else f"has no one file {wanted!r}"
            remedy = choices(wanted or "", names[:_MOST_LISTED])
            raise InputError(f"{name}: {fault}; with --member, {remedy}")
        if found[0].flag_bits & 1:
            raise InputError(f"{name}: is protected by a password; unpack it first")
        size_limits.check_bytes(found[0].file_size, name, unpacked=True)
        with archive.open(found[0]) as file:
            return found[0].filename, file.read(found[0].file_size + 1)


def _is_clutter(member: zipfile.ZipInfo) -> bool:
    """Folders, and what macOS and Windows leave in them."""
    path = PurePosixPath(member.filename)
    hidden = path.name.startswith(".") or path.name.lower() in ("thumbs.db", "desktop.ini")
    return member.is_dir() or hidden or "__MACOSX" in path.parts
