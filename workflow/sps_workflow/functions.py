"""A user's function, named or given. Nothing is imported before the first call."""

import base64
import contextlib
import functools
import importlib
import inspect
import itertools
import json
import os
import re
import sys
import types
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import cloudpickle
import numpy as np
from pydantic import AfterValidator, Field, JsonValue, PrivateAttr, ValidationInfo, model_validator

from sps_core.arguments.labels import index_of
from sps_workflow.errors import InputError
from sps_workflow.settings import Section, shown

Functions = dict[str, Callable[..., Any]]  #: by name

_MAIN = "__main__:"
_EVERYWHERE = {"__main__", "sps_core", "sps_workflow", *sys.stdlib_module_names}
#: The tables that a bare function may stand for, with the keys that it implies.
_BARE = {table: {"kind": "python"} for table in ("system", "input", "noise", "method")}
_BARE |= {"statistic": {}}
_UNLABELLED = "system", "input"


def _names_a_function(text: str) -> str:
    module, _, name = text.partition(":")
    if not all(part.isidentifier() for part in [*module.split("."), name]):
        raise ValueError('does not name a function; write "module:name"')
    return text


class NamedFunction(Section):
    function: Annotated[str, AfterValidator(_names_a_function)] = Field(
        description='The function, as `"module:name"`. It is sought among the installed modules, '
        "and then beside the campaign file. In Python it may be a callable."
    )
    _folder: Path | None = PrivateAttr(None)
    _given: Callable[..., Any] | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _remember_origin(self, info: ValidationInfo) -> Self:
        self._folder = info.context.folder if info.context else self._folder or Path.cwd()
        self._given = info.context.functions.get(self.function) if info.context else self._given
        return self

    @property
    def is_anonymous(self) -> bool:
        """Its name tells it from the campaign's other functions, and says nothing of its code."""
        return self.function.startswith(_MAIN)

    def loads(self) -> bool:
        try:
            return self.load() is not None
        except InputError:
            return False

    def load(self) -> Callable[..., Any]:
        if self._given:
            return self._given
        if self._folder is None:
            raise InputError(
                f"this cube's campaign calls {self.function}, and importing that runs its code; "
                "if you trust it, give --allow-import in the folder that holds the module"
            )
        if self.is_anonymous:
            raise InputError(
                f'function = "{self.function}" comes from a notebook or a script, and this program '
                "has no function of that name; define it, or move it to a module"
            )
        return _import(self.function, self._folder)


class FunctionWithArguments(NamedFunction):
    call: ClassVar[tuple[str, ...]]  #: what it is given, before the `arguments`
    arguments: dict[str, JsonValue] = Field(
        default={}, description="Further keyword arguments of the function."
    )

    @model_validator(mode="after")
    def _can_be_stored(self) -> Self:
        try:
            json.dumps(self.arguments, allow_nan=False)
        except ValueError:
            raise ValueError(
                f"arguments = {shown(self.arguments)} cannot be stored; use finite numbers"
            ) from None
        return self

    def check_signature(self) -> None:
        function = self.load()
        try:
            inspect.signature(function).bind(*self.call, **self.arguments)
        except TypeError as error:
            call = f"function({', '.join(self.call)}, **arguments)"
            raise InputError(
                f'function = "{self.function}" cannot be called as {call}: {error}'
            ) from None
        except ValueError:  # some callables have no signature
            pass


def plain_values(
    values: Any, functions: Functions, stored: Mapping[tuple[str, ...], str], *, trusted: bool
) -> Any:
    """As a file would give them: lists for arrays, and names for callables, which join `functions`.

    If `trusted`, so do those that are named in `__main__`, which a worker could not import.
    `stored` has the names that a cube gave its functions, by their keys.
    """

    def convert(value: Any, path: tuple[Any, ...]) -> Any:
        if isinstance(value, Mapping):
            done = {key: convert(value[key], (*path, key)) for key in sorted(value, key=str)}
            return {key.item() if isinstance(key, np.generic) else key: done[key] for key in value}
        if (
            callable(value)
            and path
            and path[0] in _BARE
            and len(path) == 1 + (path[0] not in _UNLABELLED)
        ):
            return convert(_BARE[path[0]] | {"function": value}, path)
        if callable(value):
            return _name(value, functions, stored.get(path), stored.values())
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if hasattr(value, "__array__") and not isinstance(value, type):
            if (index := index_of(value, -1)) is not None and all(
                isinstance(i, str) for i in index
            ):
                return _by_name(dict(zip(index, np.asarray(value).T.tolist(), strict=True)), path)
            return np.asarray(value).tolist()
        if isinstance(value, list | tuple):
            return [convert(item, path) for item in value]
        if trusted and isinstance(value, str) and value.startswith(_MAIN):
            found = getattr(sys.modules["__main__"], value.removeprefix(_MAIN), None)
            if callable(found) and str(path[-1]).endswith("function"):
                functions.setdefault(value, found)
        return value

    return convert(values, ())


