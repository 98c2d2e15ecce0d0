"""The regions of the conservative methods, against what geometry gives."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal import lfilter
from scipy.spatial import ConvexHull, HalfspaceIntersection

from sps_core import ArxData
from sps_core.methods import Lscr, SelfNormalised, SetMembership
from systems import PAPER, SECOND_ORDER, record


def corners(data, bound):
    sides = np.vstack([data.regressors, -data.regressors])
    limits = bound + np.concatenate([data.outputs, -data.outputs])
    room = np.linalg.norm(sides, axis=1)
    cost = np.append(np.zeros(data.d), -1)
    centre = linprog(cost, np.c_[sides, room], limits, bounds=(None, None)).x[:-1]
    return HalfspaceIntersection(np.c_[sides, -limits], centre).intersections


def uniform(n, system, seed):
    """With a noise within 0.5."""
    rng, (a, b) = np.random.default_rng(seed), system.values()
    u, noise = rng.normal(size=n), rng.uniform(-0.5, 0.5, n)
    return ArxData(lfilter([1], [1, *a], lfilter([0, *b], [1], u) + noise), u, len(a), len(b))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "n", "bound"),
    [
        (PAPER, 12, 0.5),
        (PAPER, 400, 0.5),
        (PAPER, 20_000, 0.5),
        (PAPER, 400, 2.0),
        (SECOND_ORDER, 400, 0.5),
    ],
)
def test_set_membership_finds_its_polytope(system, n, bound):
    for seed in range(4):
        data = uniform(n, system, seed)
        region, points = SetMembership(bound).region(data), corners(data, bound)
        assert region.volume == pytest.approx(ConvexHull(points).volume, rel=0.03)
        box = np.stack([points.min(axis=0), points.max(axis=0)], axis=1)
        assert (np.abs(region.bounds - box) < 0.03 * np.diff(box)).all()


def test_a_bound_that_no_model_meets_leaves_an_empty_region():
    region = SetMembership(0.3).region(uniform(400, PAPER, 0))
    assert (region.volume, region.truncated, len(region.points)) == (0, False, 0)


def test_a_noise_that_lies_on_its_bound_is_held():
    y, u = record(200, **PAPER, noise="two-point")
    data = ArxData(y, u)
    bound = np.abs(data.errors(np.array([-0.7, 1.0]))).min()
    assert SetMembership(bound)(data, [-0.7, 1.0]) == 1


@pytest.mark.parametrize(("sigma", "ridge"), [(0.3, 1.0), (0.003, 1.0), (3.0, 500.0)])
def test_the_self_normalised_region_is_its_ellipsoid(sigma, ridge):
    data = uniform(200, PAPER, 1)
    gram = data.regressors.T @ data.regressors
    v = gram + ridge * np.eye(2)
    level = 2 * sigma**2 * math.log(math.sqrt(np.linalg.det(v / ridge)) / 0.05)
    area = math.pi * level * math.sqrt(np.linalg.det(v)) / np.linalg.det(gram)
    assert SelfNormalised(sigma, ridge).region(data).volume == pytest.approx(area, rel=0.02)


def test_lscr_says_when_it_can_reject_nothing():
    data = uniform(100, SECOND_ORDER, 0)
    assert Lscr()(data, [50.0, -3.0, 9.0, 1.0], 100, 0) == 0.08
    assert "at least 8" in Lscr().caution(100, 4, 100, 5)
    assert not Lscr().caution(100, 4, 160, 8)
