"""`sps region` from a file as it was measured: chosen models, pooled files and parts of files."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from choosing import holds, record
from sps_core import SPS, ArxData, PolynomialData
from sps_core.geometry.structure import Structure
from sps_workflow import choose_model
from sps_workflow.measured.figures.check import simulation
from sps_workflow.measured.fitting.diagnostics import findings
from sps_workflow.measured.fitting.residual_tests import Residuals
from sps_workflow.measured.fitting.signals import Measured
from sps_workflow.measured.fitting.warm_up import fitted
from sps_workflow.measured.records import read_columns
from sps_workflow.report import plot_check

CASES = Path(__file__).parents[1] / "cases"
COLUMNS = "--output", "y", "--input", "u", "--effort", 0
MODEL = *COLUMNS, "--na", 1, "--nb", 1
CLEAN = [-0.716996, 0.981753]


def simulated(length=900, seed=0, delay=3, c=(), offset=0.0):
    u, noise = np.random.default_rng(seed).normal(size=(2, length))
    forcing = lfilter([0] * delay + [1], [1], u) + 0.3 * lfilter([1, *c], [1], noise)
    return lfilter([1], [1, -0.7], forcing) + offset, u


def leans_from(choice, na, nb, nc, nk):
    """Whether it has this delay, an intercept, and these orders or up to two coefficients more."""
    best = choice.candidates[0]
    more = np.subtract([best.na, best.nb, best.nc, best.nd, best.nf], [na, nb, nc, 0, 0])
    return (best.nk, best.intercept) == (nk, True) and more.min() >= 0 and more.sum() <= 2


@pytest.fixture
def save(tmp_path):
    def write(y, u, name="data.csv"):
        np.savetxt(tmp_path / name, np.c_[u, y], delimiter=",", header="u,y")
        return tmp_path / name

    return write


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "options", "estimate", "tolerance"),
    [
        ("late-start.csv", [*MODEL, "--rows", "4:"], [-0.715, 0.987], 5e-4),
        ("serial-monitor.txt", MODEL, CLEAN, 5e-3),
        ("serial-plotter.txt", MODEL, CLEAN, 5e-3),
        ("graphtec-fast.csv", ["--output", "CH2", "--input", "CH1", *MODEL[4:]], CLEAN, 1e-6),
        ("hobo-no-number.csv", ["--output", "Temp", "--input", "RH", *MODEL[4:]], CLEAN, 1e-6),
        ("siglent-bare.csv", ["--output", "column 2", *MODEL[4:-1], 0], [-0.614046], 1e-6),
        ("two-inputs.csv", [*MODEL[:3], "u1", "u2", *MODEL[4:], "--nk", 1, 3], [-0.7, 1, 1], 0.06),
    ],
)
def test_ordinary_files_give_their_estimates(sps, file, options, estimate, tolerance):
    found = json.loads(sps("region", CASES / file, *options, "--json").out)
    assert found["estimate"][: len(estimate)] == pytest.approx(estimate, abs=tolerance)
    assert not [warning for warning in found["warnings"] if file in warning]


def test_units_in_the_cells_change_no_value():
    lines = (CASES / "units-in-cells.log").read_text().splitlines()
    expected = [[float(cell.strip()[:-1]) for cell in line.split(",")[:2]] for line in lines]
    assert read_columns(CASES / "units-in-cells.log", [1, 2]).values.tolist() == expected


def test_the_faults_of_those_files_are_named(sps):
    assert "--rows 4: takes" in sps("region", CASES / "late-start.csv", *MODEL).err
    third = sps("region", CASES / "units-in-cells.log", "--output", 3, "--input", 1, *MODEL[4:])
    assert "line 1, column 3: 'inf' is not a finite number" in third.err


@pytest.mark.slow
def test_the_region_is_that_of_the_last_two_thirds(sps, save):
    y, u = simulated(offset=5.0)
    found = json.loads(sps("region", save(y, u), *COLUMNS, "--auto", "--json").out)
    expected = fitted(
        Structure(**found["orders"], inputs=1), Measured.of(y, u[:, None], [slice(300, 900)], [])
    )
    assert (found["chosen_on"], found["n"], found["warnings"]) == (300, expected.n, [])
    assert found["bounds"] == SPS(expected, rng=0).region().bounds.tolist()
    assert [len(found["candidates"]), found["candidates"][0]["passes"]] == [5, True]
    assert found["orders"].items() <= found["candidates"][0].items()
    text = " ".join(sps("region", save(y, u), *COLUMNS, "--auto").out.split())
    assert "chosen on the first third of the record (300 samples)" in text


@pytest.mark.parametrize("lengths", [[900], [450, 450], [30] * 30], ids=len)
def test_the_choice_knows_nothing_of_the_rest(lengths):
    cuts = np.cumsum(lengths)[:-1]
    y, u = simulated()
    first = choose_model(np.split(y, cuts), np.split(u, cuts), nc=0, nd=0, nf=0)
    used = np.isin(y, first.data.y)
    assert (first.chosen_on, used.sum()) == (300, 600)
    other = choose_model(
        np.split(np.where(used, -9 * y[::-1], y), cuts), np.split(u, cuts), nc=0, nd=0, nf=0
    )
    assert other.candidates == first.candidates
    assert leans_from(first, 1, 1, 0, 3)


def test_coloured_noise_gets_armax_and_given_orders_stay():
    y, u = simulated(c=[0.8])
    choice = choose_model(y, u)
    assert (leans_from(choice, 1, 1, 1, 3), type(choice.data)) == (True, PolynomialData)
    fixed = choose_model(y, u, na=2, nc=0, nk=2, intercept=True, max_parameters=6)
    assert {(c.na, c.nc, c.nk, c.intercept) for c in fixed.candidates} == {(2, 0, 2, True)}
    assert max(c.d for c in fixed.candidates) <= 6


def test_each_input_gets_its_delay_and_no_input_an_autoregression():
    (y1, u1), (y2, u2) = simulated(delay=0), simulated(seed=1, delay=17)
    assert leans_from(choose_model(y1 + y2, np.c_[u1, u2]), 1, 1, 0, (0, 17))
    assert leans_from(choose_model(y1), 1, 0, 0, 1)


def test_a_record_that_no_candidate_fits_says_what_is_left(sps, save):
    file = save(*simulated(c=[0, 0, 0, 0, 0, 0, 0.9]))
    result = sps("region", file, *COLUMNS, "--auto", "--max-parameters", 2)
    assert result.status == 0
    for words in ("no candidate passes", "--block", "raise --max-parameters from 2"):
        assert words in result.err


def test_an_input_that_stands_still_passes_no_candidate():
    y, u = simulated()
    assert not choose_model(y, np.where(np.arange(900) < 400, 1.0, u), max_parameters=3).passed


@pytest.mark.slow
def test_most_chosen_models_hold_the_system():
    """The benchmark's first records. If 85 % are right, a third are hardly ever wrong."""
    records = (record(seed, 1500) for seed in range(40))
    found = [holds(choose_model(y, u, warm_up=20).data.structure, own) for own, _, y, u in records]
    assert found.count(False) < 13


