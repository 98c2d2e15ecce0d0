"""Adjusted power, claims of validity, and the scoreboard that shows them."""

import json
import re

import numpy as np
import pytest
from matplotlib.lines import Line2D
from scipy import stats

from browser import shown
from pages import ROOT
from sps_workflow import open_cube, query, report, scoreboard, verify
from sps_workflow.measures.adjusted_power import adjusted_power
from sps_workflow.report import page
from support import HOSTILE, NOISES, campaign, fill, settings, write_toml

FIELD = {
    "n": 40,
    "m": 100,
    "replicates": 1500,
    "region": None,
    "noise": {kind: NOISES[kind] for kind in ("uniform", "coloured")},
    "method": {
        "lscr": {"kind": "lscr"},
        HOSTILE[0]: {"kind": "set_membership", "bound": 0.3**0.5, "valid_when": "always"},
        "loose": {"kind": "self_normalised", "sigma": 1.0},
        "both": {"kind": "iv_sps", "valid_when": ["always"]},
    },
    "methods": {"regions": 3},
    "power": {"direction": [1, 0], "offsets": [0.06]},
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    fill(campaign(**FIELD), path := tmp_path_factory.mktemp("field") / "c")
    return path


def test_adjusted_power_ignores_a_monotone_change_and_has_the_error_that_it_states():
    rng, found = np.random.default_rng(0), []
    for _ in range(400):
        z = rng.normal(size=(2000, 1)) + 0.5 * rng.normal(size=(2000, 2)) + [0, 1.5]
        power, error = adjusted_power(stats.norm.sf(z), 0, 0.05)
        np.testing.assert_array_equal(adjusted_power(stats.norm.sf(z) ** 3, 0, 0.05)[0], power)
        found.append((power[1], error[1]))
    powers, errors = np.array(found).T
    assert powers.mean() == pytest.approx(stats.norm.sf(1.6449 - 1.5 / 1.25**0.5), abs=0.005)
    assert errors.mean() == pytest.approx(powers.std(), rel=0.15)


def test_ties_at_the_threshold_are_shared_out():
    p = np.array([[1.0, 1.0, 0.2]] * 6 + [[0.2, 0.0, np.nan]] * 3 + [[0.0, 0.0, 0.0]])
    assert adjusted_power(p, 0, 0.2)[0] == pytest.approx([0.2, 0.4, (6 / 3 + 1) / 7])
    assert np.isnan(adjusted_power(p * np.nan, 0, 0.2)).all()


@pytest.mark.slow
def test_it_stands_beside_power_and_follows_the_confidence(sps, path):
    rows = query(path, noise=["uniform"], methods=True).set_index(["method", "offset"])
    assert rows["adjusted_power"].xs(0.0, level="offset").values == pytest.approx(0.05)
    certain = rows.loc[HOSTILE[0], 0.06]
    assert certain["adjusted_power"] == pytest.approx(0.05 + 0.95 * certain["power"])
    assert rows.loc["lscr", 0.06]["power"] < rows.loc["lscr", 0.06]["adjusted_power"]
    assert rows.loc["loose", 0.06]["adjusted_power"] == pytest.approx(0.05)  # its p-values are 1
    other = query(path, methods=True, confidence=0.8)
    assert other["adjusted_power"][other["offset"] == 0].values == pytest.approx(0.2)
    assert "adjusted" in sps("query", path, "--methods").out


def test_the_strongest_claim_that_applies_is_judged(path):
    found = {(v.method, v.noise): v for v in verify(path, tolerance=0.03) if v.method}
    assert {key: (v.details["claim"], v.verdict) for key, v in found.items()} == {
        ("lscr", "uniform"): ("valid", "supported"),
        ("lscr", "coloured"): ("valid", "outside_assumptions"),
        (HOSTILE[0], "uniform"): ("valid", "supported"),
        (HOSTILE[0], "coloured"): ("valid", "contradicted"),
        ("loose", "uniform"): (None, "outside_assumptions"),
        ("loose", "coloured"): (None, "outside_assumptions"),
        ("both", "uniform"): ("exact", "supported"),
        ("both", "coloured"): ("valid", "contradicted"),
    }


def test_a_claim_can_be_changed_without_computing_anything(path, sps, tmp_path):
    method = FIELD["method"] | {"loose": FIELD["method"]["loose"] | {"valid_when": ["always"]}}
    file = write_toml(tmp_path / "c.toml", settings(**FIELD | {"method": method}))
    result = sps("run", file, "--out", tmp_path / "c", "--from", path)
    assert "runs/s" not in result.err
    assert re.search(r"loose +valid +supported 2/2", result.out)


def test_the_scoreboard_sums_up_the_cube(sps, path):
    board, cube = scoreboard(path, tolerance=0.03), open_cube(path)
    assert board["claim"].to_dict() == {
        "sps": "exact for symmetric noise in open loop",
        HOSTILE[0]: "valid always",
        "both": "exact for symmetric noise; valid always",
        "loose": "none",
        "lscr": "valid for symmetric noise",
    }
    verdicts = ["supported", "contradicted", "contradicted", "outside_assumptions", "supported"]
    assert board["verdict"].tolist() == verdicts
    assert board["worst_scenario"]["lscr"] == "coloured, n = 40, m = 100"
    axes = ["noise", "n", "m"]
    np.testing.assert_allclose(board["worst_coverage"], cube["method_coverage"].min(axes))
    np.testing.assert_allclose(board["adjusted_power"], cube["adjusted_power"][..., 1].mean(axes))
    np.testing.assert_allclose(
        np.log(board["size"]), np.log(cube["method_volume_ratio"]).mean(axes)
    )
    rows = json.loads(sps("query", path, "--scoreboard", "--format", "json").out)
    assert [row["method"] for row in rows] == board.index.tolist()
    chosen = "--noise", "uniform", "--columns", "verdict", "--format", "csv"
    assert f"{HOSTILE[0]},supported" in sps("query", path, "--scoreboard", *chosen).out
    assert "--margin has no bearing" in sps("query", path, "--scoreboard", "--margin", 1).err


@pytest.mark.slow
def test_the_report_opens_with_it(path, tmp_path):
    report.write_report(path, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert re.findall("<h2>(.*?)</h2>", page)[0] == "Scoreboard"
    assert all(words in page for words in ("Leave-out Sign-dominant", "<dt>adjusted power", "▼<"))
    assert 'id="adjusted-power"' in page
    assert "<script>" not in page


def test_coverage_within_a_claim_stands_apart_from_that_outside_it(sps, path):
    board, coverage = scoreboard(path), open_cube(path)["method_coverage"].squeeze().to_pandas()
    within, outside = board["worst_claimed_coverage"], board["worst_unclaimed_coverage"]
    assert (within["sps"], outside["sps"]) == tuple(coverage["sps"][["uniform", "coloured"]])
    assert (within["both"], outside["loose"]) == (coverage["both"].min(), coverage["loose"].min())
    assert np.isnan([outside["both"], within["loose"]]).all()
    text = sps("query", path, "--scoreboard").out
    row = " ".join(line for line in text.splitlines() if line.startswith("sps"))
    marks = re.search(rf" {within['sps']:.3f} \((\d)\).* {outside['sps']:.3f} \((\d)\)", row)
    assert f"({marks[1]}) uniform, n = 40, m = 100\n" in text
    assert f"({marks[2]}) coloured, n = 40, m = 100\n" in text
    assert text.count("leaves out scenarios") == 1 < board["caveat"].str.contains("leaves").sum()
    assert len({len(places) for places in re.findall(r"\.(\d+) \(\d\)", text)}) == 1


def test_the_worst_point_of_a_sweep_is_named(sps):
    text = sps("query", ROOT / "results" / "feedback.zarr.zip", "--scoreboard").out
    assert "laplace, n = 40, m = 20, pole = 0.5, gain = 1.4" in text


@pytest.mark.slow
def test_a_reader_can_sort_and_filter_the_tables_and_needs_no_script(path, tmp_path):
    report.write_report(path, file := tmp_path / "r.html")
    board, names = scoreboard(path), "#scoreboard tbody tr:visible th .value"
    with shown(file, scripts=False) as page:
        assert page.locator(names).all_inner_texts() == board.index.tolist()
        assert page.locator("button, input").count() == 0
    with shown(file) as page:
        for ascending in (True, False):
            page.get_by_role("button", name="outside it").click()
            order = board["worst_unclaimed_coverage"].sort_values(ascending=ascending)
            assert page.locator(names).all_inner_texts()[:3] == order.index.tolist()[:3]
        page.get_by_role("searchbox").first.fill("CONTRA always")
        assert set(page.locator(names).all_inner_texts()) == {HOSTILE[0], "both"}

        page.get_by_text("Each method's coverage at the largest m").click()
        details = page.locator("details[open]").last
        details.get_by_role("searchbox").fill("uniform 0.06")
        details.get_by_role("button", name=re.compile(r"^power difference\W*$")).click()
        rows = query(path, noise=["uniform"], where={"offset": 0.06})
        found = details.locator("tbody tr:visible td:nth-child(4)").all_inner_texts()
        assert found == rows.sort_values("power_difference")["method"].tolist()
        details.get_by_role("searchbox").fill("4")  # which is no n of 40
        assert details.locator("output").inner_text() == "0 of 20"


def test_many_methods_get_a_row_each():
    cube = open_cube(ROOT / "results" / "field.zarr.zip").sel(noise=["burst"])
    figure = report.plot_power(cube)
    (axes,), own = figure.axes, cube["power"].sel(offset=0.04).squeeze()
    assert axes.containers[0].lines[0].get_xdata().tolist() == own.values.tolist()
    assert axes.get_yticklabels()[0].get_text() == f"sps {cube['coverage'].item():.3f}"
    (axes,), own = report.plot_method_sizes(cube).axes, cube["method_volume_ratio"].squeeze()
    np.testing.assert_array_equal(axes.containers[0].lines[0].get_xdata(), own.values)
    assert axes.get_yticklabels()[0].get_text() == f"sps {cube['coverage'].item():.3f}"


@pytest.mark.parametrize("name", ["field", "higher-order", "proved"])
def test_every_entry_of_a_legend_has_a_mark(name, monkeypatch, tmp_path):
    entries = []
    monkeypatch.setattr(page, "_tiles", lambda own: entries.extend(own.legend) or [("", "")])
    report.write_report(ROOT / "results" / f"{name}.zarr.zip", tmp_path / "r.html")
    marks = [(k.get_marker(), k.get_linestyle()) for k in entries if isinstance(k, Line2D)]
    assert len(marks) > 10
    assert ("None", "None") not in marks


def test_lscr_is_warned_of_where_it_can_reject_nothing(sps, tmp_path):
    file = write_toml(tmp_path / "c.toml", settings(method={"x": {"kind": "lscr"}}, region=None))
    assert "method.x rejects nothing with 2 parameters, m = 20" in sps("plan", file).err


def test_a_row_says_when_its_figures_mislead(tmp_path):
    method = {"x": {"kind": "lscr"}, "y": {"kind": "set_membership"}}
    sweep = {"bound": {"method": {"y": {"bound": [1.0, 2.0]}}}}
    caveats = scoreboard(fill(campaign(method=method, sweep=sweep, region=None), tmp_path))[
        "caveat"
    ]
    assert [text[:18] for text in caveats] == ["", "it rejects nothing", "its own keys are s"]


def test_a_power_that_ties_would_hold_down_stays_out_of_the_mean(tmp_path):
    """Under coloured noise the two cover alike and reject alike, but only one can be adjusted."""
    keys = FIELD | {"method": {"textbook": {"kind": "ellipsoid"}}, "methods": None}
    cube = fill(campaign(**keys), tmp_path)
    board, own = scoreboard(cube), cube["adjusted_power"].sel(offset=0.06).squeeze()
    assert own.sel(noise="coloured").isnull().values.tolist() == [True, False]
    assert board["adjusted_power"]["sps"] == own.sel({"noise": "uniform", "method": "sps"})
    assert ["leaves out scenarios" in text for text in board["caveat"]] == [True, False]
    assert cube["adjusted_power"].sel(offset=0.0).values == pytest.approx(0.05)


@pytest.mark.parametrize("m", [20, 100])
def test_an_exact_method_that_always_rejects_has_the_adjusted_power_one(m):
    rng = np.random.default_rng(m)
    for _ in range(50):
        p = np.c_[rng.integers(1, m + 1, 1000), np.ones(1000)] / m
        power, error = adjusted_power(p, 0, 1 / m)
        assert (power[1], error[1]) == pytest.approx((1, 0))
