"""Whatever keeps a run on Dask workers from going on, it ends or says what it waits for."""

import subprocess
import sys
import time

import pytest
from distributed import Client

from queues import hurry, interrupted_at
from sps_workflow.execution.waiting import Reminder
from support import assert_same_results, free_port, wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def test_reminders_grow_rarer_and_stop_with_the_wait(monkeypatch, caplog):
    hurry(monkeypatch, {"waiting._FIRST_SECONDS": 0.05})
    with Reminder("the test"):
        wait_for(lambda: len(caplog.records) >= 4)
    time.sleep(0.1)
    times = [record.created for record in caplog.records]
    assert times[3] - times[2] > 0.15
    time.sleep(0.5)
    assert len(caplog.records) == len(times)
    assert caplog.messages[0].endswith("still waiting for the test")


class Cluster:
    """Somebody's own, in processes of their own."""

    def __init__(self, trial):
        self.trial, self.address = trial, f"tcp://127.0.0.1:{(port := free_port())}"
        self.scheduler = self.launch("scheduler", "--port", port)
        self.arguments = trial.arguments("run", "--scheduler", self.address)

    def launch(self, *words):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return self.trial.launch(*words, *LOOPBACK, program=[sys.executable, "-m", "dask"], **quiet)

    def start(self, *memory_limits):
        for limit in memory_limits:
            self.launch(
                "worker", self.address, "--no-nanny", "--nthreads=1", "--memory-limit", limit
            )
        client = Client(self.address, timeout=120, set_as_default=False)
        wait_for(lambda: len(client.nthreads()) == len(memory_limits))
        return client


@pytest.fixture
def cluster(trial, monkeypatch):
    hurry(monkeypatch, {"workers.watch._LONGEST_PAUSE_SECONDS": 1})
    return Cluster(trial)


@pytest.mark.slow
def test_workers_that_are_all_paused_for_memory_are_an_error(sps, cluster):
    with cluster.start("150MB"), interrupted_at("never said"):
        result = sps(*cluster.arguments)
    assert result.status == 1, result.err
    assert "paused 1 of 1 workers near their memory limit of 150 MB" in result.err
    assert "this campaign needs 500 MB" in result.err


@pytest.mark.slow
def test_the_tasks_of_a_paused_worker_go_to_the_others(trial, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING", "False")
    cluster = Cluster(trial)
    trial.hold()
    with cluster.start("2GB", "2GB") as client:
        process = trial.launch(*cluster.arguments)
        trial.held(2)
        first = next(iter(client.nthreads()))

        def shrink(dask_worker):
            dask_worker.memory_manager.memory_limit = 10**8

        client.run(shrink, workers=[first])
        wait_for(lambda: client.scheduler_info()["workers"][first]["status"] == "paused")
        trial.release()
        message = process.communicate(timeout=60)[1]
    assert (process.returncode, "paused 1 of 2 workers" in message) == (0, True), message
    assert_same_results(trial.out, trial.expected)


@pytest.mark.slow
def test_a_scheduler_without_workers_is_spoken_of_at_intervals(sps, cluster):
    with cluster.start(), interrupted_at("waiting for the scheduler to have a worker", times=2):
        result = sps(*cluster.arguments)
    assert result.err.count("waiting for the scheduler to have a worker") >= 2


@pytest.mark.slow
def test_a_block_that_never_ends_is_spoken_of(sps, trial, monkeypatch):
    hurry(monkeypatch)
    monkeypatch.setattr(sys, "argv", ["sps", "--out"])  # this process is not to be held
    trial.hold()
    with interrupted_at("waiting for a block"):
        result = sps(*trial.arguments("run", "--workers", 1))
    assert (result.status, "still waiting for a block" in result.err) == (130, True), result.err


@pytest.mark.slow
def test_a_local_worker_that_never_starts_is_spoken_of(sps, trial, monkeypatch, tmp_path):
    hurry(monkeypatch)
    (tmp_path / "sitecustomize.py").write_text("import time; time.sleep(100)")
    monkeypatch.syspath_prepend(tmp_path)
    with interrupted_at("local workers to start"):
        result = sps(*trial.arguments("run", "--workers", 1))
    assert (result.status, "for the local workers to start" in result.err) == (130, True)
