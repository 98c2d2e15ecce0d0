"""Hold the proofs against a dense search, and count the pieces that the region's own search misses.

    python benchmarks/enclosures.py sound [RECORDS] [FIRST]
    python benchmarks/enclosures.py tight
    python benchmarks/enclosures.py larger [RECORDS] [FIRST]
    python benchmarks/enclosures.py bands [RECORDS]
    python benchmarks/enclosures.py missed

The dense search shares nothing with the proof or with `SPS.region`, but the indicator.
"""

import math
import sys
import time
from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.signal import freqz, lfilter

from sps_core import SPS, ArxData, Proof
from sps_core.arrays import BoolArray, FloatArray, product
from sps_core.models.arx.indicator import ArxIndicator
from sps_workflow.bench import baseline
from sps_workflow.simulation.memory import keep_freed_memory

MAX_POLE = 0.999
NOISES: dict[str, Callable[[np.random.Generator, int], FloatArray]] = {
    "laplace": lambda rng, n: rng.laplace(0, math.sqrt(0.05), n),
    "cauchy": lambda rng, n: 0.3 * rng.standard_cauchy(n),
    "sparse": lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.2),
    "rademacher": lambda rng, n: rng.choice([-0.5, 0.5], n),
}
ORDERS = [(1, 1)] * 10 + [(0, 1), (0, 2), (0, 3), (1, 0), (1, 2), (1, 2), (2, 0), (2, 1), (2, 2)]
ORDERS += [(2, 2), (3, 0), (3, 1), (3, 3), (4, 1), (4, 2), (5, 1), (6, 0), (6, 2)]
OVERLOAD = 9.9e37


def simulate(n: int, a: list[float], b: list[float], noise: str, seed: int) -> SPS:
    rng, rest = np.random.default_rng(seed), np.zeros(max(len(a), len(b)))
    u = np.r_[rest, lfilter([1], [1, -0.75], rng.normal(size=n))]
    y = lfilter([1], [1, *a], lfilter([0, *b], [1], u) + np.r_[rest, NOISES[noise](rng, n)])
    return SPS(ArxData(y, u, len(a), len(b)), 100, 5, rng=rng)


def larger(order: int, n: int, seed: int, inputs: int = 1) -> SPS:
    """The poles are 0.8 e^(±0.5i), and then 0.5 or 0.7 e^(±1.6i). The inputs share their B."""
    rng, pair = np.random.default_rng(seed), np.array([1j, -1j])
    poles = [*0.8 * np.exp(0.5 * pair), *([0.5] if order == 3 else 0.7 * np.exp(1.6 * pair))]
    a = {1: [1, -0.7], 2: [1, -1.5, 0.7]}.get(order) or np.poly(poles).real.tolist()
    u = np.pad(lfilter([1], [1, -0.75], rng.normal(size=(n, inputs)), axis=0), ((order, 0), (0, 0)))
    driven = lfilter([0, 1, 0.5, 0.2, -0.3][: order + 1], [1], u.sum(axis=1))
    y = lfilter([1], a, driven + np.r_[np.zeros(order), NOISES["laplace"](rng, n)])
    return SPS(ArxData(y, u, order, order), 100, 5, rng=rng)


def random_stable(order: int, n: int, seed: int) -> SPS:
    """The poles' moduli are uniform up to 0.95, each pair is complex or real, and B is Gaussian."""
    rng = np.random.default_rng([order, seed])
    poles = (rng.uniform(-0.95, 0.95, order)).astype(complex)
    for first in range(0, order - 1, 2):
        if rng.random() < 0.5:
            poles[first : first + 2] = poles[first] * np.exp(
                rng.uniform(0, np.pi) * np.array([1j, -1j])
            )
    return simulate(
        n, np.poly(poles).real[1:].tolist(), rng.normal(size=order).tolist(), "laplace", seed
    )


