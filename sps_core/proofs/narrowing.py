"""Cut cells down to what q copies can reach, given a certificate for each copy."""

import math
from collections.abc import Callable

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, product
from sps_core.proofs import contraction, far
from sps_core.proofs.cells import Cells, tightened
from sps_core.proofs.geometry import Geometry
from sps_core.proofs.quadrics import Ellipsoids, Slices
from sps_core.proofs.standing import Standing

Ball = tuple[FloatArray, float]  #: a centre and a radius that hold the region's part in some cells

_TURNS = 12  # in which a copy's reach and its rest lower each other
_GRID = 16, 8, 5, 4, 3, 2  # steps along each axis of z_a, by the number of poles


class Narrowing:
    """Each method gives cells that hold all that the given ones held, but for what is settled."""

    def __init__(self, geometry: Geometry, q: int, standing: Standing) -> None:
        self._geometry, self._q, self._standing = geometry, q, standing
        self._directions = np.concatenate(
            [geometry.directions, -np.eye(geometry.d), np.eye(geometry.d)]
        )

    def by_far_ellipsoids(self, cells: Cells, table: far.Table) -> Cells:
        def step(own: Cells) -> Cells:
            return self._within(own, Ellipsoids(table.forms_for(own), self._directions).reaches())

        return self._repeated(cells, step, 0.7)

    def by_far_slices(self, cells: Cells, table: far.Table) -> tuple[Cells, Ball | None]:
        """This serves too where the quadrics are no ellipsoids."""
        cells = self._repeated(cells, lambda own: self._on_a_grid(own, table), 0.8)
        if not len(cells.boxes):
            return cells, None
        na, centre, base = self._geometry.na, cells.centre(), cells.bases.max()
        distances = Slices(table.forms_for(cells), na).distances(cells.boxes[:, :, :na], centre)
        within_base = base + np.linalg.norm(centre) if base > 0 else 0.0
        return cells, (centre, float(max(self._qth(distances, cells.alive).max(), within_base)))

    def far_reaches(self, cells: Cells, table: far.Table) -> FloatArray:
        """For each copy, a ceiling on |z| where it keeps up in the cells that have it alive."""
        na, d = self._geometry.na, self._geometry.d
        each = Slices(table.forms_for(cells), na).distances(cells.boxes[:, :, :na], np.zeros(d))
        return np.asarray(each.max(axis=1, where=cells.alive.T, initial=-np.inf))

    def by_contraction(
        self, cells: Cells, table: contraction.Table, ball: Ball | None, reaches: FloatArray
    ) -> Cells:
        """The copies' `reaches` are lowered too."""
        ellipsoids = Ellipsoids(table.forms, self._directions)

        def step(own: Cells) -> Cells:
            for _ in range(_TURNS):
                found = ellipsoids.reaches(table.rests(*lengths(table, own, ball, reaches)))
                is_falling = (found[:, 0] < 0.95 * reaches).any()
                np.minimum(reaches, found[:, 0], out=reaches)
                own = own._replace(
                    alive=own.alive & (reaches >= own.nearest()[:, None] * (1 - 1e-12))
                )
                if not is_falling:
                    break
            own = self._within(own, np.minimum(found, reaches[:, None]))
            is_few = own.alive.sum(axis=1) < self._q  # then it does not reach beyond its base
            return self.by_radii(own, np.where(is_few, own.bases, np.inf))

        return self._repeated(cells, step, 0.98)

    def by_radii(self, cells: Cells, radii: FloatArray | float) -> Cells:
        """And by the walls of Θ_c."""
        walls, directions = self._geometry.walls, self._geometry.directions
        each = np.full(len(cells.tops), radii)
        cells = cells._replace(tops=tightened(cells.tops, cells.boxes, each, directions, walls))
        return cells.select(cells.tops[:, 0] > -math.inf)

    def _repeated(self, cells: Cells, step: Callable[[Cells], Cells], enough: float) -> Cells:
        """Smaller cells get tighter quadrics, so go on while some size falls below this share."""
        before = None
        while len(cells.boxes):
            size = np.append(np.diff(cells.hull(), axis=0), cells.tops[:, 0].max())
            if before is not None and not (size < enough * before).any():
                break
            before, cells = size, self._standing.unsettled(step(cells))
        return cells

    def _within(self, cells: Cells, reaches: FloatArray) -> Cells:
        """From each copy's ceilings on the objectives, and then along the axes of z."""
        d, own = self._geometry.d, np.partition(reaches, -self._q, axis=0)[-self._q]
        tops, low, high = np.split(np.maximum(own, _bases(cells)), [2 * d + 1, 3 * d + 1], axis=1)
        boxes = np.stack(
            [np.maximum(cells.boxes[:, 0], -low), np.minimum(cells.boxes[:, 1], high)], 1
        )
        # No point within the least found reach can raise an objective, so copies that end there go.
        floor = max(0.0, self._standing.found.min())
        alive = cells.alive & (reaches[:, 0] >= floor)
        cells = Cells(boxes, np.minimum(cells.tops, tops), np.maximum(cells.bases, floor), alive)
        return self.by_radii(
            cells.select(np.asarray((boxes[:, 0] <= boxes[:, 1]).all(axis=1))), np.inf
        ).trimmed()

    def _on_a_grid(self, cells: Cells, table: far.Table) -> Cells:
        """A grid over the a's of these cells, with the δ that the far field leaves to each box."""
        na, d, whole = self._geometry.na, self._geometry.d, cells.merged()
        edges = np.linspace(whole.boxes[0, 0, :na], whole.boxes[0, 1, :na], _GRID[na - 1] + 1).T
        grid = whole.select([0] * _GRID[na - 1] ** na)
        grid.boxes[:, 0, :na], grid.boxes[:, 1, :na] = (
            product([*edges[:, :-1]]),
            product([*edges[:, 1:]]),
        )
        grid = self._standing.unsettled(self.by_radii(grid, np.inf))
        if not len(boxes := grid.boxes[:, :, :na]):
            return grid
        slices = Slices(table.forms_for(cells), na)
        alive, bases = grid.alive & slices.holds(boxes).T, _bases(grid)
        radii = np.maximum(self._qth(slices.distances(boxes, np.zeros(d)), alive), bases[:, 0])
        low, high = np.split(np.maximum(self._qth(slices.deltas(boxes), alive), bases), 2, axis=1)
        grid.boxes[:, 0, na:] = np.maximum(grid.boxes[:, 0, na:], -low)
        grid.boxes[:, 1, na:] = np.minimum(grid.boxes[:, 1, na:], high)
        kept = (radii >= 0) & (grid.boxes[:, 0] <= grid.boxes[:, 1]).all(axis=1)
        return self.by_radii(grid._replace(alive=alive).select(kept), radii[kept]).trimmed()

    def _qth(self, ceilings: FloatArray, alive: BoolArray) -> FloatArray:
        """The q-th largest of (copies, cells, …), among the copies that are alive."""
        ceilings[~alive.T] = -np.inf
        return np.asarray(np.partition(ceilings, -self._q, axis=0)[-self._q])


