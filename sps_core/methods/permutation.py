"""Permuted errors in place of signed ones."""

from sps_core.arrays import FloatArray
from sps_core.methods import plain
from sps_core.methods.method import Method
from sps_core.models.copies import Copies
from sps_core.models.families import copies_of
from sps_core.models.model import Model
from sps_core.models.picks import PERMUTED
from sps_core.models.record import Draws, Record


class Permutation(Method):
    """SPS with the errors permuted, which suits skewed noise. It says nothing of an intercept.

    It is exact for independent and identically distributed noise in open loop. It takes any
    `Model`, and has no parameters.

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
    takes = Model

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return draws.p_values(copies_of(record.data).ranks(theta, draws, PERMUTED))

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return draws.p_values(Copies(plain.model(record.data)).ranks(theta, draws, PERMUTED))
