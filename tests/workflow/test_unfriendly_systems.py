"""The campaigns in tests/cases/ once gave plausible wrong answers."""

import json
import math
import tomllib

import numpy as np
import pytest
from scipy import stats

from pages import ROOT
from sps_workflow import Campaign, query, replay, verify
from sps_workflow.campaign import Scenario
from sps_workflow.measures import MEASURES
from sps_workflow.simulation import Paths
from support import LAPLACE, NOISES, campaign, fill, settings, write_toml


def case(name, **changes):
    values = tomllib.loads((ROOT / "tests" / "cases" / f"{name}.toml").read_text("utf-8"))
    return Campaign.from_dict(values | changes)


def outcomes(cube, theorem):
    return [v.verdict for v in verify(cube) if v.theorem == theorem]


@pytest.fixture(scope="module")
def slow_pole(tmp_path_factory):
    return fill(case("slow-pole"), tmp_path_factory.mktemp("slow") / "c")


def test_a_cut_region_is_compared_with_a_cut_ellipsoid(slow_pole):
    table = query(slow_pole)
    # Another program's means over other records, with their standard errors.
    errors = np.hypot(table.volume_ratio_se, [0.02, 0.01])
    assert (abs(table.volume_ratio - [1.34, 1.07]) <= 2 * errors).all()
    # These same records, by counting both sets on a plain grid of 200 × 200.
    assert table.volume_ratio.tolist() == pytest.approx([1.319, 1.087], abs=0.003)
    assert (table.clipped_share > 0.5).all()
    regions = slow_pole["regions"].to_dataset().load()
    assert float((regions.volume / regions.inflated_volume_cut).max()) <= 1 + 1e-12


def test_a_margins_ellipsoid_is_cut_too(slow_pole):
    paths, volumes = Paths.of(case("slow-pole"), Scenario("gaussian", 25, 100)), []
    for k in range(400):
        ellipsoid = paths.sps(k).data.ellipsoid(variance=1.0, margin=2.0)
        low, high = ellipsoid.bounds[0]
        kept = stats.semicircular((low + high) / 2, (high - low) / 2).cdf([-0.999, 0.999])
        volumes.append(ellipsoid.volume * (kept[1] - kept[0]) or np.nan)
    ratio = np.nanmean(slow_pole["regions"]["volume"].values[0, 0, 0] / volumes)
    assert query(slow_pole, n=[25], margin=2.0).margin_ratio[0] == pytest.approx(ratio)


@pytest.mark.slow
def test_without_a_limit_on_poles_nothing_is_cut(tmp_path):
    cube = fill(case("slow-pole", region={"max_pole": math.inf}), tmp_path / "c")
    assert query(cube).volume_ratio.tolist() == pytest.approx([1.36, 1.13], abs=0.02)
    assert not cube["clipped_share"].any()
    assert cube["regions"]["ellipsoid_volume_cut"].equals(cube["regions"]["ellipsoid_volume"])


