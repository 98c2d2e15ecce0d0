"""Records that once gave a plausible wrong answer. Their system has a1 = -0.7 and b1 = 1."""

import json
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import diagnostics
from pages import ROOT
from sps_core import SPS, ArxData
from sps_workflow.measured.records import held_warnings, read_columns

CASES = ROOT / "tests" / "cases"
MODEL = "--output", "y", "--input", "u", "--na", 1, "--nb", 1


@pytest.fixture
def fit(sps):
    return lambda file, *more: json.loads(sps("region", CASES / file, *MODEL, *more, "--json").out)


@pytest.mark.slow
def test_an_overload_that_no_regressor_uses_changes_nothing(fit, tmp_path):
    lines = (CASES / "overload.csv").read_text().splitlines()
    lines[1] = "0," + lines[1].partition(",")[2]
    (clean := tmp_path / "clean.csv").write_text("\n".join(lines))
    theta = [-0.60631478, 1.0548696, 0.06802792]
    options = "--nk", 0, "--intercept", "--effort", 1, f"--test={','.join(map(str, theta))}"
    found = fit("overload.csv", *options)
    assert (found == fit(clean, *options), found["contains"]) == (True, True)
    assert all(
        low <= x <= high for x, (low, high) in zip(theta, found["proved_bounds"], strict=True)
    )


def test_a_large_offset_gets_the_proof_of_the_record_without_it(fit):
    u, y = np.loadtxt(CASES / "big-offset.csv", delimiter=",", skiprows=1).T
    plain = SPS(ArxData(y - 1e7, u, intercept=True), rng=0).enclose()
    found = fit("big-offset.csv", "--intercept", "--effort", 1)
    assert (found["proved_tight"], found["proved_clipped"]) == (True, False)
    np.testing.assert_allclose(found["proved_bounds"][:2], plain.bounds[:2], rtol=1e-3)


def test_a_proof_keeps_to_one_thread_since_contending_ones_made_it_ten_times_as_slow():
    u, y = np.loadtxt(CASES / "slow-proof.csv", delimiter=",", skiprows=1).T
    seen = set()

    def look(share):
        seen.add(min(pool["num_threads"] for pool in threadpool_info()))

    with threadpool_limits(2):
        SPS(ArxData(y, u), rng=0).enclose(progress=look)
    assert seen == {1}


def test_a_file_with_its_newest_row_first_is_turned_round(fit):
    found = fit("newest-first.csv")
    assert found["estimate"] == pytest.approx([-0.716996, 0.981753], abs=1e-6)
    assert ["turned round" in warning for warning in found["warnings"]] == [True]


@pytest.mark.parametrize(
    ("file", "words", "remedy"),
    [
        ("lost-samples.csv", "1 in every 5 samples is missing", None),
        ("two-rigs.csv", "every date occurs twice", None),
        ("wrong-delay.csv", "the residuals follow u[t-3]", ["--nk", "3"]),
        ("offset.csv", "the residuals hold a constant", ["--intercept"]),
    ],
)
def test_a_fault_is_named_with_the_option_that_mends_it(fit, file, words, remedy):
    first = fit(file, "--effort", 0)["warnings"][0]
    assert words in first
    if remedy:
        assert " ".join(remedy) in first
        assert fit(file, "--effort", 0, *remedy)["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize("fault", diagnostics.FAULTS)
def test_a_fault_is_reported_in_nearly_every_record(fault):
    assert diagnostics.reported(fault, 200) >= (160 if "feedback" in fault else 190)


@pytest.mark.slow
@pytest.mark.parametrize("noise", diagnostics.NOISES)
def test_a_right_model_is_seldom_warned_of(noise):
    models = range(len(diagnostics.RIGHT_MODELS))
    assert sum(diagnostics.false_alarms(noise, model, 100) for model in models) <= 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words", "advised"),
    [
        (["--effort", 0.001], "a larger --effort may narrow", True),
        (["--effort", 0], "an --effort of 0", True),
        (["--na", 7, "--nb", 0], "proofs reach up to 6", False),
    ],
)
def test_effort_is_advised_only_where_it_can_help(sps, options, words, advised):
    model = MODEL[:2] if "--na" in options else MODEL
    text = " ".join(sps("region", CASES / "wrong-delay.csv", *model, *options).out.split())
    assert (words in text, "--effort" in text) == (True, advised)


HOUR, DAY = timedelta(hours=1), timedelta(days=1)
FORMS = [
    ("date", "{at:%Y-%m-%d}", DAY),
    ("date", "{at:%d.%m.%Y}", DAY),
    ("date", "{at:%m/%d/%Y}", DAY),
    ("date", "{at:%Y%m%d}", DAY),
    ("date", '"{at:%b %d, %Y}"', DAY),
    ("when", "{at:%d %B %Y}", DAY),
    ("when", "{at:%Y-%m-%dT%H:%M:%S}+01:00", HOUR),
    ("when", "{at:%Y-%m-%d %H:%M:%S} UTC", HOUR),
    ("date", "{at:%d-%b-%y}", DAY),
    ("date", "{at:%Y}年{at:%m}月{at:%d}日", DAY),
    ("date", "{at:%G-W%V}", 7 * DAY),
    ("time", "{at:%Y%m%dT%H%M%SZ}", HOUR),
    ("time", "{at:%Y-%m-%d_%H-%M-%S}", HOUR),
    ("time", "{at:%b %d %H:%M:%S}", HOUR),
    ("time", "0 days 00:00:{k:02}", HOUR),
    ("time", "{k}0 ms", HOUR),
    ("clock", "{at:%H:%M}", HOUR),
    ("clock", "{k}:00:00", HOUR),
    ("day,hour", "{at:%d/%m/%Y},{at:%H:%M}", 7 * HOUR),
    ("day,hour", "{at:%d/%m/%Y},08:00", DAY),
    ("Time (s)", "{k}.5", HOUR),
]


