"""The self-normalised martingale bound (Abbasi-Yadkori, Pál and Szepesvári, NIPS 2011).

    V = ridge · I + Σ φ φ',    s = Σ φ N̂(θ),    p = min(1, √det(V / ridge) · exp(-s' V⁻¹ s / 2σ²))

At θ*, p is at most δ with a probability of at most δ, if the noise given its past is sub-Gaussian
with the constant σ.
"""

import math
from dataclasses import dataclass

import numpy as np

from sps_core.arguments.checks import positive_number
from sps_core.arrays import FloatArray, kron
from sps_core.methods import plain
from sps_core.methods.method import Method, key
from sps_core.models.model import outputs_of
from sps_core.models.record import Draws, Record
from sps_core.models.regression import Regression, factors, moves
from sps_core.regions.ellipsoid import Ellipsoid


@dataclass(frozen=True)
class SelfNormalised(Method):
    """The self-normalised martingale bound (Abbasi-Yadkori, Pál and Szepesvári 2011).

    With V = ridge · I + Σ φ φ' and s = Σ φ N̂(θ)::

        p = min(1, √det(V / ridge) · exp(-s' V⁻¹ s / 2σ²))

    It takes an `ArxData` or a `StateSpaceData`, for which the exponents add up over the states. It
    draws nothing, and claims nothing itself, since all rests on `sigma`.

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
    takes = Regression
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
            along = moves(record.data, theta) @ shrink / self.sigma
            squares = np.sum(along.reshape(theta.shape) ** 2, axis=1)
        squares[np.isnan(squares)] = np.inf
        return np.asarray(np.exp(np.minimum(0.0, log_root - squares / 2)))

    def shape(self, record: Record, confidence: float) -> Ellipsoid | None:
        """Give the region itself, which is an ellipsoid around θ̂. See `Method.shape`."""
        if (data := record.data).singular:
            return None
        (shrink, log_root), (factor, inverse) = self._factored(data), factors(data)
        level, each = 2 * self.sigma**2 * (log_root - math.log(1 - confidence)), outputs_of(data)
        own = shrink.T @ factor, inverse @ np.linalg.pinv(shrink.T)
        factor, inverse = (kron(np.eye(each), matrix) for matrix in own)
        return Ellipsoid(data.estimate, factor, inverse, level)

    def _factored(self, data: Regression) -> tuple[FloatArray, float]:
        """Q with s' V⁻¹ s = |Q' F (θ - θ̂)|², where F' F = Σ φ φ'; and the log of p's factor."""
        root, k = math.sqrt(self.ridge), len(factor := factors(data)[0])
        q, r = np.linalg.qr(np.vstack([factor, root * np.eye(k)]))
        log_root = float(np.sum(np.log(np.abs(r.diagonal())) - math.log(root)))
        return q[:k], outputs_of(data) * log_root

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        phi, power = record.data.regressors, outputs_of(record.data) / 2
        v, p = self.ridge * np.eye(phi.shape[1]) + phi.T @ phi, []
        for s in (phi.T @ plain.errors(record.data, point) for point in theta):
            exponent = -np.sum(s * np.linalg.solve(v, s)) / (2 * self.sigma**2)
            p.append(min(1.0, np.linalg.det(v / self.ridge) ** power * math.exp(exponent)))
        return np.array(p)
