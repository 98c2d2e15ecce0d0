"""Work off the cells, the loosest first, in slabs that share a pass over the record."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sps_core.arrays import FloatArray, IntArray, product
from sps_core.proofs import branching, far, fir, near
from sps_core.proofs.cells import Cells, tightened
from sps_core.proofs.geometry import Geometry
from sps_core.proofs.standing import Standing

_MOST_NEAR_PARAMETERS = 8  # beyond, no budget of cells could halve each axis a few times
PASS = 50  # what a pass counts for, in cells
_FEW = 4  # times the slack, which no splitting gets below
_NEAR_KAPPA = 0.3
_NEAR_GAIN = 1e6
_CELLS_AT_ONCE = 4096
_KEPT_BYTES = 2**27  # of tables, for the slabs that wait


@dataclass
class Slab:
    cells: Cells
    copies: IntArray  #: those that `cells.alive` speaks of
    close: bool = False  #: small enough for the near field
    table: near.Table | None = None


def _is_tame(a: FloatArray, gain: float) -> bool:
    """Whether the near field can work at this A, given the gain of 1 / A."""
    return bool(gain * (1 + np.abs(a).sum()) < _NEAR_GAIN)


class Prover:
    """At any moment, the region lies in the waiting cells or under the standing's `settled`."""

    def __init__(self, geometry: Geometry, m: int, q: int, standing: Standing) -> None:
        self._geometry, self._q, self._standing = geometry, q, standing
        self._waiting: list[tuple[float, int, Slab]] = []
        self._order, self._kept, self.spent = itertools.count(), 0, 0
        self._unfinished = False
        na, d, copies = geometry.na, geometry.d, np.arange(1, m)
        box, tops = np.full((2, d), np.inf) * [[-1], [1]], np.full(2 * d + 1, np.inf)
        if na:
            corners = geometry.z_a(geometry.corners)
            box[:, :na] = corners.min(axis=0), corners.max(axis=0)
            self._far = far.FarField(geometry)
        else:
            tops = np.sort(fir.reaches(geometry, copies), axis=0)[-q]
            box = np.clip(box, -tops[0], tops[0])
        root = Cells(box[None], tops[None], np.full(1, -np.inf), np.ones((1, m - 1), np.bool_))
        self._add(Slab(self._tightened(root, np.full(1, np.inf)), copies))

    def work(self, budget: float, progress: Callable[[float], None]) -> None:
        while self._waiting and self.spent < budget:
            slab = heapq.heappop(self._waiting)[2]
            self._kept -= slab.table.grams.nbytes if slab.table else 0
            slab.cells = self._standing.unsettled(slab.cells)
            if len(slab.cells.boxes):
                if slab.close:
                    self._refine(slab, int(min(_CELLS_AT_ONCE, max(1, budget - self.spent))))
                else:
                    self._contract(slab)
                progress(min(1.0, self.spent / budget))
        left = [self._standing.unsettled(slab.cells).tops for _, _, slab in self._waiting]
        self._unfinished = any(len(tops) for tops in left)
        for tops in left:
            self._standing.settle(tops)

    def shortfall(self, *, truncated: bool) -> str:
        """Why the result of `work` is not tight. Only a spent budget speaks of effort."""
        geometry, found, tops = self._geometry, self._standing.found, self._standing.settled
        if tops[0] == np.inf and geometry.na and self._far.obstacle:
            return self._far.obstacle
        if tops[0] == np.inf and (truncated or not self._unfinished):
            return "the region may be unbounded, since too many copies keep up however far one goes"
        slack = geometry.slack * np.hypot(np.sqrt(geometry.freedom), max(found[0], 0.0))
        a = geometry.a(np.zeros(geometry.na))
        if tops[0] < np.inf and not _is_tame(a, geometry.gains(a)[1]):
            return "the estimate is unstable or nearly so, and only a loose argument applies there"
        if self._unfinished and not (tops <= found + _FEW * slack).all():
            return "the budget was spent, and a larger effort may narrow the bounds"
        if geometry.d > _MOST_NEAR_PARAMETERS:
            return f"with over {_MOST_NEAR_PARAMETERS} parameters, only a loose argument applies"
        return "the allowance for rounding is wider than the tolerance"

    def _add(self, slab: Slab) -> None:
        geometry, slab.cells = self._geometry, self._standing.unsettled(slab.cells)
        if not len(slab.cells.boxes):
            return None
        if not slab.table:
            needed = slab.cells.alive.any(axis=0)
            slab.copies = slab.copies[needed]
            slab.cells = slab.cells._replace(
                alive=np.ascontiguousarray(slab.cells.alive[:, needed])
            )
        if not slab.close:
            hull = slab.cells.hull()
            small = self._kappas(hull).sum() < _NEAR_KAPPA
            bounded = np.isfinite(hull).all()
            slab.close = bool(small and bounded and geometry.d <= _MOST_NEAR_PARAMETERS)
            tried = self.spent > 0 and small
            can_contract = geometry.na and not self._far.obstacle and not tried
            if not (slab.close or can_contract or (bounded and geometry.na and not small)):
                return self._standing.settle(slab.cells.tops)
        if slab.table and self._kept + slab.table.grams.nbytes > _KEPT_BYTES:
            slab.table = None
        self._kept += slab.table.grams.nbytes if slab.table else 0
        priority = -self._standing.excess(slab.cells.tops)
        return heapq.heappush(self._waiting, (priority, next(self._order), slab))

    def _kappas(self, hull: FloatArray) -> FloatArray:
        """What each axis of z_a adds to the gain of Δ / A0 over the hull."""
        na = self._geometry.na
        a = self._geometry.a(hull[:, :na].mean(axis=0))
        kappas, gain = self._geometry.gains(a)
        widths = hull[1, :na] - hull[0, :na]
        if _is_tame(a, gain):
            return np.asarray(kappas * widths / 2)
        steps = np.abs(self._geometry.to_a).sum(axis=0) * widths
        return np.asarray(1e6 * steps / max(steps.max(), 1e-300) + 1)

    def _split(self, slab: Slab) -> None:
        axis = int(np.argmax(self._kappas(slab.cells.hull())))
        for half in slab.cells.halves(axis):
            self._add(Slab(half, slab.copies, slab.close))

    def _refine(self, slab: Slab, most: int) -> None:
        geometry, standing = self._geometry, self._standing
        if not slab.table:
            origin = slab.cells.hull()[:, : geometry.na].mean(axis=0)
            if len(slab.copies) < self._q:  # then no cell reaches beyond its base
                return standing.settle(self._tightened(slab.cells, slab.cells.bases).tops)
            slab.table = near.table(geometry, origin, slab.copies)
            self.spent += PASS
        aims = standing.aims(standing.excess(slab.cells.tops) / 3)
        result = branching.refine(geometry, slab.table, slab.cells, self._q, *aims, most)
        self.spent += max(1, result.tested)
        standing.offer(result.candidates)
        slab.cells = standing.unsettled(result.leaves)
        return self._split(slab) if result.stale and len(slab.cells.boxes) else self._add(slab)

    def _contract(self, slab: Slab) -> None:
        geometry, na = self._geometry, self._geometry.na
        self.spent += PASS
        if len(slab.copies) < self._q:
            return None
        if self._far.obstacle:
            return self._split(slab)
        hull = slab.cells.hull()[:, :na]
        holds_estimate = bool((hull[0] <= 0).all() and (hull[1] >= 0).all())
        width = float((np.abs(geometry.to_a) @ (hull[1] - hull[0])).max())
        a = geometry.a(np.zeros(na) if holds_estimate else hull.mean(axis=0))
        radius = 0.995 if holds_estimate else 1 - min(0.3, width / 4)
        origin, grams = self._far.table(a, radius, slab.copies)
        while True:
            before = slab.cells.hull()[:, :na]
            slab.cells = self._standing.unsettled(self._contracted(slab.cells, origin, grams))
            if not len(slab.cells.boxes):
                return None
            after = slab.cells.hull()
            if not np.prod(np.diff(after[:, :na], axis=0)) < 0.6 * np.prod(np.diff(before, axis=0)):
                break
        return self._add(slab) if self._kappas(after).sum() < _NEAR_KAPPA else self._split(slab)

    def _contracted(self, cells: Cells, origin: FloatArray, grams: FloatArray) -> Cells:
        """A grid over the a's of these cells, with the δ that the far field leaves to each box."""
        geometry, na, q, whole = self._geometry, self._geometry.na, self._q, cells.merged()
        k, steps = geometry.d - na, (8, 4, 3)[na - 1] if na <= 3 else 2
        edges = np.linspace(whole.boxes[0, 0, :na], whole.boxes[0, 1, :na], steps + 1).T
        grid = whole.select([0] * steps**na)
        grid.boxes[:, 0, :na], grid.boxes[:, 1, :na] = (
            product([*edges[:, :-1]]),
            product([*edges[:, 1:]]),
        )
        grid = self._standing.unsettled(self._tightened(grid, np.full(steps**na, np.inf)))
        self.spent += len(grid.boxes) * 2 ** (na - 1)
        ranges = far.ranges(grams, origin, grid.boxes, float(geometry.freedom), geometry.slack)
        alive = grid.alive & (ranges[:, :, 0] >= 0)
        ranges[~alive] = -np.inf
        reach = np.partition(ranges, -q, axis=1)[:, -q]
        reach[:, 1:] = np.minimum(reach[:, 1:], reach[:, :1])
        grid.boxes[:, 0, na:] = np.maximum(grid.boxes[:, 0, na:], -reach[:, 1 : 1 + k])
        grid.boxes[:, 1, na:] = np.minimum(grid.boxes[:, 1, na:], reach[:, 1 + k :])
        kept = (reach[:, 0] >= 0) & (grid.boxes[:, 0] <= grid.boxes[:, 1]).all(axis=1)
        farthest = np.linalg.norm(np.abs(grid.boxes[:, :, :na]).max(axis=1), axis=1)
        grid = grid._replace(alive=alive).select(kept)
        return self._tightened(grid, np.hypot(farthest, reach[:, 0])[kept])

    def _tightened(self, cells: Cells, radii: FloatArray) -> Cells:
        walls, directions = self._geometry.walls, self._geometry.directions
        return cells._replace(tops=tightened(cells.tops, cells.boxes, radii, directions, walls))
