import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from sps_core import SPS, ArxData, methods
from support import COMMAND, command
from systems import PAPER, SECOND_ORDER, record

MODEL = "--output", "y", "--input", "u", "--na", 1, "--nb", 1
Y, U = record(300, **PAPER)
CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture
def save(tmp_path):
    def write(y=Y, u=U):
        np.savetxt(tmp_path / "data.txt", np.c_[np.arange(len(y)), u, y], header="t u y")
        return tmp_path / "data.txt"

    return write


def test_the_figures_are_those_of_the_library_with_a_fixed_seed(sps, save):
    found, expected = json.loads(sps("region", save(), *MODEL, "--json").out), ArxData(Y, U)
    assert [found[key] for key in ("n", "m", "q", "parameters")] == [300, 100, 5, ["a1", "b1"]]
    assert found["estimate"] == expected.estimate.tolist()
    assert found["bounds"] == SPS(expected, rng=0).region().bounds.tolist()
    assert (found["truncated"], found["warnings"]) == (False, [])
    assert json.loads(sps("region", save(), *MODEL, "--json", "--seed", 1).out) != found


def test_the_text_states_the_convention_and_what_the_guarantee_needs(sps, save):
    text = sps("region", save(), *MODEL).out
    assert "y[t] + a1 y[t-1] = b1 u[t-1] + noise[t]" in text
    for words in ("n = 300", "1 - 5/100 = 0.95", "seed 0", "numerical", "no feedback", "ellipsoid"):
        assert words in text


@pytest.mark.parametrize(("file", "y", "u"), [("scope.csv", "2", "1"), ("logger.lvm", "y", "u")])
def test_a_file_from_an_instrument_is_fitted_on_its_channels(sps, file, y, u):
    result = sps("region", CASES / file, "--output", y, "--input", u, *MODEL[4:], "--json")
    found = json.loads(result.out)
    assert found["estimate"] == pytest.approx([-0.797146, 0.504066], abs=1e-6)
    assert found["columns"] == {
        "output": {"name": y, "number": 3},
        "inputs": [{"name": u, "number": 2}],
    }
    assert result.err == ""


def test_the_text_and_the_plot_name_the_columns(sps, tmp_path):
    model = "--output", 2, "--input", 1, *MODEL[4:]
    text = sps("region", CASES / "scope.csv", *model, "--plot", tmp_path / "r.svg").out
    roles = "Output: '2' (column 3); input: '1' (column 2)"
    assert roles in text
    assert roles in (tmp_path / "r.svg").read_text("utf-8")
    assert "column 3[t] + a1 column 3[t-1] = b1 column 2[t-1]" in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--nb", 0, "--nk", 3], "--nk 3 has no effect"),
        (["--nb", 1, "--input", 1], "'t' (column 1) rises like a time axis"),
    ],
)
def test_a_doubtful_option_is_warned_of_once_and_in_the_json(sps, save, options, words):
    result = sps("region", save(), "--output", "y", "--na", 1, *options, "--json")
    assert (result.status, result.err.count(words)) == (0, 1)
    assert words in json.loads(result.out)["warnings"][0]


def test_standard_input_reads_like_a_file(sps, save):
    piped = command("region", "-", *MODEL, "--json", input=save().read_text())
    assert piped.out == sps("region", save(), *MODEL, "--json").out


def test_output_that_is_cut_short_loses_no_file_and_is_no_success(save, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["region", save(), *MODEL, "--residuals", tmp_path / "r.csv"]
    status = subprocess.call([*COMMAND, *map(str, arguments)], stdout=writer)
    os.close(writer)
    assert status == 141
    assert np.array_equal(np.loadtxt(tmp_path / "r.csv", skiprows=1), ArxData(Y, U).residuals)


@pytest.mark.parametrize(("vector", "inside"), [("-0.7,1", True), ("-0.5,-1e0", False)])
def test_a_vector_is_tested_with_its_exact_p_value(sps, save, vector, inside):
    found = json.loads(sps("region", save(), *MODEL, "--test", vector, "--json").out)
    rank = SPS(ArxData(Y, U), rng=0).rank([float(v) for v in vector.split(",")])
    assert [found[key] for key in ("rank", "contains")] == [rank, inside]
    assert found["p_value"] == (101 - rank) / 100


def test_a_truncated_region_is_called_so(sps, save):
    fir = "--output", 3, "--input", 2, "--na", 0, "--nb", 2, "--m", 20
    assert "TRUNCATED" in sps("region", save(Y[2:7], U[2:7]), *fir).out


@pytest.mark.parametrize("words", ["correlated", "skewed", "cannot identify"])
def test_a_doubtful_record_gets_a_warning(sps, save, words):
    rng = np.random.default_rng(0)
    u = np.ones(2000) if words == "cannot identify" else rng.normal(size=2000)
    noise = rng.exponential(size=2000) - 1 if words == "skewed" else rng.normal(size=2000)
    noise = lfilter([1, 0.9], [1], noise) if words == "correlated" else noise
    result = sps("region", save(lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + noise), u), *MODEL)
    assert (result.status, result.err.count("warning"), words in result.err) == (0, 1, True)