def awkward(seed: int, longest: int = 4000) -> SPS:
    """Samples that the model does not use hold an instrument's code for an overload."""
    rng = np.random.default_rng([1, seed])
    na, nb = ORDERS[rng.integers(len(ORDERS))]
    nk, inputs = int(rng.integers(6)), int(rng.choice([1, 1, 1, 2, 3])) * (nb > 0)
    intercept, block = bool(rng.random() < 0.4), int(rng.choice([1, 1, 1, 2, 5]))
    moduli = np.where(rng.random(na) < 0.5, rng.random(na), 1 - 10 ** rng.uniform(-3, -1, na))
    poles = (moduli * rng.choice([-1, 1], na)).astype(complex)
    for first in (j for j in range(0, na - 1, 2) if rng.random() < 0.5):
        angles = rng.uniform(0, np.pi) * np.array([1j, -1j])
        poles[first : first + 2] = moduli[first] * np.exp(angles)
    d, start = na + nb * inputs + intercept, max(na, (nk + nb - 1) * (nb > 0))
    least, longest = d + 2, longest if d <= 4 else min(longest, 1000)
    length = start + round(least * (longest / least) ** rng.random() ** (1.5 if d <= 2 else 0.7))
    u = lfilter([1], [1, -0.75], rng.normal(size=(length, inputs)), axis=0)
    forcing = NOISES[str(rng.choice(list(NOISES)))](rng, length)
    for own in u.T:
        forcing = forcing + lfilter(np.r_[np.zeros(nk), rng.normal(size=nb)], [1], own)
    y = lfilter([1], np.atleast_1d(np.poly(poles)).real, forcing)
    offsets = intercept * rng.normal(size=1 + inputs) * 10 ** rng.uniform(-1, 8, 1 + inputs)
    y, u = y + offsets[0], u + offsets[1:]
    y[: start - na] = u[: max(0, start - nk - nb + 1)] = u[length - nk :] = OVERLOAD
    return SPS(ArxData(y, u, na, nb, nk, intercept), 100, 5, rng=rng, block=block)


def stable(a: FloatArray) -> BoolArray:
    na = a.shape[1]
    companions = np.eye(na, k=-1) - np.eye(na)[:, :1] * a[:, None]
    return np.asarray((np.abs(np.linalg.eigvals(companions)) <= MAX_POLE).all(axis=1))


def evolved(sps: SPS, rng: np.random.Generator, count: int = 1500) -> FloatArray:
    """For many parameters: random points at many scales, and then around the outermost."""
    data, axes = sps.data, sps.data.ellipsoid().axes

    def members(z: FloatArray) -> FloatArray:
        z = z[stable((data.estimate + z @ axes.T)[:, : data.na])]
        return np.asarray(z[sps.contains(data.estimate + z @ axes.T)])

    def steps(scales: FloatArray) -> FloatArray:
        return rng.normal(size=(len(scales), data.d)) * scales[:, None] / math.sqrt(data.d)

    z = members(steps(10 ** rng.uniform(-0.5, 1.5, 3 * count)))
    for turn in range(16 if len(z) else 0):
        values = np.c_[(z**2).sum(axis=1), z @ axes.T, -z @ axes.T]
        edges = z[rng.choice(values.argmax(axis=0), count)]
        sizes = np.linalg.norm(edges, axis=1) * 0.8**turn * 10 ** rng.uniform(-1, 0, count)
        z = np.concatenate([z, members(edges + steps(sizes))])
    return np.asarray(data.estimate + z @ axes.T)


