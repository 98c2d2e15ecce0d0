"""The arrays of a MATLAB file."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from sps_workflow.measured.records import size_limits
from sps_workflow.measured.records.arrays import numeric_arrays

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15  # types of element
_TEXT = 4  # a class of matrix
_NUMERIC = ("double", "single", "logical", "int", "uint")  # the starts of such classes' names


def up_to_version_7(raw: bytes, name: str) -> dict[str, object]:
    from scipy.io import loadmat

    if raw.startswith(b"MATLAB"):
        size_limits.check_bytes(sum(size for _, size, _ in _variables(raw)), name, unpacked=True)
    # SciPy only warns of a variable that it cannot read, and carries on.
    warnings.filterwarnings("error", "Unreadable variable")
    stream: Any = io.BytesIO  # the stubs leave out file objects
    try:
        variables = loadmat(stream(raw), simplify_cells=True)
    except (TypeError, ValueError):  # as for a letter beyond 16 bits, which MATLAB counts twice
        variables = loadmat(stream(_without_text(raw)), simplify_cells=True)
    return dict(numeric_arrays({k: v for k, v in variables.items() if not k.startswith("__")}))


def version_7_3(raw: bytes, name: str) -> dict[str, object]:
    """It is HDF5, with each matrix transposed. Text, cells and objects are arrays there too."""
    import h5py

    found: dict[str, Any] = {}

    orders: dict[str, list[str]] = {}

    def visit(path: str, item: Any) -> None:
        if isinstance(item, h5py.Group) and "MATLAB_fields" in item.attrs:
            fields = item.attrs["MATLAB_fields"]
            orders[path] = [np.asarray(field).tobytes().decode().strip("\0") for field in fields]
        kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
        if isinstance(item, h5py.Dataset) and kind.startswith(_NUMERIC) and path[0] != "#":
            is_own = not (item.external or item.is_virtual)  # and names no other file
            if is_own and not item.attrs.get("MATLAB_empty"):
                found[path] = item

    def place(path: str) -> list[tuple[int, str]]:
        """HDF5 lists names alphabetically, and a structure's fields have an order of their own."""
        parts = path.split("/")
        known = (orders.get("/".join(parts[:depth]), []) for depth in range(len(parts)))
        return [([*own, part].index(part), part) for own, part in zip(known, parts, strict=True)]

    with h5py.File(io.BytesIO(raw)) as file:
        file.visititems(visit)
        size_limits.check_bytes(sum(item.nbytes for item in found.values()), name, unpacked=True)
        arrays = {path.replace("/", "."): found[path][()].T for path in sorted(found, key=place)}
    return {k: x["real"] + 1j * x["imag"] if x.dtype.names else x for k, x in arrays.items()}


def _tag(raw: bytes) -> struct.Struct:
    """An element's type and size."""
    return struct.Struct("<II" if raw[_HEADER - 2 : _HEADER] == b"IM" else ">II")


def _variables(raw: bytes) -> Iterator[tuple[bool, int, memoryview]]:
    """Whether each is compressed, its size without that, and its element as it is stored."""
    tag, offset = _tag(raw), _HEADER
    while offset + tag.size <= len(raw):
        kind, size = tag.unpack_from(raw, offset)
        element = memoryview(raw)[offset : (offset := offset + tag.size + size)]
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(element[tag.size :][:1024], tag.size)
            yield True, tag.size + tag.unpack(inner)[1], element
        else:
            yield False, len(element), element


def _without_text(raw: bytes) -> bytes:
    """The file, uncompressed, with the size 0 for each matrix of text."""
    tag, result = _tag(raw), bytearray(raw[:_HEADER])
    for is_compressed, size, element in _variables(raw):
        if is_compressed:
            packed = zlib.decompressobj()
            result += packed.decompress(element[tag.size :], size + 1)
            if not packed.eof:  # so its checksum was not seen
                raise ValueError("a variable is cut short")
        else:
            result += element
    offset = _HEADER
    while offset + tag.size <= len(result):
        kind, size = tag.unpack_from(result, offset)
        offset += tag.size
        if kind != _MATRIX:  # which holds further elements; a small one lies within its tag
            offset += 0 if kind >> 16 else -(-size // tag.size) * tag.size
        elif size and tag.unpack_from(result, offset + tag.size)[0] % 256 == _TEXT:
            tag.pack_into(result, offset + 3 * tag.size, 0, 0)
    return bytes(result)
