"""Single precision settles most ranks of a batch, and never one that double precision would not."""

import itertools

import numpy as np
import pytest
from scipy.signal import lfilter

from sps_core.geometry.structure import Structure
from sps_core.models import signs
from sps_core.models.arx.kernels import careful, singles
from sps_core.models.arx.kernels.design import prediction_errors
from sps_core.models.arx.kernels.tables import UNSETTLED
from sps_core.models.families import batch_of
from sps_core.models.record import BatchDraws
from systems import DRAWS

NOISES = DRAWS | {
    "constant": lambda rng, shape: np.full(shape, 0.3),
    "none": lambda _, n: np.zeros(n),
}
ORDERS = {"paper": (1, False), "ar": (0, False), "intercept": (2, True)}


def drawn(rng, records, n, m, a, noise, orders="paper", size=1.0, unit=1.0):
    """A batch, its true θ and its draws. The noise is `size` times the usual one."""
    (nb, intercept), length = ORDERS[orders], n + 2
    u, theta = (
        rng.normal(size=(records, length)),
        np.array([a, *[1.0, 0.5][:nb], *[50.0] * intercept]),
    )
    driving = lfilter([0, *theta[1 : 1 + nb]], [1], u) + 50.0 * intercept
    y = lfilter([1], [1, a], driving + size * NOISES[noise](rng, (records, length)))
    theta[1:] *= unit
    inputs = u[:, :, None][:, :, : min(nb, 1)]
    batch = batch_of(
        Structure(1, nb, intercept=intercept, inputs=min(nb, 1)), unit * y, inputs, inputs
    )
    packed = np.array([signs.draw(rng, batch.design.n, m) for _ in range(records)])
    return batch, theta, BatchDraws(m, packed, lambda r: np.random.default_rng(r).permutation(m))


def careful_ranks(batch, theta, draws):
    each = (batch.design.select(slice(r, r + 1)) for r in range(len(batch)))
    return np.array([careful.rank(own, *draws.of(r), theta) for r, own in enumerate(each)])


@pytest.mark.parametrize(
    "orders", ["paper", *(pytest.param(own, marks=pytest.mark.slow) for own in ("ar", "intercept"))]
)
@pytest.mark.parametrize("noise", NOISES)
def test_roots_err_by_less_than_their_bounds_and_ranks_are_the_careful_ones(orders, noise):
    rng, bounded = np.random.default_rng(0), 0
    for _ in range(40):
        n, m = int(2 ** rng.uniform(1, 11)), int(rng.choice([2, 9, 40, 64, 65, 100]))
        a, size = rng.choice([-0.99, -0.7, 0.0, 0.3, 0.95]), 10 ** rng.uniform(-14, 3)
        batch, theta, draws = drawn(
            rng, 4, n, m, a, noise, orders, size, 10 ** rng.uniform(-90, 90)
        )
        theta *= rng.choice([1.0, 0.9])
        design, expected = batch.design, careful_ranks(batch, theta, draws)
        found = singles.ranks(design, draws.copies, m, theta)
        assert ((found == UNSETTLED) | (found == expected)).all()
        assert np.array_equal(batch.ranks(theta, draws), expected)
        values, bounds = singles.statistics(design, draws.copies, m, theta)
        for r in np.flatnonzero((bounds[:, 0] < 0.5) & (bounds[:, 2] < np.inf)):
            own = design.select(slice(r, r + 1))
            errors = prediction_errors(own, theta[None])[0]
            shares, length = careful.shares(own, draws.copies[r], m, theta[:1], errors)
            roots = np.sqrt(values[r, :m])
            assert (
                np.abs(roots - np.sqrt(shares) * length) <= bounds[r, 0] * roots + bounds[r, 1]
            ).all()
            bounded += 1
    assert bounded > 20 or (orders, noise) == ("ar", "none")


@pytest.mark.parametrize(("n", "most"), [(40, 0.02), (4000, 0.1)])
def test_it_leaves_few_ranks_of_the_papers_example_open(n, most):
    batch, theta, draws = drawn(np.random.default_rng(0), 400, n, 100, -0.7, "laplace")
    assert singles.suits(batch.design, 100, theta)
    assert np.mean(singles.ranks(batch.design, draws.copies, 100, theta) == UNSETTLED) < most


@pytest.mark.parametrize("a", [-1.0, 1.5, -0.999, np.nan])
def test_it_is_not_asked_where_the_recursion_would_drown_it(a):
    batch, *_ = drawn(np.random.default_rng(0), 2, 400, 100, -0.7, "laplace")
    assert not singles.suits(batch.design, 100, np.array([a, 1.0]))


@pytest.mark.parametrize("k", [0, 1, 3])
def test_the_bound_holds_where_every_rounding_goes_the_worst_way_and_is_not_idle(k):
    """Real roundings mostly cancel, so these are made: L moves by η, and each sum by γ."""
    rng, shares = np.random.default_rng(k), []
    for _ in range(300):
        x = np.linalg.qr(rng.normal(size=(50, k))).Q
        lag, epsilon = rng.normal(size=(2, 50)) + 10 ** rng.uniform(-1, 2, (2, 1)) * x.sum(axis=1)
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
            relative, absolute = singles._errors.function(np.array(worst)[:, None], k, size, eta)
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
    [([0.1, 0, 0], 0.9 / 1.1, 1.1 / 0.9), ([0, 0.1, 0], 0.8, 1.2), ([0, 0, 0.19], 0.9, 1.19**0.5)],
    ids=["relative", "absolute", "tie"],
)
def test_a_copy_counts_only_beyond_both_errors_and_a_tie(bounds, floor, ceiling):
    roots = np.outer([floor, ceiling], [1 - 1e-9, 1 + 1e-9]).ravel()
    values = np.c_[np.ones(4), roots**2]
    found = singles._count(values, np.tile(np.array(bounds, float), (4, 1)), 2)
    assert found.tolist() == [2, UNSETTLED, UNSETTLED, 1]


def test_a_batch_checks_every_record_and_the_length_of_theta():
    batch, theta, _ = drawn(np.random.default_rng(0), 2, 40, 20, -0.7, "laplace")
    with pytest.raises(ValueError, match="size 3"):
        batch.ellipsoid_statistics(np.append(theta, 1.0))
    batch.y[1, 5] = np.inf
    with pytest.raises(ValueError, match="finite"):
        batch.record(1)