def dense_search(sps: SPS, seed: int) -> FloatArray:
    """Points of the region, from grids at many scales and then from shrinking ones at its edges."""
    data, rng = sps.data, np.random.default_rng([2, seed])
    na, d, ellipsoid = data.na, data.d, data.ellipsoid()
    if not ellipsoid.volume > 0:  # as in a record of zeros, there is no scale to search at
        return np.empty((0, d))
    if d > 4:
        return evolved(sps, rng)
    size = {1: 4096, 2: 160, 3: 32, 4: 14}[d]
    if na == d:  # every point takes a pass over the record
        size = round(size * min(1.0, 30 / data.n) ** (1 / d))

    def members(centre: FloatArray, half: FloatArray, count: int) -> FloatArray:
        lines = [
            centre[j] + half[j] * (np.arange(count) + rng.random()) * 2 / count - half[j]
            for j in range(d)
        ]
        rows, columns = product(lines[:na]), product(lines[na:])
        a = data.estimate[:na] + rows @ ellipsoid.axes[:na, :na].T
        rows = rows[stable(a)]
        unit = math.sqrt(ellipsoid.level) * data.design.scale[0]

        def locate(row: np.ndarray, point: np.ndarray) -> FloatArray:
            return np.asarray(data.estimate + np.c_[rows[row], columns[point]] @ ellipsoid.axes.T)

        if not len(rows):
            return np.empty((0, d))
        a = data.estimate[:na] + rows @ ellipsoid.axes[:na, :na].T
        ranks = ArxIndicator(data, sps.indicator().signs, sps.permutation).ranks_on_rows(
            a, unit * columns.T[None].copy(), locate, sps.q
        )
        row, point = np.nonzero(ranks <= sps.m - sps.q)
        return np.asarray(np.c_[rows[row], columns[point]])

    reach = np.abs(np.linalg.inv(ellipsoid.axes[:na, :na])).sum(axis=1) * 4  # holds Θ_c
    halves = [
        np.minimum(scale, np.r_[reach, [np.inf] * (d - na)]) for scale in 1.3 * 2.5 ** np.arange(7)
    ]
    z = np.concatenate([members(np.zeros(d), half, size) for half in halves])
    for turn in range(5 if len(z) else 0):
        values = np.c_[(z**2).sum(axis=1), z @ ellipsoid.axes.T, -z @ ellipsoid.axes.T]
        half = np.ptp(z, axis=0) * 0.3**turn * 3 / size + 1e-9
        edges = z[np.unique(values.argmax(axis=0))]
        z = np.concatenate([z, *(members(edge, half, max(6, size // 8)) for edge in edges)])
    return np.asarray(data.estimate + z @ ellipsoid.axes.T)


def violations(sps: SPS, proof: Proof, points: FloatArray) -> int:
    inside = (proof.bounds[:, 0] <= points) & (points <= proof.bounds[:, 1])
    within = sps.data.ellipsoid().statistic(points) <= proof.extent
    return int(np.sum(~(inside.all(axis=1) & within)))


def outside_bands(sps: SPS, proof: Proof, points: FloatArray, most: int = 200) -> int:
    """How many responses of some of these points, the outermost among them, leave a proved band."""
    data, omega, count = sps.data, np.linspace(0, np.pi, 12), 0
    if not (data.nb and len(points)):
        return 0
    edges = np.argsort(-data.ellipsoid().statistic(points))[: most // 2]
    edges = np.r_[edges, points.argmin(axis=0), points.argmax(axis=0)]
    bands = proof.bands()
    magnitude, phase, step = bands.magnitude(omega), bands.phase(omega), bands.step(30)
    for theta in np.concatenate([points[edges], points[:: -(-2 * len(points) // most)]]):
        a, b = np.r_[1, theta[: data.na]], np.r_[np.zeros(data.nk), theta[data.na :][: data.nb]]
        response = freqz(b, a, omega)[1]
        turn = np.angle(response * np.exp(-0.5j * np.nan_to_num(phase, posinf=0, neginf=0).sum(1)))
        pairs = [(b.sum() / a.sum(), bands.gain), (np.abs(response), magnitude)]
        pairs += [(lfilter(b, a, np.ones(30)), step)]
        count += sum(np.sum((x < band.T[0]) | (x > band.T[1])) for x, band in pairs)
        count += np.sum(np.abs(turn) > np.diff(phase)[:, 0] / 2)
        count += np.abs(np.roots(a)).max(initial=0.0) > bands.pole_radius
    return int(count)


def sound(records: int = 2000, first: int = 0) -> None:
    tally: Counter[str] = Counter()
    for seed in range(first, first + records):
        sps = awkward(seed)
        proof = sps.enclose(effort=0.3 if sps.data.d <= 3 else 0.03)
        finite = math.isfinite(proof.extent)
        tally.update({"records": 1, "finite": finite, "tight": proof.tight})
        tally.update({f"finite with {sps.data.na} poles": finite, "clear": not proof.clipped})
        if np.isfinite(proof.bounds).any() or finite:
            points = dense_search(sps, seed)
            tally.update(
                {"points": len(points), "outside": (bad := violations(sps, proof, points))}
            )
            tally.update({"outside bands": (wrong := outside_bands(sps, proof, points))})
            if bad or wrong:
                print(f"record {seed}: {bad} points and {wrong} responses lie outside {proof}")
        if tally["records"] % 100 == 0 or seed == first + records - 1:
            print(dict(tally), flush=True)


def tight() -> None:
    paper, second = ([-0.7], [1.0]), ([-1.5, 0.7], [1.0, 0.5])
    cases = [(*paper, n, 0.01, 300) for n in (40, 100, 400)] + [(*paper, 4000, 0.01, 100)]
    cases += [([], [1.0, 0.5, 0.2][:k], 400, 0.01, 100) for k in (1, 2, 3)]
    cases += [(*second, 400, 0.05, 40), ([], [0.5] * 20, 400, 0.01, 5)]
    for a, b, n, tolerance, records in cases:
        began = time.process_time()
        proofs = [simulate(n, a, b, "laplace", seed).enclose(tolerance) for seed in range(records)]
        reach = np.median([math.sqrt(p.extent / p.found_extent) for p in proofs])
        width = np.median([np.diff(p.bounds) / np.diff(p.found_bounds) for p in proofs])
        print(
            f"({len(a)},{len(b)}), n = {n}: {sum(p.tight for p in proofs)} of {records} tight at "
            f"{tolerance:.0%}; proved over found: reach {reach:.3f}, widths {width:.3f}; "
            f"{(time.process_time() - began) / records:.3f} s each",
            flush=True,
        )


def larger_models(records: int = 30, first: int = 0) -> None:
    """Of random stable systems. The cost is in calls of the first-order baseline, at the same n."""
    keep_freed_memory()  # for the baseline too
    shares = np.linspace(0, 1, 5)
    for order, n in (1, 400), (2, 400), (3, 400), (4, 2000):
        rng, widths, calls = np.random.default_rng(0), [], []
        plain = (*baseline.simulate(n, rng), baseline.draw_signs(n, 100, rng), -0.7, 1.0)
        random_stable(order, n, 0).enclose(effort=0.05)  # compiles
        for seed in range(first, first + records):
            sps, began = random_stable(order, n, seed), time.process_time()
            for _ in range(20):
                baseline.rank_first_order(*plain)
            middle, proof = time.process_time(), sps.enclose()
            calls.append(20 * (time.process_time() - middle) / (middle - began))
            widths.append(float(np.median(np.diff(proof.bounds) / np.diff(proof.found_bounds))))
        print(
            f"({order},{order}), n = {n}: the least, the quartiles and the most of the proved over "
            f"the found width are {np.quantile(widths, shares).round(2)}, and of the calls "
            f"{np.quantile(calls, shares).round()}; {np.sum(np.less(widths, 1.2))} are within 1.2",
            flush=True,
        )


def band_widths(records: int = 10) -> None:
    """Proved over found, at (2,2) and n = 400: medians over frequencies, samples and records."""
    omega, rows = np.geomspace(0.01, np.pi, 60), []
    for sps in (larger(2, 400, seed) for seed in range(records)):
        proved, found = (
            [
                np.diff(x)
                for x in (own.gain, own.magnitude(omega), own.phase(omega[:-1]), own.step(50)[1:])
            ]
            for own in (sps.enclose().bands(), sps.region(max_pole=MAX_POLE).bands())
        )
        rows.append([np.median(one / other) for one, other in zip(proved, found, strict=True)])
    print("gain, magnitude, phase and step:", np.median(rows, axis=0).round(3))


def missed(records: int = 1000) -> None:
    for noise, n in (("cauchy", 50), ("laplace", 8), ("laplace", 12)):
        seeds = []
        for seed in range(records):
            sps = simulate(n, [-0.7], [1.0], noise, seed)
            region, proof = sps.region(max_pole=MAX_POLE), sps.enclose(effort=0.3)
            beyond = np.abs(proof.found_bounds - region.bounds) / np.diff(region.bounds)
            if not region.truncated and (
                proof.found_extent > 1.05 * region.extent or beyond.max() > 0.025
            ):
                seeds.append(seed)
        print(
            f"{noise}, n = {n}: the proof finds more in {len(seeds)} of {records}: {seeds}",
            flush=True,
        )


if __name__ == "__main__":
    parts: dict[str, Callable[..., None]] = {"sound": sound, "tight": tight, "missed": missed}
    parts |= {"larger": larger_models, "bands": band_widths}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
