"""Systems with a measured state, and SPS on them as the manual defines it."""

import numpy as np

from sps_core import StateSpaceData

LAPLACIAN = np.array([[1.01, 0.01, 0], [0.01, 1.01, 0.01], [0, 0.01, 1.01]])
DAMPED = np.array([[0.6, 0.3], [-0.3, 0.5]])


def trajectory(a, b, u, noise, start=0.0):
    """(n + 1, states), from u and noise of n rows."""
    x = [start + np.zeros(len(a))]
    for input, error in zip(u, noise, strict=False):
        x.append(a @ x[-1] + b @ input + error)
    return np.array(x)


def record(a, b, n, rng, noise=None):
    """With white Gaussian inputs, from rest."""
    u = rng.normal(size=(n + 1, b.shape[1]))
    noise = rng.normal(size=(n, len(a))) if noise is None else noise
    return StateSpaceData(trajectory(a, b, u, noise), u), np.hstack([a, b]).ravel()


def random_system(rng, states, inputs, radius):
    a = rng.normal(size=(states, states))
    return a * radius / np.abs(np.linalg.eigvals(a)).max(), rng.normal(size=(states, inputs))


def statistics(data, theta, signs):
    """tr(W S' R⁻¹ S) for the record, and then for the copy with each row of signs."""
    a, b = np.split(theta.reshape(data.states, -1), [data.states], axis=1)
    errors, values = data.x[1:] - data.x[:-1] @ a.T - data.u[:-1] @ b.T, []
    for own in np.vstack([np.ones(data.n), signs]):
        flipped = own[:, None] * errors
        phi = np.hstack([trajectory(a, b, data.u, flipped, data.x[0]), data.u])[:-1]
        explained = np.linalg.qr(phi).Q.T @ flipped
        values.append(np.trace(np.linalg.solve(errors.T @ errors, explained.T @ explained)))
    return np.array(values)
