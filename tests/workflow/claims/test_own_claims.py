"""Claims of a user's own, from a campaign to its verdicts and its report."""

import html
import json
from unittest import mock

import numpy as np
import pytest

from sps_workflow import InputError, campaign_from, open_cube, query, verify
from sps_workflow.campaign import Scenario
from sps_workflow.execution.planning.preparation import prepare
from sps_workflow.measures.statistics import Statistics
from sps_workflow.report import plot_claim, plot_statistic, write_report
from sps_workflow.simulation import Paths
from support import HOSTILE, LAPLACE, NOISES, campaign, fill, settings, signals, write_toml

#: √n (b̂ - 1) has Student's law with n degrees of freedom.
STUDENT = {
    "m": None,
    "region": None,
    "system": {"b": [1.0], "nk": 0},
    "input": {"kind": "white", "variance": 1.0},
    "noise": {"x": {"kind": "gaussian", "variance": 1.0}},
}


def statistic(name, replicates=None, **arguments):
    table = {"function": f"figures_of_runs:{name}", "arguments": arguments}
    return table | ({"replicates": replicates} if replicates else {})


def bound(value, at_most, probability=0.95, **keys):
    return {"kind": "bound", "value": value, "at_most": at_most, "probability": probability, **keys}


def law(value, distribution, **parameters):
    return {"kind": "law", "value": value, "distribution": distribution, "parameters": parameters}


def rate(value, exponent):
    return {"kind": "rate", "value": value, "exponent": exponent}


def own(cube, claim, **options):
    return [v for v in verify(cube, claims={"mine": claim}, **options) if v.claim]


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    """For speed the statistics are computed on whole batches here, and on single runs in `five`."""

    def compute(self, paths, replicates):
        (y, u), power = signals(paths, replicates), 0.5 * (self.label == "z")
        return {"value": paths.scenario.n**power * np.abs(np.vecdot(y, u) / np.vecdot(u, u) - 1)}

    statistics = {"z": statistic("standardised"), "error": statistic("standardised", 4000, power=0)}
    keys = STUDENT | {"n": [10 * 2**k for k in range(7)], "statistic": statistics}
    with mock.patch.multiple(Statistics, compute=compute, batch_size=lambda *_: 100):
        return fill(campaign(**keys, replicates=20_000), tmp_path_factory.mktemp("known"))


@pytest.fixture(scope="module")
def five(tmp_path_factory):
    keys = STUDENT | {"n": 5, "statistic": {"z": statistic("standardised", absolute=False)}}
    return fill(campaign(**keys, replicates=20_000), tmp_path_factory.mktemp("five"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "n", "verdict", "share", "factor"),
    [
        (bound("z", 1.96), 10, "contradicted", 0.9216, 1.137),
        (bound("z", 2.4), 10, "supported", 0.9627, 0.928),
        (bound("z", 2.4), 640, "supported", 0.9833, 0.818),
        (bound("z", 2.4, all_n=True), None, "contradicted", 0.885, 1.165),
        (bound("z", 3, all_n=True), None, "supported", 0.968, 0.932),
    ],
)
def test_the_known_bounds_get_their_verdicts_and_factors(known, claim, n, verdict, share, factor):
    (found,) = (v for v in own(known, claim) if v.n == n)
    assert found.verdict == verdict
    assert abs(found.details["share"] - share) < 4 * np.sqrt(share * (1 - share) / 20_000)
    assert found.details["factor"] == pytest.approx(factor, rel=0.035)


