"""Set membership: the θ whose prediction errors all lie within a known bound on the noise."""

from dataclasses import dataclass

import numpy as np

from sps_core.arguments.checks import positive_number
from sps_core.arrays import FloatArray
from sps_core.geometry.tolerances import rounding_level
from sps_core.methods import plain
from sps_core.methods.method import Method, key
from sps_core.models.record import Draws, Record
from sps_core.models.regression import Regression, factors
from sps_core.regions.ellipsoid import Ellipsoid

_MOST_AT_ONCE = 2**21  # errors
_SLACK = 1 + 1e-9  # a noise may lie on its bound, and rounding must not push it over


@dataclass(frozen=True)
class SetMembership(Method):
    """Set membership, which keeps the θ whose prediction errors all lie within a bound.

    The p-value is 1 or 0. The region is a polytope, which need not hold θ̂ and is empty if the
    bound is too small. The method takes an `ArxData`, or a `StateSpaceData` with one bound for all
    states. It draws nothing and claims nothing itself, since all rests on `bound`.

    Parameters
    ----------
    bound : float
        A bound on the noise's absolute value.

    Attributes
    ----------
    bound : float
        As given.

    Raises
    ------
    ValueError
        If `bound` is not positive.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> u, noise = np.random.default_rng(0).uniform(-1, 1, size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> print(methods.SetMembership(bound=0.2)(ArxData(y, u), [[-0.7, 1.0], [-0.5, 1.0]]))
    [1. 0.]
    """

    kind = "set_membership"
    title = "set membership, which keeps the models whose errors all lie within a bound"
    rests_on = "bound"
    random = False
    thrift = 8.0
    takes = Regression
    bound: float = key("The bound on the noise's absolute value.")

    def __post_init__(self) -> None:
        positive_number("bound", self.bound)

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data, (n, k) = record.data, record.data.regressors.shape
        outputs, level = data.outputs.reshape(n, -1).T, rounding_level(k)
        sizes, largest = np.abs(data.regressors).max(axis=0), np.abs(outputs).max(axis=1)
        p, step = np.empty(len(theta)), max(1, _MOST_AT_ONCE // outputs.size)
        for start in range(0, len(theta), step):
            rows = theta[start : start + step].reshape(-1, k)
            with np.errstate(over="ignore", invalid="ignore"):
                errors = outputs - (rows @ data.regressors.T).reshape(-1, *outputs.shape)
                rounding = level * ((np.abs(rows) @ sizes).reshape(-1, len(outputs)) + largest)
                excess = np.abs(errors).max(axis=2) - rounding
                p[start : start + step] = (excess <= _SLACK * self.bound).all(axis=1)
        return p

    def shape(self, record: Record, confidence: float) -> Ellipsoid | None:
        """Give an ellipsoid inside the polytope, around the θ whose largest error is least.

        The arguments and the result are those of `Method.shape`.
        """
        data = record.data
        if data.singular:
            return None
        (own, own_inverse), centre = factors(data), data.estimate.copy()
        basis, (factor, inverse) = (
            data.orthonormal[: len(own)].T.copy(),
            np.zeros((2, data.d, data.d)),
        )
        for output, residuals in enumerate(data.orthonormal[len(own) :]):
            step, row = (
                _minimax(basis, residuals),
                slice(output * len(own), (output + 1) * len(own)),
            )
            slacks = _SLACK * self.bound - np.abs(residuals - basis @ step)
            if not slacks.min() > 0:
                return None
            dikin = np.linalg.qr(basis / slacks[:, None]).R
            factor[row, row], inverse[row, row] = dikin @ own, own_inverse @ np.linalg.inv(dikin)
            centre[row] += own_inverse @ step
        return Ellipsoid(centre, factor, inverse, 1.0)

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        largest = np.array([np.abs(plain.errors(record.data, point)).max() for point in theta])
        return np.where(largest <= _SLACK * self.bound, 1.0, 0.0)


def _minimax(basis: FloatArray, target: FloatArray) -> FloatArray:
    """The x with the least max |target - basis x|, by a linear programme on the worst samples."""
    from scipy.optimize import linprog  # slow to import

    (n, d), unit = basis.shape, float(np.abs(target).max()) or 1.0
    rows, target = basis * np.sqrt(n), target / unit
    x, level, chosen = np.zeros(d), 0.0, np.zeros(n, dtype=np.bool_)
    while True:
        excess = np.where(chosen, 0.0, np.abs(target - rows @ x) - level)
        if excess.max() <= 1e-9:
            return np.asarray(x * unit * np.sqrt(n))
        chosen[np.argsort(-excess)[: 16 * (d + 1)]] = True
        sides = np.vstack([rows[chosen], -rows[chosen]])
        solution = linprog(
            np.append(np.zeros(d), 1.0),
            np.column_stack([sides, -np.ones(len(sides))]),
            np.concatenate([target[chosen], -target[chosen]]),
            bounds=(None, None),
        )
        if solution.x is not None:
            x, level = solution.x[:d], float(solution.x[d])
