"""The method `methods.Sps`, with one record and its draws fixed, and with checked arguments."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sps_core.arguments.checks import finite_array, probability, real_number, whole_number
from sps_core.arguments.labels import parameter_array
from sps_core.arrays import BoolArray, ByteArray, FloatArray, IntArray
from sps_core.geometry.stability import checked_max_pole
from sps_core.methods import Sps
from sps_core.models import signs as packing
from sps_core.models.arx.data import ArxData
from sps_core.models.indicator import Indicator
from sps_core.models.model import Model
from sps_core.models.own import checked_model
from sps_core.models.record import Draws, Record
from sps_core.proofs import Proof, enclose
from sps_core.regions import Region

if TYPE_CHECKING:
    import typing_extensions

    M = typing_extensions.TypeVar("M", bound=Model, default=ArxData)
else:
    M = TypeVar("M", bound=Model)

_METHOD = Sps()


class SPS(Generic[M]):
    """The indicator of a confidence region that holds `θ*` with probability exactly 1 - q/m.

    At each θ it rebuilds m - 1 copies of the record, with the prediction errors N̂ under random
    signs α, and ranks the record's own sum ‖S_0(θ)‖² among all m. For a copy with regressors φ::

        S_i(θ) = R_i^(-1/2) (1/n) Σ φ_i[t] α_i[t] N̂[t],    R_i = (1/n) Σ φ_i[t] φ_i[t]'

    The region holds the θ whose rank is at most m - q. Its confidence is exact for any n if the
    noise is independent, symmetric about zero, and independent of the input.

    Parameters
    ----------
    data : Model
        The record and its model, such as an `ArxData` or a `PolynomialData`.
    m : int, optional
        The number of sums, from 2 to 100,000, with n m at most 2·10⁹. It is 100 unless `signs`
        or `permutation` implies another.
    q : int, optional
        How many of the highest ranks are rejected, from 1 to m - 1.
    confidence : float, optional
        Sets q by `choose_q`. Give `q` or `confidence`; with neither, the confidence is 0.95.
    rng : int or numpy.random.Generator, optional
        Whatever `numpy.random.default_rng` takes. The signs and the permutation are drawn from
        it, once, unless they are given.
    signs : array_like, shape (m - 1, n), optional
        The signs of the copies, each +1 or -1.
    permutation : array_like, shape (m,), optional
        The order of 0 … m - 1 that breaks ties.
    block : int, default 1
        A drawn sign is held for so many samples, which keeps more of the noise's correlation
        in the copies. It cannot be combined with `signs`.

    Attributes
    ----------
    data : Model
        The record and its model.
    m : int
        The number of sums.
    q : int
        The number of ranks that are rejected.
    permutation : ndarray of int, shape (m,)
        The order that breaks ties.

    Raises
    ------
    TypeError
        If `data` is not a `Model`, or a count is not an integer.
    ValueError
        If `m` is too small for the confidence, or arguments are out of range or disagree.

    Examples
    --------
    The system y[t] - 0.7 y[t-1] = u[t-1] + noise[t] has the parameters (-0.7, 1).

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import SPS, ArxData
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> sps = SPS(ArxData(y, u, na=1, nb=1), m=100, confidence=0.95, rng=0)
    >>> print(sps.q, sps.contains([-0.7, 1.0]), sps.contains([-0.5, 1.0]))
    5 True False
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
        """Make an indicator from signs in the form of `models.signs`, which take a bit each.

        Parameters
        ----------
        data : Model
            As for `SPS`.
        q : int
            As for `SPS`.
        packed : ndarray of uint8, shape (n, 8 ⌈m / 64⌉)
            Bit i of row t, counted from the lowest, is set where copy i has the sign -1. Bit 0
            belongs to the reference and must not be set.
        permutation : ndarray of int, shape (m,)
            As for `SPS`, but it is not checked. Its length gives m.

        Returns
        -------
        SPS
            The indicator with these signs.

        Raises
        ------
        ValueError
            If `packed` has another shape or type, or `q` is out of range.
        """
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
        """The probability 1 - q/m, which is above the one asked for where q was rounded down."""
        return (self.m - self.q) / self.m

    @property
    def signs(self) -> NDArray[np.int8]:
        """The signs of the copies, each +1 or -1, of shape (m - 1, n)."""
        return packing.unpack(self._packed, self.m)

    def indicator(self) -> Indicator:
        """Return the interface to this record without checks, which the searches use."""
        return _METHOD.bind(*self._bound(), self.q)

    def statistics(self, theta: ArrayLike) -> FloatArray:
        """Compute the m sums ‖S_i(θ)‖².

        Parameters
        ----------
        theta : array_like, shape (..., d)
            Parameter vectors, as for `rank`.

        Returns
        -------
        ndarray, shape (..., m)
            The sums, with the reference first.

        Examples
        --------
        The record's own sum vanishes at the least-squares estimate.

        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> sums = sps.statistics(sps.data.estimate)
        >>> print(sums.shape, sums[0] < 1e-20 < sums[1:].min())
        (100,) True
        """
        points = parameter_array(theta, self.data.parameter_names)
        result, indicator = np.empty((*points.shape[:-1], self.m)), self.indicator()
        for index in np.ndindex(points.shape[:-1]):
            result[index] = indicator.statistics(points[index])
        return result

    def rank(self, theta: ArrayLike) -> IntArray:
        """Rank the reference ‖S_0(θ)‖² among all m sums. At `θ*` every rank is equally likely.

        Parameters
        ----------
        theta : array_like, shape (..., d)
            Parameter vectors along the last axis, in the order of `data.parameter_names`. One
            with the labels of pandas or xarray is read by those names, in any order.

        Returns
        -------
        int or ndarray of int, shape (...)
            From 1, where the reference is the smallest, to m. The permutation breaks ties.

        Raises
        ------
        ValueError
            If `theta` has another shape or other labels, or is not finite.

        Examples
        --------
        The truth has an ordinary rank, and a wrong vector has the highest.

        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> print(sps.rank([[-0.7, 1.0], [-0.5, 1.0]]))
        [  6 100]
        """
        return self._ranks(theta, 0)

    def contains(self, theta: ArrayLike) -> BoolArray:
        """Say whether θ belongs to the region, that is, whether its rank is at most m - q.

        Parameters
        ----------
        theta : array_like, shape (..., d)
            Parameter vectors, as for `rank`.

        Returns
        -------
        bool or ndarray of bool, shape (...)
            True for those that belong.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> print(sps.contains([[-0.7, 1.0], [-0.5, 1.0]]))  # the truth, and a wrong vector
        [ True False]
        """
        return self._ranks(theta, self.q) <= self.m - self.q

    def rank_grid(self, axes: Sequence[ArrayLike]) -> IntArray:
        """Compute the ranks on a grid.

        Parameters
        ----------
        axes : sequence of array_like
            The values of each parameter, as d one-dimensional arrays.

        Returns
        -------
        ndarray of int
            The ranks on the product of `axes`, in "ij" order, with a dimension for each.

        Examples
        --------
        Of these nine vectors, only the truth in the middle belongs to the region.

        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> print(sps.rank_grid([[-0.9, -0.7, -0.5], [0.8, 1.0, 1.2]]))
        [[100 100 100]
         [100   6 100]
         [100 100 100]]
        """
        lines = [finite_array("axes", axis) for axis in axes]
        if len(lines) != self.data.d or any(line.ndim != 1 for line in lines):
            raise ValueError(f"axes must be {self.data.d} one-dimensional arrays")
        return self.indicator().on_grid(lines).reshape([len(line) for line in lines])

    def region(self, grid: int | None = None, max_pole: float | None = None) -> Region:
        """Find and measure the region.

        The search is numerical, and can miss a small far piece. `enclose` misses nothing in Θ_c.

        Parameters
        ----------
        grid : int, optional
            The number of points per axis, at least 4. By default it is 1024, 128 and 64 for one
            to three parameters, and 128 above. Where no grid is used, it scales the number of
            points in proportion.
        max_pole : float, optional
            Only the models whose poles lie within this modulus belong; they make up Θ_c. An
            `ArxData` has no limit by default. For a `PolynomialData` it bounds the roots of A, C,
            D and F, and is 0.999 unless given. `math.inf` sets no limit.

        Returns
        -------
        Region
            Its volume, its bounds and its other figures.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> print(sps.region().bounds[0].round(2))  # the true a1 is -0.7
        [-0.73 -0.68]
        """
        return _METHOD.region_of(*self._bound(), self.q, grid, self.data.pole_limit(max_pole))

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
        of cells is spent. That only loosens the result, which is always true.

        Parameters
        ----------
        tolerance : float, default 0.01
            The relative gap at which the proof is `Proof.tight`, strictly between 0 and 1.
        max_pole : float or None, default 0.999
            The proof says nothing of models with a pole beyond this modulus, and is `clipped`
            unless the region is proved to keep away from those. None sets no limit, but for a
            model with poles nothing is proved with a limit over 10.
        effort : float, default 1.0
            Scales the budget. It must not be negative.
        progress : callable, optional
            It is called with the share of the budget that is spent.

        Returns
        -------
        Proof
            The proved and the found figures. Where nothing can be proved, as for any model but
            an `ArxData`, its bounds are infinite and its `reason` says why.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> proof = sps.enclose()
        >>> print(proof.tight, proof.clipped)
        True False
        >>> print(proof.bounds[0].round(2))  # the true a1 is -0.7
        [-0.73 -0.68]
        """
        tolerance, modulus = probability("tolerance", tolerance, 0.01), checked_max_pole(max_pole)
        if real_number("effort", effort) < 0:
            raise ValueError(f"effort must not be negative, but is {effort}")
        start = self.indicator(), self.region(max_pole=modulus)
        return enclose(*start, tolerance, modulus, effort, progress or (lambda share: None))

    def _bound(self) -> tuple[Record, Draws]:
        return Record(self.data), Draws(self._packed, self.permutation)

    def _ranks(self, theta: ArrayLike, q: int) -> IntArray:
        points = parameter_array(theta, self.data.parameter_names)
        ranks = self.indicator().at_points(points.reshape(-1, self.data.d), q)
        return ranks.reshape(points.shape[:-1])[()]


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
