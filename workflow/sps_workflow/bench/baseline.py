"""What a careful NumPy user writes: all perturbations of one point in one `lfilter` call."""

import numpy as np
from scipy.signal import lfilter

from sps_core.arrays import FloatArray


def simulate(n: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """The paper's example. Sample 0 is the initial condition."""
    noise = rng.laplace(scale=np.sqrt(0.05), size=n)
    u = np.r_[0.0, lfilter([1], [1, -0.75], rng.normal(size=n))]
    return np.r_[0.0, lfilter([1], [1, -0.7], u[:-1] + noise)], u


def draw_signs(n: int, m: int, rng: np.random.Generator) -> FloatArray:
    """(m, n); row 0 is the unperturbed sum."""
    signs = rng.integers(0, 2, size=(m, n), dtype=np.int8) * np.int8(2) - np.int8(1)
    signs[0] = 1
    return signs.astype(np.float64)


def rank_first_order(y: FloatArray, u: FloatArray, signs: FloatArray, a: float, b: float) -> int:
    x = u[:-1]
    flipped = signs * (y[1:] + a * y[:-1] - b * x)
    bar = lfilter([1], [1, a], flipped + b * x, axis=1)
    lag = np.c_[np.zeros(len(signs)), bar[:, :-1]]
    g1, g2 = np.einsum("it,it->i", lag, flipped), flipped @ x
    r11, r12, r22 = np.einsum("it,it->i", lag, lag), lag @ x, x @ x
    s = g2**2 / r22 + (g1 - r12 * g2 / r22) ** 2 / (r11 - r12**2 / r22)
    return 1 + int((s[1:] < s[0]).sum())


def rank_any_order(
    outputs: FloatArray, inputs: FloatArray, signs: FloatArray, a: FloatArray, b: FloatArray
) -> int:
    """The same for a system at rest, with its input regressors `inputs` (n, nb)."""
    (m, n), na, driven = signs.shape, len(a), inputs @ b
    flipped = signs * (lfilter([1, *a], [1], outputs) - driven)
    bar = lfilter([1], [1, *a], flipped + driven, axis=1)
    phi = np.zeros((m, na + len(b), n))
    for j in range(na):
        phi[:, j, j + 1 :] = bar[:, : n - j - 1]
    phi[:, na:] = inputs.T
    g = phi @ flipped[:, :, None]
    s = (g * np.linalg.solve(phi @ phi.transpose(0, 2, 1), g)).sum(axis=(1, 2))
    return 1 + int((s[1:] < s[0]).sum())
