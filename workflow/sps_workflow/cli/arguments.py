"""Options that several commands take."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from sps_workflow.errors import InputError

SEVERAL = Parameter(consume_multiple=True)
WHERE = Annotated[
    list[str] | None, Parameter(help="Only these values of a sweep, as pole=0.9,0.99.")
]
SOURCE = Annotated[str | None, Parameter(name="--from")]

#: What each command cannot do without. {} is the first argument, less its suffixes.
_NEEDS = {
    "plan": "study.toml",
    "run": "study.toml --out {}.zarr",
    "search": "study.toml --out {}-search",
    "submit": "study.toml --out {}.zarr --cluster site.toml",
    "report": "study.zarr --out {}.html",
    "replay": "study.zarr --noise laplace --n 40 --m 100 --replicate 0",
    "pack": "study.zarr --out {}.zarr.zip",
    "region": "data.csv --output y --input u --na 1 --nb 1",
}


def example(given: Sequence[str]) -> str:
    """A whole command: the one that was given, with examples of what it lacks."""
    command, *words = given
    first, *options = _NEEDS.get(command, "study.zarr").split()
    if command == "compare":
        return "sps compare first.zarr second.zarr"
    if not words or words[0].startswith("--"):
        words.insert(0, first)
    stem = Path(words[0]).name.partition(".")[0]
    for flag, value in zip(options[::2], options[1::2], strict=True):
        if not any(word.partition("=")[0] == flag for word in words):
            words += [flag, value.format(stem)]
        elif words[-1] == flag:
            words.append(value.format(stem))
    return shlex.join(["sps", command, *words])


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
