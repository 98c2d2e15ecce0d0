"""SPS under a known controller."""

from sps_core.arrays import FloatArray
from sps_core.methods import plain
from sps_core.methods.method import LINEAR, Method
from sps_core.models.copies import Copies
from sps_core.models.families import copies_of
from sps_core.models.picks import SIGNED
from sps_core.models.record import Draws, Record


class ClosedLoopSps(Method):
    """SPS whose copies regenerate the input too, through the controller.

    It is exact for symmetric noise, if the call gives the controller as `numerator` and
    `denominator`. It takes an `ArxData`, a `PolynomialData` or a `StateSpaceData`, whose gain is
    the `numerator`, and has no parameters.

    Examples
    --------
    The system with the parameters (-0.7, 1) runs under the feedback u = r - 0.5 y.

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> r, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.2], np.r_[0, r[:-1]] + 0.2 * noise)
    >>> data = ArxData(y, r - 0.5 * y)
    >>> method = methods.ClosedLoopSps()
    >>> print(method(data, [[-0.7, 1.0], [-0.5, 1.0]], rng=0, reference=r, numerator=[0.5]) > 0.05)
    [ True False]
    """

    kind = "closed_loop_sps"
    title = "SPS whose copies run through the known controller"
    exact_when = ("symmetric",)
    takes = LINEAR

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return draws.p_values(copies_of(record.data).ranks(theta, draws, SIGNED, record.law))

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return draws.p_values(
            Copies(plain.model(record.data, record.law)).ranks(theta, draws, SIGNED)
        )
