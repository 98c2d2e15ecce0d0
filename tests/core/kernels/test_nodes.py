"""Interpolated rows: their error bounds, the copies that they drop and the passes they save."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from sps_core import SPS, ArxData
from sps_core.arrays import product
from sps_core.models.arx.indicator import ArxIndicator
from sps_core.models.arx.kernels.rows import Rows
from sps_core.regions import Care, Frame
from sps_core.regions.grid.rows import RowFrame
from systems import DRAWS, PAPER, method, record

SOAK = pytest.mark.slow, pytest.mark.soak


def drawn(seed, shortest=40, longest=3000):
    """A plane's record with any pole, gain, noise and length, and a sum count to go with it."""
    rng = np.random.default_rng(seed)
    n = int(np.exp(rng.uniform(np.log(shortest), np.log(longest))))
    system = {"a": [rng.uniform(-0.95, 0.95)], "b": [10 ** rng.uniform(-1.5, 1.5)]}
    m, q = [(100, 5), (20, 1), (41, 20), (300, 15)][seed % 4]
    y, u = record(n, **system, noise=rng.choice(list(DRAWS)), seed=seed)
    return SPS(ArxData(y, u), m, q, rng=seed)


class CountedRows(Rows):
    passes = 0  # over the record, one for each exact row

    def tables(self, a, reach):
        self.passes += len(a)
        return super().tables(a, reach)


class Watched(ArxIndicator):
    """It notes what the search asks of it, and what it passes on to the slower kernels."""

    def __init__(self, sps):
        own = sps.indicator()
        super().__init__(own.model, own.signs, own.permutation, sps.q)
        self._rows = CountedRows(own.model.design, own.signs[None], sps.m)
        self.answers, self.single_points = [], []

    def on_rows(self, rows, columns, locate, care):
        inside = super().on_rows(rows, columns, locate, care)
        self.answers.append(
            (locate(*np.indices(inside.shape).reshape(2, -1)), inside.ravel(), care)
        )
        return inside

    def at_points(self, theta, *arguments):
        self.single_points.extend(theta)
        return super().at_points(theta, *arguments)


def statistics_and_bounds(tables, delta):
    """From the tables (rows, groups, slots, 8) of a plane."""
    slots = np.moveaxis(tables, 2, 0).reshape(11, len(tables), -1)
    pivot, h, s = (slots[i] + delta * slots[i + 1] + delta**2 * slots[i + 2] for i in (0, 3, 6))
    with np.errstate(all="ignore"):  # the padding is zero
        bound = np.where(8 * slots[10] < pivot, slots[9] + slots[10] * (h / pivot) ** 2, np.inf)
        return s + h * h / pivot, bound


def shares_of_the_bound(sps):
    """The greatest error over its bound, for each patch that a search sets up, to its limit."""
    (indicator := sps.indicator()).region(None, 0.999)
    for patch in indicator._nodes._kept:
        x, series = np.linspace(-patch._beyond, patch._beyond, 15), patch._series
        growth = (abs(x) + np.sqrt(np.maximum(x * x - 1, 0))).clip(1) ** len(series)
        tables = np.moveaxis(chebyshev.chebval(x, series), -1, 0)
        tables[:, :, -2:] = growth[:, None, None, None] * series[0, :, -2:]
        exact = indicator._rows.tables(patch._centre + x[:, None] / patch._inverse, patch.reach)
        shares = []
        for delta in patch.reach * np.array([-1, -0.3, 0, 0.3, 1]):
            value, bound = statistics_and_bounds(tables, delta)
            error = abs(value - statistics_and_bounds(exact, delta)[0])
            shares.append((error[:, : sps.m] / bound[:, : sps.m]).max())
        yield max(shares)


@pytest.mark.parametrize(
    ("seeds", "longest"),
    [(range(40), 3000), pytest.param(range(100, 1600), 30_000, marks=SOAK)],
)
def test_errors_stay_within_their_bound_in_a_patch_and_beyond_it(seeds, longest):
    shares = [s for seed in seeds for s in shares_of_the_bound(drawn(seed, longest=longest))]
    assert len(shares) > len(seeds) / 2
    assert 1e-4 < max(shares) < 1


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(100, 300), marks=SOAK)])
def test_every_answer_that_a_search_gets_is_the_plain_kernels(seeds):
    asked = []
    for seed in seeds:
        (watched := Watched(sps := drawn(seed, longest=1000))).region(64, 0.999).bounds  # noqa: B018
        for theta, inside, care in watched.answers:
            plain = sps.contains(theta)
            assert not (inside & ~plain).any()
            assert care is Care.SWEEP or np.array_equal(inside, plain)
            asked.append(plain.mean())
    assert sum(0 < share < 1 for share in asked) > 3 * len(seeds)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [301, 322])
def test_explosive_rows_are_placed_rightly_and_mostly_without_the_plain_kernel(seed):
    """On some of these rows the sums are finite, but their squares are not."""
    indicator = Watched(sps := drawn(seed, longest=30_000))
    growths = np.r_[10, 50, 90, 151:155:0.04]  # over the whole record, in decades
    a = np.outer([-1, 1], 10 ** (growths / sps.data.n)).reshape(-1, 1)
    b = np.linspace(-100, 100, 32)[:, None]
    inside = indicator.on_product(a, b, sps.q) <= sps.m - sps.q
    assert np.array_equal(inside.ravel(), sps.contains(product([a[:, 0], b[:, 0]])))
    assert not any(abs(pole) < 10 ** (100 / sps.data.n) for pole, _ in indicator.single_points)
    assert np.array_equal(indicator.on_product(a, b).ravel(), sps.rank(product([a[:, 0], b[:, 0]])))


@pytest.mark.parametrize("far", [100, 1e100, 1e160, -1e308])
def test_a_value_far_out_on_either_axis_changes_no_rank(far):
    sps, a, b = method(200, **PAPER), np.linspace(-0.75, -0.65, 40), np.linspace(0.9, 1.1, 7)
    for axes in ([a, np.r_[b, far]], [np.r_[a, far], b]):
        assert np.array_equal(sps.rank_grid(axes).ravel(), sps.rank(product(axes)))


def test_five_passes_serve_a_long_record():
    (watched := Watched(method(20_000, **PAPER))).region(None, np.inf).bounds  # noqa: B018
    assert watched._rows.passes == 5


def test_a_climb_on_a_long_record_passes_over_the_odd_open_point():
    """One point is put so near the boundary that only a pass of its own could place it."""
    watched = Watched(sps := method(20_000, **PAPER))
    frame = RowFrame(Frame(watched, watched.ellipsoid, 0.95, None))
    inner, outer = 0.0, 3.0
    for _ in range(60):
        middle = (inner + outer) / 2
        is_inside = sps.contains(frame.centre + frame.axes @ [0.0, middle])
        inner, outer = (middle, outer) if is_inside else (inner, middle)
    rows, columns = np.linspace(-1, 1, 33)[:, None], np.tile(np.linspace(-2, 2, 16), (33, 1, 1))
    columns[16, 0, 0] = inner

    climbed = frame.inside(rows, columns, Care.CLIMB)
    assert (watched._rows.passes, len(watched.single_points)) == (5, 0)
    exact = frame.inside(rows, columns, Care.EXACT)
    assert watched._rows.passes > 5
    assert np.argwhere(exact != climbed).tolist() in ([], [[16, 0]])
    assert (exact >= climbed).all()
