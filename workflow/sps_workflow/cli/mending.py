"""From a command that could not be parsed, the one that was probably meant."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sps_workflow.errors import InputError, suggested

#: What each command cannot do without.
_FORMS = {
    "demo": "[--out FOLDER]",
    "init": "[CAMPAIGN]",
    "bench": "[--all]",
    "plan": "CAMPAIGN",
    "run": "CAMPAIGN --out CUBE",
    "search": "CAMPAIGN --out FOLDER",
    "submit": "CAMPAIGN --out CUBE --cluster PROFILE",
    "report": "CUBE --out FILE.html",
    "replay": "CUBE --noise LABEL --n N --m M --replicate K",
    "pack": "CUBE --out FILE.zip",
    "compare": "CUBE CUBE",
    "region": "FILE --output COLUMN --input COLUMN --na N --nb N",
}
#: What follows the stem of the first argument in a name for --out.
_ENDINGS = {"run": ".zarr", "submit": ".zarr", "search": "-search"}
_ENDINGS |= {"report": ".html", "pack": ".zarr.zip"}
_SEVERAL = "--noise", "--n", "--m", "--columns", "--quantiles", "--input", "--state"


def remedy(given: Sequence[str], parses: Callable[[list[str]], bool], *, misshapen: bool) -> str:
    """A command that works. Without one, the command's form if it has too few words or too many."""
    command, *words = given or [""]
    words = _files_first(
        ["--out" if word == "-o" and command in _ENDINGS else word for word in words]
    )
    if words and _exists(words[0]):
        words = _with_out(command, words) if command in _ENDINGS else words
        words = _with_scenario(words) if command == "replay" else words
        if [command, *words] != list(given) and parses([command, *words]):
            return f"; did you mean {suggested(command, *words)}?"
    return f"; the form is: sps {command} {_FORMS.get(command, 'CUBE')}" * misshapen


def _exists(word: str) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return "://" in word or (Path(word).exists() and bool(word))
    return False


def _files_first(words: list[str]) -> list[str]:
    """An option that takes several values has swallowed those that follow it."""
    first: list[str] = []
    rest: list[str] = []
    option, values = "", 0
    for word in words:
        option, values = (word, 0) if word.startswith("--") else (option, values + 1)
        is_swallowed = option in _SEVERAL and values > 1 and _exists(word)
        (first if is_swallowed or not option else rest).append(word)
    return first + rest


def _with_out(command: str, words: list[str]) -> list[str]:
    """A second file may be what --out was meant for, and a further campaign file the profile."""
    count = next((i for i, word in enumerate(words) if word.startswith("--")), len(words))
    (first, *spare), options, ending = words[:count], words[count:], _ENDINGS[command]
    needs_suffix = command in ("report", "pack")
    for word in list(spare):
        is_profile = word.endswith(".toml")
        suits = (
            Path(word).suffix == Path(f"a{ending}").suffix
            if needs_suffix
            else not Path(word).is_file()
        )
        flag = (
            "--cluster"
            if is_profile and command == "submit"
            else "--out" * (suits and not is_profile)
        )
        if flag and not _has(options, flag):
            options += [flag, spare.pop(spare.index(word))]
    name = Path(first).name.partition(".")[0] + ending
    if options[-1:] == ["--out"]:
        options.append(name)
    return [first, *spare, *options, *["--out", name] * (not _has(options, "--out"))]


def _with_scenario(words: list[str]) -> list[str]:
    """With the cube's own first values for what is not given."""
    from sps_workflow.cube.store import Cube

    def missing() -> Iterator[str]:
        axes = Cube.open(words[0]).layout.campaign.axes | {"replicate": [0]}
        for name, values in axes.items():
            if name not in ("noise", "n", "m", "replicate"):
                is_given = any(f"{name}=" in word for word in words)
                yield from ["--where", f"{name}={values[0]}"] * (not is_given)
            elif not _has(words, f"--{name}"):
                yield from [f"--{name}", str(values[0])]

    with contextlib.suppress(InputError, OSError):
        return [*words, *missing()]
    return words


def _has(words: list[str], flag: str) -> bool:
    return any(word.partition("=")[0] == flag for word in words)
