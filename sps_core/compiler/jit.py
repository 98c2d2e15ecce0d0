"""Compile a function with Numba on first use, into a disk cache that processes can share."""

import functools
import hashlib
import importlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar, ParamSpec, TypeAlias, TypeVar, cast, get_type_hints

import numba
import numpy as np
from llvmlite import binding
from numba.core import event
from numba.extending import lower_builtin, overload_method, register_jitable, type_callable
from numpy.typing import NDArray

from sps_core.arrays import BoolArray, ByteArray, FloatArray, IntArray, RankArray, WordArray

log = logging.getLogger(__name__)

P = ParamSpec("P")
R = TypeVar("R")

Floats1: TypeAlias = Annotated[FloatArray, "float64", 1]
Floats2: TypeAlias = Annotated[FloatArray, "float64", 2]
Floats3: TypeAlias = Annotated[FloatArray, "float64", 3]
Floats4: TypeAlias = Annotated[FloatArray, "float64", 4]
Singles2: TypeAlias = Annotated[NDArray[np.float32], "float32", 2]
Singles3: TypeAlias = Annotated[NDArray[np.float32], "float32", 3]
Ints1: TypeAlias = Annotated[IntArray, "int64", 1]
Words1: TypeAlias = Annotated[WordArray, "uint64", 1]
Words2: TypeAlias = Annotated[WordArray, "uint64", 2]
Bools2: TypeAlias = Annotated[BoolArray, "boolean", 2]
Bools3: TypeAlias = Annotated[BoolArray, "boolean", 3]
Bytes2: TypeAlias = Annotated[ByteArray, "uint8", 2]
Bytes3: TypeAlias = Annotated[ByteArray, "uint8", 3]
OutBools: TypeAlias = Annotated[BoolArray, "boolean", 1, "written"]
Ranks: TypeAlias = Annotated[RankArray, "int32", 2, "written"]
RowRanks: TypeAlias = Annotated[RankArray, "int32", 1, "written"]
Out1: TypeAlias = Annotated[FloatArray, "float64", 1, "written"]
OutInts: TypeAlias = Annotated[IntArray, "int64", 1, "written"]
Out2: TypeAlias = Annotated[FloatArray, "float64", 2, "written"]
OutSingles2: TypeAlias = Annotated[NDArray[np.float32], "float32", 2, "written"]
OutBytes3: TypeAlias = Annotated[ByteArray, "uint8", 3, "written"]
Out3: TypeAlias = Annotated[FloatArray, "float64", 3, "written"]
Out4: TypeAlias = Annotated[FloatArray, "float64", 4, "written"]

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_MAKERS = {"empty", "zeros", "ones", "full", "copy"}
# No kernel is called from C, and a helper would otherwise take its caller's `fastmath`.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}


class Kernel:
    """Compiled when it is first called, or when a kernel that calls it is."""

    #: While it is set, it answers for the kernels that this process has not loaded.
    stand_in: ClassVar[Callable[["Kernel", tuple[Any, ...]], Any] | None] = None

    def __init__(self, function: Any, build: Callable[[Any, str], Any]) -> None:
        self.function, self._build = function, build
        constants = [str(cell.cell_contents) for cell in function.__closure__ or ()]
        self._name = "_".join([function.__name__, *constants])
        self.serves_all = not constants  #: model orders
        #: By which another process finds it: a module, a name there, and any orders to give that.
        self.address = f"{function.__module__} {function.__name__}"

    @functools.cached_property
    def compiled(self) -> Any:
        if numba.config.DISABLE_JIT:
            raise OSError(
                "NUMBA_DISABLE_JIT is set, but the inner loops of sps_core are emitted as LLVM "
                "code, which has to be compiled; unset NUMBA_DISABLE_JIT"
            )
        return self._build(self.function, self._name)

    def is_cached(self) -> bool:
        """It is loaded if so, and nothing is compiled."""
        try:
            with event.install_listener("numba:compile", _Refuser()):
                return self.compiled is not None
        except _NotCached:
            return False

    def __call__(self, *arguments: Any) -> Any:
        try:
            if Kernel.stand_in and "compiled" not in vars(self):
                return Kernel.stand_in(self, arguments)
            return self.compiled(*arguments)
        except SystemError as error:
            # Numba runs Python to wrap a kernel's arrays, and garbles what a signal raises there.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            raise cause from None

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.compiled)

    def __str__(self) -> str:
        return self._name

    def __reduce__(self) -> tuple[Any, ...]:
        """Numba's cache tells closures apart by the pickles of what they hold."""
        return str, (self._name,)


