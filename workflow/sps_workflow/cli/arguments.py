"""Options that several commands take."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from cyclopts import Parameter

from sps_workflow.errors import InputError

SEVERAL = Parameter(consume_multiple=True)
WHERE = Annotated[
    list[str] | None, Parameter(help="Only these values of a sweep, as pole=0.9,0.99.")
]
SOURCE = Annotated[str | None, Parameter(name="--from")]


def with_delays_joined(words: Sequence[str]) -> list[str]:
    """`--nk 1 3` as `--nk 1,3`. An option that took several words would swallow a file's name."""
    joined: list[str] = []
    for word in words:
        if word.isdecimal() and (
            joined[-2:-1] == ["--nk"] or "".join(joined[-1:]).startswith("--nk=")
        ):
            joined[-1] += f",{word}"
        else:
            joined.append(word)
    return joined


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
