"""All that the methods ask of a record's copies. This is plain NumPy, for any model.

A family with kernels has a subclass that gives the same answers sooner.
"""

from typing import ClassVar

import numpy as np

from sps_core.arrays import FloatArray, IntArray, WordArray
from sps_core.geometry.spans import orthonormalise
from sps_core.geometry.structure import OPEN_LOOP, Law
from sps_core.geometry.tolerances import TIE
from sps_core.models.indicator import Indicator, plain_rank
from sps_core.models.model import Model
from sps_core.models.picks import RESAMPLED, SIGNED, indices, picked
from sps_core.models.ranking import rank_of_reference
from sps_core.models.record import Draws
from sps_core.models.signs import unpack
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

    def instruments(self, reference: FloatArray) -> FloatArray:
        """(n, k): the latest lags of each reference in turn, as many as there are regressors.

        With an intercept the last is a constant. Before an experiment a reference is at rest: at
        zero, or with an intercept at its first value, so that an offset changes nothing.
        """
        raise TypeError(f"a {type(self.model).__name__} has no instruments")

    def instrumented_ranks(
        self, theta: FloatArray, draws: Draws, reference: FloatArray
    ) -> IntArray:
        """By what the instruments explain of the signed errors. These draws are packed signs."""
        basis = np.array([self.instruments(reference).T], order="C")
        basis[0, :-1] -= basis[0, :-1, :1] * (basis[0, -1] == 1).all()  # offsets would cost digits
        orthonormalise(basis)
        n, shares = self.model.n, np.empty((len(theta), m := len(draws.order)))
        signs = np.vstack([np.ones(n), unpack(draws.copies, m)])
        for point, own in zip(theta, shares, strict=True):
            with np.errstate(all="ignore"):
                errors = self.model.errors(point).reshape(n, -1)
                errors = errors / max(np.abs(errors).max(), 1e-300)
                sums = signs @ (basis[0].T[:, :, None] * errors[:, None]).reshape(n, -1)
                own[:] = np.vecdot(sums, sums) / max(np.sum(errors**2), 1e-300)
        return rank_of_reference(shares, draws.order, TIE)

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
    pool = model.residuals - (not wild) * model.residuals.mean(axis=0)
    return picked(pool, indices(seeds, model.n, SIGNED if wild else RESAMPLED))
