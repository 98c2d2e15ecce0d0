import os
import subprocess
import sys

import numpy as np
import pytest

from sps_core import SPS, ArxData
from sps_core.arrays import product
from sps_core.compiler import jit
from sps_core.models.arx.kernels import careful, nodes
from sps_core.models.arx.kernels.rows import Rows
from sps_core.models.arx.kernels.sums import PIECE
from systems import DRAWS, PAPER, method, random_system, record


def count_agreeing_points(orders, seeds):
    """Grids of many widths on random systems, by the fast paths and point by point."""
    (na, nb), total, inside = orders, 0, 0
    for seed in seeds:
        rng = np.random.default_rng([seed, na, nb])
        system, noise = random_system(rng, na, nb), rng.choice(list(DRAWS))
        n = int(np.exp(rng.uniform(np.log(5), np.log(600))))
        sps = SPS(ArxData(*record(n, **system, noise=noise, seed=seed), na, nb), 40, rng=rng)
        half = np.nan_to_num(np.diff(sps.data.ellipsoid().bounds)[:, 0] / 2, nan=0.1)
        line = np.linspace(-1, 1, round(4096 ** (1 / (na + nb)))) * 10 ** rng.uniform(-1.5, 0.5)
        axes = list(sps.data.estimate[:, None] + half[:, None] * line)
        plain = sps.rank(product(axes))
        assert np.array_equal(sps.rank_grid(axes).ravel(), plain), seed
        early = sps.indicator().on_product(product(axes[:na]), product(axes[na:]), sps.q)
        assert np.array_equal(early.ravel() <= 38, plain <= 38), seed
        for p in rng.integers(len(plain), size=8):
            signs, theta = sps.indicator().signs, product(axes)[p]
            assert careful.rank(sps.data.design, signs, sps.permutation, theta) == plain[p]
        total, inside = total + len(plain), inside + np.count_nonzero(plain <= 38)
    assert 0.02 < inside / total < 0.98
    return total


@pytest.mark.parametrize("orders", [(1, 1), (0, 2), (2, 1), (2, 2)], ids=str)
def test_fast_paths_change_no_answer(orders):
    assert count_agreeing_points(orders, range(25)) > 100_000


@pytest.mark.parametrize("n", [PIECE, PIECE + 1, 3 * PIECE - 1])
def test_rows_that_are_summed_in_pieces_change_no_answer(n):
    sps = SPS(ArxData(*record(n, **PAPER, seed=n)), rng=n)
    axes = list(np.linspace(*sps.data.ellipsoid().bounds.T, 24).T)
    plain = sps.rank(product(axes))
    assert len(np.unique(plain)) > 50
    assert np.array_equal(sps.rank_grid(axes).ravel(), plain)


@pytest.mark.slow
@pytest.mark.soak
@pytest.mark.parametrize("orders", [(1, 1), (0, 3), (1, 2), (2, 1), (2, 2), (3, 3)], ids=str)
def test_fast_paths_change_no_answer_on_ten_million_points(orders):
    assert count_agreeing_points(orders, range(100, 510)) > 10**7 / 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "n"),
    [
        ({"a": [-1.5, 0.7], "b": []}, 4000),
        ({"a": [-1.499, 0.4995], "b": [1.0]}, 2000),
        ({"a": [-0.99], "b": []}, 300),
    ],
)
def test_nodes_serve_long_records_at_any_order(monkeypatch, system, n):
    sps, exact, fill = method(n, **system, m=20), [], Rows.fill
    monkeypatch.setattr(Rows, "fill", lambda *given: exact.append(given[1].left) or fill(*given))
    ellipsoid, na = sps.data.ellipsoid(), sps.data.na
    a = (
        ellipsoid.centre[:na]
        + np.random.default_rng(0).uniform(-1, 1, (1500, na)) @ ellipsoid.axes[:na, :na].T
    )
    b = product([np.linspace(*ends, 4) for ends in ellipsoid.bounds[na:]])
    plain = sps.rank(np.c_[np.repeat(a, len(b), axis=0), np.tile(b, (len(a), 1))])
    assert np.array_equal(sps.indicator().on_product(a, b).ravel(), plain)
    assert len(set(plain)) > 10
    assert sum(exact) < len(a) / 2


