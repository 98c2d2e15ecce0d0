"""`sps region --state`, and what `--method iv_sps` proves."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sps_core import SPS, ArxData, StateSpaceData, methods
from sps_workflow.measured.fitting.state_fit import StateFit
from sps_workflow.report import plot_region
from states import DAMPED, LAPLACIAN, record, trajectory

COLUMNS = "--state", "x1", "x2", "--input", "u1"
B = np.array([[1.0], [0.5]])


def saved(path, data):
    names = [f"x{i + 1}" for i in range(data.states)] + [f"u{i + 1}" for i in range(data.inputs)]
    pd.DataFrame(np.c_[data.x, data.u], columns=names).to_csv(path, index=False)
    return path


def test_the_command_gives_what_the_library_gives(sps, tmp_path):
    data, theta = record(DAMPED, 3 * B, 300, np.random.default_rng(0))
    words = "region", saved(tmp_path / "a.csv", data), *COLUMNS, "--method", "iv_sps", "--seed", 4
    words += "--test", ",".join(map(str, theta)), "--residuals", tmp_path / "r.csv"
    found, bound = json.loads(sps(*words, "--json").out), methods.IvSps().enclose(data, rng=4)
    np.testing.assert_allclose(found["bounds"], SPS(data, rng=4).region().bounds)
    np.testing.assert_allclose(found["method_proved_bounds"], bound.bounds)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "r.csv"), data.residuals)
    assert (np.diff(found["method_bounds"]) < np.diff(bound.bounds)).all()
    assert found["p_value"] == methods.IvSps()(data, theta, 100, 4)
    assert (found["guarantee"], found["warnings"]) == ("exactly", [])
    assert [own["name"] for own in found["columns"]["states"]] == ["x1", "x2"]


@pytest.mark.slow
def test_a_model_too_large_for_a_region_still_gets_proved_bounds(sps, tmp_path):
    data, _ = record(np.eye(5) / 2, 2 * np.eye(5), 1000, np.random.default_rng(0))
    words = (
        "region",
        saved(tmp_path / "a.csv", data),
        "--state",
        *range(1, 6),
        "--input",
        *range(6, 11),
    )
    text = " ".join(sps(*words, "--method", "iv_sps").out.split())
    assert "No region of 50 parameters is searched" in text
    assert "The proved bounds of iv_sps hold its whole region" in text
    assert "past the limit of 32" in sps(*words, "--plot", tmp_path / "a.png").err


def flawed(flaw, seed):
    rng = np.random.default_rng(seed)
    u, noise, extra = rng.normal(size=(1001, 1)), *rng.laplace(size=(2, 1001, 2))
    noise = {"constant": np.add(noise, [0, 1]), "skew": np.abs(noise) - 1}.get(flaw, noise)
    gain = np.array([[0.5, 0.2]]) * (flaw == "feedback")
    x = trajectory(1.4 * DAMPED - B @ gain, B, u, noise[1:])
    data = StateSpaceData(x + 2 * extra * (flaw == "sensor"), u - x @ gain.T)
    return StateFit(SPS(data), 0, None, None, ["x1", "x2", "u"]).findings


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ("constant", "--intercept"),
        ("skew", "skewed"),
        ("feedback", "under feedback"),
        ("sensor", "measured with noise"),
    ],
)
def test_residuals_that_speak_against_the_model_are_heeded(flaw, words):
    found = flawed(flaw, 0)
    assert (words in " ".join(found.warnings), bool(found.doubts)) == (True, True)


def test_a_right_model_is_seldom_doubted():
    assert sum(bool(flawed("", seed).warnings) for seed in range(40)) <= 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([*COLUMNS, "--output", "x1"], "--output is for a model of one output"),
        ([*COLUMNS, "--na", 0], "--na is for"),
        ([*COLUMNS, "--gaps", "split"], "--gaps is for"),
        ([*COLUMNS, "--method", "lscr"], "--method lscr is for one output"),
        ([*COLUMNS[:3], "--method", "iv_sps"], "input"),
        ([*COLUMNS, "--test", "1,2"], "give 6 numbers as A1_1,"),
        (["b.csv", *COLUMNS], "--state takes one file"),
        (["--na", 1, "--nb", 0], "--output is missing"),
    ],
)
def test_what_does_not_suit_a_state_is_refused(sps, tmp_path, options, words):
    data, _ = record(DAMPED, B, 30, np.random.default_rng(0))
    result = sps("region", saved(tmp_path / "a.csv", data), *options)
    assert (result.status, words in " ".join(result.err.split())) == (2, True), result.err


@pytest.mark.slow
def test_iv_sps_has_proved_gains_and_bands_for_arx(sps, tmp_path):
    u, noise = np.random.default_rng(0).normal(size=(2, 300, 1))
    data = StateSpaceData(trajectory(np.array([[0.7]]), np.eye(1), u, 0.2 * noise[1:]), u)
    words = "region", saved(tmp_path / "a.csv", data), "--output", "x1", "--input", "u1"
    words += "--na", 1, "--nb", 1, "--method", "iv_sps", "--effort", 0, "--bands"
    found = json.loads(sps(*words, tmp_path / "b.csv", "--json").out)
    bands = methods.IvSps().enclose(ArxData(data.x[:, 0], u), rng=0).bands()
    np.testing.assert_allclose(found["method_proved_gain"], bands.gain)
    rows = pd.read_csv(tmp_path / "b.csv").query("response == 'magnitude'")
    np.testing.assert_allclose(
        rows[["method_low", "method_high"]], bands.magnitude(rows["at"].values)
    )
    assert "proved for iv_sps in [" in " ".join(sps(*words, tmp_path / "b.png").out.split())
    assert Path(tmp_path / "b.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_figure_of_many_parameters_has_a_row_for_each():
    data, theta = record(LAPLACIAN / 2, np.eye(3), 300, np.random.default_rng(0))
    region = (sps := SPS(data, 20, rng=0)).region()
    (axes,) = plot_region(sps, region, tested=theta).axes
    assert [
        label.get_text().split(":")[0] for label in axes.get_yticklabels()
    ] == data.parameter_names
    pairs = Figure().subplots(3, 5)
    plot_region(sps, region, ax=pairs)
    assert (pairs[-1, -1].get_xlabel(), pairs[-1, -1].get_ylabel()) == ("B1_2", "B1_3")
