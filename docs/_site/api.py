"""The API reference: a table for each public module, and a page for each name of its `__all__`."""

import importlib
import inspect
from collections.abc import Iterator
from typing import Any

_MODULES = ("sps_core", "sps_core.methods", "sps_workflow", "sps_workflow.report")


def overview() -> str:
    lines = []
    for module in _MODULES:
        names = _public(module)
        lines += [f"## {module}", "```{eval-rst}", f".. automodule:: {module}", ""]
        lines += [".. autosummary::", "   :signatures: none", "", *(f"   {n}" for n in names)]
        lines += ["```", "```{toctree}", ":hidden:", ""]
        lines += [*(f"{name} <api/{module}.{name}>" for name in names), "```", ""]
    return "\n".join(lines)


def pages() -> Iterator[tuple[str, str]]:
    """Each one's name and text."""
    for module in _MODULES:
        for name, value in _public(module).items():
            lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
            yield f"{module}.{name}", "\n".join([*lines, *_directive(name, value)])


def classes() -> dict[str, str]:
    """The module of each public class."""
    return {
        name: module
        for module in _MODULES
        for name, value in _public(module).items()
        if inspect.isclass(value)
    }


def skip_member(app: Any, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Skip what pydantic puts into each model's own class, and attributes that hold a class."""
    is_pydantics = name in ("model_config", "model_post_init")
    return True if is_pydantics or inspect.isclass(member) else None


def _public(module: str) -> dict[str, Any]:
    imported = importlib.import_module(module)
    values = {name: getattr(imported, name) for name in imported.__all__}
    return {name: value for name, value in values.items() if not inspect.ismodule(value)}


def _directive(name: str, value: Any) -> list[str]:
    if not inspect.isclass(value):
        return [f".. auto{'function' if callable(value) else 'data'}:: {name}"]
    if issubclass(value, Exception):
        return [f".. autoexception:: {name}", "   :show-inheritance:"]
    foreign = [base.__name__ for base in value.__mro__ if not base.__module__.startswith("sps_")]
    options = ["members:", f"inherited-members: {','.join(foreign)}"]
    if "__call__" in dir(value):
        options.append("special-members: __call__")
    return [f".. autoclass:: {name}", *(f"   :{option}" for option in options)]