class Helper(Kernel):
    """Only kernels can call it."""

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"{self} has no entry for Python")


class Reduction(Kernel):
    """The order of its sums is the compiler's choice, so Python would round them differently."""


_KERNELS: list[Kernel] = []


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` for the one signature that its annotations give."""
    _KERNELS.append(Kernel(function, _compile))
    return cast(Callable[P, R], _KERNELS[-1])


def specialised(make: Callable[P, R]) -> Callable[P, R]:
    """For a function that makes a kernel for each model order, which it is given as integers."""

    @functools.cache
    @functools.wraps(make)
    def cached(*given: Any) -> Any:
        made = cast(Any, make)(*(orders := list(map(int, given))))  # True names another entry
        made.address = " ".join([make.__module__, make.__name__, *map(str, orders)])
        return made

    return cast(Callable[P, R], cached)


def kernels_at(address: str) -> list[Kernel]:
    """The one with this address, or all those of a module or package that serve every order."""
    module, *words = address.split()
    found = importlib.import_module(module)
    if not words:
        within = (k for k in _KERNELS if f"{k.function.__module__}.".startswith(f"{module}."))
        return [each for each in within if each.serves_all]
    named = getattr(found, words[0])
    return [named(*map(int, words[1:])) if words[1:] else named]


def compile_module(address: str) -> None:
    """Compile its `kernels_at`, the last first: their user starts at the first."""
    for each in reversed(kernels_at(address)):
        each.compiled  # noqa: B018


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels call `function`.

    Annotations like a kernel's let it be compiled once, not for each caller's kind of array.
    """
    options = _OPTIONS | _memory(function)
    if not any(hasattr(hint, "__metadata__") for hint in hints(function)):
        return cast(Callable[P, R], register_jitable(**options)(function))

    def build(function: Any, _: str) -> Any:
        return numba.njit(_signature(function), no_cpython_wrapper=True, **options)(function)

    return cast(Callable[P, R], Helper(function, build))


def steering(function: Callable[P, R]) -> Callable[P, R]:
    """A helper that Python calls too, and that takes any object with the methods that it needs.

    It is inlined, or else all the kernels that it steers would be optimised again for each level.
    """
    vars(function).update(py_func=function, targetoptions={"inline": "always"})  # as in `njit`'s
    return cast(Callable[P, R], register_jitable(**_OPTIONS)(function))


def method(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels call this method of a `NamedTuple`, whose fields are annotated as arguments."""

    @functools.wraps(function)
    def choose(self: Any, *_: Any) -> Any:
        return function if vars(self.instance_class).get(function.__name__) is function else None

    overload_method(numba.types.NamedTuple, function.__name__, jit_options=_OPTIONS)(choose)
    return function


def reduction(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel whose sums may be reordered, so that they vectorise. NaN and infinity survive."""
    build = functools.partial(_compile, fastmath={"reassoc", "contract"})
    return cast(Callable[P, R], Reduction(function, build))


def _hint(attribute: str) -> Any:
    """A call that does nothing but give this LLVM attribute to the function that makes it."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    def hint() -> None:
        """In Python it does nothing at all."""

    type_callable(hint)(lambda _: lambda: numba.types.none)
    lower_builtin(hint)(emit)
    return hint


#: Both shorten compilation. Loops over a few parameters gain nothing from being widened, and a loop
#: over the record gains nothing from being inlined into each caller.
short_loops, long_loop = _hint("optsize"), _hint("noinline")


def _memory(function: Any) -> dict[str, bool]:
    """One that makes no array need count no references, which is much of a short call's time.

    It would fail to compile if it did make one.
    """
    gives_numbers = get_type_hints(function)["return"] in (type(None), *_SCALARS)
    return {"_nrt": not gives_numbers or not _MAKERS.isdisjoint(function.__code__.co_names)}


def hints(function: Any) -> list[Any]:
    """The annotations of its arguments."""
    each = get_type_hints(function, include_extras=True)
    return [hint for name, hint in each.items() if name != "return"]


def _signature(function: Any) -> tuple[Any, ...]:
    return tuple(map(_numba_type, hints(function)))


def _compile(function: Any, name: str, **options: Any) -> Any:
    # Numba numbers the entries of one cache index as they come, so two processes that add
    # different ones at once can swap their code. A name for each entry leaves nothing to swap.
    function.__qualname__ = f"{name}_{_build_tag(function.__module__)}"
    with event.install_listener("numba:compile", _Announcer(function.__name__)):
        return _jit(function, _signature(function), _OPTIONS | _memory(function) | options)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Numba tells it only of kernels that are not in the cache."""

    def __init__(self, name: str) -> None:
        self._name, self._depth = name, 0

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            log.info("compiling %s", self._name, extra={"compiling": True})

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            log.info("compiled %s", self._name)


class _NotCached(BaseException):
    """No `Exception`, which would be taken for a fault of the cache."""


class _Refuser(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        raise _NotCached

    def on_end(self, _: Any) -> None:
        """Nothing was compiled."""


def _jit(function: Any, signature: tuple[Any, ...], options: dict[str, Any]) -> Any:
    try:
        return numba.njit(signature, cache=True, nogil=True, **options)(function)
    except Exception:  # no folder to cache in, a full one, or a damaged entry; true errors recur
        return numba.njit(signature, nogil=True, **options)(function)


def _numba_type(hint: Any, is_field: bool = False) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if isinstance(hint, type):  # a NamedTuple, whose arrays Numba would not pass as read-only
        return numba.types.NamedTuple([_numba_type(own, True) for own in hints(hint)], hint)
    element, dimensions, *written = hint.__metadata__
    is_read_only = not (written or is_field)
    return numba.types.Array(getattr(numba, element), dimensions, "C", readonly=is_read_only)


def cache_folder() -> Path | None:
    """Where this package's own kernels are kept; None if no place can be written."""
    try:
        return Path(numba.njit(cache=True)(target_features).stats.cache_path)
    except RuntimeError:
        return None


def target_features() -> str:
    """Those of the processor that Numba compiles for, as in "+avx2,-avx512f"."""
    chosen = numba.config.CPU_FEATURES
    return str(numba.core.codegen.get_host_cpu_features() if chosen is None else chosen)


@functools.cache
def _build_tag(module: str) -> str:
    """Changes with the processor and with all that `module` imports, which Numba does not watch."""
    digest, names = hashlib.sha256(), [module]
    for name in names:  # which grows meanwhile
        source = _source(name)
        digest.update(source.encode())
        for package, members in re.findall(
            r"^from (sps_core\S*) import (.*)", source, re.MULTILINE
        ):
            found = [package, *(f"{package}.{word}" for word in re.findall(r"\w+", members))]
            names += [other for other in found if other not in names]
    processor = numba.config.CPU_NAME or binding.get_host_cpu_name()
    digest.update(f"{processor} {target_features()}".encode())
    digest.update(numba.__version__.encode())
    return digest.hexdigest()[:12]


@functools.cache
def _source(module: str) -> str:
    """Empty for a package, and for what is no module at all."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text("utf-8") if path.is_file() else ""
