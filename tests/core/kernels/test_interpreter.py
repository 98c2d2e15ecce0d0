"""A kernel that runs as Python answers as the compiled one does, or not at all."""

import numpy as np
import pytest

from sps_core import SPS, ArxData
from sps_core.compiler.interpreter import Interpreted, NeedsCompilingError
from sps_core.compiler.jit import Floats1, Out1, kernel
from sps_core.compiler.vectors import scale_into
from systems import DRAWS, PAPER, method, random_system, record


@pytest.mark.parametrize(("n", "noise"), [(100, "laplace"), (14, "sparse"), (25, "cauchy")])
def test_a_region_and_its_proof(compared, n, noise):
    method(n, **PAPER, noise=noise, m=20).enclose(effort=0.02)
    assert {"_orthogonalise", "tabulate", "compare", "_advance", "tightened"} <= set(compared)
    assert n < 100 or {"interpolate", "_refine"} <= set(compared)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_systems(compared, seed):
    rng = np.random.default_rng(seed)
    na, nb = [(1, 1), (2, 1), (1, 2)][seed % 3]
    signals = record(rng.integers(8, 80), **random_system(rng, na, nb), noise=[*DRAWS][seed % 4])
    SPS(ArxData(*signals, na, nb), 20, rng=seed).enclose(effort=0.02)
    assert {"_orthogonalise", "tabulate", "compare"} <= set(compared)


@kernel
def add_ratios(totals: Out1, x: Floats1, turns: int) -> float:
    for i in range(len(x)):
        totals[i] += x[i] / x[-1 - i]
    for _ in range(turns):
        totals[0] += 1.0
    return totals[0]


@pytest.mark.parametrize(("x", "turns"), [([0.0, 1.0], 0), ([1e300, 1e-300], 0), ([1.0], 10**12)])
def test_overflow_and_long_loops_are_left_to_the_compiler_and_change_nothing(x, turns):
    totals = np.ones(len(x))
    with pytest.raises(NeedsCompilingError):
        Interpreted(add_ratios)(totals, np.array(x), turns)
    assert (totals == 1).all()


def test_many_short_calls_use_up_the_allowance():
    interpreted, totals = Interpreted(add_ratios), np.zeros(1)
    assert interpreted(totals, np.ones(1), 1000) == 1001
    with pytest.raises(NeedsCompilingError):
        [interpreted(totals, np.ones(1), 1000) for _ in range(1000)]


def test_min_and_max_treat_nan_as_python_does():
    @kernel
    def extremes(x: float, y: float) -> tuple[float, float]:
        return min(x, y), max(x, y)

    for pair in (np.nan, 1.0), (1.0, np.nan):
        np.testing.assert_equal(extremes(*pair), Interpreted(extremes)(*pair))


def test_python_cannot_call_a_helper_that_has_no_entry_for_it():
    with pytest.raises(TypeError, match="no entry"):
        scale_into(np.zeros(2), 1.0, np.ones(2))
