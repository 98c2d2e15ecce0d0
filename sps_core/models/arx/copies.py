"""The compiled copies of an ARX record."""

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.structure import OPEN_LOOP, Law, Structure
from sps_core.geometry.tolerances import TIE
from sps_core.models.arx.data import ArxData
from sps_core.models.arx.indicator import ArxIndicator
from sps_core.models.arx.kernels import refitting
from sps_core.models.arx.kernels.design import prediction_errors
from sps_core.models.arx.kernels.tables import batches
from sps_core.models.copies import Copies
from sps_core.models.picks import RESAMPLED, SIGNED
from sps_core.models.ranking import rank_of_reference
from sps_core.models.record import Draws


class ArxCopies(Copies):
    model: ArxData
    indicator = ArxIndicator

    def ranks(self, theta: FloatArray, draws: Draws, how: int, law: Law = OPEN_LOOP) -> IntArray:
        data, ranks = self.model, np.empty(len(theta), dtype=np.int64)
        own = _regressors(data, law)
        for batch in batches(len(theta), data.n + len(draws.order)):
            errors = prediction_errors(data.design, theta[batch])
            loops = _loops(data.structure, theta[batch], law)
            shares = refitting.statistics(own, loops, errors, draws.copies, how)
            ranks[batch] = rank_of_reference(shares, draws.order, TIE)
        return ranks

    def wald_statistics(self, draws: Draws, wild: bool) -> FloatArray:
        """A fit is one projection."""
        data = self.model
        residuals = data.orthonormal[-1:] * data.design.scale[0]
        given = (
            _regressors(data, OPEN_LOOP),
            data.estimate[None, : data.na],
            residuals,
            draws.copies,
        )
        if wild:
            return np.asarray(refitting.statistics(*given, SIGNED, refitting.ROBUST)[0])
        shares = refitting.statistics(*given, RESAMPLED)[0]
        return np.asarray((data.n - data.d) * shares / np.maximum(1 - shares, 1e-300))


def _regressors(data: ArxData, law: Law) -> refitting.Regressors:
    """In the unit of the errors. y deviates by denominator · w, and u by -numerator · w."""
    design, na, (numerator, denominator) = data.design, data.na, law
    if not numerator.any():
        lags, taps = np.arange(1, na + 1), -np.ones((na, 1))
        return refitting.Regressors(design.basis[0, :-1], lags, taps, design.starts, design.pauses)
    columns = design.columns[0, :-1] * design.scale[0]
    if data.intercept:
        columns[:-1] -= columns[:-1, :1].copy()
        columns[-1] = 1.0
    taps = np.zeros((na + data.nb, max(len(numerator), len(denominator))))
    taps[:na, : len(denominator)], taps[na:, : len(numerator)] = denominator, numerator
    delays = np.array([*range(1, na + 1), *(data.structure.delay() + j for j in range(data.nb))])
    return refitting.Regressors(
        columns, delays, taps / -denominator[0], design.starts, design.pauses
    )


def _loops(structure: Structure, theta: FloatArray, law: Law) -> FloatArray:
    """A · denominator + B · numerator for each point, without its leading 1."""
    na, nb, nk = structure.na, structure.nb, structure.delay()
    if not law.numerator.any():
        return np.ascontiguousarray(theta[:, :na])
    numerator, denominator = (
        law.numerator / law.denominator[0],
        law.denominator / law.denominator[0],
    )
    parts = np.zeros((1 + na + nb, max(na + len(denominator), nk + nb - 1 + len(numerator))))
    for j in range(1 + na):
        parts[j, j : j + len(denominator)] = denominator
    for j in range(nb):
        parts[1 + na + j, nk + j : nk + j + len(numerator)] = numerator
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(parts[0, 1:] + theta[:, : na + nb] @ parts[1:, 1:])
