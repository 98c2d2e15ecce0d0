"""The general search against dense grids: every built-in method, and tests with planted regions.

python benchmarks/shapes.py [ridges] [RECORDS]
"""

import itertools
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from enclosures import simulate
from sps_core import ArxData, Region, methods
from sps_core.arrays import BoolArray, FloatArray, product
from sps_core.compiler.threads import one_thread
from sps_core.methods.method import Method
from sps_core.models.record import Draws, Record

MAX_POLE = 0.999
METHODS = {
    "sps, block = 4": methods.Sps(4),
    "iv_sps": methods.IvSps(),
    "closed_loop_sps": methods.ClosedLoopSps(),
    "permutation": methods.Permutation(),
    "ellipsoid": methods.FEllipsoid(),
    "sandwich": methods.Sandwich(),
    "residual bootstrap": methods.Bootstrap("residual"),
    "wild bootstrap": methods.Bootstrap("wild"),
}
#: In coordinates in which the ellipsoid is the unit disc, each with its area.
PLANTED: dict[str, tuple[Callable[[FloatArray, FloatArray], BoolArray], float]] = {
    "ring": (lambda x, y: np.abs(np.hypot(x, y) - 1.25) < 0.25, 1.25 * math.pi),
    "two balls": (lambda x, y: (np.hypot(x, y) < 1) | (np.hypot(x - 4, y) < 0.7), 1.49 * math.pi),
    "two balls apart from the estimate": (
        lambda x, y: np.hypot(np.abs(x) - 3, y - 1) < 0.8,
        1.28 * math.pi,
    ),
    "thin slab": (lambda x, y: (np.abs(x) < 5) & (np.abs(y - 0.1) < 0.02), 0.4),
    "cone": (lambda x, y: (np.abs(y) < x / 5) & (x < 6), 7.2),
    "endless slab": (lambda x, y: np.abs(y) < 0.05, math.inf),
    "endless cone": (lambda x, y: np.abs(y) < x / 20, math.inf),
}


class Outcome(NamedTuple):
    region: Region
    volume: float  #: by a dense grid, or exactly
    bounds: FloatArray
    asked: int  #: p-values


@dataclass(frozen=True)
class Counted(Method):
    """Counts the p-values, and hides whatever else a method could offer the search."""

    inner: Method
    asked: list[int]

    def draw(self, rng: np.random.Generator, n: int, m: int) -> Draws:
        return self.inner.draw(rng, n, m)

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        self.asked.append(len(theta))
        return self.inner.p_values(record, theta, draws)


def record(seed: int, n: int = 100) -> ArxData:
    return simulate(n, [-0.7], [1.0], "laplace", seed).data


def dense(
    data: ArxData, holds: Callable[[FloatArray], BoolArray], half: float, size: int
) -> tuple[float, FloatArray]:
    """The volume and the bounds by a grid of so many radii of the ellipsoid, shifted at random."""
    ellipsoid, shift = data.ellipsoid(), data.estimate[:, None] * 1e6 % 1
    z = product(list(half * (2 * (np.arange(size) + shift) / size - 1)))
    theta = ellipsoid.centre + z @ ellipsoid.axes.T
    theta = theta[holds(theta)]
    cell = (2 * half / size) ** 2 * ellipsoid.volume / math.pi
    return len(theta) * cell, np.stack([theta.min(axis=0), theta.max(axis=0)], axis=1)


def built_in(name: str, seed: int, size: int = 72) -> Outcome:
    data, method, asked = record(seed), METHODS[name], list[int]()
    region = Counted(method, asked).region(data, rng=seed, max_pole=MAX_POLE)
    half = max(2.0, 1.3 * math.sqrt(region.extent / data.ellipsoid().level))

    def holds(theta: FloatArray) -> BoolArray:
        return (method(data, theta, rng=seed) > 0.0501) & (np.abs(theta[:, 0]) <= MAX_POLE)

    region.bounds  # noqa: B018 (its p-values count too)
    return Outcome(region, *dense(data, holds, half, size), sum(asked))


def planted(name: str, seed: int) -> Outcome:
    """Each record turns the shape by another angle."""
    data, (shape, area), asked = record(seed), PLANTED[name], list[int]()
    ellipsoid, (cos, sin) = data.ellipsoid(), (math.cos(seed), math.sin(seed))
    axes = ellipsoid.axes @ np.array([[cos, -sin], [sin, cos]])

    def holds(theta: FloatArray) -> BoolArray:
        return shape(*np.linalg.solve(axes, (theta - ellipsoid.centre).T))

    test = methods.Function(lambda data, theta, m, rng: 1.0 * holds(theta))
    region = Counted(test, asked).region(data)
    region.bounds  # noqa: B018
    bounds = dense(data, holds, 7.0, 700)[1]
    return Outcome(region, area * ellipsoid.volume / math.pi, bounds, sum(asked))


