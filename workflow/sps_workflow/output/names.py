"""The names of the files that a command is asked to write."""

from collections.abc import Sequence
from pathlib import Path

from sps_workflow.errors import InputError

IMAGES = (".png", ".pdf", ".svg")


def check_output(path: Path, flag: str, suffixes: Sequence[str]) -> None:
    """Before any work is done. The suffix also keeps a slip from overwriting a data file."""
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(
            f"{flag} {path} is not valid; name a file ending in {' or '.join(suffixes)}"
        )
    if not path.parent.is_dir():
        raise InputError(f"{flag} {path} cannot be written; create the folder {path.parent} first")
