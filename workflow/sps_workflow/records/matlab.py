"""The arrays of a MATLAB file.

One wrong byte can crash SciPy's reader with a segmentation fault, so it runs in a child process
that hands the arrays back as an npz archive.
"""

import io
import struct
import subprocess
import sys
import warnings
import zipfile
import zlib
from typing import Any

import numpy as np

from sps_workflow.errors import InputError
from sps_workflow.records import size_limits
from sps_workflow.records.arrays import npz_variables, numeric_arrays
from sps_workflow.records.damage import reporting_damage

_HEADER = 128
_COMPRESSED = 15


def mat_variables(raw: bytes, name: str) -> dict[str, object]:
    if raw.startswith(b"MATLAB 7.3"):
        raise InputError(
            f"{name}: is a MATLAB v7.3 (HDF5) file, which is not supported; "
            "save it again in MATLAB with save -v7"
        )
    # -P keeps a user's own numpy.py or random.py in the working folder from being imported.
    command = [sys.executable, "-P", "-c", f"from {__name__} import convert; convert()"]
    with reporting_damage(name, "MATLAB"):
        if raw.startswith(b"MATLAB"):
            size_limits.check_bytes(_unpacked_size(raw), name, unpacked=True)
        child = subprocess.run(command, input=raw, capture_output=True, check=True)
    return npz_variables(child.stdout, name)


def convert() -> None:
    """Turn the MAT-file on standard input into an npz archive on standard output."""
    from scipy.io import loadmat

    # SciPy only warns of a variable that it cannot read, and carries on.
    warnings.filterwarnings("error", "Unreadable variable")
    stream: Any = io.BytesIO(sys.stdin.buffer.read())  # the stubs leave out file objects
    variables = loadmat(stream, simplify_cells=True)
    saved = {key: value for key, value in variables.items() if not key.startswith("__")}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for label, array in numeric_arrays(saved):
            with archive.open(f"{label}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    sys.stdout.buffer.write(packed.getbuffer())


def _unpacked_size(raw: bytes) -> int:
    """The sum of the sizes that the variables declare, without unpacking them."""
    tag = struct.Struct("<II" if raw[_HEADER - 2 : _HEADER] == b"IM" else ">II")
    total, offset = 0, _HEADER
    while offset + tag.size <= len(raw):
        kind, size = tag.unpack_from(raw, offset)
        offset += tag.size
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(raw[offset : offset + 1024], tag.size)
            total += tag.unpack(inner)[1]
        else:
            total += min(size, len(raw) - offset)
        offset += size
    return total
