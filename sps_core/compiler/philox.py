"""NumPy's Philox generators for many replicates at once, bit for bit, without their set-up.

    words[r, 4 j : 4 j + 4] = Philox4x64-10(key, counter = (j + 1, 0, 0, replicates[r]))

A uniform number is a word's top 53 bits times 2⁻⁵³. Laplace numbers come from those by inversion,
and normal ones from the words by Marsaglia and Tsang's ziggurat, which rejects a few.

    key         (2,)                 64-bit words
    replicates  (count,)             their numbers
    words       (count, at least n)  the start of each one's stream
    values      (count, n)           the numbers that are drawn
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sps_core.arrays import FloatArray, WordArray
from sps_core.compiler.jit import Out1, Out2, Words1, Words2, helper, kernel
from sps_core.compiler.lanes import NATIVE_WIDTH

# Philox4x64-10, of Salmon, Moraes, Dror and Shaw (2011).
_MULTIPLIERS = 0xD2E7470EE14C6C93, 0xCA5A826395121157
_KEY_STEPS = 0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B
_ROUNDS = 10
_COUNTERS = 2 * NATIVE_WIDTH  # in two vectors, so that neither waits; each gives four words

# The ziggurat's layers, as NumPy has them. Only a private module of Numba offers them to Python.
try:
    from numba.np.random import _constants as ziggurat

    _WIDTHS = np.concatenate([ziggurat.wi_double, -ziggurat.wi_double])  # by the sign's bit too
    _HEIGHTS = ziggurat.fi_double
    _CORES = ziggurat.ki_double.astype(np.int64)
    _TAIL, _TAIL_SCALE = ziggurat.ziggurat_nor_r, ziggurat.ziggurat_nor_inv_r
except (ImportError, AttributeError):
    _HAS_LAYERS = False
else:
    _HAS_LAYERS = True


class Generators:
    """Each method gives a row for each replicate: what `numpy.random.Generator`'s own would give.

    A replicate's generator has this key, and a counter that starts at (0, 0, 0, replicate). Every
    call starts there again, so call one method once.
    """

    def __init__(self, key: Sequence[int], replicates: Sequence[int]) -> None:
        if isinstance(own := replicates, range):  # which NumPy would read one by one
            numbers = np.arange(own.start, own.stop, own.step, dtype=np.uint64)
        else:
            numbers = np.array(own, np.uint64)
        self._start = np.array(key, np.uint64), numbers

    def random_raw(self, n: int) -> WordArray:
        return np.ascontiguousarray(_words(*self._start, n)[:, :n])

    def random(self, n: int) -> FloatArray:
        return (self.random_raw(n) >> np.uint64(11)).astype(np.float64) * 2.0**-53

    def standard_normal(self, n: int) -> FloatArray:
        if _HAS_LAYERS:
            return self._transform(_normal, n, spare=n // 32 + 16)
        key, replicates = self._start  # the same numbers, at the cost of a generator for each row
        values = np.empty((len(replicates), n))
        for row, replicate in zip(values, replicates, strict=True):
            bits = np.random.Philox(key=key, counter=np.array([0, 0, 0, replicate], np.uint64))
            np.random.Generator(bits).standard_normal(out=row)
        return values

    def normal(self, loc: float, scale: float, n: int) -> FloatArray:
        return _moved(self.standard_normal(n), loc, scale)

    def laplace(self, loc: float, scale: float, n: int) -> FloatArray:
        return _moved(self._transform(_laplace, n, spare=0), loc, scale)

    def _transform(
        self, law: Callable[[WordArray, FloatArray], bool], n: int, spare: int
    ) -> FloatArray:
        """A law may reject words, so where the spare ones run out it starts again with more."""
        values = np.empty((len(self._start[1]), n))
        while not law(_words(*self._start, n + spare), values):
            spare = 2 * spare + 4
        return values


def _moved(values: FloatArray, loc: float, scale: float) -> FloatArray:
    values *= scale
    return values + loc if loc else values


@intrinsic  # type: ignore[untyped-decorator]
def _store_words(_: Any, words: Any, counters: Any, given: Any) -> Any:
    """The words of `_COUNTERS` counters, given their outer words, a place and the key."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, index = ir.VectorType(ir.IntType(64), _COUNTERS), ir.IntType(32)

        def shuffle(left: Any, right: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(index, len(order))(order))

        def address(argument: int, place: Any, kind: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            return builder.bitcast(builder.gep(array.data, [place]), kind.as_pointer())

        first, count, *numbers = cgutils.unpack_tuple(builder, values[2])
        singles = (builder.insert_element(vector(None), number, index(0)) for number in numbers)
        key = [shuffle(single, single, [0] * _COUNTERS) for single in singles]
        places = first, builder.add(first, count)
        lowest, highest = (builder.load(address(1, place, vector), align=8) for place in places)
        x = [lowest, vector(0), vector(0), highest]
        for _ in range(_ROUNDS):
            mixed = []
            for side in (1, 0):
                upper, lower = _multiply(builder, x[2 * side], _MULTIPLIERS[side])
                mixed += [builder.xor(upper, builder.xor(x[3 - 2 * side], key[1 - side])), lower]
            x = mixed
            key = [builder.add(k, vector(step)) for k, step in zip(key, _KEY_STEPS, strict=True)]
        whole = list(range(2 * _COUNTERS))
        order = [i % 4 * _COUNTERS + i // 4 for i in range(4 * _COUNTERS)]
        drawn = shuffle(shuffle(x[0], x[1], whole), shuffle(x[2], x[3], whole), order)
        builder.store(drawn, address(0, builder.mul(first, first.type(4)), drawn.type), align=8)
        return context.get_dummy_value()

    return types.none(words, counters, given), emit


def _multiply(builder: Any, x: Any, factor: int) -> tuple[Any, Any]:
    """The upper and lower words of each product, from those of 32 bits that vector units have."""
    add, shift, mask = builder.add, x.type(32), x.type(2**32 - 1)
    low, middle, other, high = (
        builder.mul(half, x.type(part))
        for half in (builder.and_(x, mask), builder.lshr(x, shift))
        for part in (factor % 2**32, factor >> 32)
    )
    middle = add(middle, builder.lshr(low, shift))
    other = add(other, builder.and_(middle, mask))
    upper = add(add(high, builder.lshr(middle, shift)), builder.lshr(other, shift))
    return upper, builder.or_(builder.shl(other, shift), builder.and_(low, mask))


@kernel
def _words(key: Words1, replicates: Words1, least: int) -> WordArray:
    """The start of each stream, (replicates, `least` rounded up to whole counters)."""
    each = (least + 3) // 4
    count = -(-len(replicates) * each // _COUNTERS) * _COUNTERS
    counters, words = np.empty((2, count), np.uint64), np.empty(4 * count, np.uint64)
    for r in range(len(replicates)):
        lowest, highest = counters[0, r * each :], counters[1, r * each :]
        for j in range(each):
            lowest[j], highest[j] = j + 1, replicates[r]
    for first in range(0, count, _COUNTERS):  # the last few counters may be any
        _store_words(words, counters, (first, count, key[0], key[1]))
    return words[: 4 * each * len(replicates)].reshape(len(replicates), 4 * each)


@helper
def _uniform(word: np.uint64) -> float:
    return float(np.int64(word >> np.uint64(11)) * 2.0**-53)


@kernel
def _laplace(words: Words2, values: Out2) -> bool:
    """By inversion. False if the words run out. Only the logarithms are taken one by one."""
    n = values.shape[1]
    uniform = np.empty(words.shape[1])
    for r in range(len(words)):
        own, zeros = values[r], 0
        for t in range(len(uniform)):
            uniform[t] = _uniform(words[r, t])
            zeros += uniform[t] == 0
        count = _without_zeros(uniform) if zeros else len(uniform)
        if count < n:
            return False
        for t in range(n):
            own[t] = min(uniform[t] + uniform[t], 2.0 - uniform[t] - uniform[t])
        for t in range(n):
            own[t] = math.log(own[t])
        for t in range(n):
            own[t] = math.copysign(own[t], uniform[t] - 0.5)
    return True


@helper
def _without_zeros(x: Out1) -> int:
    """Put the others first, and count them."""
    count = 0
    for value in x:
        x[count] = value
        count += value > 0
    return count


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
            x, taken = place * _WIDTHS[word & 511], True
            position += 1
            if place >= _CORES[layer] and layer:  # in the wedge beside the layer's core
                rise = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * _uniform(own[position])
                taken = rise + _HEIGHTS[layer] < math.exp(-0.5 * x * x)
                position += 1
            elif place >= _CORES[layer]:  # in the tail
                sign, taken = 1 - 2 * (place >> 8 & 1), False
                while not taken and position + 2 <= len(own):
                    beyond = -_TAIL_SCALE * math.log1p(-_uniform(own[position]))
                    height = -math.log1p(-_uniform(own[position + 1]))
                    x, taken = sign * (_TAIL + beyond), height + height > beyond * beyond
                    position += 2
            values[r, np.uint64(t)] = x
            t += taken
    return True
