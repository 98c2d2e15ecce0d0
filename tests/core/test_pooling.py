"""Several experiments on one system, and a delay for each input."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import chisquare

from polynomials import stable_theta
from sps_core import SPS, ArxData, Model, PolynomialData, methods
from sps_core.geometry.structure import Structure
from sps_core.models.families import data_of
from sps_core.models.linear.experiments import spans_of
from sps_core.models.record import Record

ARX = Structure(2, 2, inputs=1)
ARMAX = Structure(1, 1, 1, inputs=1)
TWO_DELAYS = Structure(1, 1, nk=(0, 3), intercept=True, inputs=2)
WHOLE = Structure(2, 2, 2, 1, 1, nk=(2, 0), intercept=True, inputs=2)
LENGTHS = [40, 9, 75, 14]


class Stacked(Model):
    """The definition: each experiment is a record of its own."""

    def __init__(self, parts):
        self.parts, self.n = parts, sum(part.n for part in parts)

    @property
    def parameter_names(self):
        return self.parts[0].parameter_names

    @property
    def estimate(self):
        raise NotImplementedError

    def errors(self, theta):
        return np.concatenate([part.errors(theta) for part in self.parts])

    def gradients(self, theta, errors):
        each = np.split(errors, np.cumsum([part.n for part in self.parts])[:-1], axis=1)
        return np.hstack([p.gradients(theta, e) for p, e in zip(self.parts, each, strict=True)])


def pooled(structure, rng, warm_up=0, lengths=LENGTHS):
    y, u = rng.normal(size=sum(lengths)), rng.normal(size=(sum(lengths), structure.inputs))
    spans = spans_of(lengths)
    parts = [data_of(structure, y[span], u[span], warm_up) for span in spans]
    return data_of(structure, y, u, warm_up, spans), Stacked(parts)


@pytest.mark.parametrize(
    ("structure", "warm_up"), [(ARX, 0), (TWO_DELAYS, 0), (ARMAX, 0), (ARMAX, 3), (WHOLE, 2)]
)
def test_the_kernels_restart_in_each_experiment(structure, warm_up):
    rng = np.random.default_rng(0)
    data, stacked = pooled(structure, rng, warm_up)
    theta = data.estimate + rng.normal(size=(60, data.d)) @ data.ellipsoid().axes.T / data.d**0.5
    theta = np.vstack([theta[data.domain(0.999)(theta)], stable_theta(structure, rng)])
    fast, plain = SPS(data, 20, rng=1), SPS(stacked, 20, rng=1)
    assert len(set(ranks := plain.rank(theta).tolist())) > 3
    assert fast.rank(theta).tolist() == ranks
    assert fast.statistics(theta[-1]) == pytest.approx(plain.statistics(theta[-1]), rel=1e-8)
    errors = fast.signs * data.errors(theta[0])
    assert np.allclose(data.gradients(theta[0], errors), stacked.gradients(theta[0], errors))
    residuals = stacked.errors(data.estimate)[None]
    slope = stacked.gradients(data.estimate, residuals)[0].T @ residuals[0]
    assert not data.converged or np.abs(slope).max() < 0.1


def test_a_grid_has_the_ranks_of_its_points():
    data, stacked = pooled(Structure(1, 1, inputs=1), np.random.default_rng(1))
    axes = [
        np.linspace(*ends, count)
        for ends, count in zip(data.ellipsoid().bounds, (60, 5), strict=True)
    ]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    assert (SPS(data, 20, rng=1).rank_grid(axes) == SPS(stacked, 20, rng=1).rank(grid)).all()


@pytest.mark.parametrize("lengths", [(700, 900), (900, 700), (900, 900)])
def test_copies_that_overflow_in_several_experiments_are_weighed_rightly(lengths):
    data, stacked = pooled(Structure(1, 1, inputs=1), np.random.default_rng(2), lengths=lengths)
    sps, theta = SPS(data, 8, 1, rng=0), np.array([-3.0, 1.0])
    errors, expected = data.errors(theta), []
    for signs in sps.signs:
        change = np.split(((signs - 1) * errors).astype(np.longdouble), [stacked.parts[0].n])
        lag = data.regressors[:, 0] - np.concatenate([lfilter([0, 1], [1, -3], x) for x in change])
        phi = np.c_[(lag / np.abs(lag).max()).astype(float), data.regressors[:, 1]]
        expected.append(np.sum((np.linalg.qr(phi).Q.T @ (signs * errors)) ** 2) / data.n)
    assert sps.statistics(theta)[1:] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("coloured", [False, True], ids=["arx", "armax"])
def test_ranks_are_uniform_for_five_experiments_of_twelve_samples(coloured):
    rng, ranks, c = np.random.default_rng(3), [], 0.6 * coloured
    for _ in range(4000):
        u, noise = rng.normal(size=(5, 12)), rng.laplace(size=(5, 11)) * 2
        start = rng.normal(size=(5, 1)) * [[0], [1], [3], [5], [10]]
        forcing = np.hstack([start, u[:, :-1] + lfilter([1, c], [1], noise)])
        y = list(lfilter([1], [1, -0.9], forcing))
        data = (
            PolynomialData.pooled(y, list(u), 1, 1, 1) if coloured else ArxData.pooled(y, list(u))
        )
        ranks.append(SPS(data, 10, 1, rng=rng).rank([-0.9, 1.0, c][: data.d]))
    assert data.n == 55
    assert chisquare(np.bincount(ranks, minlength=11)[1:]).pvalue > 0.001


METHODS = [
    methods.Permutation(),
    methods.ClosedLoopSps(),
    methods.IvSps(),
    methods.Bootstrap("wild"),
    methods.Bootstrap("residual"),
]


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_other_methods_restart_too(method):
    rng = np.random.default_rng(4)
    data, _ = pooled(ARX, rng)
    record = Record(data, data.u, np.array([0.3, 0.1]), np.array([1.0, -0.2]))
    theta = data.estimate + rng.normal(size=(30, 4)) @ data.ellipsoid().axes.T / 2
    draws = method.draw(rng, data.n, 40)
    assert len(set(expected := method.oracle(record, theta, draws).tolist())) > 3
    assert method.p_values(record, theta, draws).tolist() == expected


def test_no_instrument_comes_from_another_experiment():
    from sps_core.methods.instruments import instruments

    data, stacked = pooled(Structure(2, 1, nk=(1, 2), inputs=2), np.random.default_rng(5))
    each = [instruments(Record(part, part.u)) for part in stacked.parts]
    assert (instruments(Record(data, data.u)) == np.vstack(each)).all()
    assert (each[0][:, :2] == stacked.parts[0].regressors[:, 2:]).all()


def test_each_input_has_its_own_delay():
    rng = np.random.default_rng(6)
    u = rng.normal(size=(200, 2))
    y = lfilter([0, 1, 0.5], [1, -0.7], u[:, 0]) + lfilter([0, 0, 0, 2, -1], [1, -0.7], u[:, 1])
    data = ArxData(y + 1e-9 * rng.normal(size=200), u, 1, 2, [1, 3])
    assert (data.n, data.nk, ArxData(y, u, 1, 2, [2, 2]).nk) == (196, (1, 3), 2)
    assert data.estimate == pytest.approx([-0.7, 1, 0.5, 2, -1], abs=1e-6)
    assert data.system(input=1).den == pytest.approx([1, -0.7, 0, 0, 0], abs=1e-6)
    assert data.parameters([data.system(input=i) for i in range(2)]) == pytest.approx(data.estimate)


def test_a_proof_declines_with_its_reason():
    proof = SPS(pooled(Structure(1, 1, inputs=1), np.random.default_rng(7))[0], rng=0).enclose()
    assert "single experiment" in proof.reason
    assert np.isinf(proof.bounds[1]).all()


X = np.arange(20.0)


@pytest.mark.parametrize(
    ("y", "u", "keys", "words"),
    [
        (X, X, {}, "y must be a list"),
        (list(X), list(X), {}, "y must be a list"),
        ([X, X], [X], {}, "y has 2 experiments, and u has 1"),
        ([X, X], [X, X[1:]], {}, r"u\[1\] must have shape"),
        ([X, X], [X, np.c_[X, X]], {}, r"u\[0\] has 1 inputs, and u\[1\] 2"),
        ([X, X[:1]], [X, X[:1]], {}, r"1 samples in y\[1\] are too few"),
        ([X, X * np.nan], [X, X], {}, r"y\[1\] must be finite"),
        ([X, X[2:]], [X, X[2:]], {}, r"y\[0\] and y\[1\] share a run"),
        ([X], [X], {"nk": [1, 2]}, "nk has 2 delays for 1 input;"),
        (
            [X, X],
            [pd.DataFrame({"p": X, "q": X}), pd.DataFrame({"q": X, "p": X})],
            {},
            "same order",
        ),
    ],
)
def test_bad_experiments_are_refused(y, u, keys, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ArxData.pooled(y, u, **keys)