@pytest.mark.slow
def test_a_faint_c_is_seldom_left_out():
    """The criterion alone takes ARX for half of these."""
    found = []
    for u, noise in np.random.default_rng(1).normal(size=(60, 2, 340)):
        y = lfilter([0, 1], [1, -0.8], u) + lfilter([1, 0.3], [1, -0.8], noise)
        found.append(choose_model(y[100:], u[100:], nd=0, nf=0, warm_up=5).data.nc > 0)
    assert sum(found) >= 42


def around_an_operating_point(save):
    u, noise = np.random.default_rng(2).normal(size=(2, 500))
    return save(310 + lfilter([1], [1, -0.9], np.r_[0, 0.08 * u[:-1]] + 0.2 * noise), 350 + u)


@pytest.mark.slow
@pytest.mark.parametrize(
    "file", [lambda save: CASES / "operating-point.csv", around_an_operating_point]
)
def test_an_operating_point_does_not_pin_the_gain(sps, save, file):
    found = json.loads(sps("region", file(save), *COLUMNS, "--auto", "--json").out)
    assert (found["orders"]["intercept"], found["guarantee"]) == (
        True,
        "if the chosen model is right",
    )
    assert found["gain"][0] < 0.8 < found["gain"][1]


def square_wave(save):
    u = np.tile([1.0, 1, 1, -1, -1, -1], 100)
    noise = 0.1 * np.random.default_rng(3).normal(size=600)
    return save(lfilter([1], [1, -0.6], np.roll(u, 5) + noise), u)


