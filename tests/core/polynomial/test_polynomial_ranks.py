import numpy as np
import pytest
from scipy.signal import lfilter

from polynomials import ARMAX, BOX_JENKINS, WHOLE, noisy, record, stable_theta
from sps_core import SPS, ArxData, PolynomialData, methods
from sps_core.geometry.structure import Structure
from sps_core.models.indicator import Indicator
from sps_core.models.picks import SIGNED, indices
from sps_core.models.polynomial import reference


def awkward_points(structure, theta, rng):
    """θ*, others near it, explosive ones, one with b = 0, one that cancels, one that overflows."""
    points = [
        theta,
        *(theta + rng.normal(size=(9, len(theta))) * np.repeat([0.01, 0.2, 1], 3)[:, None]),
    ]
    for place in structure.places("acdf"):
        points.append(theta.copy())
        points[-1][place][:1] = -1.6
    points += [theta.copy(), theta.copy(), 1e250 * (1 + np.arange(len(theta)))]
    points[-3][structure.indices("b")] = 0
    points[-2][structure.indices("ac")] = 0
    points[-2][structure.indices("a")[:1] + structure.indices("c")[:1]] = 0.5
    return np.array(points)


def assert_ranks_equal_the_oracles(structure, seed):
    rng = np.random.default_rng(seed)
    for n, noise in (
        (structure.d + 1, "two-point"),
        (14, "sparse"),
        (25, "two-point"),
        (90, "laplace"),
    ):
        theta = stable_theta(structure, rng)
        data = record(structure, theta, n, rng, noise, warm_up=3 * (seed % 2))
        sps, points = SPS(data, m=21, q=2, rng=rng), awkward_points(structure, theta, rng)
        expected = np.array([reference.rank(data, sps.signs, sps.permutation, x) for x in points])
        assert sps.rank(points).tolist() == expected.tolist()
        assert sps.contains(points).tolist() == (expected <= 19).tolist()


