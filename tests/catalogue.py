"""Every model, method and measure. A row here puts a new one through all the general tests."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from polynomials import ARMAX, BOX_JENKINS, WHOLE
from sps_core import ArxData, Model, PolynomialData, StateSpaceData, methods
from sps_core.geometry.structure import Structure
from states import trajectory


class Example(NamedTuple):
    """A system with its model. u is (n, inputs), and the noise is (n, *shape)."""

    theta: list[float]
    simulate: Callable  #: (theta, u, noise) gives the output, from rest
    model: Callable  #: (y, u) gives a Model with n prediction errors
    units: Callable | None = None  #: (y's unit, u's unit) gives the factor on each parameter
    inputs: int = 1
    is_slow: bool = False  #: it compiles kernels that no other quick test needs
    shape: tuple[int, ...] = ()


def linear(structure, theta, kind=PolynomialData, is_slow=False):
    def simulate(theta, u, noise):
        a, b, c, d, f = structure.polynomials(theta)
        driven = sum(lfilter(b[i], f[i], u[:, i]) for i in range(structure.inputs))
        return lfilter([1], a, driven + lfilter(c, d, noise) + theta[-1] * structure.intercept)

    def model(y, u):
        keys = {
            key: value for key, value in structure._asdict().items() if value or key in ("na", "nk")
        }
        return kind(y, u, **{k: v for k, v in keys.items() if k != "inputs"}, from_rest=True)

    def units(of_y, of_u):
        names = structure.parameter_names
        return [of_y if name == "c" else of_y / of_u if name[0] == "b" else 1.0 for name in names]

    return Example(theta, simulate, model, units, structure.inputs, is_slow)


class Saturating(Model):
    """y[t] = gain · tanh(y[t-1]) + b · u[t] + noise[t], which has no kernels."""

    parameter_names = ("gain", "b")

    def __init__(self, y, u):
        self.y, self.u, self.n = y, u, len(y)

    @staticmethod
    def outputs(theta, u, noise):
        y = np.zeros((*noise.shape[:-1], noise.shape[-1] + 1))
        for t in range(noise.shape[-1]):
            y[..., t + 1] = theta[0] * np.tanh(y[..., t]) + theta[1] * u[t, 0] + noise[..., t]
        return y[..., 1:]

    def _regressors(self, y):
        return np.stack([np.tanh(np.insert(y[..., :-1], 0, 0, -1)), 0 * y + self.u[:, 0]], axis=-1)

    @property
    def estimate(self):
        return np.linalg.lstsq(self._regressors(self.y), self.y)[0]

    def errors(self, theta):
        errors = self.y - self._regressors(self.y) @ theta
        return np.where(np.abs(errors) < 1e-14, 0.0, errors)

    def gradients(self, theta, errors):
        return self._regressors(self.outputs(theta, self.u, errors))

    def rebuild(self, theta, errors):
        return Saturating(self.outputs(theta, self.u, errors), self.u)


def measured_state(rows, inputs, intercept=False, is_slow=False):
    states = len(rows)

    def simulate(theta, u, noise):
        a, b, c = np.split(theta.reshape(states, -1), [states, states + inputs], axis=1)
        return trajectory(a, b, u, noise + c.sum(axis=1))

    def model(x, u):
        return StateSpaceData(x, np.pad(u, ((0, 1), (0, 0))), intercept)

    def units(of_x, of_u):
        return ([1.0] * states + [of_x / of_u] * inputs + [of_x] * intercept) * states

    return Example(np.ravel(rows).tolist(), simulate, model, units, inputs, is_slow, (states,))


MODELS = {
    "arx": linear(Structure(1, 1, inputs=1), [-0.7, 1.0], ArxData),
    "second order": linear(Structure(2, 2, nk=2, inputs=1), [-1.5, 0.7, 1, 0.5], ArxData, True),
    "fir": linear(Structure(0, 2, intercept=True, inputs=1), [1.0, 0.5, 2.0], ArxData, True),
    "armax": linear(ARMAX, [-0.7, 1.0, 0.4]),
    "box-jenkins": linear(BOX_JENKINS, [1.0, 0.5, -0.6, -0.5], is_slow=True),
    "every polynomial": linear(
        WHOLE, [-0.9, 0.4, 1.0, 0.5, -1.0, 0.8, 0.6, 0.3, 0.5, 0.4, -0.7, 1.0], is_slow=True
    ),
    "two states": measured_state([[0.6, 0.3, 1.0], [-0.3, 0.5, 0.5]], 1),
    "one state": measured_state([[0.7, 1.0, 0.5]], 1, intercept=True, is_slow=True),
    "saturating": Example([0.8, 1.0], Saturating.outputs, Saturating),
}

METHODS = [
    methods.Sps(),
    methods.Sps(3),
    methods.IvSps(),
    methods.IvSps(2),
    methods.ClosedLoopSps(),
    methods.Permutation(),
    methods.FEllipsoid(),
    methods.Sandwich(),
    methods.Bootstrap("residual"),
    methods.Bootstrap("wild"),
    methods.Lscr(),
    methods.Lscr("orthogonal"),
    methods.RefittedSps(),
    methods.RobustSps(),
    methods.RobustSps(0.5, local=False),
    methods.SelfNormalised(0.3),
    methods.SelfNormalised(2.0, ridge=30.0),
    methods.SetMembership(1.2),
]

#: By its name: the keys that ask for it, and others that would change its runs, if any would.
MEASURES = {
    "runs": ({}, None),
    "regions": (
        {"region": {"replicates": 3, "grid": 16}},
        {"region": {"replicates": 3, "grid": 24}},
    ),
    "methods": (
        {"method": {"x": {"kind": "sps", "block": 2}}},
        {"method": {"x": {"kind": "sps", "block": 3}}},
    ),
    "method_regions": (
        {"methods": {"regions": 3}},
        {"methods": {"regions": 3}, "region": {"replicates": 1, "max_pole": 0.7}},
    ),
    "proofs": (
        {"region": {"replicates": 3}, "proof": {"tolerance": 0.2}},
        {"region": {"replicates": 3}, "proof": {"tolerance": 0.1}},
    ),
    "statistics": (
        {"statistic": {"x": {"function": "planted:holds", "arguments": {"shift": 0.0}}}},
        {"statistic": {"x": {"function": "planted:holds", "arguments": {"shift": 0.1}}}},
    ),
}
