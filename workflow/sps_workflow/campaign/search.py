"""The table `[search]`, and the box of campaigns that it spans."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sps_core.arrays import FloatArray
from sps_workflow.campaign.sweeps import Key, leaves
from sps_workflow.settings import Section, shown

MOST_DIMENSIONS = 12
_LOGARITHMIC = 100.0  # the least ratio of the ends of a range that is searched in logarithms
_CONDITION = re.compile(r"\s*(.+?)\s*(>=?|<=?|≥|≤)\s*([-+−]?[\d.]+(?:[eE][-+]?\d+)?)\s*")


class Range(NamedTuple):
    """Of one key. Each number in its value moves by itself, unless its two ends are the same."""

    key: Key
    low: FloatArray
    high: FloatArray
    is_whole: bool  #: it takes only whole numbers

    @property
    def name(self) -> str:
        return ".".join(self.key)

    @property
    def free(self) -> list[tuple[int, ...]]:
        """The places of the numbers that move."""
        return [place for place in np.ndindex(self.low.shape) if self.low[place] < self.high[place]]

    def is_logarithmic(self, place: tuple[int, ...]) -> bool:
        return self.key == ("n",) or 0 < _LOGARITHMIC * self.low[place] <= self.high[place]

    def at(self, shares: FloatArray) -> Any:
        """The key's value where the free numbers have come so far from 0 to 1."""
        value = self.low.copy()
        for place, share in zip(self.free, shares.tolist(), strict=True):
            low, high = float(self.low[place]), float(self.high[place])
            own = (
                low * (high / low) ** share
                if self.is_logarithmic(place)
                else low + share * (high - low)
            )
            digits = 5 - math.floor(math.log10(min(high - low, abs(own) or high - low)))
            value[place] = high if share >= 1 else min(max(round(own, digits), low), high)
        return (np.round(value).astype(np.int64) if self.is_whole else value).tolist()


class Condition(NamedTuple):
    variable: str
    sign: int  #: 1 if the figure must reach the level, and -1 if it must come down to it
    level: float


class SearchSettings(Section):
    """A search for the worst point of a range, or for the least value that reaches a level."""

    minimise: str | None = Field(
        default=None,
        description="The figure whose least value is sought: a variable of the summary, or the "
        "label of a bound for its share.",
    )
    maximise: str | None = Field(default=None, description="The same, for the greatest value.")
    least: str | None = Field(
        default=None,
        description="In place of those, the key whose least sufficient value is sought.",
    )
    such_that: str | None = Field(
        default=None, description='With `least`, what is sufficient, such as `"power >= 0.8"`.'
    )
    where: dict[str, str | int | float] = Field(
        default={},
        description="The `method`, `offset`, `statistic`, `parameter`, `noise`, `n`, `m` or value "
        "of a sweep that the figure is about. Over all others, the worst counts.",
    )
    runs: Annotated[int, Field(ge=1, le=10**10)] = Field(
        description="The budget of runs, with those that measure the answer again."
    )
    between: Annotated[dict[str, Any], Field(min_length=1)] = Field(
        description="The two ends of each key's range, as in `system.a = [[-1.0], [0.0]]`. It "
        "takes `n` and any key that can be swept."
    )

    @model_validator(mode="after")
    def _asks_one_question(self) -> Self:
        asked = [key for key in ("minimise", "maximise", "least") if getattr(self, key) is not None]
        if len(asked) != 1:
            fault = f"{asked[-1]} is one too many" if asked else "minimise is missing"
            raise ValueError(f"{fault}; give one of minimise, maximise and least")
        if (self.least is None) != (self.such_that is None):
            raise ValueError('such_that and least go together, as in such_that = "power >= 0.8"')
        ranges = self.ranges()
        if (count := sum(len(own.free) for own in ranges)) > MOST_DIMENSIONS:
            raise ValueError(f"between moves {count} numbers, past the limit of {MOST_DIMENSIONS}")
        if self.least is not None and ([own.name for own in ranges] != [self.least] or count > 1):
            raise ValueError(
                f"least = {shown(self.least)} needs a range of one number for that key in "
                "search.between, and no other range"
            )
        self.condition()
        return self

    def condition(self) -> Condition:
        """For `minimise` and `maximise` it has no level, and the worst is where it is least met."""
        if self.such_that is None:
            return Condition(
                self.minimise or self.maximise or "", 1 if self.minimise else -1, math.nan
            )
        try:
            variable, relation, level = _CONDITION.fullmatch(self.such_that).groups()  # type: ignore[union-attr]
            return Condition(
                variable, 1 if relation[0] in ">≥" else -1, float(level.replace("−", "-"))
            )
        except (AttributeError, ValueError):
            raise ValueError(
                f"such_that = {shown(self.such_that)} is not valid; write a variable, >= or <=, "
                'and a number, as in "power >= 0.8"'
            ) from None

    def ranges(self) -> list[Range]:
        """Those whose ends are written as whole numbers are marked so."""
        return [_range(key, ends) for key, ends in sorted(leaves(self.between))]


def _range(key: Key, ends: Any) -> Range:
    place = f"between.{'.'.join(key)} = {shown(ends)}"
    try:
        numbers = np.array(ends, dtype=object)
        is_valid = len(numbers) == 2 and all(type(x) in (int, float) for x in numbers.flat)
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid or not np.abs(numbers).max(initial=0) < 1e100:
        raise ValueError(
            f"{place} is not valid; give its lower and its upper end, as two numbers or two lists "
            "of one shape"
        )
    low, high = (np.array(end, np.float64) for end in ends)
    if (low > high).any() or not (low < high).any():
        raise ValueError(f"{place} is empty; give its lower end first, and a greater one after it")
    if key == ("n",) and low.ndim:
        raise ValueError(f"{place} is not valid; give the least and the greatest n")
    return Range(key, low, high, all(type(x) is int for x in numbers.flat))


def value_at(values: Mapping[str, Any], key: Key) -> Any:
    """None if the campaign does not give it."""
    for name in key:
        values = values.get(name) if isinstance(values, Mapping) else None  # type: ignore[assignment]
    return values
