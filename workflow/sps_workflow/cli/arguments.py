"""Options that several commands take."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from sps_workflow.errors import InputError

SEVERAL = Parameter(consume_multiple=True)
WHERE = Annotated[
    list[str] | None, Parameter(help="Only these values of a sweep, as pole=0.9,0.99.")
]
IMAGES = (".png", ".pdf", ".svg")


def parse_where(
    given: Sequence[str] | None, sweeps: Mapping[str, Sequence[object]]
) -> dict[str, list[str]]:
    """From NAME=VALUE, where commas part several values or several such pairs."""
    where: dict[str, list[str]] = {}
    for text in given or ():
        name, equals, rest = (part.strip() for part in text.partition("="))
        if not equals or not rest:
            raise InputError(f"--where {text} is not valid; write NAME=VALUE")
        for part in [rest] if rest in sweeps.get(name, ()) else map(str.strip, rest.split(",")):
            if "=" in part and part not in sweeps.get(name, ()):
                name, _, part = (piece.strip() for piece in part.partition("="))
            where.setdefault(name, []).append(part)
    return where


def check_output(path: Path, flag: str, suffixes: Sequence[str]) -> None:
    """Before any work is done. The suffix also keeps a slip from overwriting a data file."""
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(
            f"{flag} {path} is not valid; name a file ending in {' or '.join(suffixes)}"
        )
    if not path.parent.is_dir():
        raise InputError(f"{flag} {path} cannot be written; create the folder {path.parent} first")
