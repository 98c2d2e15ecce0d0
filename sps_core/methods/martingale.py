"""The self-normalised martingale bound (Abbasi-Yadkori, Pál and Szepesvári, NIPS 2011).

    V = ridge · I + Σ φ φ',    s = Σ φ N̂(θ),    p = min(1, √det(V / ridge) · exp(-s' V⁻¹ s / 2σ²))

At θ*, p is at most δ with a probability of at most δ, if the noise given its past is sub-Gaussian
with the constant σ.
"""

import math
from dataclasses import dataclass

import numpy as np

from sps_core.arguments.checks import positive_number
from sps_core.arrays import FloatArray
from sps_core.methods import plain
from sps_core.methods.method import Method, key
from sps_core.models.arx.data import ArxData
from sps_core.models.record import Draws, Record
from sps_core.regions.ellipsoid import Ellipsoid


@dataclass(frozen=True)
class SelfNormalised(Method):
    """The self-normalised martingale bound (Abbasi-Yadkori, Pál and Szepesvári 2011).

    With V = ridge · I + Σ φ φ' and s = Σ φ N̂(θ)::

        p = min(1, √det(V / ridge) · exp(-s' V⁻¹ s / 2σ²))

    It takes an `ArxData` and draws nothing. It claims nothing itself, since all rests on `sigma`.

    Parameters
    ----------
    sigma : float
        The noise's sub-Gaussian constant σ; for Gaussian noise, its standard deviation.
    ridge : float, default 1.0
        The regularisation of V, in the units of the squared regressors.

    Attributes
    ----------
    sigma, ridge : float
        As given.

    Raises
    ------
    ValueError
        If either is not positive.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> theta = [[-0.7, 1.0], [-0.5, 1.0]]  # the truth, and a wrong vector
    >>> print(methods.SelfNormalised(sigma=0.2)(ArxData(y, u), theta) > 0.05)
    [ True False]
    """

    kind = "self_normalised"
    title = "the self-normalised martingale bound (Abbasi-Yadkori, Pál and Szepesvári 2011)"
    rests_on = "sigma"
    random = False
    sigma: float = key(
        "The noise's sub-Gaussian constant, which for Gaussian noise is its standard deviation."
    )
    ridge: float = key(
        "What is added to the diagonal of Σ φ φ', in the units of the squared regressors.",
        default=1.0,
    )

    def __post_init__(self) -> None:
        positive_number("sigma", self.sigma)
        positive_number("ridge", self.ridge)

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        shrink, log_root = self._factored(record.data)
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.sum((record.data.whitened(theta) @ shrink / self.sigma) ** 2, axis=1)
        squares[np.isnan(squares)] = np.inf
        return np.asarray(np.exp(np.minimum(0.0, log_root - squares / 2)))

    def shape(self, record: Record, confidence: float) -> Ellipsoid | None:
        """Give the region itself, which is an ellipsoid around θ̂. See `Method.shape`."""
        if record.data.singular:
            return None
        (shrink, log_root), plain_one = self._factored(record.data), record.data.ellipsoid()
        level = 2 * self.sigma**2 * (log_root - math.log(1 - confidence))
        inverse = plain_one.inverse @ np.linalg.pinv(shrink.T)
        return Ellipsoid(plain_one.centre, shrink.T @ plain_one.factor, inverse, level)

    def _factored(self, data: ArxData) -> tuple[FloatArray, float]:
        """Q with s' V⁻¹ s = |Q' F (θ - θ̂)|², where F' F = Σ φ φ'; and log √det(V / ridge)."""
        root = math.sqrt(self.ridge)
        q, r = np.linalg.qr(np.vstack([data.ellipsoid().factor, root * np.eye(data.d)]))
        return q[: data.d], float(np.sum(np.log(np.abs(r.diagonal())) - math.log(root)))

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        phi = record.data.regressors
        v, p = self.ridge * np.eye(phi.shape[1]) + phi.T @ phi, []
        for s in (plain.errors(record.data, point) @ phi for point in theta):
            exponent = -s @ np.linalg.solve(v, s) / (2 * self.sigma**2)
            p.append(min(1.0, math.sqrt(np.linalg.det(v / self.ridge)) * math.exp(exponent)))
        return np.array(p)
