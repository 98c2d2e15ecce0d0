"""A table that names a function of the user's. Nothing is imported before the first call."""

import functools
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, PrivateAttr, ValidationInfo, model_validator

from sps_workflow.errors import InputError
from sps_workflow.settings import Section


def _names_a_function(text: str) -> str:
    module, _, name = text.partition(":")
    if not all(part.isidentifier() for part in [*module.split("."), name]):
        raise ValueError('does not name a function; write "module:name"')
    return text


class NamedFunction(Section):
    function: Annotated[str, AfterValidator(_names_a_function)]
    _folder: Path | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _remember_folder(self, info: ValidationInfo) -> Self:
        self._folder = info.context.folder if info.context else self._folder or Path.cwd()
        return self

    def load(self) -> Callable[..., Any]:
        if self._folder is None:
            raise InputError(
                f"this cube's campaign calls {self.function}, and importing that runs its code; "
                "if you trust it, give --allow-import in the folder that holds the module"
            )
        return _import(self.function, self._folder)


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
