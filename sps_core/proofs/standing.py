"""How far the region is known to reach, and how far it is not yet ruled out."""

from collections.abc import Callable

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.proofs.cells import Cells
from sps_core.proofs.geometry import Geometry

_MARGIN = 0.98  # of the tolerance, so that the last rounding cannot undo `tight`


class Standing:
    """Each array has a value for each objective of `cells`."""

    def __init__(
        self, geometry: Geometry, holds: Callable[[FloatArray], BoolArray], tolerance: float
    ) -> None:
        self._geometry, self._holds, self._tolerance = geometry, holds, _MARGIN * tolerance
        count = 2 * geometry.d + 1
        self.found = np.full(count, -np.inf)  #: attained by `points`, which lie in the region
        self.points = np.full((count, geometry.d), np.nan)
        self.settled = np.full(count, -np.inf)  #: the greatest top of the cells that are done with
        self.units = np.ones(count)  #: what a tolerance is a share of: the reach, and the widths

    def include(self, z: FloatArray) -> None:
        """Points that are known to lie in the region."""
        if len(z):
            values = np.column_stack([np.linalg.norm(z, axis=1), z @ self._geometry.directions.T])
            better = values.max(axis=0) > self.found
            self.points[better] = z[values.argmax(axis=0)][better]
            self.found = np.maximum(self.found, values.max(axis=0))
            widths = self.found[1:].reshape(2, -1).sum(axis=0)
            self.units = np.maximum(np.concatenate([self.found[:1], widths, widths]), 1e-9)

    def offer(self, z: FloatArray) -> None:
        """Points that the exact indicator decides on."""
        if len(z):
            self.include(z[self._holds(z)])

    def aims(self, tolerance: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What is found, the goals for a round at about this tolerance, and their allowances."""
        rough = min(tolerance, 1.0) if tolerance > 1.5 * self._tolerance else self._tolerance
        allowances = rough * self.units
        return self.found, np.maximum(self.found + allowances, self.settled), allowances

    def excess(self, tops: FloatArray) -> float:
        """The least tolerance that these cells meet."""
        top = tops.max(axis=0)
        open_ = top > self.aims(0.0)[1]
        return float(np.max((top[open_] - self.found[open_]) / self.units[open_], initial=0.0))

    def settle(self, tops: FloatArray) -> None:
        self.settled = np.maximum(self.settled, tops.max(axis=0, initial=-np.inf))

    def unsettled(self, cells: Cells) -> Cells:
        """Settle those that need no more work, and return the others."""
        open_ = np.asarray((cells.tops > self.aims(0.0)[1]).any(axis=1))
        if open_.all():
            return cells
        self.settle(cells.tops[~open_])
        return cells.select(open_)
