"""Telling a time axis from a signal."""

import itertools
import math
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
_COUNTER = re.compile(r"(?i:index|sample|year|date|datum|__index_level_0__)")
_SECONDS = {
    r"s|secs?|seconds?|sekunden?": 1.0,
    r"ms|msecs?|millis(?:ec(?:ond)?s?)?": 1e-3,
    r"[uµμ]s|[uµμ]secs?|micros(?:ec(?:ond)?s?)?": 1e-6,
    r"ns|nanosec(?:ond)?s?": 1e-9,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}


def named_as_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name))


def seconds_in(name: str, first: float, units: Sequence[str] = ()) -> float:
    """The unit of a column of times, from its name, its `units` or its `first` value.

    It is the second unless they say otherwise, and NaN for a counter or an unknown unit.
    """
    if not named_as_time(name) or _COUNTER.match(name):
        return math.nan
    _, *stated = re.split(r"[\[(/]", name, maxsplit=1)
    words = [*(stated or re.split("[ _]", name)[-1:]), *units]
    for word, (pattern, seconds) in itertools.product(words, _SECONDS.items()):
        if re.fullmatch(pattern, word.strip("[]() ").lower()):
            return float(seconds)
    since_1970 = (unit for unit in (1e-3, 1e-6, 1e-9) if 1e8 < first * unit < 1e10)
    return math.nan if stated else next(since_1970, 1.0)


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
