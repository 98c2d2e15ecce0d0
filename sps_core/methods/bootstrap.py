"""The recursive bootstrap of the Wald statistic."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.kernels.copies import refitting
from sps_core.kernels.copies.picks import RESAMPLED, SIGNED
from sps_core.kernels.tiers.careful import rank_of_reference
from sps_core.methods import plain
from sps_core.methods.method import Draws, Method, Record
from sps_core.methods.rebuilding import open_loop, regressors
from sps_core.methods.wald import wald

_TIE = 1e-9


@dataclass(frozen=True)
class Bootstrap(Method):
    """Records rebuilt from θ̂ with the recorded input, and refitted.

    `residual` resamples the centred residuals and uses the plain covariance. `wild` gives the
    residuals random signs and uses HC0.
    """

    kind = "bootstrap"
    resampling: Literal["residual", "wild"]

    def __post_init__(self) -> None:
        if self.resampling not in ("residual", "wild"):
            raise ValueError(f'resampling must be "residual" or "wild", not {self.resampling!r}')

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data, wild = record.data, self.resampling == "wild"
        own = wald(data, theta, robust=wild)
        if np.isnan(own).any():
            return own
        residuals = data.orthonormal[-1:] * data.design.scale[0]
        rebuilt = regressors(open_loop(record)), data.estimate[None, : data.na], residuals
        if wild:
            others = refitting.statistics(*rebuilt, draws.copies, SIGNED, refitting.ROBUST)[0]
        else:
            shares = refitting.statistics(*rebuilt, draws.copies, RESAMPLED)[0]
            others = (data.n - data.d) * shares / np.maximum(1 - shares, 1e-300)
        values = np.empty((len(theta), len(others)))
        values[:], values[:, 0] = np.fmin(others, 1e300), own  # an undefined copy counts as extreme
        return draws.p_values(rank_of_reference(values, draws.order, _TIE))

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data, wild = record.data, self.resampling == "wild"
        pool = data.residuals if wild else data.residuals - data.residuals.mean()
        noise = plain.picked(pool, plain.picks(draws, data.n, SIGNED if wild else RESAMPLED))
        phi = plain.rebuilt(open_loop(record), data.estimate, noise - data.residuals)
        others = plain.wald(phi[1:], noise[1:], wild)
        own = plain.wald(data.regressors, data.outputs - theta @ data.regressors.T, wild)
        return np.array([plain.ranked(np.append(value, others), draws, _TIE) for value in own])
