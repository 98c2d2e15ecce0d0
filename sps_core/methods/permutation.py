"""Permuted errors in place of signed ones."""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.kernels.copies.picks import PERMUTED
from sps_core.linear import LinearData
from sps_core.methods import plain
from sps_core.methods.method import Draws, Method, Record
from sps_core.methods.rebuilding import open_loop, perturbation_p


class Permutation(Method):
    """SPS with the errors permuted, which suits skewed noise. It says nothing of an intercept.

    It is exact for independent and identically distributed noise in open loop. It takes an
    `ArxData` or a `PolynomialData`, and has no parameters.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> theta = [[-0.7, 1.0], [-0.5, 1.0]]  # the truth, and a wrong vector
    >>> print(methods.Permutation()(ArxData(y, u), theta, rng=0) > 0.05)
    [ True False]
    """

    kind = "permutation"
    title = "SPS with the errors permuted in place of signed"
    exact_when = ("independent", "identical", "open_loop")
    takes = LinearData

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return perturbation_p(open_loop(record), theta, draws, PERMUTED)

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        picks, p = plain.picks(draws, record.data.n, PERMUTED), []
        for point in theta:
            copies = plain.errors(record.data, point)[picks]
            p.append(plain.perturbation_p(open_loop(record), point, copies, draws))
        return np.array(p)
