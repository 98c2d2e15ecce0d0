"""Write the inner loop of a Numba kernel on vectors of floats.

A *lane* is one place in such a vector, and one instruction works on all lanes at once.

A `traced` function runs once for each model order, at compile time. Its Python loops unroll, and
its arithmetic on `Lanes` emits vector instructions, which LLVM maps to whatever the processor has.
Running sums thereby stay in registers, which the auto-vectoriser does not manage for these loops.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sps_core.compiler.jit import target_features

WIDTH = 8  #: lanes in a vector of the tables, and in a program unless it asks for fewer

#: The processor's own lanes and vector registers. NEON's 32 of two lanes count as 16 of four.
NATIVE_WIDTH, REGISTERS = (8, 32) if "+avx512f" in target_features() else (4, 16)

_FLOAT, _WORD, _BYTE = ir.DoubleType(), ir.IntType(64), ir.IntType(8)
_SINGLE = ir.FloatType()
_FUSE = ("contract",)  # multiply-adds only: overflow and NaN must stay visible


@dataclass(frozen=True)
class Value:
    builder: Any
    code: Any


class Index(Value):
    """A 64-bit integer."""

    def _apply(self, operation: str, other: Index | int) -> Index:
        return Index(self.builder, getattr(self.builder, operation)(self.code, _integer(other)))

    def __add__(self, other: Index | int) -> Index:
        return self._apply("add", other)

    def __mul__(self, other: Index | int) -> Index:
        return self._apply("mul", other)

    def __sub__(self, other: Index | int) -> Index:
        return self._apply("sub", other)

    def __divmod__(self, other: int) -> tuple[Index, Index]:
        return self._apply("udiv", other), self._apply("urem", other)

    def at_most(self, limit: int) -> Index:
        below = self.builder.icmp_signed("<", self.code, _integer(limit))
        return Index(self.builder, self.builder.select(below, self.code, _integer(limit)))


class Mask(Value):
    """A truth value in each lane."""

    def __and__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.and_(self.code, other.code))

    def __invert__(self) -> Mask:
        return Mask(self.builder, self.builder.not_(self.code))

    def choose(self, chosen: Lanes, otherwise: Lanes) -> Lanes:
        return Lanes(self.builder, self.builder.select(self.code, chosen.code, otherwise.code))


class Lanes(Value):
    """A float in each lane."""

    def _apply(self, operation: str, other: Lanes) -> Lanes:
        emit = getattr(self.builder, operation)
        return Lanes(self.builder, emit(self.code, other.code, flags=_FUSE))

    def __add__(self, other: Lanes) -> Lanes:
        return self._apply("fadd", other)

    def __sub__(self, other: Lanes) -> Lanes:
        return self._apply("fsub", other)

    def __mul__(self, other: Lanes) -> Lanes:
        return self._apply("fmul", other)

    def __truediv__(self, other: Lanes) -> Lanes:
        return self._apply("fdiv", other)

    def __neg__(self) -> Lanes:
        return Lanes(self.builder, self.builder.fneg(self.code))

    def __abs__(self) -> Lanes:
        vector = self.code.type
        kind, name = ir.FunctionType(vector, [vector]), f"llvm.fabs.v{vector.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return Lanes(self.builder, self.builder.call(function, [self.code]))

    def groups(self) -> list[Lanes]:
        """Its lanes, at most `WIDTH` at a time."""
        count, index = self.code.type.count, ir.IntType(32)
        each = (list(range(first, min(first + WIDTH, count))) for first in range(0, count, WIDTH))
        orders = (ir.VectorType(index, len(own))(own) for own in each)
        shuffle = self.builder.shuffle_vector
        return [Lanes(self.builder, shuffle(self.code, self.code, order)) for order in orders]

    def __lt__(self, other: Lanes) -> Mask:
        """False where either side is NaN."""
        return Mask(self.builder, self.builder.fcmp_ordered("<", self.code, other.code))


def larger(first: Lanes, second: Lanes) -> Lanes:
    """The second, if either is NaN."""
    return (second < first).choose(first, second)


class Signs(Value):
    """±1 in each lane, as truth values or, without mask registers, as the floats' sign bits."""

    def __mul__(self, lanes: Lanes) -> Lanes:
        if self.code.type.element.width == 1:
            return Mask(self.builder, self.code).choose(-lanes, lanes)
        flipped = self.builder.xor(self.builder.bitcast(lanes.code, self.code.type), self.code)
        return Lanes(self.builder, self.builder.bitcast(flipped, lanes.code.type))


