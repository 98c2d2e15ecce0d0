"""How `sps region` points to the sharper methods, and what it gives of them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from sps_core import ArxData, methods
from sps_workflow.measured.fitting.residual_tests import loudness

COLUMNS = "--output", "y", "--input", "u", "--effort", 0
NOISES = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "laplace": lambda rng, n: rng.laplace(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "burst": lambda rng, n: rng.normal(size=n) * np.where(np.arange(n) < 0.9 * n, 1, 10),
}


def saved(folder, noise="gaussian", c=(1,), n=300):
    rng = np.random.default_rng(0)
    u = rng.normal(size=n)
    y = lfilter([0, 1], [1, -0.7], u) + lfilter(c, [1, -0.7], 0.3 * NOISES[noise](rng, n))
    np.savetxt(folder / "a.csv", np.c_[u, y], delimiter=",", header="u,y")
    return folder / "a.csv", y, u


@pytest.mark.parametrize(
    ("noise", "words", "least"),
    [("gaussian", "", 1), ("laplace", "", 0.9), ("cauchy", "tails", 0.9), ("burst", "bursts", 0.9)],
)
def test_loud_residuals_are_told_from_ordinary_ones(noise, words, least):
    each = [loudness(NOISES[noise](np.random.default_rng(seed), 200)) for seed in range(200)]
    assert np.mean([own.split(" ")[-1] == words for own in each]) >= least


def test_heavy_tails_point_to_the_robust_method_which_then_gives_gain_and_bands(sps, tmp_path):
    file, y, u = saved(tmp_path, "cauchy")
    words = "region", file, *COLUMNS, "--na", 1, "--nb", 1
    assert "heavy tails, so --method robust_sps may" in " ".join(sps(*words).out.split())
    assert "robust_sps" not in sps(*words, "--block", 4).out
    words += "--method", "robust_sps", "--clip", 1, "--bands", tmp_path / "b.csv"
    found = json.loads(sps(*words, "--json").out)
    region = methods.RobustSps(1.0).region(ArxData(y, u), rng=0)
    assert (found["advice"], found["method_bounds"]) == ([], region.bounds.tolist())
    assert found["method_keys"] == {"clip": 1.0, "local": True}
    assert found["method_gain"] == region.bands().gain.tolist()
    assert np.ptp(found["method_gain"]) < np.ptp(found["gain"]) / 2
    step = pd.read_csv(tmp_path / "b.csv").iloc[-1]
    assert step[["method_low", "method_high"]].tolist() == pytest.approx(found["method_gain"], 0.02)


@pytest.mark.slow
def test_far_pieces_point_to_the_refitted_method(sps, tmp_path):
    words = "region", saved(tmp_path, c=[1, -0.7])[0], *COLUMNS, "--nb", 1, "--nf", 1, "--json"
    (advice,) = json.loads(sps(*words).out)["advice"]
    found = json.loads(sps(*words, "--method", "refitted_sps").out)
    assert ("--method refitted_sps" in advice, found["advice"]) == (True, [])
    assert (np.diff(found["method_bounds"]) < np.diff(found["bounds"]) / 2).all()


@pytest.mark.slow
def test_a_chosen_model_beyond_arx_also_gets_refitted_bounds(sps, tmp_path):
    words = "region", saved(tmp_path, c=[1, 0.8], n=450)[0], *COLUMNS, "--auto"
    found = json.loads(sps(*words, "--json").out)
    asked = json.loads(sps(*words, "--json", "--method", "refitted_sps").out)
    assert (found["candidates"][0]["nc"] > 0, found["method"]) == (True, "sps")
    for key in ("bounds", "gain", "truncated"):
        assert found[f"refitted_{key}"] == asked[f"method_{key}"]
    assert found["refitted_gain"][0] < 1 / 0.3 < found["refitted_gain"][1]
    assert "found for refitted_sps in [" in " ".join(sps(*words).out.split())