def _by_name(values: dict[str, Any], path: tuple[Any, ...]) -> Any:
    """Labelled values are a table, except that the coefficients a1, a2, … make their list."""
    names = [f"{path[-1]}{j + 1}" for j in range(len(values))] if path else []
    if set(names) == set(values):
        return np.transpose([values[name] for name in names]).tolist()
    by_parameter = path[-1:] in [("a",), ("b",), ("direction",)]
    return values if by_parameter else np.transpose([*values.values()]).tolist()


def _name(
    function: Callable[..., Any], functions: Functions, former: str | None, taken: Collection[str]
) -> str:
    """The one that it could be imported by, if any. It keys a random stream.

    Another is numbered where it must be. It keeps its `former` number, and leaves others theirs.
    """
    inner = getattr(function, "func", function)  # of a partial
    own = re.sub(r"\W", "", getattr(inner, "__name__", type(inner).__name__))
    module = getattr(function, "__module__", "")
    importable = getattr(sys.modules.get(module), own, None) is function
    first = f"{module}:{own}" if importable else _MAIN + own
    names = itertools.chain([first], (f"{first}_{count}" for count in itertools.count(2)))
    if not importable:
        kept = [former] if former and re.fullmatch(rf"{re.escape(first)}(_\d+)?", former) else []
        names = itertools.chain(kept, (name for name in names if name not in taken))
    return next(name for name in names if functions.setdefault(name, function) is function)


def packed(functions: Functions) -> str:
    """For workers, which may lack the user's modules too. It is never stored in a cube."""
    parts = (part for function in functions.values() for part in _parts(function))
    modules = {sys.modules.get(getattr(part, "__module__", "")) for part in parts}
    own = [
        module
        for module in modules
        if module and getattr(module, "__file__", None) and "-packages" not in str(module.__file__)
        if module.__name__.partition(".")[0] not in _EVERYWHERE
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return base64.b64encode(cloudpickle.dumps(functions)).decode() if functions else ""
    except Exception as error:
        raise InputError(
            f"{', '.join(functions)} cannot be sent to the workers ({error}); let it use only "
            "values that can be pickled, or move it to a module and name it"
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _parts(value: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """A callable, and whatever it holds as a partial, a closure, a method or an object."""
    seen = set() if seen is None else seen
    if id(value) in seen or isinstance(value, types.ModuleType):
        return
    seen.add(id(value))
    yield value
    held: list[Any] = []
    if isinstance(value, functools.partial):
        held = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, types.FunctionType):
        held = [*(value.__defaults__ or ())]
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # it is empty
                held.append(cell.cell_contents)
    elif isinstance(value, types.MethodType):
        held = [value.__func__, value.__self__]
    elif isinstance(value, list | tuple | dict):
        held = [*filter(callable, value.values() if isinstance(value, dict) else value)]
    if callable(value) and not isinstance(value, type):
        held += getattr(value, "__dict__", {}).values()
    for each in held:
        yield from _parts(each, seen)


def unpacked(text: str) -> Functions:
    return dict(cloudpickle.loads(base64.b64decode(text))) if text else {}


@functools.cache
def _import(function: str, folder: Path) -> Callable[..., Any]:
    module, _, name = function.partition(":")
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        found: Callable[..., Any] = getattr(importlib.import_module(module), name)
    except (Exception, SystemExit) as error:
        remedy = "put the module beside the campaign file, or install it"
        if module.endswith(".py"):
            remedy = f'write "{module.removesuffix(".py")}:{name}", without .py'
        raise InputError(
            f'function = "{function}" cannot be imported ({type(error).__name__}: {error}); '
            + remedy
        ) from None
    return found
