"""The same for A y = (B / F) u + (C / D) e, on a record that starts from rest, with nk = 1."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Structure

#: The models of the benchmarks, each with its θ* and the variance of its noise.
EXAMPLES = {
    "ararx": (Structure(na=1, nb=1, nd=1, inputs=1), [-0.7, 1.0, -0.5], 0.1),
    "armax": (Structure(na=1, nb=1, nc=1, inputs=1), [-0.7, 1.0, 0.5], 0.1),
    "bj": (Structure(nb=1, nc=1, nd=1, nf=1, inputs=1), [1.0, 0.5, -0.8, -0.7], 0.1),
    "arma": (Structure(na=1, nc=1), [-0.7, -0.4], 0.1),
    "oe": (Structure(nb=1, nf=1, inputs=1), [0.2, -0.7], 4.0),
}


class Baseline:
    def __init__(self, structure: Structure) -> None:
        self._orders, self._ends = structure[:5], np.cumsum(structure[:5]).tolist()

    def _polynomials(self, theta: FloatArray) -> list[FloatArray]:
        parts = zip([1.0, 0.0, 1.0, 1.0, 1.0], self._orders, self._ends, strict=True)
        return [np.append(first, theta[end - order : end]) for first, order, end in parts]

    def simulate(
        self, theta: FloatArray, variance: float, n: int, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """With the paper's input and Laplace noise."""
        a, b, c, d, f = self._polynomials(theta)
        u, e = lfilter([1], [1, -0.75], rng.normal(size=n)), rng.laplace(size=n)
        return lfilter([1], a, lfilter(b, f, u) + lfilter(c, d, e * np.sqrt(variance / 2))), u

    def errors(self, theta: FloatArray, y: FloatArray, u: FloatArray) -> FloatArray:
        a, b, c, d, f = self._polynomials(theta)
        return np.asarray(lfilter(d, c, lfilter(a, [1], y) - lfilter(b, f, u)))

    def gradients(self, theta: FloatArray, u: FloatArray, errors: FloatArray) -> FloatArray:
        """From (..., n) to (..., d, n)."""
        a, b, c, d, f = self._polynomials(theta)
        w, v, n = lfilter(b, f, u), lfilter(c, d, errors), len(u)
        psi = np.zeros((*errors.shape[:-1], len(theta), n))
        filters: list[tuple[Any, Any, Any]] = [
            (-d, np.convolve(a, c), None),
            (d, np.convolve(c, f), u),
            ([1], c, errors),
        ]
        filters += [([-1], c, v), (-d, np.convolve(c, f), w)]
        for (top, bottom, x), order, end in zip(filters, self._orders, self._ends, strict=True):
            if order:
                signal = lfilter(top, bottom, w + v if x is None else x)
                for lag in range(1, order + 1):
                    psi[..., end - order + lag - 1, lag:] = signal[..., : n - lag]
        return psi

    def rank(self, theta: FloatArray, y: FloatArray, u: FloatArray, signs: FloatArray) -> int:
        copies = signs * self.errors(theta, y, u)
        psi = self.gradients(theta, u, copies)
        g = psi @ copies[:, :, None]
        s = (g * np.linalg.solve(psi @ psi.mT, g)).sum(axis=(1, 2))
        return 1 + int((s[1:] < s[0]).sum())

    def least_cost(self, y: FloatArray, u: FloatArray, starts: Iterable[FloatArray]) -> float:
        """The sum of squares that SciPy's optimiser reaches, with C and F kept stable."""

        def errors(theta: FloatArray) -> FloatArray:
            _, _, c, _, f = self._polynomials(theta)
            stable = all(np.abs(np.roots(p)).max(initial=0.0) < 0.999 for p in (c, f))
            return self.errors(theta, y, u) if stable else np.full(len(y), 1e6)

        def jacobian(theta: FloatArray) -> FloatArray:
            return -self.gradients(theta, u, self.errors(theta, y, u)).T

        return min(2 * float(least_squares(errors, x, jacobian, method="lm").cost) for x in starts)