@pytest.mark.parametrize(("m", "q"), [(2, 1), (9, 8), (100, 1), (100, 50), (1000, 50)])
@pytest.mark.parametrize("noise", DRAWS)
def test_copies_that_are_passed_over_change_no_membership(m, q, noise):
    shares = []
    for seed, n in enumerate((6, 40, 300)):
        sps = SPS(ArxData(*record(n, **PAPER, noise=noise, seed=seed)), m, q, rng=seed)
        half = np.nan_to_num(np.diff(sps.data.ellipsoid().bounds)[:, 0] / 2, nan=0.1)
        for width in (0.1, 1.0, 5.0):
            a, b = (
                sps.data.estimate[i] + width * half[i] * np.linspace(-1, 1, size)
                for i, size in enumerate((7, 83))
            )
            inside = sps.indicator().on_product(a[:, None], b[:, None], q) <= m - q
            assert np.array_equal(inside.ravel(), sps.rank(product([a, b])) <= m - q)
            shares.append(inside.mean())
    assert any(0 < share < 1 for share in shares)


def test_nodes_that_are_too_few_fall_back_to_exact_rows(monkeypatch):
    sps = method(400, **PAPER)
    axes = [np.linspace(-0.85, -0.55, 100), np.linspace(0.9, 1.1, 40)]
    used = []
    monkeypatch.setattr(nodes, "node_count", lambda *span: used.append(span) or 5)
    assert np.array_equal(sps.rank_grid(axes).ravel(), sps.rank(product(axes)))
    assert used


PROGRAM = """
import numpy as np
from sps_core import SPS, ArxData
rng = np.random.default_rng(0)
sps = SPS(ArxData(*rng.normal(size=(2, 200))), rng=0)
print(sps.rank_grid([np.linspace(-0.2, 0.2, 30)] * 2).tolist())
"""


def launch(cache, program=PROGRAM, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    command = [sys.executable, "-c", program]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


@pytest.mark.slow
def test_a_cache_is_safe_when_cold_shared_damaged_or_built_elsewhere(tmp_path, capsys):
    exec(PROGRAM)
    expected = capsys.readouterr().out
    for process in [launch(tmp_path) for _ in range(4)]:
        assert process.communicate()[0] == expected
    entries = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert launch(tmp_path).communicate()[0] == expected
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")} == entries

    other = launch(tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert other.communicate()[0] == expected
    assert len(list(tmp_path.rglob("*.nbc"))) == 2 * len(entries) > 0

    for path in entries:
        path.write_bytes(path.read_bytes()[:100])
    assert launch(tmp_path).communicate()[0] == expected


AHEAD = """
import numpy as np, psutil
from sps_core import ArxData
from sps_core.compiler import ahead
ahead._cores = lambda: 2
with ahead.compiled_ahead(["sps_core.geometry.stability"]):
    ArxData(np.arange(9.0), na=1, nb=0)
    print(len(started := psutil.Process().children()))
    psutil.wait_procs(started, 120)
"""


@pytest.mark.slow
def test_a_spare_core_compiles_ahead_only_while_the_cache_is_cold(tmp_path):
    for started in ("1\n", "0\n"):
        assert launch(tmp_path, AHEAD).communicate()[0] == started
        assert len(list(tmp_path.rglob("*poles_within*.nbc"))) == 1


def test_kernels_compile_where_nothing_can_be_cached(monkeypatch):
    def double(x: float) -> float:
        return 2 * x

    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert jit.kernel(double)(1.5) == 3.0
