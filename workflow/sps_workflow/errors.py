"""The errors that reach a user as one message, without a traceback."""

import difflib
import shlex
from collections.abc import Iterable

#: Other words for our names, which no likeness of spelling would find.
_SYNONYMS = {
    **dict.fromkeys(("normal", "gauss", "gaussian", "white"), "gaussian white norm"),
    **dict.fromkeys(("t", "student"), "student_t"),
    **dict.fromkeys(("ar", "ar1", "coloured", "colored"), "coloured ar1"),
    **dict.fromkeys(("binary", "bernoulli"), "rademacher prbs"),
    **dict.fromkeys(("wild", "residual"), "bootstrap"),
    **dict.fromkeys(("std", "sigma", "sd", "var"), "variance base_variance scale"),
    "constant": "step",
    "iv": "iv_sps",
}


class InputError(ValueError):
    """Something that the user gave is wrong.

    The message says where, what and what to do. It is a `ValueError`, and ends a command with the
    exit status 2.
    """


class ExecutionError(RuntimeError):
    """The input is fine, but a job, a worker or the disk failed.

    It is a `RuntimeError`, and ends a command with the exit status 1.
    """


class IncompleteError(RuntimeError):
    """A cube is unfinished or damaged where a whole one is needed.

    It is a `RuntimeError`, and ends a command with the exit status 3.
    """


def choices(given: str, valid: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, if any is near, and all of them."""
    names = list(valid)
    near = [name for name in _SYNONYMS.get(given.lower(), "").split() if name in names]
    near += difflib.get_close_matches(given, names, n=1, cutoff=0.7)
    listing = "choose from " + ", ".join(names)
    return f"did you mean {near[0]}? Otherwise {listing}" if near else listing


def doubt_confidence(confidence: float) -> str:
    """What to say after one that looks like a risk; empty for any other."""
    if not 0 < confidence < 0.5:
        return ""
    meant = f"{1 - confidence:.12g}"
    return f"asks for regions that mostly miss the truth; you probably mean {meant}"


def suggested(*words: object) -> str:
    """A whole command, as a message proposes it. A test runs each one that is made here."""
    return f"`{shlex.join(['sps', *map(str, words)])}`"
