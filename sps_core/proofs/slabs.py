"""Work off the cells, the loosest first, in slabs that share a pass over the record.

A slab goes from the far field to the contraction, and then to the near field, as far as it needs
each. It is mostly split along the a's. These choices decide how tight the result is, and nothing
else, so they need no proof.
"""

import enum
import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.proofs import branching, contraction, far, near
from sps_core.proofs.cells import Cells
from sps_core.proofs.geometry import Geometry
from sps_core.proofs.narrowing import Ball, Narrowing, lengths
from sps_core.proofs.standing import Standing

_MOST_REFINED_PARAMETERS = 8  # beyond, no budget of cells could halve each axis a few times
_MOST_NEAR_PARAMETERS = 4  # beyond, a few cells of the near field cost as much as a pass
_FEW_PARAMETERS = 3  # up to which cells are so cheap that they are worth the last hundredths
_NEAR_KAPPA = 0.3
_TAME_GAIN = 1e6
_CELLS_AT_ONCE = 4096
_KEPT_BYTES = 2**27  # of tables, for the slabs that wait
_CHECKS = 0.2, 0.4, 0.8  # shares of the budget
_GAIN = 0.1  # of the worst excess, from one check to the next
_POLES_FIRST = 5.0  # the weight of a width in z_a, since half a ball in δ is as wide as the whole
_FIT, _LEAST_UNIT = 0.25, 0.3  # the contraction's units are a slab's relative widths to this power
_PROBES = 5  # copies, which show whether the contraction is worth a pass
_PROMISING, _HOPELESS, _ROUGH = 1.0, 1.0, 0.05  # rests and losses, as shares of the squared radius


class Stage(enum.Enum):
    FAR = enum.auto()
    CONTRACTION = enum.auto()
    NEAR = enum.auto()


@dataclass
class Slab:
    cells: Cells
    copies: IntArray  #: those that `cells.alive` speaks of
    reaches: FloatArray  #: of each copy: a ceiling on |z| where it is alive and keeps up
    stage: Stage
    ball: Ball | None = None
    table: branching.Table | None = None  #: of its stage, once the cells can be refined


def pass_cost(na: int, d: int, copies: int) -> int:
    """In cells, whatever the record's length."""
    return copies * (na + 1) * (d + 1) // 4


