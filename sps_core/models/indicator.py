"""The SPS indicator of any model, in plain NumPy. It is the test that `methods.Sps` binds."""

import math

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray, product
from sps_core.geometry.spans import inverses, orthonormalise
from sps_core.geometry.tolerances import SINGULAR, TIE
from sps_core.models.membership import ModelTest
from sps_core.models.model import Model
from sps_core.models.own import is_overridden
from sps_core.models.signs import unpack
from sps_core.regions import Hints, MarginTest, Region
from sps_core.regions.ellipsoid import volumes_at


class Indicator(ModelTest, MarginTest):
    """For one record, its signs and its permutation. Arguments are trusted.

    A point belongs where q copies are above the reference, so each copy gives a margin.
    """

    def __init__(
        self, model: Model, signs: ByteArray, permutation: IntArray, q: int = 1, effort: float = 1.0
    ) -> None:
        super().__init__(model, 1 - q / len(permutation))
        self.signs, self.permutation, self.m = signs, permutation, len(permutation)
        self.needed, self.effort = q, effort

    def statistics(self, theta: FloatArray) -> FloatArray:
        """‖S_i‖² at one θ, the reference first."""
        return plain_statistics(self.model, theta, flipped(self.model, theta, self.signs, self.m))

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        """With q = 0 ranks are exact; otherwise they need only be on the right side of m - q."""
        each = ((x, flipped(self.model, x, self.signs, self.m)) for x in theta)
        return np.array([plain_rank(self.model, *own, self.permutation) for own in each], np.int64)

    def on_grid(self, lines: list[FloatArray]) -> IntArray:
        """Ranks at every combination of one value from each line, in "ij" order."""
        return self.at_points(product(lines))

    def closeness(self, theta: FloatArray) -> FloatArray:
        return np.where(self.at_points(theta, self.needed) <= self.m - self.needed, 1.0, -1.0)

    def margins(self, theta: FloatArray) -> FloatArray:
        sums = self._sums(theta) / self.ellipsoid.level
        return np.asarray(sums[:, 1:] - sums[:, :1])

    def hints(self) -> Hints:
        """Every stationary point of the squared errors lies in a piece."""
        return Hints(tuple(self.permutation[:16].tolist()), far_pieces=True)

    def region(self, grid: int | None, max_pole: float) -> Region:
        """Theorem 3 sets it against the ellipsoid that holds it, which no error may undo."""
        region = super().region(grid, max_pole)
        own = self.ellipsoid
        has_formula = region.clipped and own.na == 1 and not own.filters
        is_cut = has_formula and not is_overridden(type(self.model), "domain")
        most = volumes_at(own, region.extent, max_pole if is_cut else math.inf)[1]
        region.volume = min(region.volume, most)
        return region

    def _sums(self, theta: FloatArray) -> FloatArray:
        """n ‖S_i‖², (points, m), which need not be right where a rank is hard to tell."""
        return self.model.n * np.array([self.statistics(x) for x in theta])


def flipped(model: Model, theta: FloatArray, signs: ByteArray, m: int) -> FloatArray:
    """The errors of the record and then of each copy, (m, n) or (m, n, outputs)."""
    with np.errstate(all="ignore"):
        alpha, errors = np.vstack([np.ones(model.n), unpack(signs, m)]), model.errors(theta)
        return np.asarray(alpha.reshape(m, -1, *[1] * (errors.ndim - 1)) * errors)


def plain_statistics(model: Model, theta: FloatArray, errors: FloatArray) -> FloatArray:
    """Those of the copies with these `errors`."""
    with np.errstate(all="ignore"):
        return explained(model.gradients(theta, errors), errors)


def explained(psi: FloatArray, errors: FloatArray) -> FloatArray:
    """What each copy's gradients explain of its `errors`, as a mean square.

    Errors that are numbers are (m, n). Vectors are (m, n, outputs), and are whitened first.
    """
    with np.errstate(all="ignore"):
        psi = psi / np.maximum(np.abs(psi).max(axis=1, keepdims=True), 1e-300)
        rows = errors[:, None] if errors.ndim == 2 else whitened(errors)
        if not (np.isfinite(psi).all() and np.isfinite(rows @ rows[0].T).all()):
            return np.append(np.inf, np.zeros(len(errors) - 1))  # a θ that overflows comes last
        basis, sizes, _ = np.linalg.svd(psi, full_matrices=False)
        along = (rows @ basis) * (sizes > SINGULAR * sizes[:, :1])[:, None]
        return np.asarray(np.sum(along**2, axis=(1, 2)) / psi.shape[1])


def whitened(errors: FloatArray) -> FloatArray:
    """(m, outputs, n), uncorrelated and of mean square 1. No sign and no order changes that map."""
    triangle, _ = orthonormalise(np.array(errors[:1].mT, order="C"))
    return np.asarray(errors.shape[1] ** 0.5 * inverses(triangle) @ errors.mT)


def plain_rank(model: Model, theta: FloatArray, errors: FloatArray, permutation: IntArray) -> int:
    """The paper's Table 2, for any copies. The first row of `errors` is the record's own."""
    return rank_among(plain_statistics(model, theta, errors), errors[0], permutation)


def rank_among(values: FloatArray, errors: FloatArray, permutation: IntArray) -> int:
    """Of the first of the `values` that are `explained` of these errors, or of their like."""
    tie = 0.0
    if values[0] < np.inf:
        tie = TIE * (np.mean(errors**2) if errors.ndim == 1 else 1.0)
    tied, earlier = np.abs(values[1:] - values[0]) <= tie, permutation[1:] < permutation[0]
    return 1 + int(np.where(tied, earlier, values[1:] < values[0]).sum())