@pytest.mark.parametrize("structure", [ARMAX, BOX_JENKINS, WHOLE], ids=["armax", "bj", "whole"])
@pytest.mark.parametrize("seed", range(2))
def test_ranks_equal_the_oracles(structure, seed):
    assert_ranks_equal_the_oracles(structure, seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_ranks_equal_the_oracles_for_random_orders(seed):
    na, nb, nc, nd, nf, nk = (rng := np.random.default_rng(seed)).integers(0, 4, 6).tolist()
    inputs = int(rng.integers(1, 3)) * bool(nb)
    structure = Structure(na, nb, nc, nd, nf * bool(nb), nk, seed % 3 == 0, inputs)
    assert_ranks_equal_the_oracles(structure, seed)


@pytest.mark.parametrize("noise", ["laplace", "two-point", "sparse"])
@pytest.mark.parametrize("n", [3, 9, 60, 1500])
def test_an_arx_model_has_the_ranks_of_arx_data(noise, n):
    structure, rng = Structure(2, 1, nk=2, intercept=True, inputs=1), np.random.default_rng(n)
    data = record(structure, theta := stable_theta(structure, rng), n, rng, noise)
    points = awkward_points(structure, theta, rng)[:-1]
    arx = ArxData(data.y, data.u, 2, 1, 2, True)
    assert SPS(data, 20, rng=0).rank(points).tolist() == SPS(arx, 20, rng=0).rank(points).tolist()
    if n > 50:
        np.testing.assert_allclose(data.estimate, arx.estimate, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("structure", [ARMAX, BOX_JENKINS, WHOLE], ids=["armax", "bj", "whole"])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_each_precision_stays_within_its_bound(structure, precision):
    rng, bounded = np.random.default_rng(5), []
    for n, nearness in ((30, 0.8), (700, 0.8), (700, 0.999)):
        sps = SPS(data := record(structure, stable_theta(structure, rng), n, rng), 21, rng=rng)
        theta = np.array([stable_theta(structure, rng) for _ in range(20)])
        for place in structure.places("acd"):
            theta[:, place] *= (nearness / 0.8) ** np.arange(1, 1 + place.stop - place.start)
        given = theta, np.zeros(20, np.int64), precision
        batches = [batch[1:] for batch in sps.indicator()._ranker.bounded(*given)]
        values, bounds = map(np.concatenate, zip(*batches, strict=True))
        exact = [reference.shares(data, sps.signs, x) * np.sum(data.errors(x) ** 2) for x in theta]
        assert not (np.abs(values - exact) > bounds).any()
        bounded.append(np.isfinite(bounds).mean())
    # Single precision gives up where R is ill-conditioned, as with many parameters and few samples.
    assert min(bounded) > 0.99 if precision is np.float64 else max(bounded) > 0.3


def test_gradients_are_those_of_each_copys_own_errors():
    rng = np.random.default_rng(0)
    data = record(WHOLE, theta := stable_theta(WHOLE, rng), 40, rng, warm_up=4)
    a, _, c, d, _ = WHOLE.polynomials(theta)
    flipped = rng.choice([-1, 1], data.n) * data.errors(theta)
    y = data.y.copy()
    y[-data.n :] += lfilter(c, np.convolve(a, d), flipped - data.errors(theta))
    copy = PolynomialData(y, data.u, *WHOLE[:-1], warm_up=4)
    np.testing.assert_allclose(copy.errors(theta), flipped, atol=1e-12)
    slopes = [
        (copy.errors(theta - h) - copy.errors(theta + h)) / 2e-6 for h in 1e-6 * np.eye(data.d)
    ]
    np.testing.assert_allclose(data.gradients(theta, flipped[None])[0].T, slopes, atol=1e-6)


def test_the_plain_indicator_gives_the_kernels_statistics():
    rng = np.random.default_rng(1)
    sps = SPS(record(WHOLE, theta := stable_theta(WHOLE, rng), 70, rng), rng=0)
    plain = Indicator(sps.data, sps.indicator().signs, sps.permutation)
    np.testing.assert_allclose(sps.statistics(theta), plain.statistics(theta), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("y_unit", "u_unit", "offset"), [(1e-150, 1e100, 0), (1e9, 1e-9, 1e6)])
def test_units_offsets_and_unused_samples_change_nothing(y_unit, u_unit, offset):
    structure, rng = ARMAX._replace(intercept=True, nk=3), np.random.default_rng(2)
    data = record(structure, stable_theta(structure, rng), 80, rng)
    y, u = (data.y + offset) * y_unit, (data.u + offset) * u_unit
    y[:2], u[-3:] = 1e200, -1e200
    other = PolynomialData(y, u, *structure[:-1])

    def moved(theta):
        a, b, c, level = theta.T
        return np.stack([a, b * y_unit / u_unit, c, (level + offset * (1 + a - b)) * y_unit], -1)

    points = data.estimate + 0.1 * rng.normal(size=(40, 4))
    assert np.array_equal(SPS(data, rng=0).rank(points), SPS(other, rng=0).rank(moved(points)))
    np.testing.assert_allclose(other.estimate, moved(data.estimate), rtol=1e-5)


def test_copies_under_feedback_are_records_of_the_loop():
    """Each copy is simulated here sample by sample, and then fitted as a record of its own."""
    structure, n = Structure(1, 2, 1, 1, 1, 2, inputs=1), 30
    theta, rng = np.array([-0.5, 0.6, 0.2, 0.4, -0.3, 0.2]), np.random.default_rng(0)
    r, (a, (b,), c, d, (f,)) = rng.normal(size=n), structure.polynomials(theta)

    def loop(errors):
        y, u = np.zeros((2, n))
        for t in range(n):
            y[t] = lfilter([1], a, lfilter(b, f, u) + lfilter(c, d, errors))[t]
            u[t] = r[t] - lfilter([0.8, 0.2], [2, -0.6], y)[t]
        return PolynomialData(np.r_[0, 0, 0, y], np.r_[0, 0, 0, u], *structure[:-1])

    method = methods.ClosedLoopSps()
    for seed in range(4):
        errors, draws = noisy(rng, n), method.draw(np.random.default_rng(seed), n, 20)
        copies = np.r_[errors, -errors][indices(draws.copies, n, SIGNED)]
        values = np.array([SPS(loop(e), 20, rng=0).statistics(theta)[0] for e in copies])
        p = method(loop(errors), theta, 20, seed, numerator=[0.8, 0.2], denominator=[2, -0.6])
        assert p == np.mean(values >= values[0])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"nf": 1}, "no input to filter"),
        ({"na": 20, "nc": 13}, "the limit is 32"),
        ({"nc": 1, "warm_up": 50}, "warm-up takes 50"),
        ({"nc": -1}, "nc must be at least 0"),
        ({}, "no parameters"),
    ],
)
def test_bad_orders_are_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        PolynomialData(np.arange(50.0), **keys)