#: For each kind: true, false by a little, false only at one n or over all n, and too small to tell.
PLANTED = {
    "bound, true": ("known", bound("z", 2.4), 20_000, {"supported"}),
    "bound, a little false": ("five", bound("z", 1.85), 20_000, {"contradicted"}),
    "bound, false at one n": ("known", bound("z", 2.06), 20_000, {"supported", "contradicted"}),
    "bound, false over all n": ("known", bound("z", 2.6, all_n=True), 20_000, {"contradicted"}),
    "bound, too small": ("five", bound("z", 1.85), 100, {"inconclusive"}),
    "law, true": ("five", law("z", "t", df=5), 20_000, {"supported"}),
    "law, a little false": ("five", law("z", "norm"), 20_000, {"contradicted"}),
    "law, false at one n": ("known", law("z", "halfnorm"), 20_000, {"supported", "contradicted"}),
    "law, too small": ("five", law("z", "norm"), 300, {"inconclusive"}),
    "rate, true": ("known", rate("error", -0.5), 20_000, {"supported"}),
    "rate, false": ("known", rate("error", -1), 20_000, {"inconclusive"}),
    "rate, a little false": ("known", rate("error", -0.42), 20_000, {"inconclusive"}),
    "rate, too small": ("known", rate("error", -0.5), 40, {"inconclusive"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTED)
def test_each_planted_claim_gets_its_verdict(request, name):
    cube, claim, replicates, expected = PLANTED[name]
    tree = request.getfixturevalue(cube).isel(replicate=slice(replicates), missing_dims="ignore")
    found = own(tree, claim)
    if len(expected) > 1:
        assert (found[0].verdict, found[-1].verdict) == ("contradicted", "supported")
    else:
        assert {v.verdict for v in found} == expected
    assert ("replicates would probably settle it" in found[0].reason) == ("too small" in name)
    if name == "rate, false":
        assert found[0].details["exponent"] == pytest.approx(-0.5, abs=0.03)
    if name == "law, a little false":
        assert found[0].details["distance"] == pytest.approx(0.03, abs=0.012)


ODD = {
    "nan": statistic("odd", value="nan", share=0.01),
    "all nan": statistic("odd", value="nan"),
    "inf": statistic("odd", value="inf", share=0.7),
    "constant": statistic("odd", value=0.5),
    "negative": statistic("odd", value=-1, share=0.7),
    "failing": statistic("odd", value="error", share=0.01),
    HOSTILE[1]: statistic("draw", 300),
}
SMALL = STUDENT | {"n": [10, 20, 40], "replicates": 400}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    claims = {"loose": bound(HOSTILE[1], 20)}
    fill(
        campaign(**SMALL, statistic=ODD, claim=claims), path := tmp_path_factory.mktemp("odd") / "c"
    )
    return path


@pytest.mark.parametrize(
    ("value", "words", "verdicts"),
    [
        ("nan", "have NaN for a value", "iii"),
        ("all nan", "400 runs have NaN|1,200 runs have NaN", "iii"),
        ("inf", "inf is infinite in", "cci"),
        ("constant", "constant is constant, at 0.5", "sci"),
        ("negative", "negative is negative in|too far", "sci"),
        ("failing", "failed runs rule out support", "iii"),
    ],
)
def test_odd_values_give_a_verdict_that_says_so(path, value, words, verdicts):
    claims = bound(value, 1), law(value, "uniform"), rate(value, -0.5)
    for claim, letter in zip(claims, verdicts, strict=True):
        found = own(path, claim, tolerance=0.1)[-1]
        assert found.verdict[0] == letter
        assert any(part in found.reason for part in words.split("|")), found.reason


def test_the_output_leads_with_the_claims(sps, path, tmp_path):
    text, rows = sps("verify", path).out, json.loads(sps("verify", path, "--json").out)
    assert text.startswith("Claim loose:")
    assert "The claim loose is supported." in text
    assert "times too loose" in " ".join(text.split())
    assert "Theorem 2" not in text
    assert (rows[0]["claim"], rows[0]["theorem"], rows[0]["m"]) == ("loose", None, 20)
    assert rows[0]["details"]["factor"] == pytest.approx(0.95 / 20, rel=0.05)
    assert "claim" not in rows[-1]
    assert verify(path).to_dataframe()["theorem"].isna().sum() == 3


def test_claims_are_changed_with_nothing_computed_again(sps, tmp_path):
    keys = SMALL | {"statistic": {"x": statistic("draw")}}
    fill(campaign(**keys), out := tmp_path / "c")
    chunks = {file: file.stat().st_mtime_ns for file in (out / "statistics/value/c").rglob("*")}
    for limit, word in ((2, "supported"), (0.5, "contradicted")):
        file = write_toml(tmp_path / "a.toml", settings(**keys, claim={"a": bound("x", limit)}))
        assert not prepare(campaign_from(out, claim={"a": bound("x", limit)}), out).seconds
        assert f"The claim a is {word}." in sps("verify", out, "--claims", file).out
        assert sps("run", file, "--out", out).out.startswith("Claim a:")
        assert sps("verify", out).status == 4 * (word == "contradicted")
    assert chunks == {file: file.stat().st_mtime_ns for file in chunks}


def test_claims_about_regions_are_read_from_a_file_against_a_packed_cube(sps, tmp_path):
    claims = {"root_n": rate("radius", -0.5) | {"within": 0.1}, "small": bound("volume", 1e-9)}
    file = write_toml(tmp_path / "claims.toml", {"claim": claims})
    result = sps("verify", "results/shape.zarr.zip", "--claims", file)
    answer = "The claim small is contradicted; the claim root_n is supported."
    assert (result.status, answer in " ".join(result.out.split())) == (4, True)


def test_claims_share_holms_correction_and_keep_to_their_conditions(tmp_path):
    noise, claim = {"a": LAPLACE, "b": NOISES["exponential"]}, bound("x", 0.6, when="symmetric")
    cube = fill(campaign(noise=noise, statistic={"x": statistic("draw")}, region=None), tmp_path)
    found = own(cube, claim)
    assert [v.verdict == "outside_assumptions" for v in found] == [False, False, True, True]
    first = min(found[:2], key=lambda v: v.details["p"]).details
    assert first["p_adjusted"] == pytest.approx(6 * first["p"])  # with four tests of Theorem 1


def test_runs_whose_noise_is_lost_in_rounding_contradict_nothing(tmp_path):
    keys = {"system": {"a": [-2.0], "b": [1.0]}, "n": [10, 80], "region": None}
    cube = fill(campaign(**keys, statistic={"x": statistic("draw")}), tmp_path)
    short, long = own(cube, bound("x", 0.1))
    assert (short.verdict, long.verdict) == ("contradicted", "inconclusive")
    assert "lost in rounding" in long.reason


def test_a_partial_cube_counts_its_finished_runs(tmp_path):
    loaded = campaign(**SMALL, statistic={"x": statistic("draw")})
    cube = fill(loaded, tmp_path, 100, blocks=14)
    *others, last = own(cube, bound("x", 2))
    assert (last.verdict, others[0].reason.startswith("no run is finished")) == ("supported", True)
    assert "pending" in own(cube, bound("x", 2, all_n=True))[0].reason
    assert "too few sizes" in own(cube, rate("x", 0))[0].reason


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        (bound("eror", 1), 'claim.a.value = "eror" is not in the cube; did you mean error?'),
        (bound("error", "promised"), "or add a [statistic.promised] table"),
        (bound("radius", 1), "add a [region] table"),
        (bound("error", True), "give a finite number without quotes, or the label of a statistic"),
        (bound("error", 1, 95), "claim.a.probability = 95"),
        (law("error", "normal"), "did you mean norm?"),
        (law("error", "poisson", mu=1), "is not continuous"),
        (law("error", "t"), "give valid values for df"),
        (rate("error", -0.5), "3 values of n that span a factor of 4 are needed"),
        (bound("error", 1, when="symetric"), "claim.a.when[0]"),
        ({"value": "error"}, "claim.a.kind is missing"),
    ],
)
def test_plan_refuses_a_claim_that_cannot_be_judged(sps, tmp_path, claim, words):
    keys = settings(region=None, statistic={"error": statistic("error")}, claim={"a": claim})
    result = sps("plan", write_toml(tmp_path / "a.toml", keys))
    assert (result.status, words in " ".join(result.err.split())) == (2, True), result.err


