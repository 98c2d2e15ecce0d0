"""Ellipsoids that cover the known points of a region, and importance sampling from them.

A point is drawn uniformly from one of the ellipsoids. With q the density of that mixture, the mean
of 1 / q over the draws that hit the region is an unbiased estimate of the covered volume. Each
ellipsoid also has wider twins, whose draws find what it leaves out.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.regions.ellipsoid import ball_volume
from sps_core.regions.frame import Frame
from sps_core.regions.general.scatter import spokes

_DEPTH = 3  # of the halving into pieces
_SAVING = 0.55  # of a piece's volume, under which its halves get ellipsoids of their own
_CLUSTERS = 24
_FEW = 0.3  # the width, in a chart, of a piece with very few hits
_TURNS = 12
_MOST_POINTS = 1500  # that a fit looks at
_EVEN_SHARE = 0.4  # of the draws, which all ellipsoids share alike


class Piece(NamedTuple):
    centre: FloatArray
    axes: FloatArray  #: triangular

    @property
    def volume(self) -> float:
        return ball_volume(len(self.centre)) * math.prod(self.axes.diagonal().tolist())

    def whitened(self, z: FloatArray) -> FloatArray:
        return np.asarray((z - self.centre) @ np.linalg.inv(self.axes).T)

    def squares(self, z: FloatArray) -> FloatArray:
        return np.asarray(np.vecdot(white := self.whitened(z), white))


def enclose(near: FloatArray, far: FloatArray, misses: FloatArray) -> list[Piece]:
    """Far pieces are many, and of any size. `misses` say how large one with few hits may be."""
    groups = ((hits, depth) for hits, depth in ((near, _DEPTH), (far, 2 * _DEPTH)) if len(hits))
    return [
        p for hits, depth in groups for p in _pieces(hits, misses, _enclosing(hits, misses), depth)
    ]


def tightest(pieces: list[Piece], z: FloatArray) -> FloatArray:
    """The axes of the smallest piece that holds each point, (points, d, d)."""
    sizes = [np.where(p.squares(z) <= 1.01, p.volume, np.inf) for p in pieces]
    return np.array([pieces[best].axes for best in np.argmin(sizes, axis=0)])


class Cover:
    """The ellipsoids around the `far` hits are those of the frame's chart, where it reaches."""

    def __init__(self, near: FloatArray, far: FloatArray, misses: FloatArray, frame: Frame) -> None:
        self._frame, d = frame, frame.d
        charted, volumes = self._charted(far) if len(far) else (far, far[:, 0])
        plain = enclose(near, far[~(volumes > 0)], misses)
        clusters = list(_clusters(charted[volumes > 0], volumes[volumes > 0]))
        self._pieces = plain + [piece for piece, _ in clusters]
        widening = 1 / math.sqrt(d + 2)
        factors = [0.5 ** (2 / d), 1.04, 1 + 0.45 * widening, 1 + widening][(d <= 2) :]
        self._parts = [Piece(p.centre, f * p.axes) for p in self._pieces for f in factors]
        self._plain = len(plain) * len(factors)  #: so many of the parts lie in z itself
        self._volumes = np.array([part.volume for part in self._parts])
        self._shares = np.full(len(self._parts), 1 / len(self._parts))
        if clusters:  # their volumes in z differ by many orders
            sizes = np.sqrt([size for _, size in clusters])
            shares = np.append(np.full(len(plain), 1 / max(1, len(plain))), 2 * sizes / sizes.sum())
            self._shares = np.repeat(shares, len(factors)) / (len(factors) * shares.sum())

    def favour(self, hits: FloatArray, weights: FloatArray, widely: bool) -> None:
        """Share out the draws so that the mixture is most like the region that these stand for."""
        densities, shares = self._densities(hits), self._shares
        covered = densities.any(axis=0)
        densities, weights = densities[:, covered], weights[covered]
        for _ in range(_TURNS if weights.any() else 0):  # expectation and maximisation
            parts = (shares + 1e-12)[:, None] * densities
            shares = parts / parts.sum(axis=0) @ weights / weights.sum()
        if widely:  # each piece keeps its share, and spreads it over its twins
            twins = len(shares) // len(self._pieces)
            shares = np.repeat(shares.reshape(-1, twins).mean(axis=1), twins)
        self._shares = _EVEN_SHARE * self._shares + (1 - _EVEN_SHARE) * shares

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        d, ends = len(self._parts[0].centre), np.cumsum(self._shares)
        shares, directions = spokes(rng, count, d)
        part = np.searchsorted(ends[:-1], shares, side="right")
        within = np.clip((ends[part] - shares) / self._shares[part], 0, 1 - 1e-9)
        z = within[:, None] ** (1 / d) * directions
        for index, (centre, axes) in enumerate(self._parts):
            z[part == index] = centre + z[part == index] @ axes.T
        if self._frame.chart and (charted := part >= self._plain).any():
            z[charted] = self._frame.z(self._frame.chart.points(z[charted]))
        return np.asarray(z)

    def weights(self, z: FloatArray) -> FloatArray:
        """1 / q, at points that were drawn."""
        density = self._shares @ self._densities(z)
        return np.asarray(np.divide(1, density, out=np.zeros(len(z)), where=density > 0))

    def _densities(self, z: FloatArray) -> FloatArray:
        rows = [1.0 * (part.squares(z) <= 1) for part in self._parts[: self._plain]]
        if self._parts[self._plain :]:
            charted, volumes = self._charted(z)
            volumes = np.where(volumes > 0, volumes, np.inf)
            rows += [(part.squares(charted) <= 1) / volumes for part in self._parts[self._plain :]]
        return np.asarray(np.array(rows) / self._volumes[:, None])

    def _charted(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Their coordinates, and the volume in z of a unit of those; NaN beyond the chart."""
        frame = self._frame
        assert frame.chart
        coordinates, volumes = frame.chart.coordinates(frame.theta(z))
        return coordinates, volumes * ball_volume(frame.d) / frame.ellipsoid.volume


def _clusters(points: FloatArray, volumes: FloatArray) -> Iterator[tuple[Piece, float]]:
    """Ellipsoids around neighbours in a chart, each with its rough volume in z."""
    nearest, distances = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    # The next centre is the point that is farthest from the others, and lies in most volume.
    urgency = volumes ** (1 / points.shape[1])
    for index in range(min(_CLUSTERS, -(-len(points) // 8))):
        centre = points[np.argmax(distances * urgency) if index else volumes.argmax()]
        own = np.linalg.norm(points - centre, axis=1)
        nearest, distances = np.where(own < distances, index, nearest), np.minimum(own, distances)
    for index in np.unique(nearest):
        own = points[nearest == index]
        piece = _enclosing(own, own[:1] + _FEW / math.sqrt(points.shape[1]), turns=3)
        yield piece, piece.volume * float(volumes[nearest == index].mean())


def _pieces(hits: FloatArray, misses: FloatArray, whole: Piece, depth: int) -> Iterator[Piece]:
    yield whole
    if not depth or len(hits) < 2 * hits.shape[1] + 2:
        return
    white = whole.whitened(hits)
    one = white[np.vecdot(white, white).argmax()]
    other = white[np.vecdot(white - one, white - one).argmax()]
    for _ in range(4):  # two means
        side = white @ (one - other) > (one @ one - other @ other) / 2
        if side.all() or not side.any():
            return
        one, other = white[side].mean(axis=0), white[~side].mean(axis=0)
    halves = [(hits[own], _enclosing(hits[own], misses)) for own in (side, ~side)]
    if sum(piece.volume for _, piece in halves) < _SAVING * whole.volume:
        for own, piece in halves:
            yield from _pieces(own, misses, piece, depth - 1)


def _enclosing(hits: FloatArray, misses: FloatArray, turns: int = _TURNS) -> Piece:
    """Nearly the smallest ellipsoid that holds them, by Titterington's weights; wider if few."""
    count, d = hits.shape
    floor = 1e-7 * (np.ptp(hits, axis=0).max() + 1e-6)
    if count <= d + 1:
        floor = np.linalg.norm(misses - hits[0], axis=1).min(initial=1 + np.abs(hits).max()) / 2
    chosen = hits
    for turn in range(turns + 1):
        if turn < 2:
            weights = np.full(len(chosen), 1 / len(chosen))
        centre = weights @ chosen
        spread = (chosen - centre).T * weights @ (chosen - centre) + floor**2 * np.eye(d)
        piece = Piece(centre, np.linalg.cholesky(spread))
        squares = piece.squares(chosen)
        if not turn and count > _MOST_POINTS:
            chosen = hits[np.argpartition(squares, -_MOST_POINTS)[-_MOST_POINTS:]]
        weights = weights * (1 + squares) / (weights @ (1 + squares))
    radius = math.sqrt(max(piece.squares(hits).max(), d))
    return Piece(centre, piece.axes * radius * (1 + (d + 1) / count) ** (1 / d))
