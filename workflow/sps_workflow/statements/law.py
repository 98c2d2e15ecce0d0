"""The value has a given continuous distribution."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sps_core.arrays import FloatArray, IntArray
from sps_workflow import distributions
from sps_workflow.significance import WIDEST_TOLERANCE, band
from sps_workflow.statements.statement import (
    Curve,
    Evidence,
    Ruling,
    Sample,
    Sketch,
    Statement,
    defined,
)

#: Times 1 / √runs: the usual distance of a true law, and that which it keeps to nine times in ten.
_USUAL, _SELDOM = 0.83, 1.22
_REJECTED = 2.6  # the same, at which a distance is nearly sure to contradict
_SHARES = np.linspace(0.0025, 0.9975, 200)
_MOST_CURVES = 6


class Law(Statement):
    """The claim that `value` has a continuous distribution of `scipy.stats`, at each n."""

    is_signed = True
    performance = (
        "for a law, its largest distance from the values' distribution function, which is set "
        "against the Dvoretzky–Kiefer–Wolfowitz bound"
    )

    kind: Literal["law"]
    distribution: str = Field(description='Its name, such as `"t"`.')
    parameters: dict[str, float] = Field(
        default={}, description="Its parameters by name, such as `df`, `loc` or `scale`."
    )

    @model_validator(mode="after")
    def _exists(self) -> Self:
        distributions.check(self.distribution, self.parameters, "parameters", continuous=True)
        return self

    def words(self) -> str:
        given = ", ".join(f"{key} = {value:g}" for key, value in self.parameters.items())
        return f"{self.value} has the law {self.distribution}" + f"({given})" * bool(given)

    def weigh(self, sample: Sample) -> Evidence:
        (values := defined(sample.values[self.value][0])).sort()
        runs, known = int(sample.is_over.sum()), len(values)
        if not known:
            return _Distance(runs, 0, math.nan, math.nan, 0.0)
        cdf = distributions.frozen(self.distribution, self.parameters).cdf
        distance, place = _farthest(values, cdf, known)
        least = distance if known == runs else _farthest(values, cdf, runs)[0]
        return _Distance(runs, known, distance, place, least)

    def sketch(self, sample: Sample) -> Sketch:
        points = distributions.frozen(self.distribution, self.parameters).ppf(_SHARES)
        rows = np.unique(np.linspace(0, len(sample.n) - 1, _MOST_CURVES).round().astype(int))
        curves, fewest = [], math.inf
        for row in rows:
            if len(values := np.sort(defined(sample.values[self.value][row]))):
                shares = np.searchsorted(values, points, side="right") / len(values)
                curves.append(Curve(f"n = {sample.n[row]}", _SHARES, shares - _SHARES))
                fewest = min(fewest, len(values))
        if curves:
            ends = band(int(fewest)) * np.array([[-1, -1], [1, 1]])
            curves.append(Curve("the law, with a 95 % band", [0, 1], [0, 0], ends, is_claimed=True))
        return Sketch(
            curves,
            "distribution function, less the law's",
            f"{self.value}, as the law's probability",
        )

    def caption(self) -> str:
        return "If it holds, a whole curve stays inside the band with probability 0.95 or more."


def _farthest(
    values: FloatArray, cdf: Callable[[FloatArray], FloatArray], runs: int
) -> tuple[float, float]:
    """The least distance that so many runs can have, given these sorted ones; and where it is.

    A distribution function is expensive, and monotone. So it is evaluated at every so-many-th
    value, and between those only where the distance could be larger.
    """

    def distances(first: IntArray, last: IntArray, low: FloatArray, high: FloatArray) -> FloatArray:
        return np.asarray(np.maximum((last + 1) / runs - low, high - (first + runs - count) / runs))

    count = len(values)
    marks = np.unique(np.append(np.arange(0, count, 1 + math.isqrt(count) // 16), count - 1))
    with np.errstate(all="ignore"):
        levels = cdf(values[marks])
        ceilings = distances(marks[:-1], marks[1:], levels[:-1], levels[1:])
        is_open = ceilings > distances(marks, marks, levels, levels).max()
        between = np.flatnonzero(np.repeat(is_open, np.diff(marks)))
        places, levels = np.append(marks, between), np.append(levels, cdf(values[between]))
    each = distances(places, places, levels, levels)
    return max(0.0, float(each.max())), float(values[places[each.argmax()]])


@dataclass
class _Distance(Evidence):
    runs: int
    known: int  #: those that have a value
    distance: float  #: of their distribution function from the law's
    place: float  #: the value at which it is largest
    least: float  #: that of all the runs, if the others were as kind to the law as they could be

    def __post_init__(self) -> None:
        self.p_value = min(1.0, 2 * math.exp(-2 * self.runs * self.least**2))

    def rule(self, adjusted: float, alpha: float, tolerance: float | None) -> Ruling:
        tolerance = tolerance or WIDEST_TOLERANCE
        width = band(self.known) if self.known else math.nan
        details = {
            "distance": self.distance,
            "at": self.place,
            "band": width,
            "tolerance": tolerance,
        }
        if not self.known:
            return Ruling("inconclusive", "no run has a value", details)
        seen = (
            f"the distribution function of {self.known:,} runs is off by at most "
            f"{self.distance:.2g}, at {self.place:.4g}"
        )
        if adjusted <= alpha:
            return Ruling(
                "contradicted", f"{seen}, which is too far (adjusted p = {adjusted:.2g})", details
            )
        seen += f", and its 95 % band of ± {width:.2g}"
        if self.distance + width <= 2 * tolerance:
            return Ruling(
                "supported", f"{seen} lies within {2 * tolerance:.3g} of the law", details
            )
        truth = max(0.0, self.distance - _USUAL / math.sqrt(self.known))
        to_support = (band(1) + _SELDOM) / max(2 * tolerance - truth, 1e-9)
        needed = min(to_support, _REJECTED / max(truth, 1e-9)) ** 2
        reason = f"{seen} does not lie within {2 * tolerance:.3g} of the law"
        return Ruling("inconclusive", reason, details, needed)
