"""Single precision settles most ranks of a batch, and never one that double precision would not."""

import itertools

import numpy as np
import pytest
from scipy.signal import lfilter

from sps_core.geometry.structure import Structure
from sps_core.geometry.tolerances import TIE
from sps_core.models import signs
from sps_core.models.arx.kernels import careful, gram, singles
from sps_core.models.arx.kernels.design import prediction_errors
from sps_core.models.arx.kernels.tables import UNSETTLED
from sps_core.models.families import batch_of
from sps_core.models.record import BatchDraws
from systems import DRAWS

NOISES = DRAWS | {
    "constant": lambda rng, shape: np.full(shape, 0.3),
    "none": lambda _, n: np.zeros(n),
}


def drawn(rng, records, n, m, a, noise, size=1.0, unit=1.0, nk=1, offset=0.0):
    """A batch, its true θ and its draws. The noise is `size` times the usual one."""
    shape = records, n + max(1, nk)
    u = offset + rng.normal(size=shape)
    y = lfilter([1], [1, a], lfilter([0] * nk + [1], [1], u) + size * NOISES[noise](rng, shape))
    batch = batch_of(Structure(1, 1, nk=nk, inputs=1), unit * y, u[:, :, None], u[:, :, None])
    packed = np.array([signs.draw(rng, n, m) for _ in range(records)])
    draws = BatchDraws(m, packed, lambda r: np.random.default_rng(r).permutation(m))
    return batch, np.array([a, unit]), draws


def hard_cases(noise):
    """From easy records to those that `gram` must refuse."""
    rng = np.random.default_rng(0)
    for _ in range(150):
        n, m = int(2 ** rng.uniform(0, 11)), int(rng.choice([2, 9, 40, 64, 65, 100]))
        a, size = rng.choice([-0.99, -0.7, 0.0, 0.3, 0.95]), 10 ** rng.uniform(-7, 3)
        unit, offset = 10 ** rng.uniform(-120, 120), rng.choice([0, 10 ** rng.uniform(0, 4)])
        batch, theta, draws = drawn(
            rng, 4, n, m, a, noise, size, unit, int(rng.integers(3)), offset
        )
        yield batch, theta * rng.choice([1.0, 0.9]), draws


def aligned(batch):
    return gram.aligned(batch.structure, batch.y, batch.u)


def careful_ranks(batch, theta, draws):
    each = (batch.design.select(slice(r, r + 1)) for r in range(len(batch)))
    return np.array([careful.rank(own, *draws.of(r), theta) for r, own in enumerate(each)])


@pytest.mark.parametrize("noise", NOISES)
def test_roots_err_by_less_than_their_bounds_and_ranks_are_the_careful_ones(noise):
    bounded = 0
    for batch, theta, draws in hard_cases(noise):
        m, expected = draws.m, careful_ranks(batch, theta, draws)
        found = singles.ranks(*aligned(batch), draws.copies, m, theta)
        assert ((found == UNSETTLED) | (found == expected)).all()
        assert np.array_equal(batch.ranks(theta, draws), expected)
        values, bounds = singles.statistics(*aligned(batch), draws.copies, m, theta)
        for r in np.flatnonzero(bounds[:, 0] < 0.5):
            own = batch.design.select(slice(r, r + 1))
            errors = prediction_errors(own, theta[None])[0]
            shares, _ = careful.shares(own, draws.copies[r], m, theta[:1], errors)
            roots, exact = np.sqrt(values[r, :m]), np.sqrt(shares)
            assert (np.abs(roots - exact) <= bounds[r, 0] * roots + bounds[r, 1]).all()
            bounded += 1
    assert bounded > 20 or noise == "none"


@pytest.mark.parametrize("noise", NOISES)
def test_the_ellipsoids_statistic_from_one_pass_is_that_of_the_design(noise, monkeypatch):
    quick = []
    for batch, theta, _ in hard_cases(noise):
        found = batch.ellipsoid_statistics(theta)
        quick += np.isfinite(gram.ellipsoid_statistics(*aligned(batch), theta)).tolist()
        with monkeypatch.context() as patch:
            patch.setattr(batch, "_first_order", None)
            np.testing.assert_allclose(found, batch.ellipsoid_statistics(theta), 1e-8)
    assert not all(quick)
    assert sum(quick) > 20 or noise == "none"


def test_a_statistic_that_is_zero_but_for_rounding_is_left_to_the_design():
    batch, *_ = drawn(np.random.default_rng(0), 2, 40, 20, -0.7, "laplace")
    found = gram.ellipsoid_statistics(*aligned(batch), batch.record(0).data.estimate)
    assert np.isnan(found).tolist() == [True, False]


