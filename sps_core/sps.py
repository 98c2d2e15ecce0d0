"""The Sign-Perturbed Sums method for one record."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sps_core import signs as packing
from sps_core.arrays import (
    BoolArray,
    ByteArray,
    FloatArray,
    IntArray,
    finite_array,
    probability,
    real_number,
    whole_number,
)
from sps_core.arx.data import ArxData
from sps_core.arx.indicator import ArxIndicator
from sps_core.indicator import Indicator
from sps_core.labels import parameter_array
from sps_core.model import Model, checked_model
from sps_core.polynomial.data import PolynomialData
from sps_core.polynomial.indicator import PolynomialIndicator
from sps_core.proofs import Proof, enclose
from sps_core.regions import Frame, Region, find_region, resolution
from sps_core.stability import checked_max_pole

if TYPE_CHECKING:
    import typing_extensions

    M = typing_extensions.TypeVar("M", bound=Model, default=ArxData)
else:
    M = TypeVar("M", bound=Model)


class SPS(Generic[M]):
    """The indicator of a confidence region that holds θ* with probability exactly 1 - q/m.

    Give `q` or `confidence`; with neither, the confidence is 0.95, and `m` is 100 unless given.
    `signs`, (m - 1, n) of ±1, and `permutation`, of 0 … m - 1, are drawn from `rng` (whatever
    `numpy.random.default_rng` takes) unless they are given. A drawn sign is held for `block`
    samples.
    """

    def __init__(
        self,
        data: M,
        m: int | None = None,
        q: int | None = None,
        *,
        confidence: float | None = None,
        rng: Any = None,
        signs: ArrayLike | None = None,
        permutation: ArrayLike | None = None,
        block: int = 1,
    ) -> None:
        checked_model(data)
        given = None if signs is None else _checked_signs(signs, data.n)
        if m is None:
            m = 100 if permutation is None else np.size(permutation)
            m = m if given is None else len(given) + 1
        m = packing.checked_count(m, data.n)
        if given is not None and len(given) != m - 1:
            raise ValueError(f"m = {m} needs {m - 1} rows of signs, not {len(given)}")
        if whole_number("block", block, 1) > 1 and given is not None:
            raise ValueError("give signs or block, not both")
        q = _checked_q(m, q, confidence)
        generator = np.random.default_rng(rng)
        packed = packing.draw(generator, data.n, m, block) if given is None else packing.pack(given)
        order = generator.permutation(m) if permutation is None else _checked_order(permutation, m)
        self._start(data, q, packed, order)

    @classmethod
    def from_packed(cls, data: M, q: int, packed: ByteArray, permutation: IntArray) -> "SPS[M]":
        """With signs in the form of `sps_core.signs`, which take a bit each."""
        m = len(permutation)
        if packed.dtype != np.uint8 or packed.shape != (data.n, 8 * packing.words(m)):
            raise ValueError(f"packed signs of shape {packed.shape} do not fit n and m")
        sps = cls.__new__(cls)
        sps._start(data, _checked_q(m, q, None), np.ascontiguousarray(packed), permutation)
        return sps

    def _start(self, data: M, q: int, packed: ByteArray, permutation: IntArray) -> None:
        self.data, self.m, self.q, self.permutation = data, len(permutation), q, permutation
        self._packed = packed

    def __repr__(self) -> str:
        return f"SPS({self.data!r}, m={self.m}, q={self.q})"

    @property
    def confidence(self) -> float:
        return (self.m - self.q) / self.m

    @property
    def signs(self) -> NDArray[np.int8]:
        return packing.unpack(self._packed, self.m)

    def indicator(self) -> Indicator:
        """The interface to this record without checks."""
        return indicator_for(self.data, self._packed, self.permutation)

    def statistics(self, theta: ArrayLike) -> FloatArray:
        """‖S_i(θ)‖², the reference first: from (..., d) to (..., m)."""
        points = parameter_array(theta, self.data.parameter_names)
        result, indicator = np.empty((*points.shape[:-1], self.m)), self.indicator()
        for index in np.ndindex(points.shape[:-1]):
            result[index] = indicator.statistics(points[index])
        return result

    def rank(self, theta: ArrayLike) -> IntArray:
        """The rank of ‖S_0(θ)‖² among all m, from 1: from (..., d) to (...)."""
        return self._ranks(theta, 0)

    def contains(self, theta: ArrayLike) -> BoolArray:
        """Whether θ belongs to the region, that is, its rank is at most m - q."""
        return self._ranks(theta, self.q) <= self.m - self.q

    def rank_grid(self, axes: Sequence[ArrayLike]) -> IntArray:
        """The ranks on the product of d one-dimensional arrays, in "ij" order."""
        lines = [finite_array("axes", axis) for axis in axes]
        if len(lines) != self.data.d or any(line.ndim != 1 for line in lines):
            raise ValueError(f"axes must be {self.data.d} one-dimensional arrays")
        return self.indicator().on_grid(lines).reshape([len(line) for line in lines])

    def region(self, grid: int | None = None, max_pole: float | None = None) -> Region:
        """Find and measure the region.

        `grid` is the number of points per axis (by default 1024, 128 and 64 for one to three
        parameters, and 128 above). Where no grid is used, it scales the number of points in
        proportion. With `max_pole`, only models whose poles lie within that modulus belong.
        For a `PolynomialData` it bounds the roots of A, C, D and F, and is 0.999 unless given.
        """
        return sps_region(self.indicator(), self.q, grid, max_pole)

    def enclose(
        self,
        tolerance: float = 0.01,
        max_pole: float | None = 0.999,
        effort: float = 1.0,
        *,
        progress: Callable[[float], None] | None = None,
    ) -> Proof:
        """Prove how far the region can reach among the models whose poles lie within `max_pole`.

        It works until the proved figures are within `tolerance` of found ones, or until a budget
        of cells that `effort` scales is spent. That only loosens the result, which is always true.
        It says nothing of models with a pole beyond `max_pole`, and is `clipped` unless the region
        is proved to keep away from those. `progress` is told the share of the budget that is spent.
        """
        tolerance, modulus = probability("tolerance", tolerance, 0.01), checked_max_pole(max_pole)
        if real_number("effort", effort) < 0:
            raise ValueError(f"effort must not be negative, but is {effort}")
        start = self.indicator(), self.q, self.region(max_pole=modulus)
        return enclose(*start, tolerance, modulus, effort, progress or (lambda share: None))

    def _ranks(self, theta: ArrayLike, q: int) -> IntArray:
        points = parameter_array(theta, self.data.parameter_names)
        ranks = self.indicator().at_points(points.reshape(-1, self.data.d), q)
        return ranks.reshape(points.shape[:-1])[()]


def indicator_for(model: Model, signs: ByteArray, permutation: IntArray) -> Indicator:
    """The compiled one, where the model has one."""
    if isinstance(model, ArxData):
        return ArxIndicator(model, signs, permutation)
    if isinstance(model, PolynomialData):
        return PolynomialIndicator(model, signs, permutation)
    return Indicator(model, signs, permutation)


def sps_region(indicator: Indicator, q: int, grid: int | None, max_pole: float | None) -> Region:
    model, modulus = indicator.model, indicator.model.pole_limit(max_pole)
    ellipsoid = model.ellipsoid(confidence := 1 - q / indicator.m)
    test = indicator.test(q, ellipsoid, resolution(model.d, grid) / resolution(model.d, None))
    frame = Frame(test, ellipsoid, confidence, model.domain(modulus), partial(model.chart, modulus))
    region = find_region(frame, partial(test.places, max_pole=modulus), grid)
    # Theorem 3 sets the region against the ellipsoid that holds it, which its error must not undo.
    holding = dataclasses.replace(ellipsoid, level=region.extent)
    is_exact = region.clipped and ellipsoid.na == 1 and not ellipsoid.filters
    region.volume = min(
        region.volume, holding.volume_within(modulus) if is_exact else holding.volume
    )
    return region


def _checked_q(m: int, q: int | None, confidence: float | None) -> int:
    if q is None:
        return packing.choose_q(0.95 if confidence is None else confidence, m)
    if confidence is not None:
        raise ValueError("give q or confidence, not both")
    if whole_number("q", q, 1) >= m:
        raise ValueError(f"q must be less than m = {m}, not {q}")
    return int(q)


def _checked_signs(signs: ArrayLike, n: int) -> FloatArray:
    array = np.asarray(signs)
    if array.ndim != 2 or array.shape[1] != n:
        raise ValueError(f"signs must have shape (m - 1, {n}), not {array.shape}")
    if not ((array == 1) | (array == -1)).all():
        raise ValueError("signs must hold only +1 and -1")
    return array


def _checked_order(permutation: ArrayLike, m: int) -> IntArray:
    array = np.asarray(permutation)
    if array.shape != (m,) or not np.array_equal(np.sort(array), np.arange(m)):
        raise ValueError(f"permutation must hold each of 0 … {m - 1} once")
    return array.astype(np.int64)
