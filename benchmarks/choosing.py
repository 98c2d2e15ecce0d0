"""How often `sps region --auto` picks a model that holds the true system, and what it covers.

python benchmarks/choosing.py [RECORDS] [FIRST SEED]

Half of the systems are ARX and half ARMAX, with two to six parameters and a delay from 1 to 8. Each
coefficient is at least 0.2 in size, and no root of A is within 0.2 of one of B or C. The input is
white or has a pole at 0.7, and the noise is Gaussian or Laplacian with a deviation from 0.1 to 1.
"""

import sys
from collections import Counter

import numpy as np
from scipy.signal import lfilter

from sps_core import SPS
from sps_core.arrays import FloatArray
from sps_core.linear import LinearData
from sps_core.structure import Structure
from sps_workflow import choose_model

N, SETTLING = 1500, 200
CLEAR = 0.2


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


def record(seed: int) -> tuple[Structure, FloatArray, FloatArray, FloatArray]:
    """It is cut out of a running system."""
    rng, length = np.random.default_rng(seed), N + SETTLING
    structure, theta = system(rng, coloured=bool(seed % 2))
    a, (b,), c, _, _ = structure.polynomials(theta)
    pole = rng.choice([0.0, 0.7])
    u = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=length))
    noise = rng.normal(size=length) if rng.random() < 0.5 else rng.laplace(0, 0.5**0.5, length)
    y = lfilter(b, a, u) + lfilter(c, a, noise * 10 ** rng.uniform(-1, 0))
    return structure, theta, y[SETTLING:], u[SETTLING:]


def truth_in(data: LinearData, structure: Structure, theta: FloatArray) -> FloatArray | None:
    """The θ of the chosen model that is the true system; None if it has none."""
    own, (a, b, c) = data.structure, (theta[place] for place in structure.places("abc"))
    # Without an A, the system is B / A from the input and C / A from the noise.
    parts = {"a": a, "c": c} if own.na else {"f": a, "d": a, "c": c}
    parts["b"] = np.r_[np.zeros(max(0, structure.delay() - own.delay())), b]
    result = np.zeros(own.d)
    for letter, values in parts.items():
        if len(values) > getattr(own, f"n{letter}") or own.delay() > structure.delay():
            return None
        result[own.places(letter)[0]][: len(values)] = values
    return result


def main(records: int = 300, first: int = 0) -> None:
    covered, exact, missed = [], 0, Counter[str]()
    for seed in range(first, first + records):
        structure, theta, y, u = record(seed)
        choice = choose_model(y, u)
        if (truth := truth_in(choice.data, structure, theta)) is None:
            missed[choice.candidates[0].model] += 1
            missed["said that no candidate passes"] += not choice.passed
            print(f"seed {seed}: {structure[:6]} was taken for {choice.data.structure[:6]}")
        else:
            covered.append(bool(SPS(choice.data, rng=[seed, 1]).contains(truth)))
            exact += choice.data.structure == structure
    share, count = np.mean(covered), len(covered)
    print(f"the model holds the system in {count} of {records}, with its very orders in {exact}")
    print(f"coverage in those: {share:.3f} ± {np.sqrt(share * (1 - share) / count):.3f}, of 0.95")
    print(f"in the others: {dict(missed)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
