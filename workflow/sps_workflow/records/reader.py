"""Getting a file's bytes, telling its format from them, and handing it to that format's reader."""

import io
import os
import sys
import zipfile
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from sps_workflow.errors import InputError
from sps_workflow.records import size_limits
from sps_workflow.records.arrays import array_columns, npy_variables, npz_variables
from sps_workflow.records.columns import Columns
from sps_workflow.records.damage import damaged, reporting_damage
from sps_workflow.records.doubts import warn
from sps_workflow.records.instruments import recognised
from sps_workflow.records.matlab import mat_variables
from sps_workflow.records.options import ReadOptions, check_options, refuse_unused
from sps_workflow.records.samples import table_columns
from sps_workflow.records.text import text_table
from sps_workflow.records.time_axis import looks_like_time
from sps_workflow.records.workbook import workbook_table

_ARRAY_READERS = {"mat": mat_variables, "npy": npy_variables, "npz": npz_variables}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "is an old xls or a password-protected workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"\x89HDF": "is an HDF5 file, which is not supported; export the signals as CSV or npz",
    b"PAR1\x15": "is a Parquet file, which is not supported; export the signals as CSV or npz",
}
_DETECT = ReadOptions()


def read_columns(
    source: str | Path, columns: Sequence[str | int], options: ReadOptions = _DETECT
) -> Columns:
    """Read columns, chosen by name or by number from 1, from a file or from "-" (standard input).

    With no columns given, read the only numeric one. Any fault in the file raises `InputError`,
    and a doubt about the reading is logged as a warning.
    """
    piped = str(source) == "-"
    name = "standard input" if piped else str(source)
    check_options(options, name)
    raw = _piped_bytes(name) if piped else _file_bytes(Path(source), name)
    size_limits.check_bytes(len(raw), name)
    if not raw:
        raise InputError(f"{name}: is empty; check the export or the command that wrote it")

    kind = _format(raw, name, Path(source).suffix.lower().removeprefix("."))
    if kind in _ARRAY_READERS:
        refuse_unused(options, name, f"a .{kind} file", {field.name for field in fields(options)})
        record = array_columns(_ARRAY_READERS[kind](raw, name), name, columns)
    else:
        table = (
            workbook_table(raw, name, options)
            if kind == "xlsx"
            else text_table(raw, name, columns, options)
        )
        record = table_columns(recognised(table, options), columns, options)
    for heading, label, values in zip(record.names, record.labels, record.values.T, strict=True):
        if looks_like_time(heading, values):
            warn(
                f"{name}: {label} rises like a time axis or a sample index; "
                "unless it is a ramp, choose another column"
            )
    return record


def _piped_bytes(name: str) -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError(f"{name}: nothing is piped in; pipe a table in, or give a file name")
    return sys.stdin.buffer.read(size_limits.MAX_BYTES + 1)


def _file_bytes(path: Path, name: str) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{name}: is a folder; give the data file inside it")
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            size_limits.check_bytes(size, name)
            # A named pipe reports no size.
            return file.read(size or size_limits.MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{name}: no such file; check the name and the folder") from None
    except OSError as error:
        raise InputError(
            f"{name}: cannot be read ({error.strerror}); check the path and its permissions"
        ) from None


def _format(raw: bytes, name: str, suffix: str) -> str:
    """The content decides, since standard input has no suffix and exporters misuse them."""
    for signature, remedy in _UNSUPPORTED.items():
        if raw.startswith(signature):
            raise InputError(f"{name}: {remedy}")
    if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _archive_format(raw, name)
    if raw.startswith(b"\x93NUMPY"):
        return "npy"
    # Version 4 has no signature, and save -ascii writes text under the same suffix.
    if (raw.startswith(b"MATLAB ") and b"MAT-file" in raw[:24]) or (
        suffix == "mat" and b"\0" in raw[:4]
    ):
        return "mat"
    if suffix in ("xlsx", "npz", "npy"):
        raise damaged(name, suffix)
    return "text"


def _archive_format(raw: bytes, name: str) -> str:
    with reporting_damage(name, "xlsx or npz"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.infolist()
    size_limits.check_bytes(sum(member.file_size for member in members), name, unpacked=True)
    if any(member.filename == "[Content_Types].xml" for member in members):
        return "xlsx"
    if any(member.filename.endswith(".npy") for member in members):
        return "npz"
    raise InputError(
        f"{name}: is an archive with no xlsx workbook or NumPy arrays; "
        "unpack it, or save the table as xlsx or CSV"
    )
