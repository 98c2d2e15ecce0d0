"""Wherever `sps region` says "exactly", a Monte Carlo check of that very setting bears it out."""

import itertools
import json
import math
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binomtest

from sps_core import SPS, ArxData, StateSpaceData, methods
from sps_core.geometry.structure import Structure
from sps_core.models.linear.experiments import spans_of
from sps_workflow.measured.fitting.guarantee import EXACTLY, Family, Pieces, Setting, guarantee
from sps_workflow.measured.fitting.signals import Measured
from sps_workflow.measured.fitting.warm_up import fitted
from states import DAMPED, LAPLACIAN, trajectory

CASES = Path(__file__).parents[1] / "cases"
COLUMNS = "--output", "y", "--input", "u", "--effort", 0
FIRST_ORDER = *COLUMNS, "--na", 1, "--nb", 1

#: Each family's system, as its polynomials A, B, C, D and F around one pole.
SYSTEMS = {
    "ARX": lambda pole: ([-pole], [0.2], [], [], []),
    "AR": lambda pole: ([-pole], [], [], [], []),
    "ARMAX": lambda pole: ([-pole], [0.2], [-0.9 * pole], [], []),
    "ARMA": lambda pole: ([-pole], [], [0.9 * pole], [], []),
    "OE": lambda pole: ([], [1.0, 0.5], [], [], [-pole]),
    "BJ": lambda pole: ([], [1.0], [0.5], [-pole], [-pole]),
    "general": lambda pole: ([-0.5], [1.0], [0.9 * pole], [-0.3], [-pole]),
}
BEYOND_ARX = ["ARMAX", "ARMA", "OE", "BJ", "general"]
SIGNS = [methods.Sps(), methods.Sps(block=3)]
OF_ANY_MODEL = [*SIGNS, methods.Permutation(), methods.RefittedSps(), methods.RobustSps()]
OF_ARX = [*OF_ANY_MODEL, methods.IvSps(), methods.IvSps(block=3)]

#: The models, the pieces of the record, whether it starts from rest, and the methods.
EXACT = [
    (["ARX"], ["one", "experiments", "gaps"], False, OF_ARX),
    (["ARX"], ["one", "experiments"], True, OF_ARX),
    (["AR"], ["one", "experiments", "gaps"], False, OF_ANY_MODEL),
    (["AR"], ["one", "experiments"], True, OF_ANY_MODEL),
    (BEYOND_ARX, ["one", "experiments"], True, OF_ANY_MODEL),
]
ROWS = [
    (family, pieces, from_rest, own)
    for families, each, from_rest, own in EXACT
    for family, pieces in itertools.product(families, each)
]


def structure_of(family):
    orders = list(map(len, SYSTEMS[family](0.5)))
    return Structure(*orders, intercept=family in ("ARX", "AR"), inputs=int(orders[1] > 0))


def measured(family, pole, pieces, from_rest, rng):
    """One run of 24 samples, three of 8, or one of 72 that has lost every sixth."""
    a, b, c, d, f = SYSTEMS[family](pole)
    runs, length = {"one": (1, 24), "experiments": (3, 8), "gaps": (1, 72)}[pieces]
    u, noise = rng.laplace(size=(2, runs, length + 50 * (not from_rest)))
    y = lfilter([0, *b, 0], [1, *f], u) + lfilter([1, *c], [1, *d], noise)
    y, u = (x[:, -length:].ravel() for x in (lfilter([1], [1, *a], y), u))
    spans, gap = spans_of([length] * runs), math.inf
    if pieces == "gaps":
        y, u = (np.delete(x, np.s_[5::6]) for x in (y, u))
        spans, gap = spans_of([5] * 12), 1
    return Measured.of(y, u[:, None][:, : len(b) > 0], spans, [gap] * (len(spans) - 1))


