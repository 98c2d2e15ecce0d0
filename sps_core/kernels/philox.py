"""NumPy's Philox generators for many replicates at once, bit for bit, without their set-up."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.random import _constants as ziggurat

from sps_core.arrays import FloatArray, WordArray
from sps_core.kernels.compiler import Out2, Words1, Words2, helper, kernel

# Philox4x64-10, of Salmon, Moraes, Dror and Shaw (2011).
_MULTIPLIERS = 0xD2E7470EE14C6C93, 0xCA5A826395121157
_KEY_STEPS = 0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B
_ROUNDS = 10

# The layers of Marsaglia and Tsang's ziggurat, as NumPy has them.
_WIDTHS, _HEIGHTS = ziggurat.wi_double, ziggurat.fi_double
_CORES = ziggurat.ki_double.astype(np.int64)
_TAIL, _TAIL_SCALE = ziggurat.ziggurat_nor_r, ziggurat.ziggurat_nor_inv_r


class Generators:
    """Each method gives a row for each replicate: what `numpy.random.Generator`'s own would give.

    A replicate's generator has this key, and a counter that starts at (0, 0, 0, replicate). Every
    call starts there again, so call one method once.
    """

    def __init__(self, key: Sequence[int], replicates: Sequence[int]) -> None:
        self._start = np.array(key, np.uint64), np.array(replicates, np.uint64)

    def random_raw(self, n: int) -> WordArray:
        return np.ascontiguousarray(_words(*self._start, n)[:, :n])

    def random(self, n: int) -> FloatArray:
        return (self.random_raw(n) >> np.uint64(11)).astype(np.float64) * 2.0**-53

    def standard_normal(self, n: int) -> FloatArray:
        return self._transform(_normal, n, spare=n // 32 + 16)

    def normal(self, loc: float, scale: float, n: int) -> FloatArray:
        return loc + scale * self.standard_normal(n)

    def laplace(self, loc: float, scale: float, n: int) -> FloatArray:
        return loc + scale * self._transform(_laplace, n, spare=0)

    def _transform(
        self, law: Callable[[WordArray, FloatArray], bool], n: int, spare: int
    ) -> FloatArray:
        """A law may reject words, so where the spare ones run out it starts again with more."""
        values = np.empty((len(self._start[1]), n))
        while not law(_words(*self._start, n + spare), values):
            spare = 2 * spare + 4
        return values


@intrinsic  # type: ignore[untyped-decorator]
def _block(_: Any, given: Any) -> Any:
    """The four words of a key's two halves, and of a counter's lowest and highest word."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, double = ir.IntType(64), ir.IntType(128)
        *key, lowest, highest = cgutils.unpack_tuple(builder, values[0])
        x = [lowest, word(0), word(0), highest]
        for _ in range(_ROUNDS):
            mixed = []
            for side in (1, 0):
                product = builder.mul(builder.zext(x[2 * side], double), double(_MULTIPLIERS[side]))
                upper = builder.trunc(builder.lshr(product, double(64)), word)
                mixed.append(builder.xor(upper, builder.xor(x[3 - 2 * side], key[1 - side])))
                mixed.append(builder.trunc(product, word))
            x = mixed
            key = [
                builder.add(half, word(step)) for half, step in zip(key, _KEY_STEPS, strict=True)
            ]
        return context.make_tuple(builder, signature.return_type, x)

    return types.UniTuple(types.uint64, 4)(given), emit


@kernel
def _words(key: Words1, replicates: Words1, least: int) -> WordArray:
    """Whole blocks of four, (replicates, at least `least`)."""
    blocks = (least + 3) // 4
    words, first, second = np.empty((len(replicates), 4 * blocks), np.uint64), key[0], key[1]
    for r in range(len(replicates)):
        for block in range(blocks):
            four = _block((first, second, np.uint64(block + 1), replicates[r]))
            for i in range(4):
                words[r, 4 * block + i] = four[i]
    return words


@helper
def _uniform(word: np.uint64) -> float:
    return float(np.int64(word >> np.uint64(11)) * 2.0**-53)


@kernel
def _laplace(words: Words2, values: Out2) -> bool:
    """By inversion. False if the words run out."""
    for r in range(len(words)):
        t = 0
        for position in range(words.shape[1]):
            u = _uniform(words[r, position])
            if u > 0 and t < values.shape[1]:  # no branch on the sign, which cannot be foreseen
                size = math.log(min(u + u, 2.0 - u - u))
                values[r, np.uint64(t)] = math.copysign(size, u - 0.5)
                t += 1
        if t < values.shape[1]:
            return False
    return True


@kernel
def _normal(words: Words2, values: Out2) -> bool:
    """A word picks a layer, a sign and a place in the layer. False if the words run out."""
    for r in range(len(words)):
        own, t, position = words[r], 0, 0
        while t < values.shape[1]:
            if position + 3 > len(own):
                return False
            word = np.int64(own[np.uint64(position)])
            layer, place = word & 255, word >> 9 & (2**52 - 1)
            x, negative, taken = place * _WIDTHS[layer], word >> 8 & 1, True
            position += 1
            if place >= _CORES[layer] and layer:  # in the wedge beside the layer's core
                rise = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * _uniform(own[position])
                taken = rise + _HEIGHTS[layer] < math.exp(-0.5 * x * x)
                position += 1
            elif place >= _CORES[layer]:  # in the tail
                negative, taken = place >> 8 & 1, False
                while not taken and position + 2 <= len(own):
                    beyond = -_TAIL_SCALE * math.log1p(-_uniform(own[position]))
                    height = -math.log1p(-_uniform(own[position + 1]))
                    x, taken = _TAIL + beyond, height + height > beyond * beyond
                    position += 2
            values[r, np.uint64(t)] = x * (1 - 2 * negative)
            t += taken
    return True
