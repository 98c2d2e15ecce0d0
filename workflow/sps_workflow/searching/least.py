"""The least point of the unit interval at which a rising figure reaches a level.

Each round spreads a few points over what is still open. The answer lies above every point that
clearly falls short, and not above any that clearly passes. The rounds share a risk of 5 %, so that
bracket is a 95 % interval if the figure rises.
"""

from typing import ClassVar

import numpy as np

from sps_core.arrays import FloatArray
from sps_workflow.searching.strategy import Answer, Round, Strategy

_POINTS = 9
_SHARES = 0.1, 0.15, 0.25, 0.5  # of the budget, for each round
_FEWEST_REPLICATES = 20


class Least(Strategy):
    least_budget: ClassVar = round(_POINTS * _FEWEST_REPLICATES / _SHARES[0])

    def __init__(self, level: float, budget: int) -> None:
        """`budget` is in replicates of one point."""
        self._level = level
        self.rounds = [(_POINTS, int(share * budget / _POINTS)) for share in _SHARES]

    def search(self, measure: Round) -> Answer:
        short: list[float] = []
        passed: list[float] = []
        for _, replicates in self.rounds:
            high = min(passed, default=1.0)
            x = np.linspace(max((own for own in short if own < high), default=0.0), high, _POINTS)
            value, least, most = measure(x[:, None], replicates, 0.05 / len(self.rounds))
            short += x[most < self._level].tolist()
            passed += x[least >= self._level].tolist()
            if 0.0 in passed or (1.0 in short and not passed) or np.isnan(value).all():
                break
        top = min(passed, default=None)
        bottom = max((own for own in short if top is None or own < top), default=None)
        remarks = []
        if top is not None and max(short, default=0.0) >= top:
            remarks.append(
                "the figure is not monotone, or runs the other way, since it clearly misses the "
                "level further on; the answer is the first place where it was seen to pass"
            )
        if top == 0.0:
            remarks.append("the level is reached at the range's lower end, so less may be enough")
            return Answer(np.zeros(1), remarks, (None, 0.0))
        if top is None and (bottom == 1.0 or not (value >= self._level).any()):
            seen = (
                "the range does not reach the level"
                if bottom == 1.0
                else "no point of the range was seen to reach the level"
            )
            return Answer(None, [seen], (bottom, None))
        if top is None:
            remarks.append("no point clearly reaches the level, so the interval has no upper end")
        crossing = np.clip(_crossing(x, value - self._level), bottom or 0.0, top or 1.0)
        return Answer(np.array([crossing]), remarks, (bottom, top))


def _crossing(x: FloatArray, excess: FloatArray) -> float:
    """Where the line between the first point that passes and the one before it does."""
    x, excess = x[~np.isnan(excess)], excess[~np.isnan(excess)]
    if not (excess >= 0).any():
        return 1.0
    pair = slice(max(0, (first := int(np.argmax(excess >= 0))) - 1), first + 1)
    return float(np.interp(0.0, excess[pair], x[pair]))
