"""A user's function is watched while it runs, and held against what a cube has stored."""

import importlib
import json
import random
import subprocess
import sys
import textwrap
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sps_workflow import ExecutionError, InputError, functions, open_cube
from sps_workflow.campaign.code import digest_of, is_edited
from sps_workflow.cube.store import Cube
from sps_workflow.cube.survey import survey
from sps_workflow.execution.planning import continuity, costs
from sps_workflow.execution.planning.preparation import prepare, start
from sps_workflow.execution.work.task import Ticket, admit
from sps_workflow.simulation.watching import caught_warnings
from support import COMMAND, campaign, fill, settings, write_toml

SIZES = {"n": [20, 400], "region": None, "replicates": 300}


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Writes mine.py, as a new process would then find it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        sys.modules.pop("mine", None)
        functions._import.cache_clear()
        importlib.invalidate_caches()

    def write(source):
        (tmp_path / "mine.py").write_text("import numpy as np\n" + textwrap.dedent(source))
        forget()

    yield write
    forget()


METHOD = """
def own(data, theta, m, rng):
    signs = rng.choice([-1.0, 1.0], size=(m - 1, data.n))
    terms = (data.outputs - theta @ data.regressors.T) * data.regressors[:, -1]
    size = np.abs(terms.sum(axis=1, keepdims=True)) * (FAULT if data.n > 100 else 1)
    return (1 + np.sum(np.abs(terms @ signs.T) >= size, axis=1)) / m
"""
NOISE = "def own(rng, n):\n    return rng.normal(size=n) * np.where(np.arange(n) < 300, 1, FAULT)\n"
RARE = """
LIMIT = 0.98 + 0.005 * FAULT
def beyond(x):
    return x > LIMIT
def own(run):
    return beyond(run.rng.random())
"""
EDITS = {
    "method": (METHOD, {"method": {"x": {"kind": "python", "function": "mine:own"}}}),
    "noise": (NOISE, {"noise": {"x": {"kind": "python", "function": "mine:own"}}}),
    "statistic": (RARE, {"statistic": {"x": {"function": "mine:own"}}}),
}


@pytest.mark.parametrize("kind", EDITS)
def test_an_edited_function_is_refused_by_name_and_nothing_is_written(edit, tmp_path, kind):
    source, keys = EDITS[kind]
    edit(source.replace("FAULT", "3"))
    fill(campaign(**SIZES | keys), cube := tmp_path / "c")
    root, larger = (cube / "zarr.json").read_bytes(), SIZES | keys | {"replicates": 600}
    edit(source.replace("FAULT", "1"))
    for out, origin, sizes in (
        (cube, None, larger),
        (cube, None, SIZES | keys),
        (tmp_path / "d", cube, larger),
    ):
        with pytest.raises(InputError, match="mine:own has changed"):
            start(campaign(**sizes), out, source=origin)
    assert ((cube / "zarr.json").read_bytes(), (tmp_path / "d").exists()) == (root, False)
    edit(source.replace("FAULT", "3"))
    assert fill(campaign(**larger), cube).attrs["complete"]


def test_a_change_that_no_source_shows_is_found_at_its_own_n(edit, tmp_path):
    edit(METHOD.replace("FAULT", "float(open('fault').read())"))
    (tmp_path / "fault").write_text("3")
    fill(campaign(**SIZES | EDITS["method"][1]), tmp_path / "c")
    (tmp_path / "fault").write_text("1")
    with pytest.raises(InputError, match="n = 400"):
        prepare(campaign(**SIZES | EDITS["method"][1] | {"replicates": 301}), tmp_path / "c")


def test_a_mended_function_goes_on_if_its_stored_runs_agree(edit, tmp_path, caplog, monkeypatch):
    keys = SIZES | EDITS["statistic"][1]
    edit("def own(run):\n    return 1 / int(10 * run.rng.random())")
    failed = int(fill(campaign(**keys), tmp_path / "c")["failure_count"].sum())
    edit("def own(run):\n    return 1 / (int(10 * run.rng.random()) or 1)")
    with monkeypatch.context() as patch:
        patch.setitem(continuity._EFFORTS, True, continuity._Effort(np.inf, 0.0))
        with pytest.raises(InputError, match=r"source of mine:own has changed.*too slow"):
            prepare(campaign(**keys), tmp_path / "c")
    assert not fill(campaign(**keys), tmp_path / "c")["failure_count"].any()
    assert 0 < failed < 600
    assert f"all {600 - failed} of its stored runs" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("def own(run):", 'def other(): ...\n\ndef own(run):  # mine\n    "Words."', False),
        ("FAULT", "2", True),
        ("x > LIMIT", "x >= LIMIT", True),
        ("def beyond(x)", "def beyond(x, unused=1)", True),
    ],
)
def test_only_what_a_function_runs_counts_as_its_source(edit, old, new, counts):
    digests = []
    for source in (RARE, RARE.replace(old, new)):
        edit(source.replace("FAULT", "1"))
        digests.append(digest_of(campaign(**EDITS["statistic"][1]).statistic["x"].load()))
    assert is_edited(*digests) is counts