@pytest.mark.parametrize(("n", "most"), [(40, 0.02), (4000, 0.1)])
def test_it_leaves_few_ranks_of_the_papers_example_open(n, most):
    batch, theta, draws = drawn(np.random.default_rng(0), 400, n, 100, -0.7, "laplace")
    assert singles.suits(n, 100, theta[0])
    assert np.mean(singles.ranks(*aligned(batch), draws.copies, 100, theta) == UNSETTLED) < most


@pytest.mark.parametrize("a", [-1.0, 1.5, -0.999, np.nan])
def test_it_is_not_asked_where_the_recursion_would_drown_it(a):
    assert not singles.suits(400, 100, a)


def test_the_bound_holds_where_every_rounding_goes_the_worst_way_and_is_not_idle():
    """Real roundings mostly cancel, so these are made: L moves by η, and each sum by γ."""
    rng, shares = np.random.default_rng(1), []
    for _ in range(300):
        x = np.linalg.qr(rng.normal(size=(50, 1))).Q
        lag, epsilon = rng.normal(size=(2, 50)) + 10 ** rng.uniform(-1, 2, (2, 1)) * x.sum(axis=1)
        epsilon /= np.linalg.norm(epsilon)
        length, size = np.linalg.norm([lag, epsilon], axis=1)
        eta, gamma = length * 10 ** rng.uniform(-8, -4), singles._GAMMA / 1.01

        def terms(lag, signs, x=x, epsilon=epsilon, length=length, size=size, gamma=gamma):
            square, cross = (
                lag @ lag + signs[0] * gamma * length**2,
                lag @ epsilon + signs[1] * gamma * length * size,
            )
            along = lag @ x + signs[2] * gamma * length, epsilon @ x + signs[3] * gamma * size
            pivot, s = square - along[0] @ along[0], along[1] @ along[1]
            return np.sqrt(s + (cross - along[0] @ along[1]) ** 2 / pivot), [
                1 / pivot,
                square / pivot,
                s,
            ]

        exact, towards = terms(lag, np.zeros(4))[0], epsilon - x @ (epsilon @ x)
        for *signs_, way in itertools.product([-1, 1], repeat=5):
            root, worst = terms(lag + way * eta * towards / np.linalg.norm(towards), signs_)
            relative, absolute = singles._errors.function(np.array(worst)[:, None], eta)
            if relative < 0.5:
                shares.append(abs(root - exact) / (relative * root + absolute))
    assert 0.5 < max(shares) <= 1


@pytest.mark.parametrize("a", [-0.99, -0.7, 0.0, 0.9])
def test_the_drift_covers_a_recursion_whose_roundings_all_add_up(a):
    """Errors at the filter's peak, all flipped, and each step off by as much as it may be."""
    errors = (-np.sign(a) or 1.0) ** np.arange(20_000)
    deviation = lfilter([1], [1, a], 2 * errors)
    roundings = 2.0**-24 * (4 + 3 * np.abs(a * deviation)) * errors
    drift = np.linalg.norm(lfilter([1], [1, a], roundings)) / np.linalg.norm(errors)
    assert 0.95 < drift / singles._drift(a) <= 1


@pytest.mark.parametrize(
    ("bounds", "floor", "ceiling"),
    [([0.1, 0], 0.9 / 1.1, 1.1 / 0.9), ([0, 0.1], 0.8, 1.2), ([0, 0], 0.9, 1.19**0.5)],
    ids=["relative", "absolute", "tie"],
)
def test_a_copy_counts_only_beyond_both_errors_and_a_tie(bounds, floor, ceiling):
    root = 1.0 if any(bounds) else (TIE / 0.19) ** 0.5
    roots = root * np.outer([floor, ceiling], [1 - 1e-9, 1 + 1e-9]).ravel()
    values = np.c_[np.full(4, root**2), roots**2]
    found = singles._count(values, np.tile(np.array(bounds, float), (4, 1)), 2)
    assert found.tolist() == [2, UNSETTLED, UNSETTLED, 1]


def test_a_batch_checks_every_record_and_the_length_of_theta():
    batch, theta, _ = drawn(np.random.default_rng(0), 2, 40, 20, -0.7, "laplace")
    with pytest.raises(ValueError, match="size 3"):
        batch.ellipsoid_statistics(np.append(theta, 1.0))
    batch.y[1, 5] = np.inf
    with pytest.raises(ValueError, match="finite"):
        batch.record(1)