def second_ball_found(d: int, distance: float, smooth: bool, seed: int) -> bool:
    """Beside the ellipsoid lies another of its size, with p-values that rise towards it or not."""
    data, direction = (
        simulate(100, [], [1.0] * d, "laplace", seed).data,
        np.random.default_rng(seed).normal(size=d),
    )
    ellipsoid, centre = data.ellipsoid(), distance * direction / np.linalg.norm(direction)

    def p_values(data: ArxData, theta: FloatArray, m: int, rng: object) -> FloatArray:
        z = np.linalg.solve(ellipsoid.axes, (theta - ellipsoid.centre).T).T
        squares = np.minimum(np.vecdot(z, z), np.vecdot(z - centre, z - centre))
        return np.asarray(0.05**squares if smooth else 1.0 * (squares < 1))

    return methods.Function(p_values).region(data).volume > 1.5 * ellipsoid.volume


def pieces(records: int) -> None:
    for smooth, d in itertools.product((True, False), (2, 3, 4)):
        found = {
            distance: sum(second_ball_found(d, distance, smooth, seed) for seed in range(records))
            for distance in (4, 8)
        }
        kind = "smooth p-values" if smooth else "yes or no"
        print(
            f"{kind}, d = {d}: of {records} second balls it finds, by distance, {found}", flush=True
        )


def beyond_the_bounds(method: Method, data: ArxData, seed: int) -> float:
    """The share of the volume that lies clearly beyond the bounds of a region without a flag.

    A member leaves the errors nearly uncorrelated with the input, which for each a1 fixes b1.
    """
    region, (y, u) = method.region(data, rng=seed, max_pole=MAX_POLE), data.regressors.T
    a = np.linspace(-MAX_POLE, MAX_POLE, 300)
    rest = data.outputs - a[:, None] * y
    middle = rest @ u / (u @ u)
    width = 5 * np.linalg.norm((rest - middle[:, None] * u) * u, axis=1) / (u @ u)
    b = middle[:, None] + width[:, None] * np.linspace(-1, 1, 50)
    theta = np.stack(np.broadcast_arrays(a[:, None], b), axis=2)
    volumes, (low, high) = (
        width[:, None] * (method(data, theta, rng=seed) > 0.0501),
        region.bounds.T,
    )
    is_beyond = (np.abs(theta - (low + high) / 2) > 0.55 * (high - low)).any(axis=2)
    return 0.0 if region.truncated else float(volumes[is_beyond].sum() / max(volumes.sum(), 1e-300))


def ridges(records: int = 500) -> None:
    """Instruments that are nearly parallel give thin regions, which go on after a break."""
    for method in (methods.Lscr(), methods.Lscr("orthogonal"), methods.IvSps()):
        for n in (25, 50):
            missed = np.array([beyond_the_bounds(method, record(s, n), s) for s in range(records)])
            print(
                f"{method}, n = {n}: over 5 % is missed in {np.sum(missed > 0.05)} of {records}, "
                f"and {missed.max():.1%} at most (record {missed.argmax()})",
                flush=True,
            )


def summary(outcomes: list[Outcome]) -> str:
    ratios = np.array([o.region.volume / o.volume for o in outcomes])
    errors = np.array([o.region.volume_error / o.volume for o in outcomes])
    within = [np.mean(np.abs(ratios - 1) <= count * errors) for count in (2, 4)]
    short = [np.max((o.region.bounds - o.bounds) * [1, -1] / np.diff(o.bounds)) for o in outcomes]
    return (
        f"  the mean volume is {ratios.mean():.4f} of the truth, and the median error "
        f"{np.median(errors):.1%}; {within[0]:.1%} lie within two errors, and {within[1]:.1%} "
        f"within four; bounds are short by {np.quantile(short, 0.95):.2%} of their width at the "
        f"95th percentile, and {max(short):.1%} at most"
    )


def main(records: int = 500) -> None:
    pieces(min(records, 100))
    for name in [*PLANTED, *METHODS]:
        outcomes = [(planted if name in PLANTED else built_in)(name, s) for s in range(records)]
        whole = [outcome for outcome in outcomes if not outcome.region.truncated]
        asked = max(outcome.asked for outcome in outcomes)
        print(f"{name}: {records - len(whole)} truncated, up to {asked} p-values", flush=True)
        if whole and outcomes[0].volume < math.inf:
            print(summary(whole), flush=True)


if __name__ == "__main__":
    with one_thread():
        part = ridges if "ridges" in sys.argv else main
        part(*map(int, filter(str.isdigit, sys.argv[1:])))
