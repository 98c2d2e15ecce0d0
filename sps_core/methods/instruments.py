"""SPS against instruments that the noise cannot reach."""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Structure
from sps_core.geometry.tolerances import TIE
from sps_core.methods import plain
from sps_core.methods.signed import Signed
from sps_core.models.arx.kernels import careful
from sps_core.models.arx.kernels.comparison import compare
from sps_core.models.arx.kernels.design import prediction_errors, prepare
from sps_core.models.arx.kernels.tables import UNSETTLED, batches, tabulate
from sps_core.models.ranking import rank_of_reference
from sps_core.models.record import Draws, Record
from sps_core.regions.ellipsoid import Ellipsoid, chi_square_quantile


class IvSps(Signed):
    """SPS with instruments, which sets the signed errors against lags of the reference.

    The instruments are d lags of the reference from `nk` on, with a constant in place of the last
    if there is an intercept. Nothing is regenerated, so it is exact for symmetric noise even under
    feedback, if the call gives the `reference`. It takes an `ArxData`, which must have an input if
    it has poles.

    Parameters
    ----------
    block : int, default 1
        As for `Sps`.

    Attributes
    ----------
    block : int
        As given.

    Examples
    --------
    The system with the parameters (-0.7, 1) runs under the feedback u = r - 0.5 y.

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> r, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.2], np.r_[0, r[:-1]] + 0.2 * noise)
    >>> data = ArxData(y, r - 0.5 * y)
    >>> print(methods.IvSps()(data, [[-0.7, 1.0], [-0.5, 1.0]], rng=0, reference=r) > 0.05)
    [ True False]
    """

    kind = "iv_sps"
    title = "SPS with lags of the input as instruments"
    exact_when = ("symmetric",)

    def check(self, na: int, nb: int) -> None:
        check_input(self.kind, na, nb)

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data, (signs, order), m = record.data, draws, len(draws.order)
        # The instruments are the regressors of a model without poles, whose errors are ours.
        lags = instruments(record)[None, :, : data.d - data.intercept]
        static = Structure(nb=1, nk=0, intercept=data.intercept, inputs=lags.shape[2])
        design = prepare(static, data.outputs[None], lags)
        ranks = np.empty(len(theta), dtype=np.int64)
        for batch in batches(len(theta), data.n + 3 * m):
            errors, own = prediction_errors(data.design, theta[batch]), ranks[batch]
            no_poles = np.empty((len(errors), 0))
            tables = tabulate(design, signs[None], m, no_poles, errors)
            own[:] = compare(tables, 0, m, 0, np.empty((1, 0, 1)))[:, 0]
            for p in (own == UNSETTLED).nonzero()[0]:
                shares, _ = careful.shares(design, signs, m, no_poles[p], errors[p])
                own[p] = rank_of_reference(shares[None], order, TIE)[0]
        return draws.p_values(ranks)

    def shape(self, record: Record, confidence: float) -> Ellipsoid | None:
        """Give the ellipsoid of the instrumental-variable estimate. See `Method.shape`."""
        return estimate(record, confidence)

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        basis = plain.span(plain.centred(instruments(record), record.data.intercept))
        alpha, p = plain.signs(draws), []
        for errors in (plain.errors(record.data, point) for point in theta):
            statistics = np.sum(((alpha * errors) @ basis) ** 2, axis=1)
            p.append(plain.ranked(statistics, draws, TIE * float(errors @ errors)))
        return np.array(p)


def check_input(kind: str, na: int, nb: int) -> None:
    if na and not nb:
        raise ValueError(f"{kind} takes its instruments from the input, and this model has none")


def estimate(record: Record, confidence: float) -> Ellipsoid | None:
    """The instrumental-variable estimate, with its asymptotic ellipsoid."""
    data = record.data
    basis = plain.span(plain.centred(instruments(record), data.intercept))
    factor = basis.T @ data.regressors
    try:
        inverse = np.asarray(np.linalg.inv(factor), np.float64)
    except np.linalg.LinAlgError:
        return None
    centre = inverse @ (data.outputs @ basis)
    level = chi_square_quantile(confidence, data.d) * float(np.mean(data.errors(centre) ** 2))
    return Ellipsoid(centre, factor, inverse, level)


def instruments(record: Record) -> FloatArray:
    """(n, d): lags from nk on, of each reference in turn.

    Before an experiment a reference is at rest: at zero, or with an intercept at its first value,
    so that an offset changes nothing.
    """
    data, inputs = record.data, record.reference.shape[1]
    result = np.zeros((data.d, data.n))
    for span, own in zip(data.experiments, data.stretches, strict=True):
        for j in range(data.d - data.intercept):
            lag, i = divmod(j, inputs)
            row, last = result[j, own], data.structure.used_inputs(span, i).stop - lag
            known = record.reference[span.start : max(span.start, last), i][-len(row) :]
            row[:] = record.reference[span.start, i] * data.intercept
            row[len(row) - len(known) :] = known
    result[data.d - data.intercept :] = 1.0
    return result.T
