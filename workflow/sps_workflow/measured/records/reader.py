"""Getting a file's bytes, telling its format from them, and handing it to that format's reader."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from sps_workflow.errors import InputError
from sps_workflow.measured.records import size_limits
from sps_workflow.measured.records.arrays import array_samples, npy_variables, npz_variables
from sps_workflow.measured.records.binary import adapted, matlab, tdms
from sps_workflow.measured.records.binary.parquet import parquet_table
from sps_workflow.measured.records.columns import Columns
from sps_workflow.measured.records.containers import unpacked, zipped_format
from sps_workflow.measured.records.damage import damaged
from sps_workflow.measured.records.doubts import warn
from sps_workflow.measured.records.instruments import recognised
from sps_workflow.measured.records.options import ReadOptions, check_options, refuse_unused
from sps_workflow.measured.records.rows import Sampling
from sps_workflow.measured.records.samples import table_samples
from sps_workflow.measured.records.stretches import Gaps, Samples, as_columns
from sps_workflow.measured.records.text import text_table
from sps_workflow.measured.records.time_axis import looks_like_time
from sps_workflow.measured.records.workbook import workbook_table

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"MATLAB 7.3 MAT-file": "MATLAB 7.3",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1\x15": "Parquet",
    b"TDSm": "TDMS",
}
_SUFFIXES = ("xlsx", "xlsb", "ods", "npz", "npy", "parquet", "tdms")  # that text never has
_FOR_TABLES = {"delimiter", "decimal", "encoding", "skip_rows", "header", "sheet", "segment"}
_DETECT = ReadOptions()


def read_columns(
    source: str | Path,
    columns: Sequence[str | int],
    options: ReadOptions = _DETECT,
    gaps: Gaps = None,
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
    raw, name, suffix = unpacked(raw, name, options.member)
    if not raw:
        raise InputError(f"{name}: is empty; check the export or the command that wrote it")

    kind = _format(raw, name, suffix)
    record = as_columns(_samples(raw, name, kind, columns, options, gaps == "split"), gaps)
    for heading, label, values in zip(record.names, record.labels, record.values.T, strict=True):
        if looks_like_time(heading, values):
            warn(
                f"{name}: {label} rises like a time axis or a sample index; "
                "unless it is a ramp, choose another column"
            )
    return record


def _samples(
    raw: bytes,
    name: str,
    kind: str,
    columns: Sequence[str | int],
    options: ReadOptions,
    split: bool,
) -> Samples:
    if kind == "text":
        table = recognised(text_table(raw, name, columns, options), options, split)
    elif kind in ("xlsx", "xlsb", "xls", "ods"):
        table = recognised(workbook_table(raw, name, kind, options), options, split)
    else:
        refuse_unused(options, name, f"a {'.' * kind.islower()}{kind} file", _FOR_TABLES)
        if kind != "Parquet":
            variables, sampling = _variables(raw, name, kind)
            return array_samples(variables, name, columns, options, sampling)
        table = parquet_table(raw, name)
    return table_samples(table, columns, options, split)


def _variables(
    raw: bytes, name: str, kind: str
) -> tuple[dict[str, object], Mapping[str, Sampling]]:
    if kind == "TDMS":
        values, sampling, is_open = adapted(tdms.channels, raw, name, kind, "nptdms")
        if is_open:
            warn(f"{name}: its writer did not close it, so the record may end early")
        return values, sampling
    if kind == "MATLAB 7.3":
        return adapted(matlab.version_7_3, raw, name, kind, "h5py"), {}
    if kind == "mat":
        return adapted(matlab.up_to_version_7, raw, name, "MATLAB", "scipy"), {}
    return (npy_variables if kind == "npy" else npz_variables)(raw, name), {}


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
    if raw.startswith(b"\x89HDF"):
        raise InputError(
            f"{name}: is an HDF5 file, which is not supported; export the signals as CSV or npz"
        )
    if raw.startswith(b"MATLAB ") and raw[512:516] == b"\x89HDF":  # some are headed 7.0
        return "MATLAB 7.3"
    if raw[257:262] == b"ustar":
        raise InputError(f"{name}: is a tar archive; unpack it first")
    signed = (kind for signature, kind in _SIGNATURES.items() if raw.startswith(signature))
    if kind := next(signed, None) or zipped_format(raw, name):
        return kind
    # Version 4 has no signature, and save -ascii writes text under the same suffix.
    if (raw.startswith(b"MATLAB ") and b"MAT-file" in raw[:24]) or (
        suffix == "mat" and b"\0" in raw[:4]
    ):
        return "mat"
    if suffix in _SUFFIXES:
        raise damaged(name, suffix)
    return "text"
