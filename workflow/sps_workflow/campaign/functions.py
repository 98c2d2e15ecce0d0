"""A user's function, named or given. Nothing is imported before the first call."""

import base64
import functools
import importlib
import itertools
import os
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import cloudpickle
import numpy as np
from pydantic import AfterValidator, PrivateAttr, ValidationInfo, model_validator

from sps_workflow.errors import InputError
from sps_workflow.settings import Section

Functions = dict[str, Callable[..., Any]]  #: by name

_MAIN = "__main__:"
_LABELLED = ("noise", "method")


def _names_a_function(text: str) -> str:
    module, _, name = text.partition(":")
    if not all(part.isidentifier() for part in [*module.split("."), name]):
        raise ValueError('does not name a function; write "module:name"')
    return text


class NamedFunction(Section):
    function: Annotated[str, AfterValidator(_names_a_function)]
    _folder: Path | None = PrivateAttr(None)
    _given: Callable[..., Any] | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _remember_origin(self, info: ValidationInfo) -> Self:
        self._folder = info.context.folder if info.context else self._folder or Path.cwd()
        self._given = info.context.functions.get(self.function) if info.context else self._given
        return self

    def load(self) -> Callable[..., Any]:
        if self._given:
            return self._given
        if self._folder is None:
            raise InputError(
                f"this cube's campaign calls {self.function}, and importing that runs its code; "
                "if you trust it, give --allow-import in the folder that holds the module"
            )
        if self.function.startswith(_MAIN):
            raise InputError(
                f'function = "{self.function}" comes from a notebook or a script, and this program '
                "has no function of that name; define it, or move it to a module"
            )
        return _import(self.function, self._folder)


def plain_values(values: Any, functions: Functions, *, trusted: bool) -> Any:
    """As a file would give them: lists for arrays, and names for callables, which join `functions`.

    If `trusted`, so do those that are named in `__main__`, which a worker could not import.
    """

    def convert(value: Any, path: tuple[Any, ...]) -> Any:
        if isinstance(value, Mapping):
            done = {key: convert(value[key], (*path, key)) for key in sorted(value, key=str)}
            return {key.item() if isinstance(key, np.generic) else key: done[key] for key in value}
        if callable(value) and (path == ("input",) or (len(path) == 2 and path[0] in _LABELLED)):
            return convert({"kind": "python", "function": value}, path)
        if callable(value):
            return _name(value, functions)
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if hasattr(value, "__array__") and not isinstance(value, type):
            return np.asarray(value).tolist()
        if isinstance(value, list | tuple):
            return [convert(item, path) for item in value]
        if trusted and isinstance(value, str) and value.startswith(_MAIN):
            found = getattr(sys.modules["__main__"], value.removeprefix(_MAIN), None)
            if callable(found) and str(path[-1]).endswith("function"):
                functions.setdefault(value, found)
        return value

    return convert(values, ())


def _name(function: Callable[..., Any], functions: Functions) -> str:
    """The one that it could be imported by, if any. It keys the random stream of a noise."""
    inner = getattr(function, "func", function)  # of a partial
    own = re.sub(r"\W", "", getattr(inner, "__name__", type(inner).__name__))
    module = getattr(function, "__module__", "")
    importable = getattr(sys.modules.get(module), own, None) is function
    first = f"{module}:{own}" if importable else _MAIN + own
    names = itertools.chain([first], (f"{first}_{count}" for count in itertools.count(2)))
    return next(name for name in names if functions.setdefault(name, function) is function)


def packed(functions: Functions) -> str:
    """For workers, which may lack the user's modules too. It is never stored in a cube."""
    modules = {sys.modules.get(getattr(f, "__module__", "")) for f in functions.values()}
    own = [
        module
        for module in modules
        if module and getattr(module, "__file__", None) and "-packages" not in str(module.__file__)
        if module.__name__.partition(".")[0] not in {"__main__", *sys.stdlib_module_names}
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
        raise InputError(
            f'function = "{function}" cannot be imported ({type(error).__name__}: {error}); '
            "put the module beside the campaign file, or install it"
        ) from None
    return found
