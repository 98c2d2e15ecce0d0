"""Faults to plant: wrong variants of SPS, and signals that are not what they will declare."""

import numpy as np
from scipy.signal import lfilter

from sps_core.models.arx.kernels.design import prediction_errors
from sps_core.models.signs import unpack


def first_order_ranks(fault):
    """`ArxBatch.ranks` for a first-order model in plain NumPy, with one fault or none."""

    def ranks(batch, theta, draws):
        design, (m, packed, permutation) = batch.design, draws
        lag, u = design.columns[:, 0], design.columns[:, 1]
        errors = prediction_errors(design, np.tile(theta, (len(u), 1))) / design.scale[:, None]
        signs = np.array([np.vstack([np.ones(design.n), unpack(p, m)]) for p in packed])
        flipped, phi = signs * errors[:, None], np.zeros((*signs.shape, 2))
        phi[..., 0], phi[..., 1] = lag[:, None], u[:, None]
        if fault == "regeneration from rest":
            phi[:, 1:, 0, 0] = 0
        for t in range(design.n - 1) if fault != "no regeneration" else ():
            phi[:, 1:, t + 1, 0] = -(phi[:, 1:, t] @ theta + flipped[:, 1:, t])
        g = np.einsum("ritj,rit->rij", phi, flipped)
        inverse = np.linalg.pinv(np.einsum("ritj,ritk->rijk", phi, phi), hermitian=True)
        gaps = np.einsum("rij,rijk,rik->ri", g, inverse, g)
        gaps -= gaps[:, :1]
        tied = np.abs(gaps) <= 1e-9 * (errors**2).sum(axis=1, keepdims=True)
        order = np.array([permutation(row) for row in range(len(u))])
        by_order = (order < order[:, :1]) & (fault != "ties not broken")
        return 1 + np.where(tied, by_order, gaps < 0).sum(axis=1) - (fault == "off by one")

    return ranks


def gaussian(rng, n):
    return rng.normal(0, 0.3, n)


def correlated(rng, n):
    return lfilter([1], [1, -0.1], gaussian(rng, n))


def one_loudness_per_record(rng, n):
    return rng.choice([0.5, 1.5]) * gaussian(rng, n)


def louder_every_other_step(rng, n):
    return gaussian(rng, n) * (1 + np.arange(n) % 2)


def fading_with_n(rng, n):
    return gaussian(rng, n) * (100 / n) ** 0.2


def constant(rng, n):
    return np.ones(n)


def holds(run, shift):
    """It depends on the campaign's confidence."""
    return float(run.sps.contains(run.theta + shift) + run.sps.q)
