"""Systems in Python, as users write them."""

import numpy as np
from scipy.signal import lfilter

from catalogue import Saturating
from sps_core import ArxData, PolynomialData, StateSpaceData
from states import DAMPED, trajectory


def first_order(u, noise, pole=0.7):
    """That of `support.settings`, to the bit of its draws."""
    y = lfilter([1], [1, -pole], np.r_[0, u[:-1]] + noise)
    return ArxData(y, u, from_rest=True), [-pole, 1.0]


def saturating(u, noise, gain=0.8):
    return Saturating(Saturating.outputs([gain, 1.0], u[:, None], noise), u[:, None]), [gain, 1.0]


def two_states(u, noise):
    return StateSpaceData(trajectory(DAMPED, np.eye(2), u, noise[1:]), u), np.c_[DAMPED, np.eye(2)]


def near_unit_root(u, noise):
    pole = 1 - 2 / (len(noise) - 1)
    return ArxData(lfilter([1], [1, -pole], noise), na=1, nb=0), -pole


def cut_short(u, noise):
    """The input decides how many samples are kept: 6 to 10."""
    data, theta = first_order(u, noise)
    kept = 6 + int(np.sum(u[:4] > 0))
    return ArxData(data.y[-kept - 1 :], data.u[-kept - 1 :]), theta


def armax(u, noise):
    y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + lfilter([1, 0.4], [1], noise))
    return PolynomialData(y, u, 1, 1, 1, from_rest=True), [-0.7, 1.0, 0.4]


def faulty(u, noise, fault):
    """In about a third of the runs."""
    data, theta = first_order(u, noise)
    if noise[2] < 0.1:
        return data, theta
    if fault == "names":
        return ArxData(data.y, data.u, 2, 1), [-0.7, 0, 1]
    if fault == "theta":
        return data, [-0.7, 1.1]
    if fault == "nan":
        return ArxData(data.y * np.nan, data.u), theta
    raise RuntimeError("the solver diverged")


class Flat(Saturating):
    def gradients(self, theta, errors):
        return self._regressors(self.y)


def wrong(u, noise, fault):
    """In every run."""
    data, theta = first_order(u, noise)
    results = {
        "alone": lambda: data,
        "arrays": lambda: (data.y, theta),
        "length": lambda: (data, [0.7]),
        "orders": lambda: (ArxData(data.y, data.u, 1, nb := len(u) // 12), [0] * (1 + nb)),
        "seeded": lambda: first_order(u, np.random.default_rng(0).normal(size=len(u))),
        "gradients": lambda: (Flat(data.y[1:], u[:, None]), theta),
        "unseeded": lambda: first_order(u, np.random.default_rng().normal(size=len(u))),
    }
    return results[fault]()
