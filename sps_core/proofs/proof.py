"""A proof's result, and the steps that lead to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.bands import Bands, OuterBands, Transfer
from sps_core.bands.clearance import stays_clear
from sps_core.compiler.threads import one_thread
from sps_core.geometry.stability import poles_within
from sps_core.geometry.structure import Structure
from sps_core.models.arx.data import ArxData
from sps_core.models.indicator import Indicator
from sps_core.models.model import Model
from sps_core.proofs.conditions import obstacle
from sps_core.proofs.geometry import Geometry
from sps_core.proofs.slabs import Prover, pass_cost
from sps_core.proofs.standing import Standing
from sps_core.regions import Region
from sps_core.regions.ellipsoid import Ellipsoid

_LAST_ROUNDING = 1e-7
_QUICK_CELLS, _QUICK_SAMPLES = 25_000, 1000


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """What holds for the region's part in Θ_c. The truth lies between the found and the proved.

    `SPS.enclose` makes one; it is not constructed directly. Printing it adds its `remarks`.

    Θ_c is the set of models whose poles lie within `max_pole`, so the box holds `θ*` with the
    region's confidence only if `θ*` lies in Θ_c. Where the proof is `clipped`, the record gives
    cause to doubt that. A region that is proved empty has the extent 0, and NaN for its bounds.

    Attributes
    ----------
    extent : float
        No point of the region has a larger n (θ - θ̂)' R_n (θ - θ̂). It is infinite where nothing
        is proved.
    found_extent : float
        The largest such value that a point of the region was found to attain.
    bounds : ndarray, shape (d, 2)
        A box that holds the region, with ±inf where nothing is proved.
    found_bounds : ndarray, shape (d, 2)
        Bounds that are each attained by a point of the region.
    tight : bool
        Whether the proved figures are within the tolerance of the found ones. The extents are
        compared by their square roots, and the bounds as a share of the found width.
    cells : int
        How many cells of the budget it took.
    points : ndarray, shape (count, d)
        The points that attain the found figures.
    max_pole : float
        The modulus that defines Θ_c.
    clipped : bool
        True unless θ̂ lies in Θ_c and the region is proved to avoid its edge. Even then, a separate
        piece may lie beyond that edge.
    reason : str
        Why nothing, or little, was proved. It is empty if the proof is tight.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import SPS, ArxData
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> sps = SPS(ArxData(y, u), rng=0)
    >>> proof = sps.enclose(tolerance=0.01)
    >>> print(1 <= (proof.extent / proof.found_extent) ** 0.5 < 1.02, proof.remarks())
    True []
    """

    extent: float
    found_extent: float
    bounds: FloatArray
    found_bounds: FloatArray
    tight: bool
    cells: int = 0
    points: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    max_pole: float = math.inf
    clipped: bool = True
    reason: str = ""
    _shape: Ellipsoid | None = None  # of any level

    def __repr__(self) -> str:
        extents = f"extent={self.extent:.4g}, found_extent={self.found_extent:.4g}"
        flags = f"tight={self.tight}, clipped={self.clipped}, max_pole={self.max_pole:g}"
        box = ", ".join(f"[{low:.4g}, {high:.4g}]" for low, high in self.bounds)
        reason = f", reason={self.reason!r}" if self.reason else ""
        return f"Proof({extents}, {flags}, bounds=[{box}]{reason})"

    def __str__(self) -> str:
        return "\n".join([repr(self), *self.remarks()])

    def bands(self, input: int = 0) -> Bands:
        """Bound the response to one input over all of the region in Θ_c.

        Parameters
        ----------
        input : int, default 0
            Which input, counted from 0.

        Returns
        -------
        Bands
            They hold for the whole region, and so at all frequencies and samples at once.

        Raises
        ------
        ValueError
            If the model is not linear, or has no such input.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> print(sps.enclose().bands().gain.round(1))  # the true gain is 1 / 0.3
        [3.  3.7]
        """
        transfer = Transfer.of(self._shape.structure if self._shape else None, input)
        assert self._shape
        with np.errstate(invalid="ignore"):
            axes = math.sqrt(self.extent) * self._shape.inverse if self.extent else None
        notes = [remark.replace(" bounds", " bands") for remark in self.remarks()]
        notes = [note for note in notes if self.extent == math.inf or "not tight" not in note]
        limit = math.inf if self.clipped else self.max_pole
        return OuterBands(transfer, self._shape.centre, axes, self.clipped, notes, limit)

    def remarks(self) -> list[str]:
        """List what a reader must know before quoting the bounds, in sentences."""
        if not np.isfinite(self.bounds).any() and self.reason:
            return [f"Nothing is proved: {self.reason}."]
        if self.extent == 0:
            return [
                f"The region holds no model whose poles lie within {self.max_pole:g}, so the proof "
                "is clipped and its bounds are no confidence statement; raise max_pole."
            ]
        remarks = []
        if self.clipped:
            remarks.append(
                f"The proof is clipped: the region may go on beyond poles of modulus "
                f"{self.max_pole:g}, and the bounds leave that part out. They are a confidence "
                "statement only if the system is known to have no pole there."
            )
        if self.reason:
            remarks.append(f"The proof is not tight: {self.reason}.")
        return remarks


def budget(d: int, effort: float) -> float:
    """In cells, which cost more with more parameters."""
    return effort * 400_000 * min(1.0, max(4.6 / d, 0.5)) ** 2


def quick_effort(data: ArxData, m: int) -> float | None:
    """One that takes a second or two, or None. It rests on sizes alone, so results repeat."""
    each = pass_cost(data.na, data.d, min(m, 100))
    cells = _QUICK_CELLS * min(1.0, _QUICK_SAMPLES / data.n) * min(1.0, 100 / m)
    return min(1.0, cells / budget(data.d, 1.0)) if cells >= 3 * each else None


def late_proof_kernels(structure: Structure) -> list[str]:
    """The modules whose kernels a proof for such a model needs."""
    return [
        f"sps_core.proofs.{name}" for name in ("cells", "geometry", "branching")
    ] * structure.is_arx


def enclose(
    indicator: Indicator,
    region: Region,
    tolerance: float,
    max_pole: float,
    effort: float,
    progress: Callable[[float], None] = lambda share: None,
) -> Proof:
    """`region` gives the first points. The arguments are trusted."""
    if not isinstance(data := indicator.model, ArxData):
        reason = "there are proofs only for ARX as an ArxData, and none for this class"
        return _nothing(data, region, max_pole, True, reason)
    with one_thread():
        if reason := obstacle(data, max_pole):
            return _nothing(data, region, max_pole, data.na > 0, reason)
        geometry = Geometry(data, indicator.signs, max_pole)

        def holds(z: FloatArray) -> BoolArray:
            theta = data.estimate + z @ geometry.axes.T
            allowed = poles_within(np.ascontiguousarray(theta[:, : data.na]), max_pole)
            return allowed & (indicator.closeness(theta) > 0)

        standing = Standing(geometry, holds, tolerance)
        standing.include(region.whitened @ geometry.turn)
        prover = Prover(geometry, indicator.m, indicator.needed, standing)
        prover.work(budget(data.d, effort), progress)
        return _result(geometry, standing, prover, region, tolerance)


def _nothing(data: Model, region: Region, max_pole: float, clipped: bool, reason: str) -> Proof:
    return Proof(
        extent=math.inf,
        found_extent=region.extent,
        bounds=np.full(region.bounds.shape, np.inf) * [-1, 1],
        found_bounds=region.bounds,
        tight=False,
        points=region.extremes,
        max_pole=max_pole,
        clipped=clipped,
        reason=reason,
        _shape=data.ellipsoid(),
    )


def _result(
    geometry: Geometry, standing: Standing, prover: Prover, region: Region, tolerance: float
) -> Proof:
    data, d, na, max_pole = geometry.data, geometry.d, geometry.na, geometry.max_pole
    found, tops = standing.found, np.maximum(standing.found, standing.settled)
    if tops[0] == -math.inf:
        undefined, none = np.full((d, 2), np.nan), np.empty((0, d))
        figures = 0.0, math.nan, undefined, undefined
        return Proof(*figures, True, prover.spent, none, max_pole, na > 0, _shape=data.ellipsoid())
    tops = tops + _LAST_ROUNDING * (1 + np.abs(tops)) + geometry.blur * math.sqrt(geometry.freedom)
    found = np.where(found > -math.inf, found, np.nan)

    def box(values: FloatArray) -> FloatArray:
        offsets = (values[1:].reshape(2, d) * geometry.lengths).T * [-1, 1]
        return np.asarray(data.estimate[:, None] + offsets)

    bounds, clipped = np.nextafter(box(tops), [-np.inf, np.inf]), False
    if na:
        bounds[:na] = bounds[:na].clip(*(f(geometry.corners, 0)[:, None] for f in (np.min, np.max)))
        a, axes = data.estimate[:na], min(tops[0], 1e100) * geometry.to_a
        within = poles_within(a[None], max_pole)[0]
        polynomial = np.vstack([np.eye(1, na + 1), np.column_stack([a, axes])])
        within = within and (bounds[:na, 0] <= a).all() and (a <= bounds[:na, 1]).all()
        clipped = not (
            within and stays_clear(polynomial, max_pole, np.vstack([[1, 1], bounds[:na]]))
        )
    tight = bool((tops <= found + tolerance * standing.units).all())
    return Proof(
        extent=float((geometry.deviation * tops[0]) ** 2),
        found_extent=float(np.fmax((geometry.deviation * found[0]) ** 2, region.extent)),
        bounds=bounds,
        found_bounds=box(found),
        tight=tight,
        cells=prover.spent,
        points=data.estimate + standing.points[~np.isnan(found)] @ geometry.axes.T,
        max_pole=max_pole,
        clipped=clipped,
        reason="" if tight else prover.shortfall(truncated=region.truncated),
        _shape=data.ellipsoid(),
    )
