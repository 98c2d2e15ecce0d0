"""Telling a time axis from a signal, and finding where its steps are uneven."""

import re

import numpy as np
from numpy.typing import NDArray

# A capital T is more often a temperature.
_TIME_NAME = re.compile(
    r"(?:t|(?i:time(?:stamp)?|zeit|temps|tiempo|sec(?:ond)?s?|x-axis|x_value|in s|index|sample))"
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


def uneven_steps(times: NDArray[np.float64]) -> NDArray[np.intp]:
    """The indices of the samples that do not follow the one before by the usual step."""
    steps = np.diff(times)
    if not (steps > 0).any():
        return np.empty(0, np.intp)
    usual = np.median(steps[steps > 0])
    odd = np.abs(steps - usual) > 0.5 * usual
    # Times with too few digits step unevenly all along, yet never stray from a straight line.
    straight = np.linspace(times[0], times[-1], len(times))
    if odd.sum() > max(2, 0.05 * len(odd)) and np.abs(times - straight).max() <= usual:
        odd[:] = False
    # A clock that is coarser than the sampling stands still between its ticks.
    if np.median(steps) == 0:
        odd &= steps != 0
    return np.flatnonzero(odd) + 1
