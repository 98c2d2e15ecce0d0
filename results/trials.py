"""The systems and statistics of the studies state-space and own-guarantees."""

import math
from typing import Any

import numpy as np
from scipy.signal import lfilter

from sps_core import SPS, ArxData, Model, PolynomialData
from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Structure
from sps_core.models.linear.data import LinearData
from sps_workflow import choose_model
from sps_workflow.measured.fitting.signals import Measured
from sps_workflow.measured.fitting.warm_up import TOLERABLE, fitted, settling

RUN_IN = 200  #: samples for which a system has run before a record starts; `extra` is thrice this


def martingale(run: Any) -> float:
    """The root of tr(S' V⁻¹ S), with S = Σ φ w' and V = I + Σ φ φ'."""
    phi = run.data.regressors
    sums = phi.T @ run.data.errors(run.theta)
    return math.sqrt(np.sum(sums * np.linalg.solve(np.eye(phi.shape[1]) + phi.T @ phi, sums)))


def martingale_bound(run: Any, risk: float) -> float:
    """What `self_normalised` allows it with σ = 1."""
    phi = run.data.regressors
    volume = np.linalg.slogdet(np.eye(phi.shape[1]) + phi.T @ phi).logabsdet
    return math.sqrt(run.data.states * volume - 2 * math.log(risk))


def record(
    u: FloatArray, noise: FloatArray, setting: str, pole: float
) -> tuple[Model, list[float]]:
    """Of n samples in all, as `sps region` models it. Only one from rest has no run-in."""
    n = len(u) - 3 * RUN_IN
    if setting in ("from rest", "warm-up", "no warm-up"):
        own = slice(n) if setting == "from rest" else slice(RUN_IN, RUN_IN + n)
        y = lfilter([0, 1], [1, -pole], u) + noise
        signals = Measured.of(y[own], u[own, None], [slice(0, n)], [])
        warm_up = 0 if setting == "no warm-up" else None
        structure = Structure(0, 1, nf=1, inputs=1)
        return fitted(structure, signals, warm_up, from_rest=setting == "from rest"), [1.0, -pole]

    def output(u: FloatArray, noise: FloatArray) -> FloatArray:
        return np.asarray(lfilter([1], [1, -pole], lfilter([0, 0.2], [1], u) + noise))

    if setting == "experiments":
        inputs, noises = u.reshape(3, -1), noise.reshape(3, -1)
        ys, us, gaps = output(inputs, noises)[:, RUN_IN:], inputs[:, RUN_IN:], None
    else:  # every sixth sample is lost
        ys, us = (x[RUN_IN : RUN_IN + n].reshape(-1, 6)[:, :5] for x in (output(u, noise), u))
        gaps = [1 if setting == "gaps" else None] * (len(ys) - 1)
    return ArxData.pooled(list(ys), list(us), intercept=True, gaps=gaps), [-pole, 0.2, 0.0]


def is_warned_of(data: LinearData) -> bool:
    """Whether the command says that the warm-up is too short."""
    return settling(data, TOLERABLE).samples > data.warm_up


def armax(u: FloatArray, noise: FloatArray, c: float) -> tuple[Model, list[float]]:
    """y[t] - 0.8 y[t-1] = 0.5 u[t-2] + noise[t] + c noise[t-1], from rest."""
    y = lfilter([1], [1, -0.8], lfilter([0, 0, 0.5], [1], u) + lfilter([1, c], [1], noise))
    return PolynomialData(y, u, na=1, nb=1, nc=1, nk=2, from_rest=True), [-0.8, 0.5, c]


def too_small(run: Any) -> bool:
    """Whether `--auto` chooses a model that cannot hold that system."""
    return _chosen(run)[1] is None


def missed(run: Any) -> bool:
    """Whether the region of the chosen model lacks the system, for whichever reason."""
    data, theta = _chosen(run)
    return theta is None or not SPS(data, rng=run.rng).contains(theta)


def _chosen(run: Any) -> tuple[Model, list[float] | None]:
    """The model, and the system as its θ. Without an A, the pole is one of both F and D."""
    data, (a, b, c) = choose_model(run.data.y[-run.n :], run.data.u[-run.n :]).data, run.theta
    wanted = {"a1": a} if data.na else {"f1": a, "d1": a}
    wanted |= {f"b{3 - data.structure.delay()}": b} | ({"c1": c} if c else {})
    if not wanted.keys() <= set(data.parameter_names):
        return data, None
    return data, [wanted.get(name, 0.0) for name in data.parameter_names]