def test_only_a_campaign_about_statistics_needs_no_m():
    statistics = {"x": statistic("draw")}
    assert campaign(**SMALL, statistic=statistics, confidence=0.99).m == [100]
    for keys in ({}, {"statistic": statistics, "region": {}}):
        with pytest.raises(InputError, match="m is missing"):
            campaign(**SMALL | keys)


def test_a_run_has_its_length_and_its_draws():
    loaded = campaign(statistic={"x": statistic("draw")})
    run = Paths.of(loaded, Scenario("laplace", 40, 20)).run(3, loaded.statistic["x"])
    np.testing.assert_allclose(run.noise, run.data.errors(run.theta), atol=1e-12)
    assert (run.n, run.u.tolist()) == (40, run.data.u[1:, 0].tolist())


def test_quantiles_and_infinite_values_are_in_the_query(sps, path):
    rows = query(path, n=[20], statistics=True, quantiles=[0.1, 0.9]).set_index("statistic")
    values = open_cube(path)["statistics"]["value"].sel(n=20).squeeze()
    expected = np.nanquantile(values.sel(statistic="nan"), [0.1, 0.9])
    np.testing.assert_allclose(rows.loc["nan"].iloc[-2:].astype(float), expected)
    assert rows.loc["constant", "statistic_se"] == 0
    assert rows.loc["inf", "statistic_quantile_0.9"] == np.inf
    assert (
        rows.loc["inf", "statistic_infinite_count"] == np.isinf(values.sel(statistic="inf")).sum()
    )
    assert "0.9" in sps("query", path, "--statistics", "--quantiles", 0.1, 0.9).out
    assert "add --statistics" in sps("query", path, "--quantiles", 0.5).err
    assert "shares from 0 to 1" in sps("query", path, "--statistics", "--quantiles", 95).err


def test_the_figure_of_a_bound_has_the_quantile_under_it(path):
    (axes,) = plot_claim(path, "loose").axes
    median, upper, limit = (line.get_ydata() for line in axes.lines)
    np.testing.assert_allclose([median, upper, limit], np.outer([0.5, 0.95, 20], [1] * 3), rtol=0.2)
    (axes,) = plot_claim(path, "a", claims={"a": bound("inf", 1)}).axes
    assert "^" in [line.get_marker() for line in axes.lines]
    with pytest.raises(InputError, match="choose from loose"):
        plot_claim(path, "tight")
    with pytest.raises(InputError, match="no statistic"):
        plot_statistic(path, "radius")


@pytest.mark.slow
def test_the_report_leads_with_each_claim_whatever_its_values(path, tmp_path):
    claims = {
        f"{kind}{i}": claim
        for i, name in enumerate(["all nan", "inf", "negative"])
        for kind, claim in {
            "b": bound(name, "inf", all_n=True),
            "l": law(name, "norm"),
            "r": rate(name, 0),
        }.items()
    }
    claims[HOSTILE[0]] = bound(HOSTILE[1], 1)
    write_report(path, page := tmp_path / "r.html", claims=claims, figures=tmp_path / "figures")
    text = page.read_text()
    assert HOSTILE[0] not in text
    assert html.unescape(text).index(f"<h2>Claim {HOSTILE[0]}") < text.index("<h2>Verdicts")
    names = {file.stem for file in (tmp_path / "figures").glob("*.png")}
    assert {"claim-1", "claim-10", "statistic-constant", "statistic-failing"} <= names
    assert "statistic-inf" not in names
