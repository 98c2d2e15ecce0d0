"""The worst point of the unit cube, by successive halving over a Sobol set.

The first round looks everywhere, with few replicates. Each later one keeps the worst points, adds
as many ever closer to those, and gives them more replicates. The points of a round share their
random numbers, so they are compared within that round alone.
"""

import itertools
import math
from typing import ClassVar

import numpy as np
from scipy.stats import qmc

from sps_core.arrays import FloatArray
from sps_workflow.searching.strategy import Answer, Round, Strategy

_LATER_ROUNDS = 4
_FIRST_SHARE = 0.4  # of the budget
_FEWEST_POINTS, _MOST_POINTS = 8, 1024
_FEWEST_REPLICATES = 20
_CENTRES = 4  # points, around which new ones are drawn
_FIRST_STEP = 0.2  # at least


class Worst(Strategy):
    least_room: ClassVar = _FEWEST_POINTS
    least_budget: ClassVar = math.ceil(
        _FEWEST_POINTS * _FEWEST_REPLICATES * _LATER_ROUNDS / (1 - _FIRST_SHARE)
    )

    def __init__(self, dimensions: int, budget: int, seed: int, room: int = _MOST_POINTS) -> None:
        """`budget` is in replicates of one point, and a campaign has `room` for so many points."""
        self._dimensions, self._seed = dimensions, seed
        first, later = _FIRST_SHARE * budget, (1 - _FIRST_SHARE) * budget / _LATER_ROUNDS
        most = min(_MOST_POINTS, room, 64 * 2**dimensions, math.sqrt(first / 2))
        count = max(_FEWEST_POINTS, 2 ** int(math.log2(most)))
        counts = [max(_FEWEST_POINTS, count // 4 ** (k + 1)) for k in range(_LATER_ROUNDS)]
        self.rounds = [(count, int(first / count)), *((own, int(later / own)) for own in counts)]

    def search(self, measure: Round) -> Answer:
        rng, d, (first, _) = np.random.default_rng(self._seed), self._dimensions, self.rounds[0]
        points: FloatArray = qmc.Sobol(d, seed=rng).random(first)
        corners = 2**d if 2**d <= first // 4 else 0  # where the worst often lies
        points[first - corners :] = np.reshape(
            [*itertools.product((0, 1), repeat=d)][:corners], (-1, d)
        )
        step = max(_FIRST_STEP, first ** (-1 / d))
        for turn, (count, replicates) in enumerate(self.rounds):
            if turn:
                firsts = np.sort(np.unique(points, axis=0, return_index=True)[1])
                kept = points[firsts[: count // 2]]
                centres = kept[np.arange(count - len(kept)) % min(_CENTRES, len(kept))]
                moves = step / 2 ** (turn - 1) * rng.uniform(-1, 1, centres.shape)
                points = np.concatenate([kept, np.clip(centres + moves, 0, 1)])
            values = measure(points, replicates, 0.05).value
            points = points[
                np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
            ]
            if not len(points):
                return Answer(None, [f"no point of round {turn + 1} has a value"])
        missed = 1 - 0.05 ** (1 / (first - corners))
        remark = (
            f"finding nothing worse supports nothing: the first round drew {first} points, and "
            f"could have missed a part that fills under {100 * missed:.2g} % of the range, or one "
            "that its few replicates cannot tell"
        )
        return Answer(points[0], [remark])
