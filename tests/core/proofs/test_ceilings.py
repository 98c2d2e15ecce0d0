"""Each ceiling of the proofs against the exact statistics, and the same test with one too low."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sps_core import SPS, ArxData
from sps_core.proofs import cells, far, fir, near, obstacle
from sps_core.proofs.geometry import Geometry
from systems import DRAWS, random_system, record

COPIES = np.arange(1, 40)
ARX = [(1, 1), (1, 1), (1, 0), (1, 2), (2, 0), (2, 2), (3, 1)]


def draw(orders, n, noise, extras, seed):
    """A record that is not at rest; `extras` adds an intercept, a delay and a second input."""
    rng, (na, nb) = np.random.default_rng(seed), orders
    y, u = record(n + 6, **random_system(rng, na, nb), noise=noise, seed=seed)
    inputs = np.c_[u, rng.normal(size=len(u))] if extras & 4 else u
    level = 30.0 * (extras & 1)
    data = ArxData(y[4:] + level, inputs[4:] - level, na, nb, 1 + (extras & 2), bool(level))
    sps = SPS(data, 40, rng=seed)
    return rng, sps, None if obstacle(data, 0.999) else Geometry(data, sps.indicator().signs, 0.999)


def exact(sps, geometry, z):
    """|P ε| of each copy, (points, copies)."""
    theta = sps.data.estimate + z @ geometry.axes.T
    values = np.sqrt(sps.data.n * sps.statistics(theta)) / geometry.deviation
    np.testing.assert_allclose(values[:, 0], np.linalg.norm(z, axis=1), rtol=1e-6, atol=1e-6)
    return values[:, 1:]


def within(box, rng, count=12):
    """Corners, where a convex function is greatest, and some other points."""
    shares = np.r_[rng.integers(2, size=(count, box.shape[1])), rng.random((4, box.shape[1]))]
    return box[0] + shares * (box[1] - box[0])


def near_field(lowered, *case):
    rng, sps, geometry = draw(*case)
    if not geometry:
        return
    d, na = geometry.d, geometry.na
    centre = rng.normal(size=d) * 10 ** rng.uniform(0, 1.3)
    half = 10 ** rng.uniform(-2, 0.3) * rng.random(d)
    table = near.table(
        geometry, centre[:na] + rng.normal(size=na) * 10 ** rng.uniform(-2, 0.5), COPIES
    )
    box, out = np.array([centre - half, centre + half]), np.empty((39, d + 3))
    near.ceilings(
        table, box, float(geometry.freedom), geometry.slack, np.ones(39, bool), out
    )  # as plain Python
    assert (exact(sps, geometry, within(box, rng)) <= lowered * out[:, 0]).all()


def far_field(lowered, *case):
    """Where a copy keeps up, or the certificate leaves it a chance, δ must be in its range."""
    rng, sps, geometry = draw(*case)
    if not geometry or (field := far.FarField(geometry)).obstacle:
        return
    na, k = geometry.na, geometry.d - geometry.na
    centre = rng.normal(size=na) * 10 ** rng.uniform(-0.5, 1)
    half = 10 ** rng.uniform(-3, 0.5) * rng.random(na)
    a = geometry.a(centre + rng.normal(size=na) * 10 ** rng.uniform(-2, 1))
    origin, grams = field.table(a, 0.995, COPIES)
    box = np.array([centre - half, centre + half])
    ranges = (
        lowered * far.ranges(grams, origin, box[None], float(geometry.freedom), geometry.slack)[0]
    )
    delta = rng.normal(size=(1000, k)) * 10 ** rng.uniform(-0.5, 1, (1000, 1))
    z = np.c_[within(box, rng, 996), delta]
    squares = np.r_[exact(sps, geometry, z[:100]) ** 2, certified(geometry, origin, grams, z[100:])]
    point, copy = np.nonzero(squares >= np.sum(z**2, axis=1, keepdims=True))
    assert (np.c_[np.linalg.norm(delta, axis=1), -delta, delta][point] <= ranges[copy]).all()


def certified(geometry, origin, grams, z):
    """The far field's squared ceiling at single points, |ε|² - <ε, y>² / |y|²."""
    w, size = np.c_[np.ones(len(z)), z], geometry.d + 1
    y = (np.c_[w[:, :1], z[:, : geometry.na] - origin][:, :, None] * w[:, None]).reshape(len(z), -1)
    along, square = (
        np.sum(v @ g * v, axis=2).T for v, g in ((w, grams[:, :size, :size]), (y, grams))
    )
    return (geometry.freedom + np.sum(z**2, axis=1, keepdims=True)) * (1 + 1e-6) - along**2 / square


def certificate(lowered, *case):
    rng, sps, geometry = draw(*case)
    if not geometry or (field := far.FarField(geometry)).obstacle:
        return
    origin, grams = field.table(geometry.a(rng.normal(size=geometry.na)), 0.995, COPIES)
    z = rng.normal(size=(20, geometry.d)) * 10 ** rng.uniform(-1, 2, (20, 1))
    ceilings = lowered * np.sqrt(certified(geometry, origin, grams, z))
    assert not (exact(sps, geometry, z) > ceilings).any()  # NaN claims nothing


def ellipsoids(lowered, *case):
    rng, sps, geometry = draw(*case)
    if not geometry:
        return
    reaches = lowered * fir.reaches(geometry, COPIES)
    z = rng.normal(size=(300, geometry.d)) * 10 ** rng.uniform(-0.5, 0.7, (300, 1))
    lengths = np.linalg.norm(z, axis=1, keepdims=True)
    point, copy = np.nonzero(exact(sps, geometry, z) >= lengths)
    assert (np.c_[lengths, z @ geometry.directions.T][point] <= reaches[copy]).all()


def box_and_ball(lowered, orders, n, noise, extras, seed):
    rng, d = np.random.default_rng(seed), sum(orders)
    box, radius = np.sort(rng.normal(size=(2, d)), axis=0), 2 * rng.random()
    directions = rng.normal(size=(2 * d, d))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    open_ = np.full((1, 2 * d + 1), np.inf)
    tops = cells.tightened(open_, box[None], np.array([radius]), directions, np.empty((0, 1)))[0]
    z = np.r_[within(box, rng), rng.uniform(*box, (2000, d))]
    z = z[np.linalg.norm(z, axis=1) <= radius]
    values = np.c_[np.linalg.norm(z, axis=1), z @ directions.T]
    assert (values <= np.minimum(tops, lowered * tops) + 1e-12).all()


CEILINGS = {
    near_field: [*ARX, (0, 2)],
    far_field: ARX,
    certificate: ARX,
    ellipsoids: [(0, 1), (0, 2), (0, 3)],
    box_and_ball: ARX,
}


def search(check, lowered, examples):
    @settings(max_examples=examples, phases=[Phase.generate], report_multiple_bugs=False)
    @given(
        st.sampled_from(CEILINGS[check]),
        st.sampled_from([8, 12, 25, 60, 200]),
        st.sampled_from(list(DRAWS)),
        st.integers(0, 7),
        st.integers(0, 10**6),
    )
    def holds(orders, n, noise, extras, seed):
        with np.errstate(all="ignore"):
            check(lowered, orders, n, noise, extras, seed)

    holds()


@pytest.mark.parametrize("examples", [25, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("check", CEILINGS)
def test_no_ceiling_is_exceeded(check, examples):
    search(check, 1.0, examples)


@pytest.mark.parametrize("check", CEILINGS)
def test_a_ceiling_that_is_five_percent_too_low_is_caught(check):
    with pytest.raises(AssertionError):
        search(check, 0.95, 25)
