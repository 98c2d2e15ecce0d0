"""P(value ≤ at_most) ≥ probability, at each n or at all of them at once."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator
from scipy.special import bdtr

from sps_core.arrays import FloatArray
from sps_workflow.significance import (
    WIDEST_TOLERANCE,
    clopper_pearson,
    quantile_ranks,
    share_in_words,
)
from sps_workflow.statements.statement import (
    REJECTING,
    SETTLING,
    Curve,
    Evidence,
    Ruling,
    Sample,
    Sketch,
    Statement,
    defined,
    quantiles,
)


class Bound(Statement):
    """The claim that P(`value` ≤ `at_most`) ≥ `probability`."""

    has_share = True
    performance = (
        "for a bound, the share of runs in which it holds, which an exact binomial test sets "
        "against the claimed probability, and the factor by which it could be multiplied and just "
        "hold, with an interval from order statistics"
    )

    kind: Literal["bound"]
    at_most: Any = Field(
        description="A number, or the label of a statistic, which may depend on n or on the record."
    )
    probability: Annotated[float, Field(gt=0, lt=1)] = Field(
        description="The least probability with which the bound holds."
    )
    all_n: bool = Field(
        default=False,
        description="Whether it holds at every n of the campaign at once, along each path.",
    )

    @field_validator("at_most")
    @classmethod
    def _is_a_number_or_a_label(cls, given: Any) -> float | str:
        if isinstance(given, str) and not re.fullmatch(r"[-+.\d]+([eE][-+]?\d+)?", given):
            return given
        if type(given) not in (int, float) or not abs(given) < 1e300:
            raise ValueError(
                "is not valid; give a finite number without quotes, or the label of a statistic"
            )
        return float(given)

    def reads(self) -> dict[str, str]:
        return super().reads() | (
            {"at_most": self.at_most} if isinstance(self.at_most, str) else {}
        )

    @property
    def spans_n(self) -> bool:
        return self.all_n

    def words(self) -> str:
        limit = self.at_most if isinstance(self.at_most, str) else f"{self.at_most:g}"
        return f"P({self.value} ≤ {limit}{' at all n' * self.all_n}) ≥ {self.probability:.12g}"

    def _rows(self, sample: Sample) -> list[tuple[FloatArray, Any]]:
        """The value and its limit at each n."""
        limits = sample.values.get(self.at_most, [self.at_most] * len(sample.n))
        return list(zip(sample.values[self.value], limits, strict=True))

    def weigh(self, sample: Sample) -> Evidence:
        is_over = np.asarray(sample.is_over.all(axis=0))
        has_failed, is_known = np.zeros((2, len(is_over)), np.bool_)
        worst, failures, is_scalable = np.full(len(is_over), -np.inf), [], True
        for value, limit in self._rows(sample):
            has_failed |= (value > limit) & is_over
            is_known |= ~(np.isnan(value) | np.isnan(limit)) & is_over
            np.fmax(worst, _ratios(value, limit), out=worst)
            failures.append(int(has_failed.sum()))
            is_scalable &= not np.any(limit < 0)
        factors = _quantile(worst[is_known], self.probability) if is_scalable else (math.nan,) * 3
        by_n = dict(zip(sample.n.tolist(), failures, strict=True))
        return _Counts(self, int(is_over.sum()), int(is_known.sum()), by_n, factors)

    def sketch(self, sample: Sample) -> Sketch:
        """A bound that differs from run to run can be drawn only as a ratio."""
        rows, shares = self._rows(sample), [0.5, self.probability]
        ends = np.array([quantiles(np.atleast_1d(limit), [0, 1]) for _, limit in rows])
        is_fixed, label = not (ends[:, 0] < ends[:, 1]).any(), self.value
        if is_fixed:
            line, values = ends[:, 0], [value for value, _ in rows]
        else:
            line, values = np.ones(len(rows)), [_ratios(*row) for row in rows]
            label = f"{self.value} / {self.at_most}"
        median, upper = np.transpose([quantiles(own, shares) for own in values])
        interval = np.transpose([_quantile(defined(own), self.probability)[1:] for own in values])
        name = f"{100 * self.probability:.10g} % quantile"
        curves = [Curve("median", sample.n, median), Curve(name, sample.n, upper, interval)]
        if self.all_n:
            worst = np.fmax.accumulate([_ratios(*row) for row in rows])
            with np.errstate(invalid="ignore"):
                so_far = line * [quantiles(own, shares)[1] for own in worst]
            curves.append(Curve("the same, of each path's worst n so far", sample.n, so_far))
        curves.append(Curve("bound", sample.n, line, is_claimed=True))
        return Sketch(curves, label, is_logarithmic=True)

    def caption(self) -> str:
        which = "the quantile of the paths" if self.all_n else "the upper quantile"
        return f"It holds where {which} stays under the bound. The band is a 95 % interval."


def _ratios(value: FloatArray, limit: Any) -> FloatArray:
    """The least factor on the limit at which each value keeps to it."""
    with np.errstate(all="ignore"):
        ratios = value / limit
    ratios[np.isnan(ratios) & (value <= limit)] = 0.0  # both are 0, or both are infinite
    return np.asarray(ratios)


def _quantile(values: FloatArray, share: float) -> tuple[float, float, float]:
    """With its 95 % interval. The values are reordered."""
    if not (count := len(values)):
        return (math.nan,) * 3
    ranks = math.ceil(round(share * count, 6)) or 1, *quantile_ranks(count, share)
    values.partition([rank - 1 for rank in ranks if 1 <= rank <= count])
    point, low, high = (
        -math.inf if rank < 1 else math.inf if rank > count else float(values[rank - 1])
        for rank in ranks
    )
    return point, low, high


@dataclass
class _Counts(Evidence):
    claim: Bound
    runs: int  #: or paths, that are over
    known: int  #: those that have a value, at some n
    failures: dict[int, int]  #: up to each n
    factors: tuple[float, float, float]

    def __post_init__(self) -> None:
        self._failed = max(self.failures.values())
        self.share = self.known - self._failed, self.known
        self.p_value = float(bdtr(self.runs - self._failed, self.runs, self.claim.probability))

    def rule(self, adjusted: float, alpha: float, tolerance: float | None) -> Ruling:
        claimed, (held, _) = self.claim.probability, self.share
        tolerance = float(f"{min(tolerance or WIDEST_TOLERANCE, (1 - claimed) / 5):.12g}")
        low, high = clopper_pearson(held, self.known)
        details = {
            "share": held / self.known if self.known else math.nan,
            "interval": [low, high],
            "probability": claimed,
            "tolerance": tolerance,
            **dict(zip(("factor", "factor_low", "factor_high"), self.factors, strict=True)),
        }
        if not self.known:
            return Ruling("inconclusive", "no run has a value", details)
        if self.claim.all_n:
            shares = [count / self.known for count in self.failures.values()]
            details |= {"n": list(self.failures), "failed_by": shares}
        seen = f"it holds {'on' if self.claim.all_n else 'in'} {share_in_words(held, self.known)}"
        seen += f" of {self.known:,} {'paths' if self.claim.all_n else 'runs'}"
        rest = "; ".join(["", self._factor_in_words(), *self._when()])
        floor = f"{claimed:.12g} − {tolerance:.3g}"
        if adjusted <= alpha:
            reason = f"{seen}, which is below {claimed:.12g} (adjusted p = {adjusted:.2g})"
            return Ruling("contradicted", reason + rest, details)
        if low > claimed - tolerance:
            return Ruling("supported", f"{seen}, which lies above {floor}{rest}", details)
        needed = self._needed(held / self.known, tolerance)
        return Ruling("inconclusive", f"{seen}, which may be below {floor}{rest}", details, needed)

    def _needed(self, share: float, tolerance: float) -> float:
        """For the hardest truth within a standard error of this share, unless it never fails."""
        claimed = self.claim.probability
        if share == 1:
            return 2 * math.log(0.025) / math.log(claimed - tolerance)
        deviation = math.sqrt(claimed * (1 - claimed))
        hardest = claimed - tolerance * REJECTING / (REJECTING + SETTLING)
        error = deviation / math.sqrt(self.known)
        truth = min(max(hardest, share - error), share + error)
        if truth >= hardest:
            return (SETTLING * deviation / (truth - claimed + tolerance)) ** 2
        return (REJECTING * deviation / (claimed - truth)) ** 2

    def _factor_in_words(self) -> str:
        factor, low, high = self.factors
        if math.isnan(factor):
            return "the bound is negative in some runs, so it has no factor"
        if factor <= 0 or factor == math.inf:
            return f"{'any' if factor <= 0 else 'no'} factor on the bound would make it hold"
        words = f"the bound would just hold at {factor:.4g} [{low:.4g}, {high:.4g}] times its size"
        return words + f", so it is {1 / factor:.3g} times too loose" * (high < 0.5)

    def _when(self) -> list[str]:
        if not (self.claim.all_n and self._failed):
            return []
        each = (f"{count / self.known:.1%} by n = {n}" for n, count in self.failures.items())
        shown = list(each)
        return [f"of the paths, {', '.join(shown[:: -(len(shown) // 8 + 1)][::-1])} have failed"]