def read(tmp_path, heading, form, step, ticks, labels=""):
    rows = [
        f"{form.format(k=k, at=datetime(2024, 1, 1) + k * step)},{int(k * k) % 17}.5"
        + (f",{labels[row % len(labels)]}" if labels else "")
        for row, k in enumerate(ticks)
    ]
    (file := tmp_path / "r.csv").write_text(
        "\n".join([f"{heading},y" + ",rig" * bool(labels), *rows]), "utf-8"
    )
    with held_warnings() as found:
        return read_columns(file, ["y"]).values.tolist(), found


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form[1])
def test_faults_in_time_are_noticed_in_every_form(tmp_path, form):
    values, found = read(tmp_path, *form, range(60))
    assert found == []
    turned, (note,) = read(tmp_path, *form, range(59, -1, -1))
    assert (turned, "turned round" in note) == (values, True)
    for every in (3, 5, 10):
        (warning,) = read(tmp_path, *form, [k for k in range(60) if k % every != 1])[1]
        assert f"1 in every {every} samples is missing" in warning
    (warning,) = read(tmp_path, *form, [k // 2 for k in range(60)])[1]
    assert "occurs twice" in warning


def test_a_coarse_clock_passes_unless_labels_tell_its_rows_apart(tmp_path):
    clock, ticks = ("clock", "{at:%H:%M}", HOUR), [k // 5 for k in range(60)]
    assert read(tmp_path, *clock, ticks, "A")[1] == []
    assert "every time occurs 5 times" in read(tmp_path, *clock, ticks, "ABCDE")[1][0]


def test_a_column_that_only_may_be_the_time_is_warned_of_and_not_turned(tmp_path):
    values, (warning,) = read(tmp_path, "x", "{k}", HOUR, range(59, -1, -1))
    assert (values[-1], "counts down" in warning) == ([0.5], True)


def test_times_that_are_not_understood_are_said_to_go_unchecked(tmp_path):
    assert "not understood" in read(tmp_path, "time", "shift {k} of rota", HOUR, range(20))[1][0]


def test_sixty_samples_a_second_in_hundredths_pass_as_rounded(tmp_path):
    assert read(tmp_path, "t", "{k}", HOUR, [round(k / 60, 2) for k in range(99)])[1] == []


@pytest.mark.parametrize("kind", ["float64", "datetime64[s]"])
def test_the_times_of_an_array_file_count_too(tmp_path, kind):
    np.savez(
        file := tmp_path / "r.npz", y=np.sin(np.arange(20)), t=np.arange(20).astype(kind)[::-1]
    )
    with held_warnings() as found:
        assert read_columns(file, ["y"]).values[-1, 0] == 0
    assert "turned round" in found[0]


@pytest.mark.slow
@pytest.mark.parametrize("header", [None, r"$\frac{u$,y_$^"])
def test_dollar_signs_in_the_names_stay_text(sps, tmp_path, header):
    lines = (CASES / "dollar.csv").read_text().splitlines()
    (file := tmp_path / "a.csv").write_text("\n".join([header or lines[0], *lines[1:]]))
    files = [word for k in ("plot", "bands", "check") for word in (f"--{k}", tmp_path / f"{k}.svg")]
    assert (
        sps("region", file, "--output", 2, "--input", 1, "--na", 1, "--nb", 1, *files).status == 0
    )
    for path in files[1::2]:
        assert (header or lines[0]).split(",")[1] in path.read_text()


@pytest.mark.parametrize(("given", "seconds"), [((), 0.001), (("--sample-time", 0.25), 0.25)])
def test_bands_are_in_hertz_and_seconds_too(sps, tmp_path, given, seconds):
    words = "region", CASES / "one-kilohertz.csv", "--output", "y", "--input", "u", *given
    for name in ("b.csv", "b.svg"):
        assert sps(*words, "--na", 1, "--nb", 1, "--bands", tmp_path / name).status == 0
    table = pd.read_csv(tmp_path / "b.csv")
    steps = table[table["response"] == "step"]
    assert table["hz"].max() == pytest.approx(0.5 / seconds)
    assert steps["seconds"].tolist() == pytest.approx((seconds * steps["at"]).tolist())
    assert "frequency, in Hz" in (tmp_path / "b.svg").read_text()


@pytest.mark.parametrize("scale", [1e-170, 1e170, 1e-300, 1e-130, 1e130])
def test_a_record_in_extreme_units_is_right_or_refused(sps, tmp_path, scale):
    found = []
    for unit in (1.0, scale):
        table = unit * np.loadtxt(CASES / "dollar.csv", delimiter=",", skiprows=1)
        np.savetxt(tmp_path / "a.csv", table, delimiter=",")
        words = "--output", 2, "--input", 1, "--na", 1, "--nb", 1, "--json"
        found.append(sps("region", tmp_path / "a.csv", *words))
    if abs(np.log10(scale)) > 140:
        assert (found[1].status, "give it in other units" in found[1].err) == (2, True)
    else:
        np.testing.assert_allclose(*(json.loads(own.out)["bounds"] for own in found), 1e-3)
