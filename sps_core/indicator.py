"""The SPS indicator of any model, in plain NumPy, and the test that it makes for the search."""

from collections.abc import Iterator

import numpy as np

from sps_core.arrays import BoolArray, ByteArray, FloatArray, IntArray, product
from sps_core.ellipsoid import Ellipsoid
from sps_core.model import Model
from sps_core.regions import Place, Seen, Test
from sps_core.signs import unpack
from sps_core.tolerances import SINGULAR, TIE


class Indicator:
    """Ranks for one record, its signs and its permutation. Arguments are trusted.

    With q = 0 ranks are exact; otherwise they need only be on the right side of m - q.
    """

    def __init__(self, model: Model, signs: ByteArray, permutation: IntArray) -> None:
        self.model, self.signs, self.permutation = model, signs, permutation
        self.m = len(permutation)

    def statistics(self, theta: FloatArray) -> FloatArray:
        """‖S_i‖² at one θ, the reference first: what a copy's gradients explain of its errors."""
        with np.errstate(all="ignore"):
            errors = np.vstack([np.ones(self.model.n), unpack(self.signs, self.m)])
            errors *= self.model.errors(theta)
            psi = self.model.gradients(theta, errors)
            psi = psi / np.maximum(np.abs(psi).max(axis=1, keepdims=True), 1e-300)
            if not (np.isfinite(psi).all() and np.isfinite(errors @ errors[0]).all()):
                return np.append(np.inf, np.zeros(self.m - 1))  # a θ that overflows comes last
            basis, sizes, _ = np.linalg.svd(psi, full_matrices=False)
            along = (errors[:, None] @ basis)[:, 0] * (sizes > SINGULAR * sizes[:, :1])
            return np.asarray(np.sum(along**2, axis=1) / self.model.n)

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        ranks = np.empty(len(theta), np.int64)
        for p, point in enumerate(theta):
            values = self.statistics(point)
            tie = TIE * np.mean(self.model.errors(point) ** 2) if values[0] < np.inf else 0.0
            tied, earlier = (
                np.abs(values[1:] - values[0]) <= tie,
                self.permutation < self.permutation[0],
            )
            ranks[p] = 1 + np.where(tied, earlier[1:], values[1:] < values[0]).sum()
        return ranks

    def on_grid(self, lines: list[FloatArray]) -> IntArray:
        """Ranks at every combination of one value from each line, in "ij" order."""
        return self.at_points(product(lines))

    def test(self, q: int, ellipsoid: Ellipsoid, effort: float) -> "SpsTest":
        return SpsTest(self, q, ellipsoid)


class SpsTest(Test):
    """A point belongs where q copies are above the reference, so each copy gives a margin."""

    def __init__(self, indicator: Indicator, q: int, ellipsoid: Ellipsoid) -> None:
        self._indicator, self._ellipsoid, self.needed = indicator, ellipsoid, q
        self.seed = tuple(indicator.permutation[:16].tolist())

    def holds(self, theta: FloatArray) -> BoolArray:
        return self._indicator.at_points(theta, self.needed) <= self._indicator.m - self.needed

    def margins(self, theta: FloatArray) -> FloatArray:
        sums = self._sums(theta) / self._ellipsoid.level
        return np.asarray(sums[:, 1:] - sums[:, :1])

    def far_pieces(self) -> bool:
        """Every stationary point of the squared errors lies in a piece."""
        return True

    def places(self, seen: Seen, max_pole: float) -> Iterator[Place]:
        return self._indicator.model.places(seen, self._ellipsoid, max_pole)

    def _sums(self, theta: FloatArray) -> FloatArray:
        """n ‖S_i‖², (points, m)."""
        return self._indicator.model.n * np.array([self._indicator.statistics(x) for x in theta])