def test_infinity_is_stored_as_strict_json_and_resumes(sps, tmp_path):
    path = write_toml(tmp_path / "c.toml", settings(region={"replicates": 2, "max_pole": math.inf}))
    for _ in range(2):
        assert sps("run", path, "--out", tmp_path / "c").status == 0
    json.loads((tmp_path / "c" / "zarr.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.slow
def test_regions_that_shrink_to_a_wrong_point_do_not_support_theorem_2(tmp_path):
    cube = fill(case("biased"), tmp_path / "c")
    assert (outcomes(cube, 1)[-1], outcomes(cube, 2)) == ("contradicted", ["inconclusive"])
    # Each of three findings is enough: the draws, the ranks and the estimates.
    del cube.attrs["doubts"]
    assert "not uniform" in verify(cube, alpha=1e-300)[-2].reason
    cube["runs"]["status"] = 0 * cube["runs"]["status"]
    second = verify(cube)[-2]
    assert (second.verdict, "another point" in second.reason) == ("inconclusive", True)


@pytest.mark.slow
def test_an_inflation_that_rises_with_m_does_not_support_theorem_3(tmp_path):
    third = verify(fill(case("m-wrong-way"), tmp_path / "c"))[-1]
    assert (third.verdict, "rises from m = 20 to 39" in third.reason) == ("inconclusive", True)


@pytest.mark.slow
def test_every_region_of_a_step_is_truncated(tmp_path):
    cube = fill(case("step"), tmp_path / "c")
    assert (cube["truncated_share"] == 1).all()
    assert cube["volume_ratio"].isnull().all()
    assert replay(cube, "gaussian", 100, 100, 5).region.truncated


def test_one_wild_region_is_counted_beside_the_mean():
    values = {v.name: np.ones(20) for v in MEASURES["regions"].variables}
    values |= {"status": np.ones(20), "truncated": np.zeros(20), "volume": np.r_[5e4, np.ones(19)]}
    summary = MEASURES["regions"].summarise(campaign(), Scenario("laplace", 12, 20), [values])
    assert (summary["wild_count"], summary["volume_ratio_median"]) == (1, 1)


def test_wild_and_truncated_regions_are_announced(sps, tmp_path):
    loaded = campaign(n=5, region={"replicates": 30, "grid": 16, "max_pole": "inf"})
    fill(loaded, tmp_path / "c")
    result = sps("query", tmp_path / "c")
    assert "outsized regions" in result.err
    assert "regions truncated" in result.err
    assert "wild" in result.out
    assert sps("query", tmp_path / "c", "--columns", "coverage").err == ""


def test_the_f_ellipsoid_is_exact_for_gaussian_noise_without_poles(tmp_path):
    changes = {"system": {"b": [1.0, 0.5], "nk": 0}, "noise": {"x": NOISES["gaussian"]}}
    table = query(fill(campaign(n=5, replicates=20_000, region=None, **changes), tmp_path / "c"))
    by_chi_square = stats.f.cdf(stats.chi2.ppf(0.95, 2) / 2, 2, 3)
    assert table.f_ellipsoid_coverage[0] == pytest.approx(0.95, abs=0.0062)
    assert table.ellipsoid_coverage[0] == pytest.approx(by_chi_square, abs=0.012)


def noise(kind, **keys):
    return {"noise": {"x": NOISES[kind] | keys}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"region": {"replicates": 1, "max_pole": 0.5}}, "θ* lies outside Θ_c"),
        ({"m": 39}, "m = 39 gives SPS the confidence 0.9744"),
        ({"noise": {"a": LAPLACE, "b": LAPLACE}}, '"a" and "b" are the same'),
        ({"system": {"a": [-0.7]}}, "[input] has no effect"),
        ({"system": {"a": [-0.7], "nk": 3}, "input": None}, "system.nk has no effect"),
        ({"system": {"b": [1.0], "nk": 40}}, "delays it beyond n = 40"),
        ({"system": {"b": [1.0]}, "region": {"max_pole": 0.9}}, "max_pole has no effect"),
        ({"input": {"kind": "step", "amplitude": 1.0, "fixed": True}}, "input.fixed has no"),
        ({"input": {"kind": "prbs", "amplitude": 1.0, "hold": 40}}, "input is constant"),
        (noise("outliers", fraction=0.0), "noise.x.gain has no effect"),
        (noise("outliers", gain=1.0), "noise.x.fraction has no effect"),
        (noise("periodic", period=79), "noise.x.gain has no effect"),
        (noise("burst", fraction=0.01), "noise.x.gain has no effect"),
        (noise("garch", alpha=0.0), "noise.x.beta has no effect"),
        (
            {"noise": {"x": {"kind": "python", "function": "planted:gaussian", "variance": 0.09}}},
            "noise.x.variance has no effect",
        ),
    ],
)
def test_a_campaign_is_told_before_it_runs_what_its_author_hardly_meant(
    sps, tmp_path, changes, words
):
    result = sps("plan", write_toml(tmp_path / "c.toml", settings(**{"region": None} | changes)))
    assert (result.status, result.err.count("\n"), words in result.err) == (0, 1, True), result.err


def test_an_option_without_effect_is_warned_of(sps, tmp_path):
    path = write_toml(tmp_path / "c.toml", settings(**noise("cauchy")))
    cube, run = tmp_path / "c", ("--noise", "x", "--n", 12, "--m", 20, "--replicate", 0)
    assert "no effect" not in sps("run", path, "--out", cube, "--block-size", 30).err
    assert "no effect" not in sps("run", path, "--out", cube, "--block-size", 30).err
    for option, *arguments in [
        ("--block-size 9", "run", path, "--out", cube, "--block-size", 9),
        ("--margin", "query", cube, "--margin", 0.1),
        ("--confidence", "query", cube, "--confidence", 0.9, "--columns", "run_count"),
        ("--allow-import", "replay", cube, *run, "--allow-import"),
    ]:
        result = sps(*arguments)
        assert (result.status, f"{option} has no effect" in result.err) == (0, True), result.err
