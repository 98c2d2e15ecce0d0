"""SPS against instruments that the noise cannot reach."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arrays import FloatArray, kron
from sps_core.geometry.tolerances import TIE
from sps_core.methods import plain
from sps_core.methods.enclosure import enclosure
from sps_core.methods.signed import Signed
from sps_core.models.families import copies_of
from sps_core.models.model import Model, outputs_of
from sps_core.models.record import Draws, Record
from sps_core.models.regression import Regression
from sps_core.models.signs import checked_count, choose_q
from sps_core.regions.ellipsoid import Ellipsoid, chi_square_quantile


class IvSps(Signed):
    """SPS with instruments, which sets the signed errors against lags of the reference.

    The instruments are d lags of the reference from `nk` on, with a constant in place of the last
    if there is an intercept. Nothing is regenerated, so it is exact for symmetric noise even under
    feedback, if the call gives the `reference`. It takes an `ArxData`, which must have an input if
    it has poles, or a `StateSpaceData` with an input, which has an instrument for each regressor.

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
    takes = Regression
    thrift = 2.0  # weak instruments give thin far pieces, and a p-value costs little

    def check(self, na: int, nb: int) -> None:
        check_input(self.kind, na, nb)

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        copies = copies_of(record.data)
        return draws.p_values(copies.instrumented_ranks(theta, draws, record.reference))

    def enclose(
        self,
        data: Model,
        m: int = 100,
        confidence: float = 0.95,
        rng: Any = None,
        *,
        reference: ArrayLike | None = None,
        numerator: ArrayLike | None = None,
        denominator: ArrayLike = (1.0,),
    ) -> Ellipsoid:
        """Prove an ellipsoid that holds the whole region, whatever the number of parameters.

        Parameters
        ----------
        data, m, confidence, rng, reference, numerator, denominator
            As for `region`, which finds the region that this encloses if they are the same.

        Returns
        -------
        Ellipsoid
            It is centred on the instrumental-variable estimate. Its `bounds` and `bands` hold with
            at least the confidence. Where the instruments are too weak its `level` is infinite, and
            its `reason` says so.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import ArxData, methods
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> low, high = methods.IvSps().enclose(ArxData(y, u), rng=0).bounds.T
        >>> print(np.all((low < [-0.7, 1.0]) & ([-0.7, 1.0] < high)), np.all(high - low < 0.3))
        True True
        """
        record, m = self._record(data, reference, numerator, denominator), checked_count(m, data.n)
        q, draws = choose_q(confidence, m), self.draw(np.random.default_rng(rng), data.n, m)
        return enclosure(record.data, _basis(record), plain.signs(draws)[1:], q)

    def shape(self, record: Record, confidence: float) -> Ellipsoid | None:
        """Give the ellipsoid of the instrumental-variable estimate. See `Method.shape`."""
        return estimate(record, confidence)

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        basis, alpha, p = _basis(record), plain.signs(draws), []
        for errors in (plain.errors(record.data, point) for point in theta):
            each = errors.reshape(record.data.n, -1).T
            statistics = sum(np.sum(((alpha * own) @ basis) ** 2, axis=1) for own in each)
            p.append(plain.ranked(np.asarray(statistics), draws, TIE * float(np.sum(errors**2))))
        return np.array(p)


def check_input(kind: str, na: int, nb: int) -> None:
    if na and not nb:
        raise ValueError(f"{kind} takes its instruments from the input, and this model has none")


def estimate(record: Record, confidence: float) -> Ellipsoid | None:
    """The instrumental-variable estimate, with its asymptotic ellipsoid."""
    data = record.data
    basis, each = _basis(record), np.eye(outputs_of(data))
    factor = basis.T @ data.regressors
    try:
        inverse = np.asarray(np.linalg.inv(factor), np.float64)
    except np.linalg.LinAlgError:
        return None
    centre = (inverse @ (data.outputs.T @ basis).T).T.ravel()
    level = chi_square_quantile(confidence, data.d) * float(np.mean(data.errors(centre) ** 2))
    return Ellipsoid(centre, kron(each, factor), kron(each, inverse), level)


def instruments(record: Record) -> FloatArray:
    return copies_of(record.data).instruments(record.reference)


def _basis(record: Record) -> FloatArray:
    return plain.span(plain.centred(instruments(record), record.data.intercept))
