import json
import os
import re
import subprocess
import sys

import psutil
import pytest
from distributed import Client

from sps_workflow import ExecutionError, open_cube, run
from sps_workflow.execution import clusters
from sps_workflow.execution.planning.preparation import start
from sps_workflow.execution.workers import dispatch
from support import assert_same_results, campaign, command, free_port, messages

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.mark.parametrize("workers", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_local_workers_give_the_same_cube_and_a_second_run_computes_nothing(trial, workers):
    result = command(*trial.arguments("run", "--workers", workers))
    assert result.status == 0
    assert "coverage" in result.out
    assert result.err.splitlines()[-1].startswith("100%: 308 runs, ")
    assert all(re.match("preparing|computing|[0-9]+%", line) for line in result.err.splitlines())
    assert_same_results(trial.out, trial.expected)
    chunks = {path: path.stat().st_mtime_ns for path in trial.out.glob("r*s/*/c/*/*/*/*")}
    assert_same_results(run(trial.campaign, trial.out), trial.expected)
    assert {path: path.stat().st_mtime_ns for path in chunks} == chunks != {}


def test_work_that_is_shorter_than_a_workers_start_needs_none(tmp_path, monkeypatch):
    expected = run(campaign(), tmp_path / "by workers", workers=1)
    monkeypatch.delattr(clusters, "local_cluster")
    assert_same_results(run(campaign(), tmp_path / "c"), expected)


@pytest.mark.slow
def test_local_workers_stay_on_loopback_with_one_thread_and_respect_affinity(trial, sps):
    trial.hold()
    one_core = {min(os.sched_getaffinity(0))}
    process = trial.launch(
        *trial.arguments("run"),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2"},
        preexec_fn=lambda: os.sched_setaffinity(0, one_core),
    )
    trial.held()
    (worker,) = psutil.Process(process.pid).children()
    sockets = worker.net_connections() + worker.parent().net_connections()
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    assert worker.environ()["OPENBLAS_NUM_THREADS"] == "1"
    status = sps("status", trial.out, "--json")
    assert (status.status, json.loads(status.out)["pending"] > 0) == (3, True)
    assert 0 < trial.counted() < 300


@pytest.fixture
def scheduler(trial):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "program": DASK}
    trial.launch("scheduler", "--port", port, *LOOPBACK, **quiet)
    for _ in range(2):
        trial.launch("worker", address, "--no-nanny", "--nthreads", 2, *LOOPBACK, **quiet)
    with Client(address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


def test_a_running_cluster_gives_the_same_cube_with_few_tasks_in_flight(trial, scheduler):
    assert command(*trial.arguments("run", "--scheduler", scheduler.scheduler.address)).status == 0
    assert_same_results(trial.out, trial.expected)

    def progress(runs, share):
        tasks.append(scheduler.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    tasks = []
    cube = run(trial.campaign, trial.folder / "b", scheduler, block_size=2, progress=progress)
    assert_same_results(cube, trial.expected)
    assert max(tasks) < 25 < len(tasks)


@pytest.mark.slow
def test_workers_that_differ_from_the_command_are_an_error(trial, scheduler, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "build", lambda: "0.0+other")
        with pytest.raises(ExecutionError, match="install the same everywhere"):
            run(campaign(), trial.out, scheduler)

    # This path leads to another folder in each process, as a node's own disk would.
    monkeypatch.chdir(trial.folder)
    with pytest.raises(ExecutionError, match="does not see the same"):
        run(campaign(), "/proc/self/cwd/cube.zarr", scheduler)
    assert not open_cube(trial.out)["run_count"].any()

    (trial.folder / "held_noise.py").unlink()
    with pytest.raises(ExecutionError, match=r"on a worker on .* cannot be imported"):
        run(trial.campaign, trial.folder / "b", scheduler)


@pytest.mark.slow
def test_a_scheduler_that_goes_away_or_never_answers_is_an_error(trial, scheduler):
    trial.hold()
    arguments = trial.arguments("run", "--scheduler", scheduler.scheduler.address)
    process = trial.launch(*arguments)
    trial.held()
    scheduler.close()
    trial.processes[0].kill()
    assert "run again to resume" in process.communicate(timeout=180)[1]
    assert process.returncode == 1
    assert "no scheduler answers" in command(*arguments).err


@pytest.mark.slow
def test_a_bucket_gives_the_same_cube_and_holds_no_credentials(sps, trial, bucket):
    url, packed = f"{bucket}/a/cube.zarr", trial.folder / "c.zip"
    result = command("run", trial.file, "--out", url, "--block-size", 50)
    assert result.status == 0, result.err
    assert_same_results(url, trial.expected)
    assert sps("status", url).status == sps("pack", url, "--out", packed).status == 0
    assert sps("query", url) == sps("query", packed)
    for source, copy in ((url, trial.folder / "copy"), (packed, f"{bucket}/copy")):
        assert not start(trial.campaign, copy, source=source).seconds
        assert_same_results(copy, trial.expected)
    assert "dummy" not in result.out + result.err + str(open_cube(url).attrs)
    assert "not a cube" in sps("run", trial.file, "--out", f"{bucket}/a").err
    absent = sps("run", trial.file, "--out", "s3://absent/c")
    assert (absent.status, len(messages(absent.err))) == (1, 1)
    refused = sps("status", "s3://dummy:dummy-secret@cubes/c")
    assert (refused.status, "dummy" in refused.err) == (2, False)


def test_plan_foresees_the_cube(sps, trial):
    plan = json.loads(sps("plan", trial.file, "--json").out)
    files = [path for path in (trial.folder / "expected.zarr").rglob("*") if path.is_file()]
    assert [plan[key] for key in ("scenarios", "runs", "regions")] == [2, 300, 8]
    assert plan["files"] == pytest.approx(len(files), rel=0.25)
    assert 0.5 < plan["cube_bytes"] / sum(path.stat().st_size for path in files) < 2
    assert plan["coverage_interval_width"] == pytest.approx(0.079, abs=0.005)