def misses(family, pole, pieces, from_rest, own, runs, change=lambda signals: signals):
    """Of each method at the level 0.1, through the model that the command would make."""
    rng, structure, counts = (
        np.random.default_rng(33),
        structure_of(family),
        np.zeros(len(own), int),
    )
    theta = [*itertools.chain(*SYSTEMS[family](pole)), *[0.0] * structure.intercept]
    for _ in range(runs):
        signals = change(measured(family, pole, pieces, from_rest, rng))
        data = fitted(structure, signals, from_rest=from_rest)
        counts += [method(data, theta, 20, rng) <= 0.1 for method in own]
    return counts.tolist(), [Setting.of(data, signals.gaps, method) for method in own]


@pytest.mark.slow
@pytest.mark.parametrize("pole", [0.5, 0.995], ids=["quick", "slow"])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(map(str, row[:3])))
def test_the_coverage_is_exact(row, pole):
    counts, settings = misses(row[0], pole, *row[1:], runs=2000)
    assert {guarantee(setting).word for setting in settings} == {EXACTLY}
    assert {setting[:3] for setting in settings} == {row[:3]}
    assert min(binomtest(count, 2000, 0.1).pvalue for count in counts) > 1e-5, counts


@pytest.mark.slow
@pytest.mark.parametrize("a", [DAMPED, LAPLACIAN], ids=["quick", "slow"])
def test_the_coverage_of_a_measured_state_is_exact(a):
    rng, counts = np.random.default_rng(35), 0
    for _ in range(2000):
        u, noise = rng.laplace(size=(2, 25, len(a)))
        x = trajectory(a, np.eye(len(a)), u, noise[1:].cumsum(axis=1), start=5.0)
        data, theta = StateSpaceData(x, u), np.c_[a, np.eye(len(a))].ravel()
        counts += np.array([method(data, theta, 20, rng) <= 0.1 for method in OF_ARX])
    assert {guarantee(Setting.of(data, (), method)).word for method in OF_ARX} == {EXACTLY}
    assert min(binomtest(count, 2000, 0.1).pvalue for count in counts) > 1e-5, counts


def test_that_check_would_notice_copies_that_restart_after_a_gap():
    def forget(signals):
        return signals._replace(lost=np.where(signals.lost, np.nan, 0))

    (count,), (setting,) = misses("ARX", 0.995, "gaps", False, SIGNS[:1], 2000, forget)
    assert binomtest(count, 2000, 0.1).pvalue < 1e-5
    assert guarantee(setting).word == "approximately"


def test_no_setting_is_called_exact_without_a_row():
    def can_occur(setting):
        try:
            method = setting.method(**{"block": 3} if setting.is_blocked else {})
            if setting.family != "state space":
                method.check_structure(structure_of(setting.family))
            elif setting[1:3] != ("one", False):  # which the command refuses
                return False
        except (TypeError, ValueError):
            return False
        return setting.method is not methods.ClosedLoopSps  # the command has no controller

    kinds = get_args(Family), get_args(Pieces), (False, True), (False, True), methods.KINDS
    every = itertools.starmap(Setting, itertools.product(*kinds))
    exact = filter(can_occur, (setting for setting in every if guarantee(setting).word == EXACTLY))
    assert set(exact) == {
        Setting(*row[:3], getattr(method, "block", 1) > 1, type(method))
        for row in [*ROWS, ("state space", "one", False, OF_ARX)]
        for method in row[3]
    }


def region(sps, *arguments):
    """The JSON, once it is sure that the text says the same."""
    found, text = json.loads(sps("region", *arguments, "--json").out), sps("region", *arguments).out
    assert found["guarantee"] in " ".join(text.split())
    assert ("exact" in text) == (EXACTLY in (found["guarantee"], found.get("method_guarantee")))
    return found


def test_a_record_with_gaps_has_its_copies_run_through_them(sps):
    found = region(sps, CASES / "gaps.csv", *FIRST_ORDER, "--intercept", "--gaps", "split")
    u, y = np.genfromtxt(CASES / "gaps.csv", delimiter=",").T.reshape(2, 12, 10)[:, :, :9]
    data = ArxData.pooled(list(y), list(u), intercept=True, gaps=[1] * 11)
    assert (found["guarantee"], found["guarantee_reasons"]) == (EXACTLY, [])
    assert found["bounds"] == SPS(data, rng=0).region().bounds.tolist()


