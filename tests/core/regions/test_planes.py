"""The regions that one compiled call finds for a whole batch are those of `SPS.region`."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from sps_core import SPS
from sps_core.geometry.structure import Structure
from sps_core.models import signs
from sps_core.models.arx import arms, plain
from sps_core.models.families import batch_of
from sps_core.models.record import BatchDraws
from systems import DRAWS, PAPER, random_system, record

THETA = np.array([0.1, 0.2])


def batch_with_draws(records, m, structure=None):
    y, u = (np.array(signals) for signals in zip(*records, strict=True))
    structure = structure or Structure(1, 1, inputs=1)
    u = u[:, :, None] if structure.inputs else np.empty((*y.shape, 0))
    batch, rng = batch_of(structure, y, u, u), np.random.default_rng(m)
    packed = np.array([signs.draw(rng, batch.design.n, m) for _ in records])
    return batch, BatchDraws(m, packed, lambda r: np.random.default_rng(r).permutation(m))


def checked(batch, draws, q=5, grid=None, max_pole=0.999):
    """Whether each region is plain."""
    found = batch.plain_regions(draws, q, grid, max_pole, THETA)
    is_plain = ~np.isnan(found).all(axis=1)
    for r in np.flatnonzero(is_plain).tolist():
        region = SPS.from_packed(batch.record(r).data, q, *draws.of(r)).region(grid, max_pole)
        expected = region.volume, region.volume_error, region.extent, region.radius(THETA)
        assert tuple(found[r]) == expected
        assert not region.truncated
        assert not region.clipped
    return is_plain.tolist()


@pytest.mark.parametrize("n", [40, 400, 4000])
def test_the_papers_regions_are_plain(n):
    assert all(checked(*batch_with_draws([record(n, **PAPER, seed=i) for i in range(8)], 100)))


@pytest.mark.parametrize("noise", DRAWS)
def test_on_random_systems_some_are_plain_and_those_are_right(noise):
    are_plain = []
    for seed in range(30):
        rng, nb = np.random.default_rng(seed), int(seed % 4 > 0)
        n, system, unit = (
            int(2 ** rng.uniform(1, 9)),
            random_system(rng, 1, nb),
            10 ** rng.uniform(-50, 50),
        )
        records = [record(n, **system, noise=noise, seed=4 * seed + i) for i in range(4)]
        m, structure = int(rng.choice([20, 100])), Structure(1, nb, intercept=not nb, inputs=nb)
        given = batch_with_draws([(unit * y, u) for y, u in records], m, structure)
        settings = rng.choice([None, 16]), float(rng.choice([0.9, 0.999, math.inf]))
        are_plain += checked(*given, int(rng.choice([1, m // 4])), *settings)
    assert 0.1 < np.mean(are_plain) < 0.95


def test_a_region_with_an_island_is_left_to_python(monkeypatch):
    records = [record(12, **PAPER, noise="cauchy", seed=i) for i in range(150)]
    batch, draws = batch_with_draws(records, 20)
    searched, search = [], plain._search
    monkeypatch.setattr(plain, "_search", lambda *x: (searched.extend(x[1]), search(*x)))
    are_plain, missed = checked(batch, draws, 2), 0
    for r in (r for r in searched if not are_plain[r]):
        sps = SPS.from_packed(batch.record(r).data, 2, *draws.of(r))
        whole = sps.region(max_pole=0.999)
        with monkeypatch.context() as patch:
            patch.setattr("sps_core.models.arx.places.islands", lambda *_: (np.empty((0, 1)),) * 2)
            missed += sps.region(max_pole=0.999).extent < whole.extent
    assert missed > 0


def test_a_record_is_cleared_of_arms_only_if_it_has_none():
    counts = np.zeros((2, 2), int)
    for n in 8, 20, 40, 64, 65, 200:
        records = [record(n, **PAPER, seed=i) for i in range(30)]
        for _, u in records[::2]:
            u[n // 2] *= 100
        batch, draws = batch_with_draws(records, 40)
        may = plain._may_have_arms(np.arange(30), batch.design, draws.copies, 40, 2)
        for r, own in enumerate(draws.copies):
            data = batch.record(r).data
            counts[
                int(may[r]), min(1, len(arms.open_directions(data, data.leverage, own, 40, 2)))
            ] += 1
    assert counts[0, 1] == 0
    assert min(counts[0, 0], counts[1, 1]) > 10


def test_a_record_with_arms_is_not_searched(monkeypatch):
    batch, draws = batch_with_draws([record(20, **PAPER, seed=i) for i in range(60)], 40)
    searched, models = [], [batch.record(r).data for r in range(60)]
    monkeypatch.setattr(plain, "_search", lambda *x: searched.extend(x[1].tolist()))
    batch.plain_regions(draws, 2, None, math.inf, THETA)
    each = (
        arms.open_directions(x, x.leverage, draws.copies[r], 40, 2) for r, x in enumerate(models)
    )
    assert searched == [r for r, directions in enumerate(each) if not len(directions)]
    assert 0 < len(searched) < 60


def test_a_sliver_a_coarse_volume_a_near_edge_or_a_capped_volume_is_not_plain():
    found = [  # the volume, its error, the reach and the spacing
        [3.0, 0.01, 1.2, 0.02],
        [0.06, 0.001, 1.2, 0.02],
        [3.0, 0.16, 1.2, 0.02],
        [3.0, 0.0, 1.2, 0.02],
        [3.0, 0.01, 1.95, 0.02],
        [3.0, 0.01, 0.97, 0.02],
    ]
    assert plain._is_plain(np.array(found), np.full(6, 2.0)).tolist() == [True] + [False] * 5


def test_a_level_that_underflows_leaves_a_region_undefined_and_not_empty():
    y, u = record(200, **PAPER)
    batch, draws = batch_with_draws([(unit * y, unit * u) for unit in (1e-150, 1e-160)], 100)
    assert checked(batch, draws) == [True, False]
    assert math.isnan(SPS(batch.record(1).data, rng=0).region().volume)


def test_doubtful_records_and_other_orders_are_left_to_python():
    y, u = record(200, **PAPER)
    exact = lfilter([0, 1], [1, -0.7], u) + 1e-12 * y[::-1], u
    batch, draws = batch_with_draws([(y, 0 * u), (y, y + 1e-7 * u), exact, (y, u)], 100)
    with np.errstate(all="ignore"):
        are_regular = plain._is_regular(batch.design, plain._ellipsoids(batch.design, 0.95))
    assert checked(batch, draws, max_pole=math.inf) == are_regular.tolist() == [False] * 3 + [True]
    assert checked(*batch_with_draws([(y, u)], 100, Structure(0, 2, inputs=1))) == [False]


def test_so_are_long_records_in_which_python_passes_over_hard_points():
    for n, expected in (19_999, True), (20_000, False):
        assert checked(*batch_with_draws([record(n, **PAPER)], 20), 1) == [expected]


def test_how_many_a_call_takes_changes_nothing(monkeypatch):
    batch, draws = batch_with_draws([record(40, **PAPER, seed=i) for i in range(8)], 100)
    together = batch.plain_regions(draws, 5, None, 0.999, THETA)
    monkeypatch.setattr(plain, "_MOST_WORK", 0)
    assert np.array_equal(batch.plain_regions(draws, 5, None, 0.999, THETA), together)
