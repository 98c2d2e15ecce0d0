"""The code for AVX-512, on any processor: LLVM splits vectors that are too wide for it."""

import os
import subprocess
import sys

import numpy as np
import pytest

from polynomials import BOX_JENKINS, record, stable_theta
from sps_core import SPS
from sps_core.arrays import product
from sps_core.compiler import lanes
from sps_core.models import signs
from sps_core.models.arx import reference
from sps_core.models.arx.kernels import points
from sps_core.models.arx.kernels.comparison import Ranking
from sps_core.models.arx.kernels.nodes import Nodes
from sps_core.models.arx.kernels.rows import Rows
from sps_core.models.arx.kernels.tables import UNSETTLED
from sps_core.models.polynomial import reference as polynomial_reference
from sps_core.models.polynomial.kernels.sweeps import settled_ranks
from systems import PAPER, SECOND_ORDER, method

# Modules take the width when they are imported, so it is set before the package's __init__ runs.
PROGRAM = """
import importlib.util, runpy, sys
spec = importlib.util.find_spec("sps_core")
package = sys.modules["sps_core"] = importlib.util.module_from_spec(spec)
from sps_core.compiler import lanes
lanes.NATIVE_WIDTH, lanes.REGISTERS = 8, 32
spec.loader.exec_module(package)
runpy.run_path(sys.argv[1], run_name="__main__")
"""


@pytest.mark.slow
def test_eight_lanes_give_the_oracles_ranks(tmp_path):
    variables = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", PROGRAM, __file__]
    run = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout.splitlines() == [
        "lanes [1, 8, 16]",
        "signs ['<16 x i1>', '<8 x i1>', '<8 x i32>']",
    ]
    assert any(tmp_path.rglob("*tabulate*.nbc"))


def ranks_by_each_tier(sps, a, b, q):
    """No tier may pass a point on, or the next would cover for its faults."""
    design, packed = sps.data.design, signs.pack(sps.signs)[None]
    theta = np.c_[np.repeat(a, len(b), axis=0), np.tile(b, (len(a), 1))]
    yield "points", points.ranks(design, packed, sps.m, q, theta)
    rows, for_nodes = (Rows(design, packed, sps.m) for _ in range(2))
    for_nodes.fill = lambda *_: None
    offsets = rows.offsets(a, b)
    for name, tier in (("rows", rows), ("nodes", Nodes(for_nodes))):
        ranking = Ranking(design.na, sps.m, q, len(a), offsets)
        ranking.ranks[:] = UNSETTLED
        tier.fill(ranking, a, np.abs(offsets).max())
        yield name, ranking.ranks.ravel()


def compare_with_the_oracle(system, n, m):
    sps, rng = method(n, **system, m=m), np.random.default_rng(0)
    ellipsoid, na = sps.data.ellipsoid(), sps.data.na
    a = ellipsoid.centre[:na] + rng.uniform(-1, 1, (600, na)) @ ellipsoid.axes[:na, :na].T
    a = a[np.argsort(a[:, 0])]  # only among neighbouring rows are copies dropped
    b = product([np.linspace(*ends, {1: 37, 2: 5}[na]) for ends in ellipsoid.bounds[na:]])
    chosen = rng.choice(len(a) * len(b), 300, replace=False)
    theta = np.c_[a[chosen // len(b)], b[chosen % len(b)]]
    expected = np.array([reference.rank(sps.data, sps.signs, sps.permutation, t) for t in theta])
    assert len(set(expected)) > 10
    for q in (0, sps.q):
        for name, ranks in ranks_by_each_tier(sps, a, b, q):
            found, settled = ranks[chosen], ranks[chosen] != UNSETTLED
            agree = (found <= m - q) == (expected <= m - q) if q else found == expected
            assert settled.mean() > 0.95, (name, system, q)
            assert agree[settled].all(), (name, system, q)


def compare_beyond_arx():
    rng = np.random.default_rng(0)
    data = record(BOX_JENKINS, theta := stable_theta(BOX_JENKINS, rng), 200, rng)
    sps, points = SPS(data, 37, rng=0), theta + 0.03 * rng.normal(size=(40, 4))
    expected = [polynomial_reference.rank(data, sps.signs, sps.permutation, x) for x in points]
    ranker = sps.indicator()._ranker
    for precision in (np.float32, np.float64):
        ((_, *found),) = ranker.bounded(points, np.zeros(40, np.int64), precision)
        ranks = settled_ranks(*found, 0)
        assert np.mean(ranks > 0) > 0.8
        assert (ranks == expected)[ranks > 0].all()
    assert data.converged


def watch_the_code_that_is_emitted():
    """A kernel that came from a cache would leave no trace here."""
    widths, kinds = set(), set()
    start, flip = lanes.Program.__init__, lanes.Signs.__mul__
    lanes.Program.__init__ = lambda own, *given: widths.add(given[1]) or start(own, *given)
    lanes.Signs.__mul__ = lambda own, x: kinds.add(str(own.code.type)) or flip(own, x)
    return widths, kinds


if __name__ == "__main__":
    widths, kinds = watch_the_code_that_is_emitted()
    compare_with_the_oracle(PAPER, n=400, m=100)
    compare_with_the_oracle(SECOND_ORDER, n=1500, m=21)
    compare_beyond_arx()
    print("lanes", sorted(widths))
    print("signs", sorted(kinds))