@pytest.mark.slow
def test_a_record_from_rest_holds_its_truth_once_that_is_said(sps):
    words = CASES / "from-rest.csv", *COLUMNS, "--nb", 2, "--nf", 1, "--test", "1,0.5,-0.98"
    unsaid, said = region(sps, *words), region(sps, *words, "--from-rest")
    assert (unsaid["guarantee"], "--from-rest" in unsaid["warnings"][0]) == ("approximately", True)
    assert (said["guarantee"], said["contains"], said["n"], said["warnings"]) == (
        EXACTLY,
        True,
        150,
        [],
    )


def saved(path, change=lambda table: table, seed=0):
    u, noise = np.random.default_rng(seed).normal(size=(2, 200))
    table = np.c_[np.arange(200.0), u, lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.1 * noise)]
    np.savetxt(path, change(table), delimiter=",", header="time,u,y")
    return path


def paused(by):
    return lambda table: table + np.outer(np.arange(200) >= 100, [by, 0, 0])


@pytest.mark.parametrize(
    ("change", "options", "word", "reason"),
    [
        (paused(0), ["--block", 4, "--from-rest"], EXACTLY, ""),
        (paused(0.6), ["--gaps", "split"], "approximately", "length of a gap is unknown"),
        (paused(7), ["--gaps", "split"], EXACTLY, ""),
        (paused(7), [], "approximately", "not evenly spaced"),
        (lambda x: np.add(x, [0, 0, 5]), [], "if the chosen model is right", "residuals"),
        (
            lambda x: np.add(x, [0, 0, 50]),
            ["--intercept", "--from-rest"],
            "if the chosen model is right",
            "residuals",
        ),
    ],
)
def test_the_word_follows_from_the_record_and_the_options(
    sps, tmp_path, change, options, word, reason
):
    found = region(sps, saved(tmp_path / "a.csv", change), *FIRST_ORDER, *options)
    assert (found["guarantee"], reason in "".join(found["guarantee_reasons"])) == (word, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "word"), [("iv_sps", EXACTLY), ("lscr", "at least"), ("wild", "approximately")]
)
def test_another_method_has_a_word_of_its_own(sps, tmp_path, method, word):
    found = region(sps, saved(tmp_path / "a.csv"), *FIRST_ORDER, "--method", method)
    assert (found["guarantee"], found["method_guarantee"]) == (EXACTLY, word)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([*COLUMNS, "--auto"], "do not start from rest"),
        ([*FIRST_ORDER, "--gaps", "split"], "what follows a gap does not start from rest"),
    ],
)
def test_what_cannot_start_from_rest_is_refused(sps, options, words):
    result = sps("region", CASES / "gaps.csv", *options, "--from-rest")
    assert (result.status, words in result.err) == (2, True)


@pytest.mark.parametrize(
    ("times", "reason"),
    [
        ([np.r_[0:100, 100:240:1.4]], "not evenly spaced"),
        ([np.arange(200.0), 5 * np.arange(200.0)], "sampling intervals differ"),
        ([200 + np.arange(200.0), np.arange(200.0)], "continue another"),
        ([np.arange(200.0), np.arange(200.0) + 0.3 * np.sin(np.arange(200.0)) / 2], ""),
    ],
    ids=["rate", "two rates", "halves", "jitter"],
)
def test_times_that_speak_against_the_confidence_are_heeded(sps, tmp_path, times, reason):
    files = [
        saved(tmp_path / f"{i}.csv", lambda table, own=own: np.c_[own, table[:, 1:]], seed=i)
        for i, own in enumerate(times)
    ]
    found = region(sps, *files, *FIRST_ORDER)
    assert found["guarantee"] == ("approximately" if reason else EXACTLY)
    assert (reason in "".join(found["guarantee_reasons"]), len(found["warnings"])) == (
        True,
        bool(reason),
    )
