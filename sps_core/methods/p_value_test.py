"""A method with its draws fixed, as a test for the search."""

import hashlib
from collections.abc import Callable

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.ellipsoid import Ellipsoid
from sps_core.model import Model
from sps_core.regions import Test

#: A p-value of k/m may come a little too large, even in single precision.
ROUNDING = 1e-6

_MOST_AT_ONCE = 2**22  # points times samples, since a user's function may hold an array of both


class PValueTest(Test):
    """A point belongs where its p-value exceeds `level`."""

    def __init__(
        self,
        p_values: Callable[[FloatArray], FloatArray],
        level: float,
        model: Model,
        shape: Ellipsoid | None = None,
    ) -> None:
        self._p_values, self._level, self._defined = p_values, level, False
        self._batch, self.shape = max(1, _MOST_AT_ONCE // (16 * model.n)), shape
        # The estimate's leading digits differ between records, but not between processors.
        digits = " ".join(f"{value:.3e}" for value in model.estimate)
        self.seed = tuple(hashlib.sha256(digits.encode()).digest()[:16])

    def holds(self, theta: FloatArray) -> BoolArray:
        return self.closeness(theta) > 0

    def closeness(self, theta: FloatArray) -> FloatArray:
        starts = range(0, len(theta), self._batch)
        p = np.concatenate([self._p_values(theta[start : start + self._batch]) for start in starts])
        self._defined |= not np.isnan(p).all()
        return np.asarray(np.log(np.fmax(p, 1e-320) * (1 - ROUNDING) / self._level))

    def is_defined(self) -> bool:
        return self._defined