@dataclass(frozen=True)
class Memory(Value):
    """A contiguous array, indexed as if it were flat and without bounds checks."""

    width: int
    element: Any = _FLOAT  #: in a `single` program, floats of half the size

    def _address(self, index: Index | int, kind: Any) -> Any:
        """Indices count bytes for `signs`, single floats, or else words of eight bytes."""
        unit = kind if kind in (_BYTE, _SINGLE) else _FLOAT
        unit = _SINGLE if getattr(kind, "element", None) == _SINGLE else unit
        first = self.builder.bitcast(self.code, unit.as_pointer())
        element = self.builder.gep(first, [_integer(index)], source_etype=unit)
        return self.builder.bitcast(element, kind.as_pointer())

    def after(self, index: Index | int) -> Memory:
        """The same array, from this float on."""
        return replace(self, code=self._address(index, self.element))

    def entry(self, index: Index, stride: Index) -> Memory:
        """One along its first axis, whose stride is in bytes."""
        return replace(self, code=self._address(index * stride, _BYTE))

    def broadcast(self, index: Index | int) -> Lanes:
        """One float in every lane."""
        value = self.builder.load(self._address(index, self.element))
        return _spread(self.builder, value, self.width)

    def signs(self, index: Index, part: Index) -> Signs:
        """-1 for each set bit from a byte on, the lowest first. Four lanes take its half `part`."""
        builder, address = self.builder, self._address(index, _BYTE)
        if NATIVE_WIDTH == WIDTH and self.element == _FLOAT:
            bits = builder.bitcast(address, ir.IntType(self.width).as_pointer())
            mask = ir.VectorType(ir.IntType(1), self.width)
            return Signs(builder, builder.bitcast(builder.load(bits, align=1), mask))
        byte = builder.load(address)
        # Looking the bits up is several times quicker than spreading them over the lanes.
        size = 32 if self.element == _SINGLE else 64
        vector, row = (
            ir.VectorType(ir.IntType(size), self.width),
            ir.ArrayType(ir.IntType(size), WIDTH),
        )
        table = builder.module.globals.get(name := f"sign_bits_{size}")
        if table is None:
            rows = [row([(bits >> i & 1) << size - 1 for i in range(WIDTH)]) for bits in range(256)]
            table = cgutils.global_constant(builder, name, ir.ArrayType(row, 256)(rows))
            table.align = size
        first = builder.gep(table, [_WORD(0), builder.zext(byte, _WORD), (part * self.width).code])
        return Signs(builder, builder.load(builder.bitcast(first, vector.as_pointer())))

    def gather(self, indices: Memory, start: Index) -> Lanes:
        """The floats at a vector's worth of 32-bit `indices`, from the word `start` on."""
        builder, half = self.builder, ir.IntType(32)
        first, code = indices._address(start, half), ir.VectorType(_FLOAT, self.width)(None)
        for lane in range(self.width):
            index = builder.load(builder.gep(first, [_WORD(lane)], source_etype=half))
            value = builder.load(self._address(Index(builder, builder.zext(index, _WORD)), _FLOAT))
            code = builder.insert_element(code, value, half(lane))
        return Lanes(builder, code)

    def integer(self, index: Index | int) -> Index:
        return Index(self.builder, self.builder.load(self._address(index, _WORD)))

    def load(self, index: Index | int) -> Lanes:
        address = self._address(index, ir.VectorType(self.element, self.width))
        return Lanes(self.builder, self.builder.load(address, align=4))

    def store(self, index: Index | int, lanes: Lanes) -> None:
        self.builder.store(lanes.code, self._address(index, lanes.code.type), align=4)

    def add(self, index: Index | int, lanes: Lanes) -> None:
        """To an array of doubles, whatever the lanes hold."""
        doubles = ir.VectorType(_FLOAT, self.width)
        address, wide = self._address(index, doubles), self.builder.fpext(lanes.code, doubles)
        self.builder.store(self.builder.fadd(self.builder.load(address, align=8), wide), address, 8)


class Variable:
    """Lanes that change from one turn of a loop to the next. They start at zero."""

    def __init__(self, builder: Any, vector: Any) -> None:
        self._builder, self._slot = builder, cgutils.alloca_once(builder, vector, zfill=True)

    def get(self) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._slot))

    def set(self, lanes: Lanes) -> None:
        self._builder.store(lanes.code, self._slot)

    def add(self, lanes: Lanes) -> None:
        self.set(self.get() + lanes)


