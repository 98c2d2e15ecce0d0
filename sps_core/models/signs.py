"""The paper's Table 1: the choice of q, and the random signs, packed one to a bit.

Packed signs have shape (n, bytes). Bit i of row t is set where α_{i,t} = -1. Bit 0 belongs to the
reference sum and is never set, and rows are padded to whole 64-bit words.
"""

import functools
import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sps_core.arguments.checks import probability, whole_number
from sps_core.arrays import ByteArray, FloatArray

MOST_SUMS = 10**5
MOST_SIGNS = 2 * 10**9
_MASK_WORDS = 2**14


def checked_count(m: object, n: int) -> int:
    count = whole_number("m", m, 2)
    if count > MOST_SUMS or n * count > MOST_SIGNS:
        raise ValueError(
            f"m = {m} with n = {n} is past the limit of m <= {MOST_SUMS:,} and "
            f"n·m <= {MOST_SIGNS:,}; lower m"
        )
    return count


def choose_q(confidence: float, m: int) -> int:
    """Choose how many of m ranks to reject for the confidence p, as q = ⌊(1 - p) m⌋.

    Parameters
    ----------
    confidence : float
        p, strictly between 0 and 1. It is taken as the decimal that was typed: in floats, 0.9
        and 100 would give 9.
    m : int
        The number of sums.

    Returns
    -------
    int
        The largest q for which 1 - q/m is at least p.

    Raises
    ------
    ValueError
        If `confidence` is out of range, or `m` is so small that q would be 0.
    TypeError
        If `m` is not an integer.

    Examples
    --------
    >>> from sps_core import choose_q
    >>> print(choose_q(0.9, 100), choose_q(0.95, 50))
    10 2
    """
    risk = _risk(probability("confidence", confidence))
    q = risk.numerator * whole_number("m", m, 1) // risk.denominator
    if q < 1:
        raise ValueError(
            f"m = {m} is too small for confidence {confidence} (q would be 0); "
            f"use m >= {math.ceil(1 / risk)}"
        )
    return q


@functools.lru_cache(maxsize=16)
def _risk(confidence: float) -> Fraction:
    return 1 - Fraction(repr(confidence))


def words(m: int) -> int:
    """How many 64-bit words hold the signs of one time step."""
    return -(-m // 64)


def from_words(random: NDArray[np.uint64]) -> ByteArray:
    """Packed signs (..., n, bytes) out of random words (..., n, words), whose memory they take."""
    own = np.ascontiguousarray(random, "<u8")
    steps = own.reshape(-1, own.shape[-1])
    kept = np.full_like(steps[: 1 + _MASK_WORDS // own.shape[-1]], 2**64 - 1)
    kept[:, 0] -= 1  # for many steps, since a contiguous pass is several times as quick
    for first in range(0, len(steps), len(kept) or 1):
        steps[first : first + len(kept)] &= kept[: len(steps) - first]
    return own.view(np.uint8)


def draw(rng: np.random.Generator, n: int, m: int, block: int = 1) -> ByteArray:
    """Each sign is held for `block` samples."""
    bits, size = rng.bit_generator, (-(-n // block), words(m))
    whole = type(bits) is np.random.PCG64  # whose raw words are the same ones, and come sooner
    random = bits.random_raw(size) if whole else rng.integers(2**64, size=size, dtype=np.uint64)
    packed = from_words(random)
    return packed if block == 1 else packed[np.arange(n) // min(block, n)]


def pack(signs: FloatArray) -> ByteArray:
    """From an (m - 1, n) array of ±1."""
    m, n = len(signs) + 1, signs.shape[1]
    flipped = np.zeros((n, 64 * words(m)), dtype=np.bool_)
    flipped[:, 1:m] = signs.T < 0
    return np.packbits(flipped, axis=1, bitorder="little")


def unpack(packed: ByteArray, m: int) -> NDArray[np.int8]:
    flipped = np.unpackbits(packed, axis=1, count=m, bitorder="little")[:, 1:].T
    return np.where(flipped, np.int8(-1), np.int8(1))
