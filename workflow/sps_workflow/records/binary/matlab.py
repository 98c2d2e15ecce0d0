"""The arrays of a MATLAB file."""

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from sps_workflow.records import size_limits
from sps_workflow.records.arrays import numeric_arrays

_HEADER = 128
_COMPRESSED = 15
_NUMERIC = ("double", "single", "logical", "int", "uint")  # the starts of such classes' names


def up_to_version_7(raw: bytes, name: str) -> dict[str, object]:
    from scipy.io import loadmat

    if raw.startswith(b"MATLAB"):
        size_limits.check_bytes(_unpacked_size(raw), name, unpacked=True)
    # SciPy only warns of a variable that it cannot read, and carries on.
    warnings.filterwarnings("error", "Unreadable variable")
    stream: Any = io.BytesIO(raw)  # the stubs leave out file objects
    variables = loadmat(stream, simplify_cells=True)
    return dict(numeric_arrays({k: v for k, v in variables.items() if not k.startswith("__")}))


def version_7_3(raw: bytes, name: str) -> dict[str, object]:
    """It is HDF5, with each matrix transposed. Text, cells and objects are arrays there too."""
    import h5py

    found: dict[str, Any] = {}

    def visit(path: str, item: Any) -> None:
        kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
        if isinstance(item, h5py.Dataset) and kind.startswith(_NUMERIC) and path[0] != "#":
            is_own = not (item.external or item.is_virtual)  # and names no other file
            if is_own and not item.attrs.get("MATLAB_empty"):
                found[path.replace("/", ".")] = item

    with h5py.File(io.BytesIO(raw)) as file:
        file.visititems(visit)
        size_limits.check_bytes(sum(item.nbytes for item in found.values()), name, unpacked=True)
        arrays = {label: item[()].T for label, item in found.items()}
    return {k: x["real"] + 1j * x["imag"] if x.dtype.names else x for k, x in arrays.items()}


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
