import itertools
import json
import time
from types import SimpleNamespace

import numpy as np
import pytest

from sps_workflow.bench import baseline, state_space
from sps_workflow.bench.contest import Contest, figures
from sps_workflow.bench.suite import measure
from systems import PAPER, SECOND_ORDER, method


@pytest.mark.parametrize("system", [PAPER, SECOND_ORDER], ids=["(1,1)", "(2,2)"])
def test_the_baseline_computes_the_same_ranks(system):
    sps, order = method(80, **system), len(system["a"])
    data, signs = sps.data, np.vstack([np.ones(80), sps.signs])
    for theta in data.estimate + 0.02 * np.random.default_rng(0).normal(size=(20, data.d)):
        inputs, a, b = data.regressors[:, order:], theta[:order], theta[order:]
        assert baseline.rank_any_order(data.outputs, inputs, signs, a, b) == sps.rank(theta)
        if order == 1:
            assert baseline.rank_first_order(data.y, data.u[:, 0], signs, *theta) == sps.rank(theta)


@pytest.mark.slow
def test_the_baseline_of_a_measured_state_is_held_to_the_products_ranks(tmp_path, monkeypatch):
    assert next(state_space.contests(40, 20, 0, tmp_path)).task == "rank"
    monkeypatch.setattr(state_space, "_rank", lambda *_: 0)
    with pytest.raises(AssertionError, match="disagree"):
        next(state_space.contests(40, 20, 0, tmp_path))


def test_a_row_is_the_median_over_records_of_the_best_turns_for_equal_work(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(time, "perf_counter", lambda: clock.now)

    def taking(seconds):
        """The first call also compiles."""
        durations = itertools.chain([1000.0], itertools.repeat(seconds))
        return lambda: setattr(clock, "now", clock.now + next(durations))

    records = [(1.0, 2.0), (3.0, 5.0), (8.0, 4.0)]  # ten NumPy calls do the product's work
    timed = [Contest("task", taking(one), taking(other), 10, 8e9).timed() for one, other in records]
    assert figures(timed, peak_flops=4e9) == pytest.approx(
        {"baseline_seconds": 30, "seconds": 4, "ratio": 6, "peak_share": 0.5, "calls": 10 / 6}
    )


def test_a_baseline_that_computes_something_else_is_not_timed(monkeypatch):
    monkeypatch.setattr(baseline, "rank_first_order", lambda *_: 0)
    with pytest.raises(AssertionError, match="disagree"):
        measure(quick=True)


@pytest.mark.slow
def test_the_command_times_every_task(sps):
    rows = json.loads(sps("bench", "--quick", "--json").out)["rows"]
    tasks = {"rank", "rank_grid", "region", "stored runs", "region in a campaign"}
    assert tasks <= {row["task"] for row in rows}
    assert all(0 < row[key] < np.inf for row in rows for key in ("seconds", "baseline_seconds"))


def test_quick_and_all_exclude_each_other(sps):
    result = sps("bench", "--quick", "--all")
    assert (result.status, "not both" in result.err) == (2, True)
