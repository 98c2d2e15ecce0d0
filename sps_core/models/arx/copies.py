"""The compiled copies of an ARX record."""

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.structure import OPEN_LOOP, Law, Structure
from sps_core.geometry.tolerances import TIE
from sps_core.models.arx.data import ArxData
from sps_core.models.arx.indicator import ArxIndicator
from sps_core.models.arx.kernels import careful, refitting
from sps_core.models.arx.kernels.design import prediction_errors, prepare
from sps_core.models.arx.kernels.points import count
from sps_core.models.arx.kernels.tables import UNSETTLED, batches, tabulate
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

    def instruments(self, reference: FloatArray) -> FloatArray:
        data, inputs = self.model, reference.shape[1]
        result = np.zeros((data.d, data.n))
        for span, own in zip(data.experiments, data.stretches, strict=True):
            for j in range(data.d - data.intercept):
                lag, i = divmod(j, inputs)
                row, last = result[j, own], data.structure.used_inputs(span, i).stop - lag
                known = reference[span.start : max(span.start, last), i][-len(row) :]
                row[:] = reference[span.start, i] * data.intercept
                row[len(row) - len(known) :] = known
        result[data.d - data.intercept :] = 1.0
        return result.T

    def instrumented_ranks(
        self, theta: FloatArray, draws: Draws, reference: FloatArray
    ) -> IntArray:
        """The instruments are the regressors of a model without poles, whose errors are ours."""
        data, (signs, order), m = self.model, draws, len(draws.order)
        lags = self.instruments(reference)[None, :, : data.d - data.intercept]
        static = Structure(nb=1, nk=0, intercept=data.intercept, inputs=lags.shape[2])
        design = prepare(static, data.outputs[None], lags)
        ranks = np.empty(len(theta), dtype=np.int64)
        for batch in batches(len(theta), data.n + 3 * m):
            errors, own = prediction_errors(data.design, theta[batch]), ranks[batch]
            no_poles = np.empty((len(errors), 0))
            tables = tabulate(design, signs[None], m, no_poles, errors)
            own[:] = count(tables, 0, m, 0)
            for p in (own == UNSETTLED).nonzero()[0]:
                shares, _ = careful.shares(design, signs, m, no_poles[p], errors[p])
                own[p] = rank_of_reference(shares[None], order, TIE)[0]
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
