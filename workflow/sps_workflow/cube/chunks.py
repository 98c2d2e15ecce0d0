"""The bytes of one chunk. Blocks bypass Zarr's arrays, which read a lost chunk as fill values."""

import math
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numcodecs.checksum32 import CRC32C
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec

_LEVEL = 1
_COMPRESSOR, _CHECKSUM = Zstd(level=_LEVEL), CRC32C(location="end")

#: The same two steps, as the arrays' metadata declares them.
CODECS = (ZstdCodec(level=_LEVEL), Crc32cCodec())


class DamageError(Exception):
    """Says what is wrong with a chunk."""


def encode(values: NDArray[Any]) -> bytes:
    little = values.astype(values.dtype.newbyteorder("<"), copy=False)
    return bytes(_CHECKSUM.encode(_COMPRESSOR.encode(little.tobytes())))


def unwrap(content: bytes | None) -> bytes:
    if content is None:
        raise DamageError("is missing")
    try:
        return bytes(_COMPRESSOR.decode(_CHECKSUM.decode(content)))
    except (RuntimeError, ValueError):
        raise DamageError("is truncated or corrupt") from None


def decode(content: bytes | None, dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
    raw = unwrap(content)
    if len(raw) != math.prod(shape) * np.dtype(dtype).itemsize:
        raise DamageError("has the wrong length")
    return np.frombuffer(raw, np.dtype(dtype).newbyteorder("<")).reshape(shape).astype(dtype)


def labels(content: bytes | None, kind: str) -> list[Any]:
    """The values in a coordinate's chunk, of this data type of Zarr's."""
    raw = unwrap(content)
    if kind == "string":
        return list(VLenUTF8().decode(raw))
    return list(np.frombuffer(raw, np.dtype(kind).newbyteorder("<")).tolist())