class Prover:
    """At any moment, the region lies in the waiting cells or under the standing's `settled`."""

    def __init__(self, geometry: Geometry, m: int, q: int, standing: Standing) -> None:
        self._geometry, self._q, self._standing = geometry, q, standing
        self._narrowing = Narrowing(geometry, q, standing)
        self._waiting: list[tuple[float, int, Slab]] = []
        self._order, self._kept, self.spent, self._unfinished = itertools.count(), 0, 0, False
        na, d = geometry.na, geometry.d
        self._is_large, self._has_stalled = d > _MOST_NEAR_PARAMETERS, False
        box, tops = np.full((2, d), np.inf) * [[-1], [1]], np.full(2 * d + 1, np.inf)
        if na:
            corners = geometry.z_a(geometry.corners)
            box[:, :na] = corners.min(axis=0), corners.max(axis=0)
            self._far = far.FarField(geometry)
        root = Cells(box[None], tops[None], np.full(1, -np.inf), np.ones((1, m - 1), np.bool_))
        root = self._narrowing.by_radii(root, np.inf)
        slab = Slab(root, np.arange(1, m), np.full(m - 1, np.inf), Stage.FAR)
        self._add(slab) if na else self._contract(slab)  # which is exact without poles

    def work(self, budget: float, progress: Callable[[float], None]) -> None:
        """The last hundredths cost most, so a proof that is nearly tight gets less than all.

        Beyond a few parameters, so does one that has stopped gaining.
        """
        is_small = self._geometry.d <= _FEW_PARAMETERS
        least = 0.25 if is_small else 0.02
        checks, before = [share * budget for share in _CHECKS], math.nan
        while self._waiting:
            excess = -self._waiting[0][0]
            if checks and self.spent >= checks[0]:
                self._has_stalled = not is_small and (1 - _GAIN) * before <= excess < math.inf
                checks, before = checks[1:], excess
            allowed = budget * min(1.0, least + 24 * min(excess, 1.0) ** 3)
            if self.spent >= allowed or self._has_stalled:
                progress(1.0)
                break
            slab = heapq.heappop(self._waiting)[2]
            self._kept -= slab.table.bytes if slab.table else 0
            slab.cells = self._standing.unsettled(slab.cells)
            if not len(slab.cells.boxes):
                continue
            if slab.table or slab.stage is Stage.NEAR:
                self._refine(slab, int(min(_CELLS_AT_ONCE, max(1, allowed - self.spent))))
            elif slab.stage is Stage.CONTRACTION:
                self._contract(slab)
            else:
                self._approach(slab)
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
        if tops[0] < np.inf and not self._is_tame(np.zeros(geometry.d)):
            return "the estimate is unstable or nearly so, and only a loose argument applies there"
        slack = near.slack(geometry) * np.hypot(np.sqrt(geometry.freedom), max(found[0], 0.0))
        if self._unfinished and not (tops <= found + 4 * slack).all():
            why = "it had stopped gaining" if self._has_stalled else "the budget was spent"
            return f"{why}, and a larger effort may narrow the bounds"
        if geometry.d > _MOST_REFINED_PARAMETERS:
            return f"with over {_MOST_REFINED_PARAMETERS} parameters, only a loose argument applies"
        return "the allowance for rounding is wider than the tolerance"

    def _add(self, slab: Slab) -> None:
        slab.cells = self._standing.unsettled(slab.cells)
        if not len(slab.cells.boxes):
            return None
        if slab.table and self._kept + slab.table.bytes > _KEPT_BYTES:
            slab.table = None
        if not slab.table:
            needed = slab.cells.alive.any(axis=0)
            if np.count_nonzero(needed) < self._q:  # then no cell reaches beyond its base
                within = self._narrowing.by_radii(slab.cells, slab.cells.bases)
                return self._standing.settle(within.tops)
            alive = np.ascontiguousarray(slab.cells.alive[:, needed])
            slab.copies, slab.reaches = slab.copies[needed], slab.reaches[needed]
            slab.cells = slab.cells._replace(alive=alive)
        self._kept += slab.table.bytes if slab.table else 0
        priority = -self._standing.excess(slab.cells.tops)
        return heapq.heappush(self._waiting, (priority, next(self._order), slab))

    def _charge(self, copies: int) -> None:
        self.spent += (150 if self._is_large else 50) + pass_cost(
            self._geometry.na, self._geometry.d, copies
        )

    def _approach(self, slab: Slab) -> None:
        """Apply the far field, and find out what can take over."""
        geometry, narrowing, loss = self._geometry, self._narrowing, 0.0
        self._charge(len(slab.copies))
        if not self._far.obstacle:
            table = self._far_table(slab)
            slab.cells = narrowing.by_far_ellipsoids(slab.cells, table)
            if len(slab.cells.boxes) and geometry.d <= 2 and self._is_small(slab):
                return self._hand_on(slab)
            slab.cells, slab.ball = narrowing.by_far_slices(slab.cells, table)
            if not len(slab.cells.boxes):
                return None
            slab.reaches = np.minimum(slab.reaches, narrowing.far_reaches(slab.cells, table))
            loss = geometry.freedom * table.filters.size(slab.cells.boxes) ** 2
        if (square := slab.cells.tops[:, 0].max() ** 2) == math.inf:
            is_stuck = self._far.obstacle or loss < _ROUGH  # no smaller slab would be bounded
            return self._standing.settle(slab.cells.tops) if is_stuck else self._split(slab)
        if geometry.d > 2 and loss < _HOPELESS * square and self._is_promising(slab):
            slab.stage = Stage.CONTRACTION
            return self._add(slab)
        is_loose = loss > _ROUGH * square and geometry.d > _FEW_PARAMETERS
        return self._split(slab) if is_loose else self._hand_on(slab)

    def _is_promising(self, slab: Slab) -> bool:
        if not (probe := self._contraction_table(slab, slab.copies[:_PROBES])):
            return False
        rests = probe.rests(*lengths(probe, slab.cells, slab.ball, slab.reaches[:_PROBES]))
        # With many parameters it pays to be rid of some copies, and otherwise only to finish.
        rest = np.quantile(rests, 0.25 if self._is_large else 1.0, method="lower")
        return bool(rest < _PROMISING * slab.cells.tops[:, 0].max() ** 2)

    def _contract(self, slab: Slab) -> None:
        self._charge(len(slab.copies))
        if not (table := self._contraction_table(slab, slab.copies)):
            return self._hand_on(slab)
        slab.cells = self._narrowing.by_contraction(slab.cells, table, slab.ball, slab.reaches)
        if not len(slab.cells.boxes):
            return None
        hull, (x, u) = slab.cells.hull(), lengths(table, slab.cells, slab.ball, slab.reaches)
        rests = table.rests(x, u)
        whole, thin = (self._typical(own, slab) for own in (rests, table.rests(x, 0.0)))
        if self._geometry.na and whole > _ROUGH * slab.cells.tops[:, 0].max() ** 2:
            if (2 * np.abs(hull.mean(axis=0) - table.centre) > hull[1] - hull[0]).any():
                return self._add(slab)  # it has shrunk away from the centre, so a new one pays
            if thin < 0.6 * whole:
                return self._split(slab)
            if self._is_large and whole == math.inf:
                return self._split(replace(slab, stage=Stage.FAR))
        if self._geometry.d > _MOST_REFINED_PARAMETERS or not np.isfinite(hull).all():
            return self._standing.settle(slab.cells.tops)
        slab.stage, slab.table = Stage.CONTRACTION, branching.Table.of_quadrics(table.forms, rests)
        return self._add(slab)

    def _typical(self, rests: FloatArray, slab: Slab) -> float:
        """Of the copies that are alive: the median, or with many parameters the q-th largest."""
        own = np.sort(rests[slab.cells.alive.any(axis=0)])
        place = len(own) - self._q if self._is_large else len(own) // 2
        return float(own[place]) if 0 <= place < len(own) else 0.0

    def _hand_on(self, slab: Slab) -> None:
        """To a close argument if it is small enough, and else in pieces to the far field."""
        if self._is_small(slab) and self._is_large:
            return self._halve(replace(slab, stage=Stage.CONTRACTION, table=None))
        if self._is_small(slab):
            return self._add(Slab(slab.cells, slab.copies, slab.reaches, Stage.NEAR))
        if self._geometry.na and self._kappas(slab.cells.hull()).sum() >= _NEAR_KAPPA:
            return self._split(Slab(slab.cells, slab.copies, slab.reaches, Stage.FAR))
        return self._standing.settle(slab.cells.tops)

    def _refine(self, slab: Slab, most: int) -> None:
        geometry, standing = self._geometry, self._standing
        if not slab.table:
            origin = slab.cells.hull()[:, : geometry.na].mean(axis=0)
            slab.table = branching.Table.of_near_field(near.table(geometry, origin, slab.copies))
            self._charge(0)
        aims = standing.aims(standing.excess(slab.cells.tops) / 3)
        result = branching.refine(geometry, slab.table, slab.cells, self._q, *aims, most)
        self.spent += max(1, result.tested)
        standing.offer(result.candidates)
        slab.cells = standing.unsettled(result.leaves)
        if not (result.stale and len(slab.cells.boxes)):
            return self._add(slab)
        if slab.stage is Stage.NEAR:
            return self._split(slab)
        return self._hand_on(slab) if geometry.na else self._standing.settle(slab.cells.tops)

    def _split(self, slab: Slab) -> None:
        """Along the axis that changes A most. A piece around the estimate is best left whole."""
        geometry, hull = self._geometry, slab.cells.hull()
        if slab.stage is Stage.NEAR:
            weights = self._kappas(hull)
        else:
            a = geometry.damped(geometry.a(hull[:, : geometry.na].mean(axis=0)), 0.995)
            weights = (
                np.linalg.norm(geometry.filters(a).to_u, axis=0)
                * np.diff(hull, axis=0)[0, : geometry.na]
            )
        low, high = hull[:, axis := int(np.argmax(weights))]
        core = max(self._standing.found[0], (high - low) / 6)
        places = [-core, core] if low < -1.3 * core and high > 1.3 * core else [(low + high) / 2]
        self._cut(slab, axis, places)

    def _halve(self, slab: Slab) -> None:
        """Along its widest axis, which need not be one of z_a."""
        low, high = slab.cells.hull()
        weights = np.where(np.arange(len(low)) < self._geometry.na, _POLES_FIRST, 1.0)
        axis = int(np.argmax(weights * (high - low)))
        self._cut(slab, axis, [(low[axis] + high[axis]) / 2])

    def _cut(self, slab: Slab, axis: int, places: list[float]) -> None:
        for piece in slab.cells.cut(axis, places):
            self._add(Slab(piece.trimmed(), slab.copies, slab.reaches.copy(), slab.stage))

    def _far_table(self, slab: Slab) -> far.Table:
        geometry, hull = self._geometry, slab.cells.hull()[:, : self._geometry.na]
        holds_estimate = bool((hull[0] < 0).all() and (hull[1] > 0).all())
        width = float((np.abs(geometry.to_a) @ (hull[1] - hull[0])).max())
        a = geometry.a(np.zeros(geometry.na) if holds_estimate else hull.mean(axis=0))
        return self._far.table(a, 0.995 if holds_estimate else 1 - min(0.3, width / 4), slab.copies)

    def _contraction_table(self, slab: Slab, copies: IntArray) -> contraction.Table | None:
        if not self._is_tame(centre := slab.cells.centre()):
            return None
        widths = np.clip(np.abs(slab.cells.hull() - centre).max(axis=0), 1e-30, 1e30)
        units = np.maximum((widths / widths.max()) ** _FIT, _LEAST_UNIT)
        return contraction.table(self._geometry, centre, units, copies)

    def _is_tame(self, z: FloatArray) -> bool:
        """Whether 1 / A at this point leaves enough digits for the two close arguments."""
        return self._geometry.gain(self._geometry.a(z[: self._geometry.na])) < _TAME_GAIN

    def _is_small(self, slab: Slab) -> bool:
        hull = slab.cells.hull()
        is_small = np.isfinite(hull).all() and self._kappas(hull).sum() < _NEAR_KAPPA
        return bool(is_small and self._geometry.d <= _MOST_REFINED_PARAMETERS)

    def _kappas(self, hull: FloatArray) -> FloatArray:
        """What each axis of z_a adds to the gain of G over the hull."""
        geometry, own = self._geometry, hull[:, : self._geometry.na]
        if self._is_tame(middle := own.mean(axis=0)):
            return np.asarray(geometry.kappas(geometry.a(middle)) * (own[1] - own[0]) / 2)
        steps = np.abs(geometry.to_a).sum(axis=0) * (own[1] - own[0])
        return np.asarray(1e6 * steps / max(steps.max(), 1e-300) + 1)
