"""On a one-node Slurm that these tests start themselves, never on a cluster that is there."""

import json
import shutil
import signal
import subprocess
import tempfile
import time

import psutil
import pytest

from pages import ROOT, run_examples
from sps_workflow import search
from support import assert_same_results, command, free_port, settings, wait_for, write_toml

LOCAL_SLURM = ROOT / "cluster" / "local-slurm"


@pytest.fixture(scope="module", autouse=True)
def slurm():
    if missing := [n for n in ("slurmctld", "slurmd", "sbatch", "munged") if not shutil.which(n)]:
        pytest.skip(f"Slurm is not installed: no {missing[0]} on PATH")
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        patch.setenv("LOCAL_SLURM_PORT", str(free_port()))
        try:
            subprocess.run([LOCAL_SLURM, "start", folder], check=True)
            yield
        finally:
            subprocess.run([LOCAL_SLURM, "stop", folder], check=True)


def jobs():
    listing = ["squeue", "--noheader", "--format=%i"]
    return subprocess.run(listing, capture_output=True, text=True, check=True).stdout.split()


def on_slurm(trial, name, **keys):
    profile = {"scheduler": "slurm", "jobs": 2, "interface": "lo"} | keys
    return trial.arguments(name, "--cluster", write_toml(trial.folder / "slurm.toml", profile))


def logs(trial):
    return "".join(path.read_text() for path in trial.folder.glob("cube.zarr.logs/*.log"))


def submit_and_wait(trial, **keys):
    result = command(*on_slurm(trial, "submit", **keys))
    assert result.status == 0, result.err
    wait_for(lambda: not jobs())
    return result


@pytest.mark.slow
def test_dask_workers_in_jobs_give_the_same_cube_over_tls(trial):
    result = command(*on_slurm(trial, "run", cores=2, jobs=1))
    assert result.status == 0, result.err
    assert_same_results(trial.out, trial.expected)
    assert "tls://127.0.0.1" in logs(trial)
    assert "PRIVATE KEY" not in logs(trial)
    assert not list(trial.folder.rglob("*.pem"))
    wait_for(lambda: not jobs())


@pytest.mark.slow
def test_a_search_keeps_its_jobs_for_all_rounds_and_gives_the_same_answer(tmp_path):
    question = {"minimise": "coverage", "runs": 3000, "between": {"system.a": [[-0.9], [0.0]]}}
    file = write_toml(tmp_path / "a.toml", settings(n=12, region=None, search=question))
    profile = write_toml(
        tmp_path / "slurm.toml", {"scheduler": "slurm", "jobs": 1, "interface": "lo"}
    )
    result = command("search", file, "--out", tmp_path / "s", "--cluster", profile)
    assert repr(search(file, tmp_path / "local")) in result.out, result.err
    assert_same_results(*(tmp_path / name / "found.zarr" for name in ("s", "local")))
    assert len(list(tmp_path.glob("s/**/*.log"))) == 1
    wait_for(lambda: not jobs())


@pytest.mark.slow
def test_an_array_gives_the_same_cube_and_its_summary(trial):
    assert submit_and_wait(trial, cores=2).out.strip().isdigit()
    assert "308 done, 0 pending, 0 failed" in logs(trial)
    assert_same_results(trial.out, trial.expected)
    assert "nothing to submit" in submit_and_wait(trial).err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "submit"])
def test_a_rejected_job_gets_the_queues_own_words(sps, trial, name):
    result = sps(*on_slurm(trial, name, queue="absent"))
    assert (result.status, "invalid partition" in result.err.lower()) == (1, True), result.err


@pytest.mark.slow
def test_the_memory_that_plan_shows_is_enough_and_not_twice_too_much(sps, trial):
    needed = json.loads(sps("plan", trial.file, "--json").out)["worker_memory_bytes"]
    trial.hold()
    process = trial.launch(*on_slurm(trial, "run", jobs=1, memory=f"{needed}B"))
    worker = psutil.Process(*trial.held())
    used = worker.memory_info().rss + worker.parent().memory_info().rss
    trial.release()
    assert process.wait(timeout=180) == 0
    assert needed / 2 < used < needed
    wait_for(lambda: not jobs())


@pytest.mark.slow
def test_workers_that_never_connect_get_their_log_quoted(trial):
    result = command(*on_slurm(trial, "run", prologue=["echo no such module", "exit 1"]))
    assert result.status == 1
    assert "never connected" in result.err
    assert "no such module" in result.err
    wait_for(lambda: not jobs())


@pytest.mark.slow
def test_an_interrupted_command_cancels_its_jobs(trial):
    trial.hold()
    process = trial.launch(*on_slurm(trial, "run", jobs=6))
    trial.held()
    process.send_signal(signal.SIGTERM)
    assert process.wait(timeout=180) == 130
    wait_for(lambda: not jobs(), seconds=60)
    assert 0 < trial.counted() < 300


@pytest.mark.slow
@pytest.mark.parametrize("end", ["scancel", "retirement"])
def test_a_worker_whose_job_ends_is_replaced(trial, end):
    trial.hold()
    walltime = "00:00:30" if end == "retirement" else "00:10:00"
    process = trial.launch(*on_slurm(trial, "run", jobs=1, walltime=walltime))
    (worker,) = trial.held()
    if end == "scancel":
        subprocess.run(["scancel", *jobs()], check=True)
    wait_for(lambda: not psutil.pid_exists(worker))
    trial.release()
    assert process.wait(timeout=180) == 0
    assert_same_results(trial.out, trial.expected)
    wait_for(lambda: not jobs())


@pytest.mark.slow
@pytest.mark.parametrize("end", ["scancel", "wall time", "deadline"])
def test_an_array_that_is_cut_short_is_finished_by_the_next(trial, end):
    trial.hold()
    walltime = "00:00:30" if end == "deadline" else "00:01:00"
    array = command(*on_slurm(trial, "submit", walltime=walltime)).out.strip()
    workers = trial.held()
    if end == "scancel":
        subprocess.run(["scancel", array], check=True)
    if end == "deadline":
        deadline = max(float(psutil.Process(worker).cmdline()[-1]) for worker in workers)
        wait_for(lambda: time.time() > deadline)
        trial.release()
    wait_for(lambda: not jobs())
    words = {"scancel": "CANCELLED", "wall time": "TIME LIMIT", "deadline": "stopped before"}
    assert words[end] in logs(trial)
    assert 0 < trial.counted() < 300
    trial.release()
    submit_and_wait(trial)
    assert_same_results(trial.out, trial.expected)


@pytest.mark.slow
def test_the_manual_leads_from_login_to_a_finished_cube(tmp_path, bucket):
    assert "supported" in run_examples(ROOT / "docs" / "guides" / "clusters.md", tmp_path)
    for other in (tmp_path / "threads.zarr", f"{bucket}/study.zarr"):
        assert_same_results(tmp_path / "study.zarr.zip", other)
