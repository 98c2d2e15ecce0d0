import json

import numpy as np
import pytest

from sps_workflow.bench import baseline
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
def test_each_row_is_a_ratio_to_its_own_baseline(sps):
    rows = json.loads(sps("bench", "--quick", "--json").out)["rows"]
    assert {"rank", "rank_grid", "region", "stored runs"} <= {row["task"] for row in rows}
    for row in rows:
        assert row["ratio"] == pytest.approx(row["baseline_seconds"] / row["seconds"])
