"""Records of A y = (B / F) u + (C / D) e + c, simulated by SciPy."""

import numpy as np
from scipy.signal import lfilter

from sps_core import PolynomialData
from sps_core.geometry.structure import Structure

ARMAX = Structure(na=1, nb=1, nc=1, inputs=1)
BOX_JENKINS = Structure(nb=1, nc=1, nd=1, nf=1, inputs=1)
WHOLE = Structure(2, 2, 2, 1, 1, nk=0, intercept=True, inputs=2)


def stable_theta(structure, rng):
    theta = rng.normal(size=structure.d)
    for place in structure.places("acdf"):
        theta[place] = np.atleast_1d(np.poly(rng.uniform(-0.8, 0.8, place.stop - place.start)))[1:]
    return theta


def noisy(rng, n, kind="laplace"):
    if kind == "two-point":
        return rng.choice([-0.5, 0.5], n)
    return rng.laplace(size=n) * (rng.random(n) < 0.15 if kind == "sparse" else 0.3)


def record(structure, theta, n, rng, noise="laplace", warm_up=0):
    """From rest."""
    (a, b, c, d, f), start, n = structure.polynomials(theta), structure.history, n + warm_up
    u = rng.normal(size=(n, structure.inputs))
    driving = lfilter(c, d, noisy(rng, n, noise)) + theta[-1] * structure.intercept
    driving += sum(lfilter(b[i], f[i], u[:, i]) for i in range(structure.inputs))
    y, u = np.r_[np.zeros(start), lfilter([1], a, driving)], np.pad(u, ((start, 0), (0, 0)))
    return PolynomialData(y, u if structure.nb else None, *structure[:-1], warm_up=warm_up)
