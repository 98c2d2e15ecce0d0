"""PBS, LSF and HTCondor, played by stand_in.py."""

import os
import signal

import pytest

from queues import hurry, interrupted_at, put_on_path, stand_ins, with_profile
from support import assert_same_results, messages, wait_for


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """The folder in which the stand-in keeps its jobs. None of them may be left."""
    folder = stand_ins(monkeypatch, tmp_path / "queue")
    hurry(monkeypatch)
    yield folder
    assert {p.stem for p in folder.glob("*.job")} == {p.stem for p in folder.glob("*.cancelled")}


@pytest.mark.slow
@pytest.mark.parametrize("system", ["pbs", "lsf", "htcondor"])
def test_a_job_has_the_environment_the_folder_and_its_whole_prologue(
    sps, trial, queue, monkeypatch, system
):
    (queue / "fate").write_text("run")
    monkeypatch.setenv("SITE_MODULE", "loaded")
    monkeypatch.chdir(trial.folder)
    prologue = [
        "# a comment",
        "seen=$SITE_MODULE  # another",
        '[[ -f c.toml ]] && echo "$seen" >&2',
    ]
    with interrupted_at("ended before"):
        result = sps(*with_profile(trial, "run", system, prologue=prologue))
    assert result.status == 0, result.err
    assert_same_results(trial.out, trial.expected)
    (log,) = trial.folder.glob("cube.zarr.logs/*.log")
    assert log.read_text().startswith("loaded\n")
    assert not [name for name in ("mail", "undelivered") if (queue / name).exists()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "fate", "words"),
    [
        ("pbs", "vanish", "no longer in the queue"),
        ("pbs", "fail", "too many failed attempts"),
        ("lsf", "vanish", "no longer in the queue"),
        ("lsf", "fail", "EXIT"),
        ("htcondor", "vanish", "no longer in the queue"),
        ("htcondor", "fail", "Failed to execute"),
    ],
)
def test_a_job_that_dies_without_a_log_is_not_awaited(sps, trial, queue, system, fate, words):
    (queue / "fate").write_text(fate)
    with interrupted_at("never said"):
        result = sps(*with_profile(trial, "run", system, jobs=3))
    assert result.status == 1
    assert "never connected, the last in job 103" in result.err
    assert words in result.err.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "fate", "words"),
    [
        ("pbs", "wait", "1 Q (Not Running: Insufficient amount of resource: ncpus)"),
        ("pbs", "down", "cannot connect to server"),
        ("lsf", "wait", "1 PEND"),
        ("lsf", "down", "LSF is down"),
        ("htcondor", "wait", "1 idle"),
        ("htcondor", "down", "Failed to fetch ads"),
    ],
)
def test_a_job_that_may_yet_start_is_kept_and_spoken_of(sps, trial, queue, system, fate, words):
    (queue / "fate").write_text(fate)
    with interrupted_at(words):
        result = sps(*with_profile(trial, "run", system, connect_timeout=0.1))
    assert (result.status, words in result.err) == (130, True), result.err
    assert len(list(queue.glob("*.job"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "words"),
    [("pbs", "Unknown queue"), ("lsf", "No such queue"), ("htcondor", "Failed to commit")],
)
def test_a_rejected_job_gets_the_queues_own_words(sps, trial, queue, monkeypatch, system, words):
    hurry(monkeypatch, {"waiting._FIRST_SECONDS": 30})
    (queue / "fate").write_text("reject")
    result = sps(*with_profile(trial, "run", system))
    assert (result.status, words in result.err, len(messages(result.err))) == (1, True, 1), (
        result.err
    )


@pytest.mark.slow
def test_htcondor_says_what_it_cannot_do_and_goes_on(sps, trial, queue):
    (queue / "fate").write_text("wait")
    (queue / "no getenv").touch()
    with interrupted_at("1 idle"):
        result = sps(*with_profile(trial, "run", "htcondor", queue="long"))
    assert 'site.toml: queue = "long" has no effect' in result.err
    assert 'directives = ["getenv = ' in result.err
    assert "getenv" not in (queue / "101.job").read_text()


@pytest.mark.slow
def test_a_users_jobqueue_yaml_changes_nothing_and_is_warned_of(trial, queue, monkeypatch):
    (queue / "fate").write_text("vanish")
    (queue / "jobqueue.yaml").write_text(
        "jobqueue: {pbs: {queue: theirs, resource-spec: theirs, shebang: '#!/bin/theirs',"
        " worker-command: theirs, local-directory: theirs, job-extra: [-l theirs]}}"
    )
    monkeypatch.setenv("DASK_CONFIG", str(queue / "jobqueue.yaml"))
    process = trial.launch(*with_profile(trial, "run", "pbs", jobs=3))
    try:
        wait_for((queue / "102.job").exists)
    finally:
        process.terminate()
        message = process.communicate(timeout=180)[1]
    assert "theirs" not in (queue / "101.job").read_text()
    assert "jobqueue.pbs in your Dask configuration has no effect" in message


@pytest.mark.slow
def test_ctrl_c_cancels_a_job_that_is_on_its_way_and_is_no_success(trial, queue):
    (queue / "fate").write_text("wait")
    bsub = queue / "bsub"
    bsub.write_text(bsub.read_text().replace("exec", 'touch "$0.called"; sleep 1; exec', 1))
    process = trial.launch(
        *with_profile(trial, "run", "lsf"),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        process_group=0,
    )
    wait_for((queue / "bsub.called").exists)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    message = process.communicate(timeout=180)[1]
    assert (process.returncode, "resumes" in message) == (130, True), message
    assert (queue / "101.cancelled").exists()


@pytest.mark.slow
def test_a_command_that_hangs_is_spoken_of_and_given_up(sps, trial, tmp_path, monkeypatch):
    put_on_path(monkeypatch, tmp_path / "bin", bsub="sleep 100")
    hurry(monkeypatch, {"waiting._FIRST_SECONDS": 0.2, "batch.commands._PATIENCE_SECONDS": 1})
    result = sps(*with_profile(trial, "run", "lsf"))
    assert result.err.count("still waiting for bsub to answer") > 1
    assert (result.status, "bsub did not answer within 1 s" in result.err) == (1, True)


def test_a_full_lsf_queue_is_not_tried_for_ever(sps, trial, queue, monkeypatch):
    hurry(monkeypatch, {"batch.commands._PATIENCE_SECONDS": 20})
    (queue / "fate").write_text("full")
    result = sps(*with_profile(trial, "submit", "lsf"))
    assert (result.status, "Pending job threshold" in result.err) == (1, True), result.err