@pytest.mark.slow
@pytest.mark.parametrize("file", [lambda save: CASES / "one-sine.csv", square_wave])
def test_an_input_that_cannot_tell_the_delay_gets_a_warning_and_no_proof(sps, save, file):
    found = json.loads(sps("region", file(save), *COLUMNS[:4], "--auto", "--json").out)
    assert any("cannot tell the delay or the orders" in text for text in found["warnings"])
    assert (found["proved_gain"], found["candidates"][0]["passes"]) == (None, False)


@pytest.mark.parametrize(
    ("table", "truth"),
    [
        (np.loadtxt(CASES / "no-noise.csv", delimiter=",", skiprows=1), [-0.7, 1]),
        (np.c_[STEPS := np.sign(simulated()[1]), lfilter([0, 2], [1, -0.5], STEPS)], [-0.5, 2]),
    ],
    ids=["six digits", "all digits"],
)
def test_a_record_without_noise_gives_its_system(table, truth):
    data = choose_model(table[:, 1], table[:, 0]).data
    assert (data.na, data.nb, data.nk) == (1, 1, 1)
    assert data.estimate[:2] == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("rows", [":1", ":2", ":4"])
def test_a_record_of_next_to_no_rows_is_too_short(sps, save, rows):
    for file in (CASES / "one-row.csv", save(*simulated())):
        result = sps("region", file, *COLUMNS, "--auto", "--rows", rows)
        assert (result.status, "too short" in result.err) == (2, True), result.err


def test_after_a_gap_the_choice_reads_nothing_that_follows_the_rest(sps, save):
    y, u = simulated()
    y[99::100] = np.nan
    given = "--auto", "--nc", 0, "--nd", 0, "--nf", 0, "--max-parameters", 3, "--gaps", "split"
    first = json.loads(sps("region", save(y, u), *COLUMNS, *given, "--json").out)
    y[300:] *= -3
    second = json.loads(sps("region", save(y, u), *COLUMNS, *given, "--json").out)
    assert (first["candidates"], first["experiments"]) == (second["candidates"], 6)


def test_files_and_stretches_are_pooled_as_in_python(sps, save):
    (y1, u1), (y2, u2) = simulated(60, delay=1), simulated(90, seed=1, delay=1)
    gappy = save(np.r_[y1, np.nan, 7, np.nan, y2], np.r_[u1, 0, 0, 0, u2], "gappy.csv")
    for files, gap in (
        ([save(y1, u1), save(y2, u2, "b.csv")], None),
        ([gappy, "--gaps", "split"], 3),
    ):
        expected = (
            SPS(ArxData.pooled([y1, y2], [u1, u2], gaps=[gap]), rng=0).region().bounds.tolist()
        )
        result = sps("region", *files, *MODEL[:4], *MODEL[6:], "--json")
        found = json.loads(result.out)
        assert (found["n"], found["experiments"], found["bounds"]) == (148, 2, expected)
        assert "single experiment" in found["proved_reason"]
    assert "1 of the samples" in result.err


def test_a_file_may_follow_the_delay(sps, save):
    assert "u[t-3]" in sps("region", "--nk", 3, save(*simulated()), *MODEL).out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([*MODEL, "--nk", 1, 3], "--nk has 2 delays for 1 input"),
        ([*MODEL, "--nk", "x"], "--nk x is not valid"),
        ([*MODEL, "--max-parameters", 3], "limits what --auto chooses"),
        ([*COLUMNS, "--auto", "--na", 9], "--max-parameters is 8"),
        ([*COLUMNS, "--auto", "--max-parameters", 0], "--max-parameters must be at least 1"),
        ([*COLUMNS, "--auto", "--rows", ":12"], "too short to choose"),
        ([*COLUMNS, "--auto", "--nc", 1, "--method", "iv_sps"], "only an ARX model"),
        ([*MODEL, "--check", "check.txt"], "--check check.txt is not valid"),
        ([*MODEL, "--atuo"], "--atuo"),
    ],
)
def test_bad_options_get_one_error(sps, save, options, words):
    result = sps("region", save(*simulated()), *options)
    assert (result.status, result.err.count("\n"), words in result.err) == (2, 1, True), result.err


