import itertools
import os
import resource
import shutil
import signal
import sys

import numpy as np
import psutil
import pytest

from sps_workflow import Campaign, ExecutionError, InputError
from sps_workflow.cube.storage import Storage
from sps_workflow.execution.planning.preparation import start
from sps_workflow.execution.work.block import compute_block
from support import (
    assert_same_results,
    campaign,
    command,
    fill,
    messages,
    settings,
    wait_for,
    write_toml,
)


def ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def smaller(trial):
    values = trial.settings | {"n": [40], "replicates": 25, "region": {"replicates": 2, "grid": 32}}
    return Campaign.from_file(write_toml(trial.folder / "smaller.toml", values))


@pytest.mark.slow
def test_the_block_of_a_killed_worker_is_retried(trial):
    trial.hold()
    process = trial.launch(*trial.arguments("run", "--workers", 1))
    os.kill(trial.held()[0], signal.SIGKILL)
    trial.release()
    assert process.wait(timeout=180) == 0
    assert_same_results(trial.out, trial.expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_command_leaves_no_worker_and_resumes(trial, name):
    trial.hold()
    process = trial.launch(
        *trial.arguments("run", "--workers", 2),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    workers = trial.held(2)
    process.send_signal(getattr(signal, name))
    message = process.communicate(timeout=180)[1]
    if name != "SIGKILL":
        assert (process.returncode, len(messages(message)), "resumes" in message) == (130, 1, True)
    wait_for(lambda: all(map(ended, workers)))
    assert 0 < trial.counted() < 300
    trial.release()
    assert_same_results(fill(trial.campaign, trial.out), trial.expected)


@pytest.mark.parametrize("extending", [False, True], ids=["creation", "extension"])
@pytest.mark.parametrize("stride", [29, pytest.param(5, marks=pytest.mark.soak)])
@pytest.mark.slow
def test_an_interruption_between_any_two_writes_loses_nothing(
    trial, monkeypatch, extending, stride
):
    put, base = Storage.put, trial.folder / "base"
    stored = int(fill(smaller(trial), base, 100)["run_count"].sum()) * extending
    for allowed in itertools.count(1, stride):
        shutil.rmtree(trial.out, ignore_errors=True)
        if extending:
            shutil.copytree(base, trial.out)

        def failing(*arguments, left=iter(range(allowed))):  # noqa: B008
            if next(left, None) is None:
                raise KeyboardInterrupt
            put(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(Storage, "put", failing)
            try:
                fill(trial.campaign, trial.out, 100)
                break
            except KeyboardInterrupt:
                pass
        assert trial.counted() >= stored
        assert_same_results(fill(trial.campaign, trial.out), trial.expected)
    assert allowed > 50


#: `sps`, killed so many seconds after its so-manieth write.
DOOMED = """
import itertools, os, sys, threading
from sps_workflow import cli
from sps_workflow.cube.storage import Storage
put, writes, fatal, delay = Storage.put, itertools.count(), int(sys.argv.pop(1)), sys.argv.pop(1)
def counting(*arguments):
    if next(writes) == fatal:
        threading.Timer(float(delay), os.kill, [os.getpid(), 9]).start()
    put(*arguments)
Storage.put = counting
cli.main()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "moment", [pytest.param(k, marks=[pytest.mark.soak] * (k % 4 > 1)) for k in range(20)]
)
def test_a_command_killed_at_a_random_moment_resumes_to_the_same_cube(trial, moment):
    rng, extending, early = np.random.default_rng(moment), moment % 2, moment < 12
    stored = int(fill(smaller(trial), trial.out, 10)["run_count"].sum()) if extending else 0
    when = (
        rng.integers(25 if extending else 100),
        rng.uniform(0, 0.003) if early else rng.uniform(0.5, 4),
    )
    process = trial.launch(*when, *trial.arguments("run"), program=[sys.executable, "-c", DOOMED])
    assert process.wait(timeout=180) == -signal.SIGKILL
    try:
        assert trial.counted() >= stored
    except InputError:  # killed before the first write
        assert not (trial.out / "zarr.json").exists()
    assert_same_results(fill(trial.campaign, trial.out), trial.expected)


@pytest.mark.slow
def test_a_disk_that_fills_stops_the_run_and_loses_nothing(sps, tmp_path):
    """A limit on the size of files makes writes fail half-way, as a full disk does."""
    path = write_toml(tmp_path / "c.toml", settings(n=12, replicates=30_000))
    expected = fill(Campaign.from_file(path), tmp_path / "expected")
    result = command(
        *("run", path, "--out", tmp_path / "c", "--block-size", 30_000, "--workers", 1),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000)),
    )
    assert (result.status, len(messages(result.err))) == (1, 1)
    assert "cannot write to" in result.err
    assert "pending: 30,000 runs" in sps("status", tmp_path / "c").out
    assert_same_results(fill(Campaign.from_file(path), tmp_path / "c"), expected)


@pytest.mark.slow
def test_two_commands_at_once_give_the_same_cube(trial):
    both = [trial.launch(*trial.arguments("run", "--workers", 1)) for _ in range(2)]
    assert [process.wait(timeout=180) for process in both] == [0, 0]
    assert_same_results(trial.out, trial.expected)


def test_a_writer_from_before_an_extension_cannot_undo_it(tmp_path):
    stale = start(campaign(region=None), tmp_path / "c", 100)
    block = next(iter(stale.seconds))
    contents = stale.cube.read(block)
    extended = fill(campaign(region=None, replicates=80), tmp_path / "c")
    compute_block(stale.cube, block)
    with pytest.raises(ExecutionError, match="another command changed"):
        stale.cube.write(block, contents)
    assert_same_results(tmp_path / "c", extended)