def test_a_worker_with_other_source_is_refused(edit, tmp_path):
    edit(RARE.replace("FAULT", "1"))
    work = start(campaign(**SIZES | EDITS["statistic"][1]), tmp_path / "c")
    ticket = Ticket.to(work.cube, "zarr.json", None)
    edit(RARE.replace("FAULT", "1").replace(">", "<"))
    with pytest.raises(ExecutionError, match="other source for mine:own"):
        admit(ticket)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: np.random.rand(),  # noqa: NPY002
        lambda: np.random.rand() > 2,  # noqa: NPY002
        lambda: random.random(),
        lambda: np.random.default_rng().random(),
    ],
    ids=["numpy", "unseen", "python", "unseeded"],
)
def test_state_that_only_longer_records_use_fails_their_runs(tmp_path, draw):
    def late(data, theta, m, rng):
        return np.full(len(theta), float(draw()) if data.n > 30 else rng.random())

    cube = fill(campaign(method={"a": late}, region=None), tmp_path, 20)
    assert cube["failure_count"].values.ravel().tolist() == [0, 60]
    ((*_, error),) = survey(Cube.open(tmp_path)).errors
    assert "late draws from global or unseeded state" in error


def warning_method(data, theta, m, rng):
    for _ in range(3 * (data.outputs[0] > 0.3)):
        warnings.warn("the fit did not converge", stacklevel=1)
    return np.ones(len(theta))


def warning_figure(run):
    if warned := run.data.outputs[0] > 0.3:
        warnings.warn("this figure is unreliable", FutureWarning, stacklevel=1)
    return warned


def test_each_warning_is_shown_once_with_its_count(sps, tmp_path, recwarn):
    keys = {"method": {"w": warning_method}, "statistic": {"w": warning_figure}, "region": None}
    fill(campaign(**keys, replicates=25), tmp_path / "c", 10)
    keys["power"] = {"direction": [1, 0], "offsets": [0.1]}  # which computes the method again
    count = int(fill(campaign(**keys), tmp_path / "c")["statistics"]["value"].sum())
    work = start(campaign(**keys), tmp_path / "copy", 7, source=tmp_path / "c")
    assert (sps("pack", tmp_path / "c", "--out", tmp_path / "c.zip").status, work.seconds) == (
        0,
        {},
    )
    for cube in ("c", "c.zip", "copy"):
        assert sps("status", tmp_path / cube).out.splitlines()[-2:] == [
            f"warning: method.w, in {count} runs: UserWarning: the fit did not converge",
            f"warning: statistic.w, in {count} runs: FutureWarning: this figure is unreliable",
        ]
    assert (
        json.loads(sps("status", tmp_path / "c", "--json").out)["warnings"][0]["runs"] == count > 0
    )
    assert not [own for own in recwarn if "converge" in str(own.message)]


def test_a_noises_warnings_are_counted_by_the_run(tmp_path):
    def loud(rng, n):
        values = rng.normal(size=n)
        return values + 0 * np.log(values[:1].clip(0)).clip(-1)

    with warnings.catch_warnings():
        warnings.resetwarnings()
        fill(campaign(noise={"x": loud}, n=12, region=None), tmp_path)
    (((source, text), count),) = survey(Cube.open(tmp_path)).warnings.items()
    assert (source, "divide by zero" in text, 10 < count < 50) == ("runs", True, True)


def test_each_thread_hears_only_its_own_warnings():
    def listen(word):
        with caught_warnings() as heard:
            for _ in range(20):
                warnings.warn(word, stacklevel=1)
                time.sleep(0.001)
        return heard

    before = warnings.showwarning
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(listen, "abcd")) == [[f"UserWarning: {word}"] for word in "abcd"]
    assert warnings.showwarning is before


@pytest.mark.slow
def test_a_slow_function_is_called_seldom_and_not_before_progress_shows(tmp_path):
    """Each call notes what the log holds as it ends."""
    (tmp_path / "slow.py").write_text(
        "import json, time\n"
        "def own(run):\n"
        "    time.sleep(5)\n"
        "    print(json.dumps(open('log').read()), file=open('calls', 'a'), flush=True)\n"
        "    return 1\n"
    )
    keys = {"n": 20, "replicates": 1, "region": None, "statistic": {"x": {"function": "slow:own"}}}
    file = write_toml(tmp_path / "c.toml", settings(**keys))
    with (tmp_path / "log").open("w") as log:
        subprocess.run([*COMMAND, "run", file, "--out", "c"], stderr=log, cwd=tmp_path, check=True)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert (len(calls) <= 4, "preparing" in calls[0]) == (True, True)
    assert open_cube(tmp_path / "c")["statistic_mean"].item() == 1


@pytest.mark.parametrize(("imports", "seconds", "calls"), [(False, 5.0, 1), (True, 0.25, 2)])
def test_a_slow_import_is_not_taken_for_the_cost_of_a_run(monkeypatch, imports, seconds, calls):
    durations = []
    monkeypatch.setattr(time, "perf_counter", lambda: sum(durations))

    def call():
        if imports:
            monkeypatch.setitem(sys.modules, "far_away", sys)
        durations.append(0.25 if durations else 5.0)

    assert (costs._time(call), len(durations)) == (seconds, calls)