def test_the_simulation_of_a_record_without_noise_is_the_record():
    u = np.random.default_rng(0).normal(size=(2, 40))
    y = [lfilter([0, 0, 1, 0.5], [1, -1.2, 0.5], own)[7:] + 3 for own in u]
    data = ArxData.pooled(y, list(u[:, 7:]), 2, 2, 2, True)
    found = simulation(data).reshape(2, -1)
    assert found[:, 3:] == pytest.approx(np.array(y)[:, 3:])
    assert np.isnan(found[:, :3]).all()


def test_the_check_shows_a_missing_lag_and_its_limits_hold_for_a_right_model(sps, save, tmp_path):
    y, u = simulated()
    lags, values, deviations = Residuals.of(ArxData(y, u, nk=1)).correlations(0)
    assert lags[np.argmax(np.abs(values) / deviations)] == 3
    right = [Residuals.of(ArxData(*simulated(seed=s), nk=3)).correlations(0) for s in range(100)]
    outside = np.mean(np.hstack([np.abs(own.values) > 2.576 * own.deviations for own in right]))
    assert 0.004 < outside < 0.016
    assert len(plot_check(ArxData(y, None, 1, 0)).axes) == 3
    assert sps("region", save(y, u), *MODEL, "--check", tmp_path / "c.svg").status == 0
    assert "Residuals against u" in (tmp_path / "c.svg").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "offset"), [(1.5, 0.0), (1.0, 2.0)])
def test_experiments_that_differ_are_warned_of_and_like_ones_are_not(gain, offset):
    def warned(seed, gain=1.0, offset=0.0):
        (y1, u1), (y2, u2) = simulated(300, seed), simulated(300, seed + 1000)
        data = ArxData.pooled([y1, y2 + offset], [u1, u2 / gain], nk=3, intercept=True)
        return any("the experiments differ" in text for text in findings(data).warnings)

    assert all(warned(seed, gain, offset) for seed in range(20))
    assert sum(map(warned, range(200))) <= 1


@pytest.mark.slow
def test_a_short_record_and_a_step_test_are_no_matter_for_a_choice(sps, save):
    y, u = simulated(offset=20.0)
    assert "too short to choose" in sps("region", save(y[:30], u[:30] + 50), *COLUMNS, "--auto").err
    few = "--auto", "--max-parameters", 3, "--nc", 0, "--nd", 0, "--nf", 0
    assert "are few to choose on" in sps("region", save(y[:90], u[:90]), *COLUMNS, *few).err
    step = 1.0 * (np.arange(900) > 100)
    file = save(lfilter([0, 1], [1, -0.7], step) + 0.05 * u, step)
    assert "as in a step test" in sps("region", file, *COLUMNS, *few).err


def test_an_early_step_is_not_taken_for_a_long_delay():
    u = np.repeat([0.0, 1.0, 0.3], [15, 385, 200])
    noise = 0.01 * np.random.default_rng(0).normal(size=600)
    y = 3 + lfilter([1], [1, -0.9], lfilter([0, 0, 0.5], [1], u) + noise)
    assert leans_from(choose_model(y, u, nc=0, nd=0, nf=0), 1, 1, 0, 2)


def test_proportional_inputs_cannot_tell_whose_delay_is_whose():
    (y1, u), noise = simulated(delay=2), 0.1 * simulated(seed=1)[1]
    y = y1 + lfilter([0, 0, 0, 0, 0, -0.6], [1, -0.7], u) + noise
    best = choose_model(y, np.c_[u, 2 * u], nc=0, nd=0, nf=0).candidates[0]
    assert "dull input" in best.faults


def test_short_stretches_are_not_taken_for_box_jenkins():
    y, u = (list(x.reshape(-1, 7)[:, :6]) for x in simulated(700, delay=1))
    best = choose_model(y, u, max_parameters=5).candidates[0]
    assert (best.nd, best.nf, best.nk) == (0, 0, 1)
