"""Create files without losing any."""

from contextlib import ExitStack
from pathlib import Path

from sps_workflow.errors import InputError


def create(contents: dict[Path, bytes]) -> list[Path]:
    """All of them or none, and never over another."""
    with ExitStack() as undo:
        for path, content in contents.items():
            try:
                with path.open("xb") as target:
                    undo.callback(path.unlink)
                    target.write(content)
            except OSError as error:
                raise InputError(
                    f"{path} cannot be created ({error.strerror}); name another"
                ) from None
        undo.pop_all()
    return list(contents)
