"""The compiled copies of a record beyond ARX."""

import functools

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.geometry.structure import OPEN_LOOP, Law
from sps_core.models.copies import Copies, bootstrap_noise
from sps_core.models.linear.data import copies_outputs
from sps_core.models.linear.deviations import families
from sps_core.models.picks import indices, picked
from sps_core.models.polynomial.batch import wald_of_each
from sps_core.models.polynomial.data import PolynomialData
from sps_core.models.polynomial.estimation import estimates
from sps_core.models.polynomial.indicator import PolynomialIndicator
from sps_core.models.polynomial.kernels import careful
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.polynomial.ranking import rank_of_shares
from sps_core.models.record import Draws

_MOST_SAMPLES = 2**18  # of the copies that are fitted at once


class PolynomialCopies(Copies):
    model: PolynomialData
    indicator = PolynomialIndicator

    def ranks(self, theta: FloatArray, draws: Draws, how: int, law: Law = OPEN_LOOP) -> IntArray:
        data, result = self.model, np.empty(len(theta), np.int64)
        picks = indices(draws.copies, data.n, how)
        for p, point in enumerate(theta):
            (signals,) = data.records.signals(point[None], np.zeros(1, np.int64))
            copies, moving = picked(signals[-1], picks), families(data.structure, point, law)
            shares = careful.shares(signals, copies, data.records.starts, moving, data.intercept)
            result[p] = rank_of_shares(shares, draws.order)
        return result

    def wald_statistics(self, draws: Draws, wild: bool) -> FloatArray:
        return _refitted(self.model, draws.copies.tobytes(), wild)


@functools.lru_cache(maxsize=1)  # a search asks again and again
def _refitted(data: PolynomialData, seeds: bytes, wild: bool) -> FloatArray:
    noise = bootstrap_noise(data, np.frombuffer(seeds, np.uint64), wild)
    theta, size, parts = data.estimate, max(1, _MOST_SAMPLES // len(data.y)), []
    for first in range(0, len(noise), size):
        with np.errstate(all="ignore"):
            y = copies_outputs(data, theta, noise[first : first + size])
            u = np.tile(data.u, (len(y), 1, 1))
            records = Records.of(data.structure, y, u, data.warm_up, data.experiments)
        parts.append(wald_of_each(records, estimates(records).theta, theta, wild))
    return np.concatenate(parts)
