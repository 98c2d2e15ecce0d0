"""A method with its draws fixed, as a test for the search."""

import hashlib
from collections.abc import Callable, Iterator

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.models.membership import ModelTest
from sps_core.models.model import Model
from sps_core.regions import Hints, Place, Seen
from sps_core.regions.prolongation import prolongations

#: A p-value of k/m may come a little too large, even in single precision.
ROUNDING = 1e-6

_MOST_AT_ONCE = 2**22  # points times samples, since a user's function may hold an array of both


class PValueTest(ModelTest):
    """A point belongs where its p-value exceeds `level`."""

    def __init__(
        self, model: Model, p_values: Callable[[FloatArray], FloatArray], level: float, hints: Hints
    ) -> None:
        super().__init__(model, 1 - level)
        self._p_values, self._level, self._hints, self.is_defined = p_values, level, hints, False
        self._batch = max(1, _MOST_AT_ONCE // (16 * model.n))

    def hints(self) -> Hints:
        # The estimate's leading digits differ between records, but not between processors.
        digits = " ".join(f"{value:.3e}" for value in self.model.estimate)
        return self._hints._replace(seed=tuple(hashlib.sha256(digits.encode()).digest()[:16]))

    def places(self, seen: Seen, max_pole: float) -> Iterator[Place]:
        yield from super().places(seen, max_pole)
        own, unit = self._hints.shape, self.ellipsoid
        offset = (
            own.centre - unit.centre if own and np.isfinite(own.centre).all() else 0 * unit.centre
        )
        centre = unit.factor @ offset / np.sqrt(unit.level)
        rng = np.random.default_rng([2, *self.hints().seed])
        yield from prolongations(seen, centre, self._hints.thrift, rng)

    def closeness(self, theta: FloatArray) -> FloatArray:
        starts = range(0, len(theta), self._batch)
        p = np.concatenate([self._p_values(theta[start : start + self._batch]) for start in starts])
        self.is_defined |= not np.isnan(p).all()
        return np.asarray(np.log(np.fmax(p, 1e-320) * (1 - ROUNDING) / self._level))