class Program:
    """Constants, variables and run-time loops of the function being traced."""

    def __init__(self, builder: Any, width: int, element: Any) -> None:
        self._builder, self.width, self._vector = builder, width, ir.VectorType(element, width)

    def constant(self, number: float) -> Lanes:
        return Lanes(self._builder, self._vector([number] * self.width))

    def variable(self) -> Variable:
        return Variable(self._builder, self._vector)

    def scratch(self, vectors: int) -> Memory:
        space = cgutils.alloca_once(self._builder, ir.ArrayType(self._vector, vectors))
        return Memory(self._builder, space, self.width, self._vector.element)

    def across(self, combine: Callable[[Lanes, Lanes], Lanes], lanes: Lanes) -> Lanes:
        """All the lanes combined, in every lane."""
        for level in range(self.width.bit_length() - 1):
            order = ir.VectorType(ir.IntType(32), self.width)(
                [i ^ 1 << level for i in range(self.width)]
            )
            partners = self._builder.shuffle_vector(lanes.code, lanes.code, order)
            lanes = combine(lanes, Lanes(self._builder, partners))
        return lanes

    @contextmanager
    def loop(self, stop: Index, *, rolled: bool = False) -> Iterator[Index]:
        """`rolled` keeps LLVM from overlapping two turns, which takes more registers."""
        with cgutils.for_range(self._builder, stop.code) as loop:
            self._leave = loop.do_break
            yield Index(self._builder, loop.index)
            last = self._builder.block
        if rolled:
            module = self._builder.module
            hint = ir.MDValue(module, [], name=str(len(module.metadata)))
            hint.operands = hint, module.add_metadata(["llvm.loop.unroll.disable"])
            last.terminator.set_metadata("llvm.loop", hint)

    @contextmanager
    def pieces(self, n: Index, size: int) -> Iterator[tuple[Index, Index]]:
        """A loop over the start and the length of each, which is `size` but for the last."""
        with self.loop(divmod(n + (size - 1), size)[0]) as piece:
            yield piece * size, (n - piece * size).at_most(size)

    def leave_unless_any(self, mask: Mask) -> None:
        """Break out of the loop that was opened last."""
        bits = self._builder.bitcast(mask.code, ir.IntType(self.width))
        with self._builder.if_then(self._builder.icmp_unsigned("==", bits, bits.type(0))):
            self._leave()


@dataclass(frozen=True)
class Source:
    """What a traced function is made from."""

    body: Callable[..., None]
    width: Callable[..., int]
    element: Any

    def emit(self, builder: Any, orders: Sequence[int], codes: Sequence[Any]) -> None:
        """Its arguments are pointers, floats and integers."""
        width = self.width(*orders)

        def wrapped(code: Any) -> Value:
            if isinstance(code.type, ir.PointerType):
                return Memory(builder, code, width, self.element)
            is_integer = isinstance(code.type, ir.IntType)
            return Index(builder, code) if is_integer else _spread(builder, code, width)

        self.body(Program(builder, width, self.element), *orders, *map(wrapped, codes))


def traced(
    body: Callable[..., None], width: Callable[..., int] = lambda *_: WIDTH, element: Any = _FLOAT
) -> Any:
    """Make `body(program, *constants, *arguments)` callable as `body(constants, arguments)`.

    The constants are integers that are known when the calling kernel is compiled. Of the
    arguments, arrays arrive as `Memory`, integers as `Index` and floats as `Lanes`.
    `width(*constants)` is the number of lanes.
    """
    source = Source(body, width, element)

    def declare(_: Any, constants: Any, arguments: Any) -> Any:
        orders = [constant.literal_value for constant in constants]

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pairs = zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
            source.emit(builder, orders, [_code(context, builder, *pair) for pair in pairs])
            return context.get_dummy_value()

        return types.none(constants, arguments), emit

    result = intrinsic(prefer_literal=True)(declare)
    result.source = source
    return result


def native(body: Callable[..., None]) -> Any:
    """As `traced`, on the processor's own number of lanes."""
    return traced(body, lambda *_: NATIVE_WIDTH)


def single(body: Callable[..., None]) -> Any:
    """As `traced`, on arrays of single floats, of which a register holds twice as many."""
    return traced(body, element=_SINGLE)


def _code(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Of an array, the pointer to its data."""
    if not isinstance(kind, types.Array):
        return value
    if kind.layout != "C":
        raise TypeError("traced code takes contiguous arrays only")
    return context.make_array(kind)(context, builder, value).data


def _integer(value: Index | int) -> Any:
    return value.code if isinstance(value, Index) else _WORD(value)


def _spread(builder: Any, scalar: Any, width: int) -> Lanes:
    first = builder.insert_element(
        ir.VectorType(scalar.type, width)(None), scalar, ir.IntType(32)(0)
    )
    zeros = ir.VectorType(ir.IntType(32), width)(None)
    return Lanes(builder, builder.shuffle_vector(first, first, zeros))
