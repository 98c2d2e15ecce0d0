import csv
import io
import json
import shutil

import numpy as np
import pytest
import zarr
from scipy import stats

from sps_workflow import open_cube, query, replay
from support import HOSTILE, LAPLACE, NOISES, campaign, command, fill


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    out, noise = tmp_path_factory.mktemp("query") / "c", {"lap": LAPLACE, "t": NOISES["cauchy"]}
    region = {"replicates": 12, "grid": 32}
    fill(campaign(noise=noise, m=[20, 100], replicates=400, region=region), out)
    return out


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    out = tmp_path_factory.mktemp("labels") / "c"
    fill(campaign(noise=dict.fromkeys(HOSTILE, LAPLACE), n=12, region=None), out)
    return out


def test_filters_and_columns_choose_from_strict_json(sps, path):
    filters = "--noise", "t", "--n", 12, 40, "--m", 100
    result = sps("query", path, *filters, "--columns", "inflation_mean", "q", "--format", "json")
    assert json.loads(result.out) == [
        {"noise": "t", "n": n, "m": 100, "inflation_mean": None, "q": 5} for n in (12, 40)
    ]


def test_csv_keeps_every_digit(sps, path):
    rows = list(csv.DictReader(io.StringIO(sps("query", path, "--format", "csv").out)))
    stored = open_cube(path)["volume_ratio"].values.ravel()
    assert [float(row["volume_ratio"]) for row in rows] == stored.tolist()


def test_tables_for_papers_are_rounded_to_the_monte_carlo_error(sps, path):
    coverage = float(open_cube(path)["coverage"][0, 0, 0])
    choice = "query", path, "--columns", "coverage", "--format"
    assert sps(*choice, "markdown").out.splitlines()[2] == f"| lap | 12 | 20 | {coverage:.2f} |"
    error = (coverage * (1 - coverage) / int(open_cube(path)["run_count"][0, 0, 0])) ** 0.5
    row = rf"lap & 12 & 20 & {coverage:.2f} $\pm$ {error:.2f} \\"
    assert f"\\midrule\n{row}\n" in sps(*choice, "latex").out


def test_latex_gives_no_standard_error_twice(sps, path):
    columns = "volume_ratio", "volume_ratio_se", "f_ellipsoid_coverage"
    row = sps("query", path, "--columns", *columns, "--format", "latex").out.splitlines()[4]
    assert [r"\pm" in cell for cell in row.split("&")[3:]] == [False, False, True]


def test_another_confidence_is_recounted_from_the_ranks(path):
    cube = open_cube(path)
    table, runs = query(cube, m=[100], confidence=0.8), cube["runs"].to_dataset().sel(m=100)
    inside = runs.ellipsoid_statistic <= stats.chi2.ppf(0.8, 2)
    assert set(table["q"]) == {20}
    assert np.allclose(table["coverage"], (runs.true_rank <= 80).mean("replicate").values.flat)
    assert np.allclose(table["ellipsoid_coverage"], inside.mean("replicate").values.flat)
    assert "volume_ratio" not in table


def test_a_margin_compares_regions_with_that_ellipsoid(path):
    cube, eta = open_cube(path), 0.3
    runs = [replay(cube, "lap", 40, 100, k) for k in range(12)]
    pairs = [(run.region, run.sps.data.ellipsoid(variance=0.1, margin=eta)) for run in runs]
    contained = np.mean([ellipsoid.contains(region.points).all() for region, ellipsoid in pairs])
    ratio = np.mean([region.volume / ellipsoid.volume for region, ellipsoid in pairs])
    table = query(cube, n=[40], m=[100], margin=eta).set_index("noise")
    assert 0 < table.contained["lap"] == contained < 1
    assert table.margin_ratio["lap"] == pytest.approx(ratio)
    assert np.isnan(table.contained["t"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("query --noise lpa", "choose from lap, t"),
        ("query --n 41", "choose from 12, 40"),
        ("query --columns covrage", "did you mean coverage"),
        ("query --confidence 0.99", "m >= 100"),
        ("query --confidence 95", "between 0 and 1"),
        ("query --margin nan", "finite"),
        ("query --margin 1 --confidence 0.9", "drop --confidence"),
        ("query --format xml", "xml"),
        ("verify --alpha 0", "between 0 and 1"),
        ("replay --noise lap --n 12 --m 20 --replicate 400", "0 to 399"),
        ("report --out report.txt", ".html"),
    ],
)
def test_a_bad_choice_gets_the_valid_ones(sps, path, arguments, words):
    name, *options = arguments.split()
    result = sps(name, path, *options)
    assert (result.status, result.out, words in result.err) == (2, "", True), result.err


def test_labels_stay_text_in_every_table(sps, labelled):
    def output(form):
        return sps("query", labelled, "--columns", "q", "--format", form).out

    assert all(
        label in output("table") and label in sps("verify", labelled, "--all").out
        for label in HOSTILE
    )
    assert [row["noise"] for row in json.loads(output("json"))] == sorted(HOSTILE)
    assert "\n'=1+1,12,20,1\n" in output("csv")
    assert "| a\\|b \\*c\\* | 12 |" in output("markdown")
    assert "\\$\\textbackslash{}bad\\{\\$ 5\\% \\& \\#\\_ & 12 &" in output("latex")


def test_replay_says_whether_a_run_matches(sps, path, tmp_path):
    choice = "--noise", "lap", "--n", 12, "--m", 20, "--replicate", 3, "--json"
    result = sps("replay", path, *choice, "--plot", tmp_path / "run.png")
    stored = int(open_cube(path)["runs"]["true_rank"][0, 0, 0, 3])
    assert (result.status, json.loads(result.out)["true_rank"]) == (0, stored)
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    for name, change in (("runs/true_rank", 1), ("regions/volume", 0.01)):
        copy = shutil.copytree(path, tmp_path / name)
        zarr.open_array(copy / name)[0, 0, 0, 3] += change
        result = sps("replay", copy, *choice)
        assert (result.status, json.loads(result.out)["matches"]) == (1, False)
        assert name.partition("/")[2] in result.err


def test_help_imports_nothing_heavy(monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    result = command("--help")
    assert "verify" in result.out
    assert "cyclopts" in result.err
    assert " numpy\n" not in result.err
