"""SPS under a known controller."""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.kernels.copies.picks import SIGNED
from sps_core.linear import LinearData
from sps_core.methods import plain
from sps_core.methods.method import Draws, Method, Record
from sps_core.methods.rebuilding import perturbation_p


class ClosedLoopSps(Method):
    """SPS whose copies regenerate the input too, through the controller."""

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
