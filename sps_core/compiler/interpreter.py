"""Run a kernel as the Python that it is, for as long as that is quicker than compiling it.

Its loops are then some hundred times slower, but a small job spends only microseconds in most of
them. The heavy work is in traced functions, which LLVM compiles alone in a fraction of the time
that Numba takes for a kernel.
"""

import ctypes
import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from sps_core.compiler.jit import Helper, Kernel, hints
from sps_core.compiler.lanes import Source

# The turns of its loops that a kernel is allowed take a fifth to a half of its compilation.
_TURNS_PER_BYTE = 250  # of its code
_TURNS_PER_TRACED = 200_000
_TURNS_OF_A_CALL = 20  # what it costs to call a traced function

_LLVM_TYPES = {
    ctypes.c_void_p: ir.IntType(8).as_pointer(),
    ctypes.c_double: ir.DoubleType(),
    ctypes.c_int64: ir.IntType(64),
}


class NeedsCompilingError(Exception):
    """The kernel has to answer this call itself. Its arguments are as they were."""


class Interpreted:
    """A kernel and its helpers as plain functions, whose `range` counts their turns."""

    def __init__(self, kernel: Kernel) -> None:
        self._hints, self._turns = hints(kernel.function), 0
        self._functions: dict[FunctionType, FunctionType] = {}
        self._function = self._plain(kernel.function)

    def __call__(self, *arguments: Any) -> Any:
        """Python and Numba part where a number overflows or becomes NaN, so that ends it too."""
        if any(isinstance(x, tuple) for x in arguments):  # whose arrays could not be restored
            raise NeedsCompilingError
        pairs = list(zip(self._hints, arguments, strict=True))
        kept = [
            (x, x.copy()) for hint, x in pairs if "written" in getattr(hint, "__metadata__", ())
        ]
        try:
            with np.errstate(all="raise", under="ignore"):
                result = self._function(*(hint(x) if np.isscalar(x) else x for hint, x in pairs))
        except Exception as error:
            for array, before in kept:
                array[...] = before
            raise NeedsCompilingError from error
        return tuple(map(_builtin, result)) if isinstance(result, tuple) else _builtin(result)

    def _plain(self, function: FunctionType) -> FunctionType:
        if function not in self._functions:
            code, names = function.__code__, function.__globals__ | {"range": self._range}
            self._turns += _TURNS_PER_BYTE * len(code.co_code)
            own = FunctionType(code, names, None, function.__defaults__, function.__closure__)
            self._functions[function] = own
            names |= {name: self._callable(names[name]) for name in code.co_names if name in names}
        return self._functions[function]

    def _callable(self, value: Any) -> Any:
        """What stands for a global name. Other kernels decide for themselves."""
        if isinstance(source := getattr(value, "source", None), Source):
            self._turns += _TURNS_PER_TRACED
            return functools.partial(self._traced, source)
        if isinstance(value, Helper):
            return self._plain(value.function)
        return self._plain(value) if isinstance(value, FunctionType) else value

    def _range(self, *limits: int) -> range:
        self._spend(len(turns := range(*limits)))
        return turns

    def _spend(self, turns: int) -> None:
        self._turns -= turns
        if self._turns < 0:
            raise TimeoutError("compiling is quicker")

    def _traced(self, source: Source, orders: tuple[int, ...], arguments: tuple[Any, ...]) -> None:
        self._spend(_TURNS_OF_A_CALL)
        kinds, values = zip(*map(_for_c, arguments), strict=True)
        _alone(source, orders, kinds)(*values)


def _builtin(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _for_c(value: Any) -> tuple[Any, Any]:
    if not isinstance(value, np.ndarray):
        return (ctypes.c_double, value) if isinstance(value, float) else (ctypes.c_int64, value)
    if not value.flags.c_contiguous:
        raise TypeError("traced code takes contiguous arrays only")
    return ctypes.c_void_p, value.ctypes.data


@functools.cache
@global_compiler_lock  # type: ignore[untyped-decorator]
def _alone(source: Source, orders: tuple[int, ...], kinds: tuple[Any, ...]) -> Callable[..., None]:
    """A traced function, compiled without a kernel around it."""
    name = f"traced_{_alone.cache_info().misses}"
    library = cpu_target.target_context.codegen().create_library(name)
    module = library.create_ir_module(name)
    signature = ir.FunctionType(ir.VoidType(), [_LLVM_TYPES[kind] for kind in kinds])
    function = ir.Function(module, signature, name)
    builder = ir.IRBuilder(function.append_basic_block())
    source.emit(builder, orders, function.args)
    builder.ret_void()
    library.add_ir_module(module)
    compiled: Any = ctypes.CFUNCTYPE(None, *kinds)(library.get_pointer_to_function(name))
    compiled.library = library  # which owns the code
    return compiled  # type: ignore[no-any-return]
