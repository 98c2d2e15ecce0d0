"""How often the bounds of `sps region --auto` hold the true static gain, and how wide they are.

python benchmarks/choosing.py [RECORDS] [LENGTH ...]

Half of the systems are ARX and half ARMAX, with two to six parameters and a delay from 1 to 8. Each
coefficient is at least 0.2 in size, and no root of A is within 0.2 of one of B or C. The input is
white or has a pole at 0.7, and the noise is Gaussian or Laplacian with a deviation from 0.1 to 1.
Half of each kind run around an operating point. The width is set against that from the whole record
with the true orders and an intercept.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from sps_core import SPS
from sps_core.arrays import FloatArray
from sps_core.compiler.threads import one_thread
from sps_core.geometry.structure import Structure
from sps_workflow import choose_model
from sps_workflow.measured.fitting.signals import Measured
from sps_workflow.measured.fitting.warm_up import fitted

LENGTHS, SETTLING = (240, 600, 1500), 200
CLEAR = 0.2
FIRST = 1000  #: seed; the rule's prices were set on earlier ones


def stable(rng: np.random.Generator, order: int) -> FloatArray:
    roots = (rng.uniform(0.3, 0.9, order) * rng.choice([-1, 1], order)).astype(complex)
    if order > 1 and rng.random() < 0.5:
        roots[:2] = abs(roots[0]) * np.exp(rng.uniform(0.2, 2.9) * np.array([1j, -1j]))
    return np.asarray(np.atleast_1d(np.poly(roots)).real)


def system(rng: np.random.Generator, coloured: bool) -> tuple[Structure, FloatArray]:
    while True:
        na, nb, nc = (int(order) for order in rng.integers(1, [4, 4, 3]) * [1, 1, coloured])
        if na + nb + nc <= 6:
            break
    while True:
        a, c = stable(rng, na), stable(rng, nc)
        b = rng.uniform(0.3, 1.5, nb) * rng.choice([-1, 1], nb)
        theta, others = np.r_[a[1:], b, c[1:]], np.r_[np.roots(b), np.roots(c)]
        apart = np.abs(np.roots(a)[:, None] - others).min(initial=1.0)
        if min(np.abs(theta).min(), apart) >= CLEAR:
            return Structure(na, nb, nc, nk=int(rng.integers(1, 9)), inputs=1), theta


def record(seed: int, samples: int) -> tuple[Structure, FloatArray, FloatArray, FloatArray]:
    """It is cut out of a running system."""
    rng, length = np.random.default_rng([seed, samples]), samples + SETTLING
    structure, theta = system(rng, coloured=bool(seed % 2))
    a, (b,), c, _, _ = structure.polynomials(theta)
    pole = rng.choice([0.0, 0.7])
    u = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=length))
    noise = rng.normal(size=length) if rng.random() < 0.5 else rng.laplace(0, 0.5**0.5, length)
    y = lfilter(b, a, u) + lfilter(c, a, noise * 10 ** rng.uniform(-1, 0))
    y_level, u_level = rng.uniform(10, 100, 2) * (seed % 4 >= 2)
    return structure, theta, y[SETTLING:] + y_level, u[SETTLING:] + u_level


def holds(own: Structure, system: Structure) -> bool:
    """Without an A, the system is B / A from the input and C / A from the noise."""
    poles = own.na or min(own.nf, own.nd)
    lags = own.delay() <= system.delay() and own.delay() + own.nb >= system.delay() + system.nb
    return lags and poles >= system.na and own.nc >= system.nc


class Outcome(NamedTuple):
    covers: bool
    width: float  #: over that with the true orders
    holds_system: bool
    is_warned_of: bool


def outcome(seed: int, samples: int) -> Outcome:
    structure, theta, y, u = record(seed, samples)
    a, b, *_ = structure.polynomials(theta)
    measured = Measured.of(y, u[:, None], [slice(0, samples)], gaps=[])
    with one_thread():
        choice, known = choose_model(y, u), fitted(structure._replace(intercept=True), measured)
        own, best = (SPS(data, rng=seed).region().bands().gain for data in (choice.data, known))
    widths = [float(high - low) for low, high in (own, best)]
    return Outcome(
        bool(own[0] <= b.sum() / a.sum() <= own[1]),
        widths[0] / widths[1] if math.isfinite(min(widths)) else 1.0,
        holds(choice.data.structure, structure),
        not choice.passed,
    )


def main(records: int = 200, *lengths: int) -> None:
    print("samples | gain held | median width | over twice | unbounded | system held | warned of")
    with ProcessPoolExecutor() as pool:
        for samples in lengths or LENGTHS:
            found = np.array(
                list(pool.map(outcome, range(FIRST, FIRST + records), [samples] * records))
            )
            covers, width, held, warned = found.T
            shares = (np.mean(x) for x in (~(width <= 2), np.isinf(width), held, warned))
            cells = (f"{share:.1%}" for share in shares)
            median = np.median(np.nan_to_num(width, nan=np.inf))
            print(samples, f"{covers.mean():.1%}", f"{median:.2f}", *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
