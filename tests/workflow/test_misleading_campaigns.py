"""Campaigns and cubes that once misled, or were refused for no good reason."""

import functools
import importlib
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pages import ROOT
from sps_workflow import Campaign, InputError, open_cube, query, replay, run
from sps_workflow.campaign.cautions import cautions
from sps_workflow.functions import packed
from support import assert_same_results, campaign, fill, settings, write_toml

CASES = ROOT / "tests" / "cases"


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("coloured.toml", ["padded", "exactly, at (-1.2, 0.35, 1, -0.5)"]),
        ("pasted-denominator.toml", ["unstable", "leaves out the leading 1", "a = [-0.7]"]),
    ],
)
def test_a_campaign_that_is_hardly_what_was_meant_is_warned_of(sps, file, words):
    result = sps("plan", CASES / file)
    assert (result.status, [word for word in words if word not in result.err]) == (0, [])


@pytest.mark.parametrize(
    ("a", "b", "words"),
    [
        ([-1.1], [1.0], "is unstable"),
        ([1, 0.5], [1.0], "starts with 1"),
        ([-0.7], [0.0, 1.0], "b = [1.0] with nk = 1"),
        ([-2.0, 1.0], [1.0], None),
    ],
)
def test_whole_polynomials_and_instability_are_warned_of_but_no_integrator(a, b, words):
    found = list(cautions(campaign(system={"a": a, "b": b}, region=None)))
    assert [words in caution for caution in found] == [True] * bool(words)


def test_the_table_of_run_counts_a_methods_undefined_runs(sps, tmp_path):
    noise = {"sparse": {"kind": "sparse", "base_variance": 1.0, "density": 0.1}}
    values = settings(n=12, noise=noise, region=None, method={"f": {"kind": "ellipsoid"}})
    result = sps("run", write_toml(tmp_path / "c.toml", values), "--out", tmp_path / "c")
    count = open_cube(tmp_path / "c")["method_undefined_count"].sel({"method": "f"}).item()
    assert count > 0
    assert f"({count})" in result.out
    assert f"f is undefined in up to {count} runs" in result.err


def test_the_ratio_to_the_f_ellipsoid_is_cut_like_the_others(tmp_path):
    keys = {"n": 20, "system": {"a": [-0.97], "b": [0.1]}, "region": {"replicates": 6}}
    cube, rng, ratios = fill(campaign(**keys), tmp_path / "c"), np.random.default_rng(0), []
    z = rng.normal(size=(400_000, 4))
    z = z[:, :2] / np.linalg.norm(z, axis=1, keepdims=True)  # uniform in a disc
    for replicate in range(6):
        again = replay(cube, "laplace", 20, 20, replicate)
        data = again.sps.data
        level = 2 * stats.f.ppf(0.95, 2, 18) * data.noise_variance
        root = np.linalg.cholesky(level * np.linalg.inv(data.regressors.T @ data.regressors))
        share = np.mean(np.abs(data.estimate[0] + z @ root[0]) <= 0.999)
        ratios.append(again.region.volume / (np.pi * np.linalg.det(root) * share))
    assert cube["f_volume_ratio"].item() == pytest.approx(np.mean(ratios), rel=0.003)
    assert cube["f_volume_ratio_median"].item() == pytest.approx(np.median(ratios), rel=0.003)
    assert cube["clipped_share"].item() > 0.5


def test_run_takes_a_path_and_a_cube_may_be_zipped_with_its_folder(tmp_path):
    cube = run(write_toml(tmp_path / "c.toml", settings()), tmp_path / "study" / "c.zarr")
    for root, base in ((tmp_path, "study"), (tmp_path / "study", "c.zarr")):
        assert_same_results(shutil.make_archive(tmp_path / "z", "zip", root, base), cube)
    with pytest.raises(InputError, match=r"c\.zarr is one"):
        open_cube(tmp_path / "study")
    shutil.copytree(tmp_path / "study" / "c.zarr", tmp_path / "study" / "d.zarr")
    with pytest.raises(InputError, match="several cubes"):
        query(shutil.make_archive(tmp_path / "two", "zip", tmp_path, "study"))


@pytest.mark.parametrize("wrapping", ["partial", "argument", "closure"])
def test_a_wrapped_function_reaches_a_worker_that_lacks_its_module(tmp_path, monkeypatch, wrapping):
    (tmp_path / f"{wrapping}_laws.py").write_text("def scaled(x, by=3):\n    return x * by\n")
    monkeypatch.syspath_prepend(tmp_path)
    scaled = importlib.import_module(f"{wrapping}_laws").scaled
    function = {
        "partial": functools.partial(functools.partial(scaled), by=3),
        "argument": functools.partial(lambda x, law: law(x), law=scaled),
        "closure": lambda x: scaled(x),
    }[wrapping]
    script = "import sys, base64, pickle; print(pickle.loads(base64.b64decode(input()))['f'](2))"
    worker = subprocess.run(
        [sys.executable, "-c", script],
        input=packed({"f": function}),
        text=True,
        capture_output=True,
    )
    assert worker.stdout == "6\n", worker.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("```toml\nn = 5\n```\n", "fence of a Markdown code block"),
        ("n = 5\n```", "fence of a Markdown code block"),
        ("m = 20\r\nn\u00a0= 5\r\n", "no-break space"),
        ("\u00a0\u00a0n = 5", "no-break space"),
        ("n = 5\u200b", "zero width space"),
        ("name = “mine”", "straight quote"),
        ("system.a = [−0.7]", "plain minus"),
    ],
)
def test_what_came_along_with_pasted_text_is_named(tmp_path, text, words):
    (file := tmp_path / "c.toml").write_bytes(text.encode())
    with pytest.raises(InputError, match=words):
        Campaign.from_file(file)


def test_labelled_values_in_a_campaign_go_by_their_labels():
    system = {"a": pd.Series({"a2": 0.7, "a1": -1.5}), "b": [1.0]}
    power = {"direction": pd.Series({"b1": 1.0, "a2": 0.0, "a1": 0.0}), "offsets": [1.0]}
    points = campaign(system=system, power=power).tested_points(10)
    assert points.tolist() == [[-1.5, 0.7, 1.0], [-1.5, 0.7, 2.0]]
