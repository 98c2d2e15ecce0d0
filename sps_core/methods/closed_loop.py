"""SPS under a known controller."""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.kernels.copies.picks import SIGNED
from sps_core.linear import LinearData
from sps_core.methods import plain
from sps_core.methods.method import Draws, Method, Record
from sps_core.methods.rebuilding import perturbation_p


class ClosedLoopSps(Method):
    """SPS whose copies regenerate the input too, through the controller.

    It is exact for symmetric noise, if the call gives the controller as `numerator` and
    `denominator`. It takes an `ArxData` or a `PolynomialData`, and has no parameters.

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
    takes = LinearData

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return perturbation_p(record, theta, draws, SIGNED)

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        picks, p = plain.picks(draws, record.data.n, SIGNED), []
        for point in theta:
            copies = plain.picked(plain.errors(record.data, point), picks)
            p.append(plain.perturbation_p(record, point, copies, draws))
        return np.array(p)