@pytest.mark.slow
@pytest.mark.parametrize("orders", [(1, 0), (1, 1), (2, 2)], ids=str)
def test_a_plot_is_drawn_for_any_number_of_parameters(sps, save, tmp_path, orders):
    model = ["--output", "y", "--na", orders[0], "--nb", orders[1]]
    model += ["--input", "u"] if orders[1] else []
    path = save(*record(200, **SECOND_ORDER))
    assert sps("region", path, *model, "--plot", tmp_path / "r.svg").status == 0
    panels = (tmp_path / "r.svg").read_text("utf-8").count('id="axes_')
    assert panels == (6 if orders == (2, 2) else 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--test", "1,2,3"], "give 2 numbers as a1,b1"),
        (["--test", "nan,1"], "give 2 numbers"),
        (["--m", 10], "m >= 20"),
        (["--nk", 400], "too few"),
        (["--plot", "data.txt"], ".png"),
        (["--seed", -1], "--seed"),
    ],
)
def test_a_bad_option_is_refused(sps, save, options, words):
    result = sps("region", save(), *MODEL, *options)
    assert (result.status, result.out, words in result.err) == (2, "", True), result.err


def test_an_instruments_code_for_overrange_is_warned_of(sps, tmp_path):
    rows = np.random.default_rng(0).normal(size=(60, 2))
    rows[-1, 1] = 9.9e37
    np.savetxt(file := tmp_path / "over.csv", rows, delimiter=",", header="u,y", comments="")
    result = sps("region", file, "--output", "y", "--input", "u", "--na", 1, "--nb", 1)
    assert "9.9e+37, as instruments write" in result.err


def test_the_conservative_methods_say_what_they_rest_on(sps, tmp_path):
    y, u = record(60, **PAPER)
    np.savetxt(file := tmp_path / "d.csv", np.c_[y, u], delimiter=",", header="y,u", comments="")

    def region(*options):
        model = "--output", "y", "--input", "u", "--na", 1, "--nb", 1, "--effort", 0
        return sps("region", file, *model, "--json", "--test", "-0.7,1", "--method", *options)

    for options, method, words in [
        (["lscr"], methods.Lscr(), ""),
        (["set_membership", "--bound", 2], methods.SetMembership(2.0), "only if --bound"),
        (["self_normalised", "--sigma", 0.3], methods.SelfNormalised(0.3), "only if --sigma"),
    ]:
        found = json.loads((result := region(*options)).out)
        np.testing.assert_allclose(
            found["method_bounds"], method.region(ArxData(y, u), rng=0).bounds
        )
        assert (found["contains"], found["rank"], words in result.err) == (True, None, True)
    assert "rejects nothing" in region("lscr", "--m", 20).err
    assert "needs --bound" in region("set_membership").err
    assert "--sigma has no effect" in region("lscr", "--sigma", 1).err
    assert "--bound must be positive" in region("set_membership", "--bound", 0).err


def test_the_gain_and_the_bands_are_those_of_the_region_and_its_proof(sps, tmp_path):
    y, u = record(200, **PAPER)
    np.savetxt(file := tmp_path / "d.csv", np.c_[y, u], delimiter=",", header="y,u", comments="")
    found = json.loads(sps("region", file, *MODEL, "--json", "--bands", tmp_path / "b.csv").out)
    (low, high), (least, most) = found["gain"], found["proved_gain"]
    assert least < low < 1 / 0.3 < high < most
    table = pd.read_csv(tmp_path / "b.csv").groupby("response").last()
    assert table.loc["step", "found_high"] == pytest.approx(high, rel=0.01)
    order = ["proved_low", "found_low", "estimate", "found_high", "proved_high"]
    assert (np.diff(table[order].to_numpy()) >= 0).all()
    result = sps("region", file, *MODEL, "--bands", tmp_path / "b.png", "--effort", 0)
    assert (tmp_path / "b.png").read_bytes()[:4] == b"\x89PNG"
    assert ("Static gain from u" in result.out, "only the found" in result.err) == (True, True)
    assert "would overwrite the data" in sps("region", file, *MODEL, "--bands", file).err
