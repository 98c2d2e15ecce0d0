import functools
import io
import logging
import time

import numpy as np
import pandas as pd
import pytest

from pages import ROOT
from sps_workflow import open_cube, progress
from sps_workflow.execution import starting
from support import HOSTILE, LAPLACE, campaign, fill, settings, wait_for, write_toml

same = functools.partial(np.testing.assert_allclose, rtol=1e-12)


@pytest.mark.parametrize(
    "words", [["query"], ["query", "--margin", 0], ["verify"], ["verify", "--all"]]
)
def test_results_fit_eighty_columns(sps, words):
    out = sps(words[0], ROOT / "tests/frozen/format-2.zarr.zip", *words[1:]).out
    assert 40 < max(map(len, out.splitlines())) <= 80


@pytest.mark.slow
def test_the_demos_last_screen_answers_the_question(sps, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = sps("demo", "--workers", 2).out.splitlines()
    assert max(map(len, lines)) <= 80
    assert [line[:9] for line in lines[-23:] if line.startswith("Theorem ")] == [
        f"Theorem {k}" for k in (1, 2, 3)
    ]
    assert "All three theorems are supported, and nothing is contradicted." in lines[-23:]


def test_a_theorem_that_was_not_measured_needs_no_attention(sps, tmp_path):
    fill(campaign(region=None, n=12), tmp_path / "c")
    out = sps("verify", tmp_path / "c").out
    assert (out.count("not measured"), out.count("Theorem 2")) == (2, 1)
    sps("report", tmp_path / "c", "--out", tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text("utf-8").count('"badge unmeasured"') == 4


def test_single_runs_come_as_csv(sps, tmp_path):
    keys = {"noise": {HOSTILE[3]: LAPLACE}, "sweep": {"order": {"model": {"nb": [1, 2]}}}}
    fill(campaign(method={"w": {"kind": "sandwich"}}, **keys), path := tmp_path / "c")
    cube, choice = open_cube(path), ["--n", 40, "--where", "order=2"]

    def read(*words):
        return pd.read_csv(io.StringIO(sps("query", path, *words).out))

    runs, regions = read("--runs", *choice), read("--regions")
    assert runs.iloc[1, :6].tolist() == [2, "'=1+1", 40, 20, 1, 1]
    for name in ("true_rank", "ellipsoid_statistic"):
        same(runs[name], cube["runs"][name].sel(order=2, n=40).squeeze())
    estimates = cube["regions"]["estimate"].values.reshape(-1, 3)
    same(regions[["estimate_a1", "estimate_b1", "estimate_b2"]], estimates)
    same(read("--runs", "--methods").p_value, cube["methods"]["p_value"].values.ravel())
    assert list(read("--regions", "--columns", "volume"))[-2:] == ["replicate", "volume"]
    assert "drop --confidence" in sps("query", path, "--runs", "--confidence", 0.9).err
    assert "no [proof] table" in sps("query", path, "--proofs").err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[noise.x]\nkind = "normal"', "did you mean gaussian?"),
        (
            '[noise.x]\nkind = "gaussian"\nvariance = [0.1, 1]',
            "[sweep.variance] with noise.x.variance = [0.1, 1]",
        ),
        ("[sweeps.x]\nvalues = [1]", "did you mean sweep?"),
        ('[noise.var0.1]\nkind = "gaussian"', 'needs quotes; write [noise."var0.1"]'),
    ],
)
def test_a_usual_slip_is_told_its_remedy(sps, tmp_path, text, words):
    file = write_toml(tmp_path / "c.toml", settings(noise=None))
    file.write_text(file.read_text() + text)
    assert words in sps("plan", file).err


def test_long_work_says_what_it_does_and_short_work_says_nothing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 1e6)
    with progress.activity("quick", logged=True):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_PATIENCE", 0.01)
    with progress.activity("searching", logged=True):
        while not (said := capsys.readouterr().err):
            time.sleep(0.01)
    assert said.startswith("searching, ")


@pytest.mark.parametrize("threads", [1, 2, 100])
def test_the_time_left_does_not_count_the_workers_start(threads):
    """Twenty rounds of one-second tasks, after a start of a minute."""
    pace, tasks, told = progress.Pace(), 20 * threads, []
    for task in range(tasks - 5 * threads):
        left = pace.seconds_left(61 + task // threads, (task + 1) / tasks, threads)
        told += [] if left is None else [left / (19 - task // threads)]
    assert len(told) > 10 * threads
    assert 1 <= min(told) + 1e-9 <= max(told) + 1e-9 < 1.6


def test_a_log_is_told_that_kernels_compile_before_the_first_run(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.01)
    with progress.progress_bar():
        logging.getLogger("sps_core.compiler").info("compiling", extra={"compiling": True})
        words = "preparing (compiling kernels, which are kept for next time), "
        assert wait_for(lambda: words in capsys.readouterr().err)


def test_the_kernels_of_proofs_are_compiled_before_any_worker_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(starting, "compile_module", (compiled := []).append)
    starting.start_checked(campaign(proof={}, n=40), tmp_path / "c", None, None)
    assert "sps_core.proofs.branching" in compiled
