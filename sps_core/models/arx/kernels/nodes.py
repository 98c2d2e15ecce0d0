"""Nodes: choose the patches of a in which interpolated rows are cheaper than exact ones.

Let A be the polynomial at a patch's centre, and Δ_j its change from there to the face j. Then

    κ_j = max over ω of |Δ_j / A|,    r_j = (1 - Σ_{l ≠ j} κ_l) / κ_j,    ρ_j = r_j + √(r_j² - 1).

Models stay stable for r_j half-widths along edge j, so Chebyshev coefficients fall by the *decay*
ρ_j at each degree, and the edge gets log(1 / accuracy) / log ρ_j nodes, or at least five. With
several poles, the maximum is taken over a grid of ω and the poles' own angles.

    a       (rows, na)
    z       (rows, na)  a in the coordinates in which regions are round
    centre  (na,)
    edges   (na, na)    column j holds the coefficients of Δ_j
"""

import math
from collections.abc import Iterator

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.jit import Floats2, helper, kernel
from sps_core.compiler.vectors import absolute_sum
from sps_core.models.arx.kernels.comparison import Ranking
from sps_core.models.arx.kernels.interpolant import SLOWEST_DECAY, Interpolant, Patch
from sps_core.models.arx.kernels.rows import Rows

_SHORTEST_RECORDS = 30, 1000  # at one pole and two; below, an exact row is as cheap as any
_LEAST_WORK = 4000  # rows times samples that repay setting a patch up
ACCURACY = 2e-9  # about where a further node costs as much as the exact rows that it saves
_FEWEST_NODES = 5  # tables are quadratics in a times filters, so they decay only from degree 2 on
_MOST_FLOATS = 2**25  # in all the interpolants that are kept
_MOST_KEPT = 24
_FREQUENCIES = np.linspace(0, math.pi, 33)


class Nodes:
    """The contract of `Rows.fill`, by interpolation wherever that is cheaper and settles it."""

    def __init__(self, rows: Rows) -> None:
        self._rows, na = rows, rows.design.na
        self._kept: list[Interpolant] = []
        # Regions are round in the coordinates `whiten @ a`, so patches are boxes in those.
        self._whiten = rows.design.factor[0, :na, :na] * rows.design.scale[0]
        self._axes = rows.design.inverse[0, :na, :na] / rows.design.scale[0]
        self._fewest_rows = max(_FEWEST_NODES**na + 3, _LEAST_WORK // rows.design.n)
        self._most_nodes = min(max(rows.design.n // 4, 24), _MOST_FLOATS // rows.table_size)

    @staticmethod
    def suits(rows: Rows) -> bool:
        design = rows.design
        regular = all(design.factor[0].diagonal().tolist()[: design.na])
        shortest = _SHORTEST_RECORDS[design.na > 1] * 10 ** max(0, design.na - 2)
        return design.na > 0 and design.n >= shortest and regular

    def fill(self, ranking: Ranking, a: FloatArray, reach: float) -> None:
        """Try the nodes that there are, then new ones for the rows still open, then exact rows."""
        for nodes in reversed(self._kept):
            if reach <= nodes.reach:
                nodes.fill(ranking, a, reach, beyond=len(self._kept) == 1)
                if not ranking.left:
                    return
        if ranking.left >= self._fewest_rows:
            rest = a.compress(~ranking.settled, axis=0)
            for nodes in self._fitted(rest, reach, ACCURACY / ranking.comparisons):
                nodes.fill(ranking, a, reach)
                if not ranking.left:
                    return
        if ranking.left:
            self._rows.fill(ranking, a, reach)

    def _fitted(self, a: FloatArray, reach: float, accuracy: float) -> Iterator[Interpolant]:
        """New interpolants for these rows, which are kept too."""
        with np.errstate(all="ignore"):
            patches = list(self._patches(a, accuracy))
        for patch in patches:
            with np.errstate(all="ignore"):
                self._kept.append(Interpolant(self._rows, patch, reach))
            while (
                len(self._kept) > _MOST_KEPT or sum(n.size for n in self._kept[1:]) > _MOST_FLOATS
            ):
                del self._kept[0]
            yield self._kept[-1]

    def _patches(self, a: FloatArray, accuracy: float) -> Iterator[Patch]:
        """Boxes that hold more of these rows than they need nodes. Other boxes are halved."""
        if len(a) < self._fewest_rows:
            return
        z = a.dot(self._whiten.T)
        centre, edges, middle = _box(z, self._whiten, self._axes)
        if not math.isfinite(sum(middle.tolist())):
            return
        kappas = _kappas(centre, edges)
        decays = [decay_at((1 - sum(kappas) + kappa) / kappa) for kappa in kappas]
        if min(decays) >= SLOWEST_DECAY:
            counts = [node_count(decay, accuracy) for decay in decays]
            if math.prod(counts) + 2 < len(a) and math.prod(counts) <= self._most_nodes:
                yield Patch(centre, edges, decays, counts)
                return
        axis = int(np.argmax(kappas if max(kappas) < 1 else np.abs(edges).sum(axis=0)))
        lower = z[:, axis] < middle[axis]
        for half in (lower, ~lower) if 0 < lower.sum() < len(a) else ():
            yield from self._patches(a[half], accuracy)


@kernel
def _box(z: Floats2, whiten: Floats2, axes: Floats2) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The centre and the edges in a of a box around these z, and its centre in z."""
    na = len(axes)
    centre, edges, middle = np.zeros(na), np.empty((na, na)), np.empty(na)
    for j in range(na):
        low = high = z[0, j]
        for row in range(len(z)):
            low, high = np.minimum(low, z[row, j]), np.maximum(high, z[row, j])  # which keep a NaN
        middle[j] = (low + high) / 2
        half = half_width(low, high, absolute_sum(whiten[j]))
        for i in range(na):
            centre[i] += axes[i, j] * middle[j]
            edges[i, j] = axes[i, j] * half
    return centre, edges, middle


@helper
def half_width(low: float, high: float, unit: float) -> float:
    """Of a patch that holds both, whatever the rounding, and is never empty."""
    return (high - low) / 2 * (1 + 1e-9) + 1e-12 * unit


def _kappas(centre: FloatArray, edges: FloatArray) -> list[float]:
    """The gain of Δ / A along each edge. Tables are analytic while their sum stays below 1."""
    if len(centre) == 1:
        return [abs(float(edges[0, 0])) / max(1 - abs(float(centre[0])), 1e-100)]
    poles = np.roots([1.0, *centre])
    if not np.abs(poles).max(initial=0.0) < 1:
        return [1e100] * len(centre)
    delays = np.exp(
        np.outer(np.r_[_FREQUENCIES, np.angle(poles)], -1j * np.arange(1, len(centre) + 1))
    )
    return list(np.abs(delays @ edges / (1 + delays @ centre)[:, None]).max(axis=0))


@helper
def decay_at(distance: float) -> float:
    """That of the Bernstein ellipse through a singularity so many half-widths from the centre."""
    return distance + math.sqrt(distance * distance - 1) if distance > 1 else 1.0


@helper
def node_count(decay: float, accuracy: float) -> int:
    return max(_FEWEST_NODES, math.ceil(math.log(1 / accuracy) / math.log(decay)))
