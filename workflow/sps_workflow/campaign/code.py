"""A digest of a user's function as it is loaded, which shows that it has been edited.

It follows the function into whatever it calls or reads among the user's own modules. Comments,
docstrings, layout and the rest of a module do not count. Nor do lists and dicts, which may be
caches, or anything that the function reads from a file.
"""

import contextlib
import dis
import functools
import hashlib
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

_LIBRARIES = {"sps_core", "sps_workflow", *sys.stdlib_module_names} - {"__main__"}
_PLAIN = type(None), int, float, complex, str, bytes, np.generic


class Digest(TypedDict):
    python: str  #: whose bytecode it is
    code: str
    values: str  #: the constants outside the code, such as defaults and a module's numbers
    files: str  #: of the modules, as they were when this process first looked


def is_edited(one: Digest | None, other: Digest) -> bool | None:
    """None if nothing can be said."""
    if one is None or one["python"] != other["python"]:
        return None
    return (one["code"], one["values"]) != (other["code"], other["values"])


def is_from_other_source(one: Digest | None, other: Digest) -> bool:
    """The same files may give each process values of its own, such as the time of the import."""
    if one is None or not is_edited(one, other):
        return False
    return one["code"] != other["code"] or one["files"] != other["files"]


def digest_of(function: Callable[..., Any]) -> Digest:
    package = str(getattr(function, "__module__", "")).partition(".")[0]
    code, values, files = hashlib.sha256(), hashlib.sha256(), hashlib.sha256()
    waiting: list[Any] = [function]
    seen: dict[int, Any] = {}
    while waiting:
        value = waiting.pop()
        if isinstance(value, _PLAIN):
            values.update(_written(value))
        elif id(value) not in seen:
            seen[id(value)] = value
            if isinstance(value, np.ndarray) and not value.dtype.hasobject:
                values.update(value.tobytes())
            elif isinstance(value, types.FunctionType) and _is_own(value.__module__, package):
                for part in _instructions(value.__code__):
                    code.update(part)
                files.update(_file_digest(value.__code__.co_filename))
            waiting += _held(value, package)
    return Digest(
        python=str(sys.implementation.cache_tag),
        code=code.hexdigest()[:16],
        values=values.hexdigest()[:16],
        files=files.hexdigest()[:16],
    )


def _is_own(module: str | None, package: str) -> bool:
    """Installed modules count only within the function's own `package`."""
    top, file = str(module).partition(".")[0], getattr(sys.modules.get(str(module)), "__file__", "")
    return top not in _LIBRARIES and (top == package or "-packages" not in str(file))


def _held(value: Any, package: str) -> list[Any]:
    """What a call of it may use."""
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, *value.keywords.items()]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, types.ModuleType):
        return []
    held = [value.__wrapped__] if callable(value) and hasattr(value, "__wrapped__") else []
    if isinstance(value, types.FunctionType):
        return held + (_read_by(value, package) if _is_own(value.__module__, package) else [])
    kind = value if isinstance(value, type) else type(value)
    if _is_own(kind.__module__, package):
        members = getattr(value, "__dict__", {}).items()
        held += [own for name, own in members if callable(own) or not name.startswith("__")]
        held += kind.__bases__ if value is kind else [kind]
    return held


def _read_by(function: types.FunctionType, package: str) -> list[Any]:
    names = [name for code in _nested(function.__code__) for name in code.co_names]
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is empty
            found.append(cell.cell_contents)
    for module in found:  # which grows, so that a.b.c is followed
        if isinstance(module, types.ModuleType) and _is_own(module.__name__, package):
            members = (vars(module)[name] for name in names if name in vars(module))
            found += [own for own in members if not any(own is other for other in found)]
    return [*found, function.__defaults__, *(function.__kwdefaults__ or {}).items()]


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _instructions(whole: types.CodeType) -> Iterator[bytes]:
    """With the values of the constants that they load, so that their numbering does not count."""
    for code in _nested(whole):
        for step in dis.get_instructions(code):
            is_plain = not isinstance(step.argval, types.CodeType)
            if step.opname not in ("NOP", "EXTENDED_ARG"):
                yield step.opname.encode() + _written(step.argval if is_plain else None)


def _written(value: Any) -> bytes:
    """The order of a set differs between processes."""
    return (
        ascii(sorted(map(ascii, value)) if isinstance(value, frozenset) else value).encode() + b";"
    )


@functools.cache
def _file_digest(path: str) -> bytes:
    with contextlib.suppress(OSError):  # a notebook's cell has no file
        return hashlib.sha256(Path(path).read_bytes()).digest()
    return b""
