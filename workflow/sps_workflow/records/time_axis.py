"""Telling a time axis from a signal."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

# A capital T is more often a temperature. The last name is that of pandas's index in Parquet.
_TIME_NAME = re.compile(
    r"(?:t|(?i:time(?:stamp)?|zeit|temps|tiempo|sec(?:ond)?s?|x-axis|x_value|in s|index|sample"
    r"|date(?:[ _]?time)?|datum|year|epoch|unix[ _]?time|elapsed(?:[ _]time)?"
    r"|millis|micros|ms|__index_level_0__))"
    r"(?:\s*[\[(/].*|[ _](?:in )?[mnuµ]?s)?"
)
_FEWEST = 5


def named_as_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name))


def mostly_even(values: NDArray[np.float64]) -> bool:
    """Whether four steps in five rise by about the same amount."""
    if len(values) < _FEWEST:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(values)
        usual = np.median(steps)
        return bool(np.mean(np.abs(steps - usual) < 0.25 * usual) >= 0.8)


def looks_like_time(name: str, values: NDArray[np.float64]) -> bool:
    """A sawtooth or a slow drift is a signal, unless its name says otherwise."""
    rising = len(values) > 1 and bool((values[1:] >= values[:-1]).all() and values[-1] > values[0])
    return rising + mostly_even(values) + named_as_time(name) >= 2


def likeliest_time(
    names: Sequence[str], columns: Mapping[int, NDArray[np.float64]], first: int
) -> int | None:
    """Among columns of numbers, one that is named as the time, or else a counter in `first`."""
    for index, values in columns.items():
        steps = np.diff(values) if named_as_time(names[index]) else values[:0]
        if len(steps) and max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.8:
            return index
    values = columns.get(first, np.empty(0))
    return first if mostly_even(values) or mostly_even(-values) else None
