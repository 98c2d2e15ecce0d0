"""Records with gaps, and records that start from rest."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sps_core import SPS, ArxData, Model, PolynomialData, methods
from sps_core.models.record import Record

KEPT = [slice(0, 30), slice(31, 36), slice(36, 70), slice(200, 260), slice(263, 266)]
GAPS = [1, 0, 130, 3]


class Whole(Model):
    """The definition: rebuild the whole record, lost samples too, and then lose them again."""

    def __init__(self, y, u, na, kept):
        self.whole = ArxData(y, u, na, 1)
        self.rows = np.concatenate([np.arange(own.start, own.stop - na) for own in kept])
        self.n = len(self.rows)

    @property
    def parameter_names(self):
        return self.whole.parameter_names

    @property
    def estimate(self):
        raise NotImplementedError

    def errors(self, theta):
        return self.whole.errors(theta)[self.rows]

    def gradients(self, theta, errors):
        data, na = self.whole, self.whole.na
        noise = np.tile(data.errors(theta), (len(errors), 1))
        noise[:, self.rows] = errors
        y = np.tile(data.y, (len(errors), 1))
        for t in range(na, len(data.y)):
            driving = theta[-1] * data.u[t - 1, 0] + noise[:, t - na]
            y[:, t] = driving - y[:, t - na : t] @ theta[:na][::-1]
        lags = [-y[:, self.rows + na - lag] for lag in range(1, na + 1)]
        return np.stack([*lags, 0 * lags[0] + data.u[self.rows + na - 1, 0]], axis=2)


def gapped(poles, seed=0):
    rng, a = np.random.default_rng(seed), np.poly(poles).real
    u, noise = rng.normal(size=(2, 266))
    y = lfilter([1], a, np.r_[0, u[:-1]] + noise)
    data = ArxData.pooled([y[s] for s in KEPT], [u[s] for s in KEPT], len(poles), 1, gaps=GAPS)
    theta = data.estimate + rng.normal(size=(40, data.d)) @ data.ellipsoid().axes.T / 2
    return data, Whole(y, u, len(poles), KEPT), theta


@pytest.mark.parametrize("poles", [[0.995], [0.99j, -0.99j], [1.0, 0.5]], ids=str)
def test_a_copy_runs_on_through_each_gap(poles):
    data, whole, theta = gapped(poles)
    fast, plain = SPS(data, 20, rng=1), SPS(whole, 20, rng=1)
    assert len(set(ranks := plain.rank(theta).tolist())) > 3
    assert fast.rank(theta).tolist() == ranks
    assert fast.statistics(theta[0]) == pytest.approx(plain.statistics(theta[0]), rel=1e-7)
    errors = fast.signs * data.errors(theta[0])
    assert np.allclose(data.gradients(theta[0], errors), whole.gradients(theta[0], errors))


def test_a_grid_and_a_region_have_the_ranks_of_their_points():
    data, whole, _ = gapped([0.98])
    axes = [np.linspace(*ends, k) for ends, k in zip(data.ellipsoid().bounds, (80, 5), strict=True)]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    fast, plain = SPS(data, 20, rng=1), SPS(whole, 20, rng=1)
    assert (fast.rank_grid(axes) == plain.rank(grid)).all()
    theta, inside = fast.region().mesh(12)
    assert (inside == plain.contains(theta)).all()


@pytest.mark.parametrize("gap", [200, 1000, 10**15])
def test_an_explosive_copy_crosses_a_gap_of_any_length(gap):
    y, u = np.random.default_rng(2).normal(size=(2, 3, 20))
    data = ArxData.pooled(list(y), list(u), gaps=[None, gap])
    sps, theta = SPS(data, 8, 1, rng=0), np.array([-3.0, 1.0])
    expected = []
    for errors in sps.signs * data.errors(theta):  # the last stretch's lag dwarfs the others'
        phi = np.c_[np.r_[np.zeros(38), 3.0 ** np.arange(19)], data.regressors[:, 1]]
        expected.append(np.sum((np.linalg.qr(phi).Q.T @ errors) ** 2) / data.n)
    assert sps.statistics(theta)[1:] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "method", [methods.Permutation(), methods.ClosedLoopSps(), methods.Bootstrap("wild")], ids=repr
)
def test_the_copies_of_other_methods_run_on_too(method):
    data, whole, theta = gapped([0.99, 0.3])
    record = Record(data, data.u, np.array([0.003, 0.001]), np.array([1.0, -0.2]))
    draws = method.draw(np.random.default_rng(3), data.n, 40)
    assert len(set(expected := method.oracle(record, theta, draws).tolist())) > 3
    assert method.p_values(record, theta, draws).tolist() == expected
    signs = methods.Sps().draw(np.random.default_rng(4), data.n, 20)  # which vouches for the oracle
    assert (methods.Sps().oracle(record, theta, signs) == methods.Sps()(whole, theta, 20, 4)).all()


X = np.arange(20.0)


@pytest.mark.parametrize(
    ("kind", "gaps", "words"),
    [
        (ArxData, [1, 2], "gaps must be a list of 1"),
        (ArxData, 3, "gaps must be a list of 1"),
        (ArxData, [-1], "gaps must be at least 0"),
        (ArxData, [1.5], "gaps must be an integer"),
        (ArxData, [10**30], "gaps must be at most"),
        (PolynomialData, [1], "only the copies of an ArxData run through gaps"),
    ],
)
def test_bad_gaps_are_refused(kind, gaps, words):
    with pytest.raises((TypeError, ValueError), match=words):
        kind.pooled([X, -X], [X, X], 1, 1, gaps=gaps)


def test_from_rest_every_sample_gives_its_noise_as_the_error():
    rng = np.random.default_rng(5)
    u, noise = rng.normal(size=(2, 2, 30))
    y = lfilter([0, 0, 1, 0.5], [1, -0.98], u) + lfilter([1, 0.6], [1, -0.9], noise)
    data = PolynomialData.pooled(list(y), list(u), 0, 2, 1, 1, 1, 2, from_rest=True)
    assert data.errors(np.array([1, 0.5, 0.6, -0.9, -0.98])) == pytest.approx(noise.ravel())
    y = lfilter([1], [1, -0.5, 0.1], np.r_[0, u[0, :-1]] + noise[0])
    arx = ArxData(y, u[0], 2, 1, from_rest=True)
    assert arx.errors(np.array([-0.5, 0.1, 1.0])) == pytest.approx(noise[0])
    own = methods.IvSps()(arx, arx.estimate + 0.2, rng=0)
    assert own == methods.IvSps()(arx, arx.estimate + 0.2, rng=0, reference=u[0]) < 1


def test_only_a_separate_experiment_starts_from_rest():
    data = ArxData.pooled([X, -X, 2 * X], [X, X, X], gaps=[4, None], from_rest=True)
    assert [own.stop - own.start for own in data.stretches] == [20, 19, 20]