def radius(cells: Cells, ball: Ball | None, centre: FloatArray) -> float:
    """A ceiling on |z - `centre`| over the region's part in these cells."""
    return min(ball[1] + math.dist(centre, ball[0]) if ball else math.inf, cells.radius(centre))


def lengths(
    table: contraction.Table, cells: Cells, ball: Ball | None, reaches: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The same on the contraction's |x| and |u|, for each copy where it is alive and keeps up."""

    def greatest(ceilings: FloatArray) -> FloatArray:
        return np.asarray(np.where(cells.alive[:, : len(reaches)], ceilings, 0.0).max(axis=0))

    distances = np.minimum(cells.radii(table.centre, reaches), radius(cells, ball, table.centre))
    # |x|² = |z - centre|² + Σ (1 / unit² - 1) (z - centre)²
    offsets = np.minimum(np.abs(cells.boxes - table.centre).max(axis=1), 1e30)
    x = np.hypot(distances, np.sqrt(offsets**2 @ (table.units**-2 - 1))[:, None])
    stretch = np.linalg.svd(table.filters.to_u, compute_uv=False).max(initial=0.0)
    u = np.minimum(table.filters.sizes(cells.boxes)[:, None], stretch * np.minimum(distances, 1e30))
    return greatest(x), greatest(u)


def _bases(cells: Cells) -> FloatArray:
    """(cells, 1). Within a base, the copies that are no longer alive may keep up too."""
    return np.where(cells.bases >= 0, cells.bases, -np.inf)[:, None]
