"""All that the methods ask of a record's copies. This is plain NumPy, for any model.

A family with kernels has a subclass that gives the same answers sooner.
"""

from typing import ClassVar

import numpy as np

from sps_core.arrays import FloatArray, IntArray, WordArray
from sps_core.geometry.structure import OPEN_LOOP, Law
from sps_core.models.indicator import Indicator, plain_rank
from sps_core.models.model import Model
from sps_core.models.picks import RESAMPLED, SIGNED, indices, picked
from sps_core.models.record import Draws
from sps_core.models.wald import wald


class Copies:
    """The `copies` of the draws are the seeds of `picks`."""

    indicator: ClassVar[type[Indicator]] = Indicator  #: for those of SPS, whose signs are packed

    def __init__(self, model: Model) -> None:
        self.model = model

    def ranks(self, theta: FloatArray, draws: Draws, how: int, law: Law = OPEN_LOOP) -> IntArray:
        """Of the record at each θ, among copies whose errors are picked from its own."""
        if law.numerator.any():
            raise TypeError(
                f"the copies of a {type(self.model).__name__} run through no controller"
            )
        model, picks = self.model, indices(draws.copies, self.model.n, how)
        ranks = [plain_rank(model, x, picked(model.errors(x), picks), draws.order) for x in theta]
        return np.array(ranks, np.int64)

    def wald_statistics(self, draws: Draws, wild: bool) -> FloatArray:
        """About θ̂, of the copies that θ̂ makes from the bootstrap's noise, each fitted anew.

        If `wild`, they have the HC0 covariance. NaN where one is undefined.
        """
        theta = np.asarray(self.model.estimate, np.float64)
        noises = bootstrap_noise(self.model, draws.copies, wild)
        return np.concatenate(
            [wald(self.model.rebuild(theta, e), theta[None], wild) for e in noises]
        )


def bootstrap_noise(model: Model, seeds: WordArray, wild: bool) -> FloatArray:
    """(m, n): the residuals with random signs, or else centred and resampled."""
    pool = model.residuals - (not wild) * model.residuals.mean()
    return picked(pool, indices(seeds, model.n, SIGNED if wild else RESAMPLED))
