"""The proved ellipsoid around the region of SPS with instruments."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sps_core import ArxData, StateSpaceData, methods
from states import DAMPED, LAPLACIAN, random_system, record, trajectory

IV = methods.IvSps()


def any_record(rng):
    """A model, its true parameter and its reference. The input's gain spans a factor of 100."""
    n, gain = rng.choice([50, 150, 400]), 10 ** rng.uniform(-0.5, 1.5)
    noise = rng.standard_t(rng.choice([1, 5]), (n, 2))
    if (kind := rng.integers(3)) == 0:
        u, offset = rng.normal(size=n), rng.choice([0, 1e3])
        y = lfilter([1], [1, -1.2, 0.5], gain * np.r_[0, u[:-1]] + noise[:, 0] + offset)
        theta = [-1.2, 0.5, gain, offset]
        return ArxData(y, u, 2, 1, intercept=True), theta, None
    a, b = random_system(rng, 2, 2, rng.uniform(0.2, 0.95))
    feedback = (kind == 2) * 0.5 * np.linalg.solve(gain * b, a)
    reference = rng.normal(size=(n + 1, 2))
    x = trajectory(a - gain * b @ feedback, gain * b, reference, noise)
    return StateSpaceData(x, reference - x @ feedback.T), np.c_[a, gain * b].ravel(), reference


def test_no_member_lies_outside_and_the_truth_is_held():
    """Each ray is tried from the edge outwards, and some of them go towards the farthest member."""
    reached, held, weak = [], 0, 0
    for seed in range(200):
        data, theta, reference = any_record(rng := np.random.default_rng(seed))
        bound = IV.enclose(data, 20, 0.9, seed, reference=reference)
        held += bound.contains(theta)
        if bound.level == np.inf:
            weak += 1
            assert "instruments" in bound.reason
            continue
        best, radii = np.zeros(data.d), np.r_[np.linspace(0.1, 1, 10), 1.001, 1.1, 2, 100]
        for _ in range(3):
            rays = best + rng.normal(size=(12, data.d)) / data.d
            steps = rays / np.linalg.norm(rays, axis=1, keepdims=True) * radii[:, None, None]
            points = bound.centre + steps.reshape(-1, data.d) @ bound.axes.T
            members = steps.reshape(-1, data.d)[
                IV(data, points, 20, seed, reference=reference) > 0.1
            ]
            best = max([best, *members], key=np.linalg.norm)
        reached.append(np.linalg.norm(best))
    assert max(reached) <= 1 + 1e-12
    assert np.median(reached) > 0.6
    assert 30 < weak < 150
    assert held >= 163  # 180 less four standard errors


@pytest.mark.parametrize(("n", "median"), [(200, 0.463), (2000, 0.102)])
def test_the_damped_system_has_the_known_radii(n, median):
    rng = np.random.default_rng(0)
    bounds = (IV.enclose(record(DAMPED, np.eye(2), n, rng)[0], rng=rng) for _ in range(100))
    radii = [np.linalg.norm(bound.axes, 2) for bound in bounds]
    assert np.median(radii) == pytest.approx(median, rel=0.1)


def test_weak_instruments_give_no_bound_and_say_so():
    data, theta = record(LAPLACIAN, np.eye(3), 200, np.random.default_rng(0))
    bound = IV.enclose(data, rng=0)
    assert "too weak" in bound.reason
    assert (bound.volume, bound.contains(theta + 1e6)) == (np.inf, True)
    assert np.array_equal(bound.bounds, np.tile([-np.inf, np.inf], (18, 1)))


def test_the_bands_of_the_bound_hold_those_of_the_region():
    u, noise = np.random.default_rng(0).normal(size=(2, 300))
    data = ArxData(lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise), u)
    (low, high), inner = IV.enclose(data, rng=0).bands().gain, IV.region(data, rng=0).bands().gain
    assert low <= inner[0] < inner[1] <= high < low + 2 * np.ptp(inner)
