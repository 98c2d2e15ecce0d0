import numpy as np
import pytest
from scipy import stats

from catalogue import METHODS
from sps_core import SPS, ArxData
from sps_core.methods import (
    Bootstrap,
    ClosedLoopSps,
    FEllipsoid,
    IvSps,
    Lscr,
    Permutation,
    Sandwich,
    SelfNormalised,
    SetMembership,
    Sps,
)
from sps_core.models.picks import PERMUTED, RESAMPLED, SIGNED, indices
from sps_core.models.record import Record
from systems import DRAWS, PAPER, SECOND_ORDER, record

FITTING = [
    method for method in METHODS if not (method.exact_when or method.valid_when or method.rests_on)
]
LAW = np.array([0.3, -0.1]), np.array([2.0, 0.4])


def around(data, rng, count=6):
    return data.estimate + rng.normal(size=(count, data.d)) @ data.ellipsoid().axes.T / 2


@pytest.mark.slow
def test_closed_loop_copies_are_what_the_loop_would_have_done_with_that_noise():
    rng, n, m, (top, bottom) = np.random.default_rng(0), 30, 40, LAW
    r, noise = rng.normal(size=n + 3), np.r_[0, 0, 0, DRAWS["laplace"](rng, n)]

    def loop(theta, noise):
        y, u, action = np.r_[0, 0, 2.0, np.zeros(n)], np.zeros(n + 3), np.zeros(n + 3)
        for t in range(3, n + 3):
            y[t] = -theta[0] * y[t - 1] + theta[1] * u[t - 2] + theta[2] * u[t - 3] + noise[t]
            action[t] = (
                top[0] * y[t] + top[1] * y[t - 1] * (t > 3) - bottom[1] * action[t - 1]
            ) / 2
            u[t] = r[t] - action[t]
        return ArxData(y, u, 1, 2, 2)

    data, method = loop([-0.7, 1.0, 0.4], noise), ClosedLoopSps()
    draws = method.draw(rng, n, m)
    signs = np.where(indices(draws.copies, n, SIGNED) < n, 1, -1)
    for theta in around(data, rng):
        values = []
        for errors in signs * (data.outputs - data.regressors @ theta):
            phi = loop(theta, np.r_[0, 0, 0, errors]).regressors
            values.append(errors @ phi @ np.linalg.solve(phi.T @ phi, phi.T @ errors))
        p = method.p_values(Record(data, r[:, None], *LAW), theta[None], draws)
        assert p == np.mean(np.array(values) >= values[0])


def test_the_sandwich_is_whites_formula_and_the_ellipsoid_is_the_f_ellipsoid():
    data = ArxData(*record(50, **SECOND_ORDER), 2, 2, intercept=True)
    theta, phi = around(data, np.random.default_rng(1), 40), data.regressors
    bread = np.linalg.inv(phi.T @ phi)
    inverse = np.linalg.inv(bread @ (phi.T * data.residuals**2) @ phi @ bread)
    wald = np.einsum("pi,ij,pj->p", theta - data.estimate, inverse, theta - data.estimate)
    np.testing.assert_allclose(Sandwich()(data, theta), stats.chi2.sf(wald, 5), 1e-7)
    held = FEllipsoid()(data, theta) > 0.7
    assert held.tolist() == data.f_ellipsoid(0.3).contains(theta).tolist()
    assert 0 < held.sum() < 40


def test_blocks_hold_their_signs_and_the_method_is_the_class():
    data = ArxData(*record(50, **PAPER))
    sps, theta = SPS(data, 40, rng=3, block=7), around(data, np.random.default_rng(0))
    assert (sps.signs == np.repeat(sps.signs[:, ::7], 7, axis=1)[:, :50]).all()
    assert (Sps(7)(data, theta, 40, 3) == (41 - sps.rank(theta)) / 40).all()


def test_picks_are_uniform():
    seeds = np.random.default_rng(0).integers(2**64, size=60_001, dtype=np.uint64)
    for how, n, cells in ((PERMUTED, 4, 24), (RESAMPLED, 3, 27), (SIGNED, 5, 32)):
        picks = indices(seeds, n, how)
        assert picks[0].tolist() == list(range(n))
        counts = np.unique(picks[1:], axis=0, return_counts=True)[1]
        assert len(counts) == cells
        assert stats.chisquare(counts).pvalue > 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("method", [own for own in METHODS if own.exact_when] + FITTING, ids=repr)
def test_units_and_offsets_change_no_p_value(method):
    y, u = record(40, **PAPER)
    theta = around(data := ArxData(y, u, intercept=True), np.random.default_rng(0))
    a, b, c = theta.T
    for unit_y, unit_u, level in ((1e-9, 1e7, 0.0), (1e40, 1e-40, 0.0), (1.0, 1.0, 1e5)):
        moved = np.c_[a, b * unit_y / unit_u, unit_y * (c + level * (1 + a))]
        other = ArxData(unit_y * (y + level), unit_u * u, intercept=True)
        p = method(other, moved, 50, 1, numerator=[0.3 * unit_u / unit_y])
        np.testing.assert_allclose(p, method(data, theta, 50, 1, numerator=[0.3]), 1e-6)


@pytest.mark.parametrize("method", [own for own in METHODS if not isinstance(own, Lscr)], ids=repr)
def test_an_explosive_or_huge_theta_is_rejected(method):
    data = ArxData(*record(2000, **PAPER))
    theta = [[-1.5, 1.0], [40.0, -3.0], [1e200, 1e200], [1e308, -1e308]]
    assert (method(data, theta, 20, 0, numerator=[0.2]) <= 0.05).all()


def test_exploding_copies_get_the_ranks_of_the_careful_kernel():
    rng = np.random.default_rng(0)
    data, method = ArxData(rng.normal(size=301), rng.normal(size=301)), ClosedLoopSps()
    draws = method.draw(rng, 300, 30)
    signs = np.where(indices(draws.copies, 300, SIGNED) < 300, 1, -1)[1:]
    theta = np.array([[0.02, 0.0], [9.0, 0.0], [-30.0, 5.0]])
    ranks = SPS(data, q=1, signs=signs, permutation=draws.order).rank(theta)
    assert (method.p_values(Record(data, data.u), theta, draws) == (31 - ranks) / 30).all()


@pytest.mark.parametrize("method", FITTING, ids=repr)
def test_a_fit_without_a_covariance_is_undefined(method):
    y, u = record(30, **PAPER)
    for data in (ArxData(y[:3], u[:3]), ArxData(y, 0 * u), ArxData(0.5 ** np.arange(31), u)):
        assert np.isnan(method(data, [-0.7, 1.0]))


def test_bad_arguments_are_refused():
    y, u = record(30, **PAPER)
    for call, words in [
        (lambda: Sps(0), "block must be at least 1"),
        (lambda: Bootstrap("pairs"), "residual"),
        (lambda: SetMembership(0.0), "bound must be positive"),
        (lambda: SelfNormalised(1.0, ridge=-1.0), "ridge must be positive"),
        (lambda: Lscr()(ArxData(y, None, 1, 0), [0.0]), "lscr takes its instruments"),
        (lambda: IvSps()(ArxData(y, None, 1, 0), [0.0]), "instruments"),
        (lambda: IvSps()(ArxData(y, u), [0, 1], reference=u[1:]), "shape of u"),
        (lambda: ClosedLoopSps()(ArxData(y, u, nk=0), [0, 1], numerator=[1]), "nk >= 1"),
        (lambda: Permutation()(ArxData(y, u), [0, 1], m=1), "m must be at least 2"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
