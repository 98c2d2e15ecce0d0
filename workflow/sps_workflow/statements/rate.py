"""The median of the value goes as a power of n.

That is a limit, so no campaign can contradict it. The slope is fitted to the logarithms of the
medians, and its standard error needs no resampling. Each median's comes from the order statistics
around it, and two medians are correlated as much as the paths' sides of them are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from sps_core.arrays import FloatArray, IntArray
from sps_workflow.significance import decimals, quantile_ranks
from sps_workflow.statements.statement import (
    SETTLING,
    Curve,
    Evidence,
    Ruling,
    Sample,
    Sketch,
    Statement,
    defined,
)

#: What a verdict on a limit needs: so many values of n, over so large a factor, with so many paths.
FEWEST_SIZES, SPAN, FEWEST_PATHS = 3, 4, 20
TOO_FEW_SIZES = f"{FEWEST_SIZES} values of n that span a factor of {SPAN} are needed"

_MOST_PATHS = 2**17  # that the correlations are taken from
_INTERVAL = float(ndtri(0.975))


def last_span(n: IntArray) -> int:
    """The index of the largest size that is a factor of `SPAN` below the last."""
    return int(np.flatnonzero(n * SPAN <= n[-1])[-1])


class Rate(Statement):
    """The claim that the median of `value` goes as n to the power of `exponent`."""

    performance = "for a rate, the slope of the median's logarithm over that of n, with an interval"

    kind: Literal["rate"]
    exponent: Annotated[float, Field(ge=-100, le=100)] = Field(
        description="The power of n, such as −0.5."
    )
    within: Annotated[float, Field(gt=0, le=100)] = Field(
        default=0.05, description="How close to it the slope's 95 % interval must lie for support."
    )

    @property
    def spans_n(self) -> bool:
        return True

    def check(self, n: Sequence[int]) -> None:
        if not _are_enough(n):
            raise ValueError(f'kind = "rate" cannot be tested at n = {sorted(n)}; {TOO_FEW_SIZES}')

    def words(self) -> str:
        return f"the median of {self.value} goes as n to the power {self.exponent:g}"

    def weigh(self, sample: Sample) -> Evidence:
        values = sample.values[self.value]
        counts = np.array([np.count_nonzero(~np.isnan(row)) for row in values])
        rows = np.flatnonzero(counts >= FEWEST_PATHS)
        n, runs = sample.n[rows], int(counts[rows].min(initial=counts.max()))
        if not _are_enough(n.tolist()):
            lack = f"too few sizes have {FEWEST_PATHS} runs with a value: {TOO_FEW_SIZES}"
            return _Slopes(self, runs, lack=lack)
        ends = np.array([_median(values[row]) for row in rows])
        for size, (median, low, high) in zip(n, ends, strict=True):
            if not 0 < low <= high < math.inf:
                lack = f"the median at n = {size} is {median:.4g} [{low:.4g}, {high:.4g}]"
                return _Slopes(self, runs, lack=f"{lack}, and a rate needs finite, positive ones")
        sides = np.nan_to_num(np.sign(values[rows, :_MOST_PATHS] - ends[:, :1]))
        sides /= np.maximum(np.linalg.norm(sides, axis=1, keepdims=True), 1.0)
        # A discrete median may stand at one end of its interval, and truly be at the other.
        is_tied = (ends[:, 1:] == ends[:, :1]).any(axis=1)
        errors = np.log(ends[:, 2] / ends[:, 1]) / np.where(is_tied, 1, 2) / _INTERVAL
        correlation = sides @ sides.T * np.outer(~is_tied, ~is_tied) + np.diag(is_tied)
        covariance = correlation * np.outer(errors, errors)
        parts = slice(None), slice(last_span(n), None)
        whole, last = (_slope(n[own], ends[own, 0], covariance[own, own]) for own in parts)
        return _Slopes(self, runs, whole, last)

    def sketch(self, sample: Sample) -> Sketch:
        median, *interval = np.transpose([_median(row) for row in sample.values[self.value]])
        claimed = median[-1] * (sample.n / sample.n[-1]) ** self.exponent
        curves = [
            Curve("median", sample.n, median, np.array(interval)),
            Curve(f"the slope {self.exponent:g}", sample.n, claimed, is_claimed=True),
        ]
        return Sketch(curves, self.value, is_logarithmic=True)

    def caption(self) -> str:
        return "The claimed slope is drawn through the last median. The band is a 95 % interval."


def _are_enough(n: Sequence[int]) -> bool:
    return len(n) >= FEWEST_SIZES and max(n) >= SPAN * min(n)


def _median(values: FloatArray) -> tuple[float, ...]:
    """With its 95 % interval, as far as the values reach."""
    if not (count := len(values := defined(values))):
        return (math.nan,) * 3
    places = np.clip([(count + 1) // 2, *quantile_ranks(count, 0.5)], 1, count) - 1
    values.partition(places)
    return tuple(values[places].tolist())


class _Slope(NamedTuple):
    value: float = math.nan
    error: float = math.nan

    @property
    def interval(self) -> list[float]:
        return [self.value - _INTERVAL * self.error, self.value + _INTERVAL * self.error]

    def __str__(self) -> str:
        places = max(2, decimals(self.error))
        low, high = self.interval
        return f"{self.value:.{places}f} [{low:.{places}f}, {high:.{places}f}]"


def _slope(n: IntArray, medians: FloatArray, covariance: FloatArray) -> _Slope:
    centred = np.log(n) - np.log(n).mean()
    weights = centred / (centred @ centred)
    return _Slope(
        float(weights @ np.log(medians)), math.sqrt(max(0, weights @ covariance @ weights))
    )


@dataclass
class _Slopes(Evidence):
    claim: Rate
    runs: int
    whole: _Slope = _Slope()  # noqa: RUF009 (it is a tuple)
    last: _Slope = _Slope()  # noqa: RUF009
    lack: str = ""  #: why there are none

    def rule(self, adjusted: float, alpha: float, tolerance: float | None) -> Ruling:
        claimed, within, slopes = self.claim.exponent, self.claim.within, (self.whole, self.last)
        details = {
            "exponent": self.whole.value,
            "interval": self.whole.interval,
            "last_exponent": self.last.value,
            "last_interval": self.last.interval,
            "claimed": claimed,
        }
        if self.lack:
            return Ruling("inconclusive", self.lack, details)
        seen = f"the slope is {self.whole}, and {self.last} over the last factor of {SPAN} in n"
        target = f"{claimed:g} ± {within:g}"
        rooms = [(within - abs(own.value - claimed), own.error) for own in slopes]
        if all(room >= _INTERVAL * error for room, error in rooms):
            return Ruling("supported", f"{seen}, both within {target}", details)
        if any(-room > _INTERVAL * error for room, error in rooms):
            advice = "more replicates would not change that, and only a larger n could"
            return Ruling(
                "inconclusive", f"{seen}, which is clearly not {target}; {advice}", details
            )
        growth = max((SETTLING * error / max(abs(room), within / 2)) ** 2 for room, error in rooms)
        reason = f"{seen}, which may not be within {target}"
        if any(-room > error for room, error in rooms):
            return Ruling(
                "inconclusive", f"{reason}; more replicates would hardly support it", details
            )
        return Ruling("inconclusive", reason, details, growth * self.runs)
