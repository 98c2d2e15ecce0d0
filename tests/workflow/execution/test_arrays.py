"""`sps submit` beyond Slurm: on a real Grid Engine and HTCondor, and on stand-ins for the rest."""

import os
import re
import subprocess
import time
from pathlib import Path

import pytest

from pages import ROOT
from queues import private_system, stand_ins, with_profile
from support import COMMAND, assert_same_results, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sge():
    with private_system(ROOT / "cluster" / "local-gridengine", "sge_qmaster", "qsub") as words:
        yield words


@pytest.fixture(scope="module")
def htcondor():
    with pytest.MonkeyPatch.context() as patch:
        if root := os.environ.get("HTCONDOR_ROOT"):
            patch.setenv("PATH", f"{os.environ['PATH']}:{root}/usr/sbin")
        patch.setenv("HTCONDOR_EXTRA", "PERIODIC_EXPR_INTERVAL = 2")
        with private_system(ROOT / "cluster" / "local-htcondor", "condor_master") as words:
            yield words


class Site:
    def __init__(self, name, trial, inside, queue):
        self.name, self.trial, self.queue = name, trial, queue
        self.inside = [*inside, "env", f"--chdir={trial.folder}"]

    def call(self, *words):
        done = subprocess.run([*self.inside, *map(str, words)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    def sps(self, name, **keys):
        return self.call(*COMMAND, *with_profile(self.trial, name, self.name, **keys))

    def kill_a_task(self, array):
        words = {
            "sge": ["qdel", f"{array}.1"],
            "htcondor": ["condor_rm", f"{array}.0"],
            "pbs": ["qdel", array.replace("[]", "[0]")],
            "lsf": ["bkill", f"{array}[1]"],
        }
        self.call(*words[self.name])

    def is_empty(self):
        time.sleep(0.5)
        if self.name in ("pbs", "lsf"):
            return all(job.with_suffix(".ended").exists() for job in self.queue.glob("*.job"))
        return not self.call(
            *(["qstat"] if self.name == "sge" else ["condor_q", "-af", "ProcId"])
        ).stdout

    def logs(self, job):
        paths = self.trial.folder.glob(f"cube.zarr.logs/{re.match(r'[0-9]+', job)[0]}[-_]*.log")
        return {path.stem: path.read_text() for path in paths}


@pytest.fixture
def site(request, trial, tmp_path, monkeypatch):
    inside = []
    if request.param in ("pbs", "lsf"):
        stand_ins(monkeypatch, tmp_path / "queue").joinpath("fate").write_text("run")
    else:
        inside = request.getfixturevalue(request.param)
    yield (site := Site(request.param, trial, inside, tmp_path / "queue"))
    trial.release()
    wait_for(site.is_empty)


@pytest.mark.parametrize("site", ["sge", "htcondor", "pbs", "lsf"], indirect=True)
def test_a_second_array_awaits_the_first_and_finishes_what_a_killed_task_left(site, trial):
    trial.hold()
    (trial.folder / "site.sh").write_text(
        "echo the prologue is found from the submitter\\'s folder"
    )
    keys = {"jobs": 2, "prologue": [". ./site.sh"]}
    first = site.sps("submit", **keys).stdout.strip()
    trial.held(2)
    site.kill_a_task(first)
    second = site.sps("submit", **keys)
    assert first in second.stderr.splitlines()[-1].replace("'", "").split()
    time.sleep(8)  # in which each of these systems would start a job that need not wait
    assert site.logs(second.stdout) == {}
    assert not list(trial.folder.glob("cube.zarr.logs/*summary.log"))
    trial.release()
    wait_for(site.is_empty)
    summaries = sorted(trial.folder.glob("cube.zarr.logs/*summary.log"), key=os.path.getmtime)
    assert [" 0 pending" in path.read_text() for path in summaries] == [False, True]
    assert len(logs := site.logs(second.stdout)) == 2
    assert all(text.startswith("the prologue is found") for text in logs.values())
    assert_same_results(trial.out, trial.expected)
    assert not [name for name in ("mail", "undelivered") if (site.queue / name).exists()]


@pytest.mark.parametrize("site", ["sge", "htcondor", "pbs", "lsf"], indirect=True)
def test_no_more_tasks_run_at_once_than_the_profile_allows(site, trial):
    """Through the system's class, since a campaign of several tasks for each job would be long."""
    program = """
import sys
from pathlib import Path
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.batch.systems import system_for
from sps_workflow.execution.batch.systems.base import Script
system = system_for(Profile(scheduler=sys.argv[1], jobs=1, memory="200MB"))
first = system.submit(Script("a", "echo first >> order"), Path.cwd())
body = f"echo start >> order; sleep 1; echo $(({system.task_number})) >> order"
array = system.submit(Script("b", body, 3), Path.cwd(), [first])
system.submit(Script("c", "echo last >> order"), Path.cwd(), [array])
"""
    site.call(COMMAND[0], "-c", program, site.name)
    wait_for(site.is_empty)
    assert (trial.folder / "order").read_text().split() == [
        "first",
        "start",
        "0",
        "start",
        "1",
        "start",
        "2",
        "last",
    ]


@pytest.mark.parametrize("site", ["pbs", "lsf"], indirect=True)
def test_an_array_of_one_task_or_of_too_many_is_submitted_all_the_same(site, trial):
    jobs, expected = (1, 1) if site.name == "pbs" else (8, 4)
    assert f"submitted {expected} task" in site.sps("submit", jobs=jobs).stderr
    wait_for(site.is_empty)
    assert_same_results(trial.out, trial.expected)


@pytest.mark.parametrize("site", ["htcondor"], indirect=True)
def test_htcondor_runs_workers_on_the_shared_disk_with_memory_and_their_output(site, trial):
    trial.hold()
    arguments = with_profile(trial, "run", "htcondor", memory=False)
    process = trial.launch(*arguments, program=[*site.inside, *COMMAND])
    trial.held()
    ad = dict(re.findall(r"^(\w+) = (.*)", site.call("condor_q", "-long").stdout, re.MULTILINE))
    assert (ad["ShouldTransferFiles"], "FileSystemDomain" in ad["Requirements"]) == ('"NO"', True)
    assert int(ad["RequestMemory"]) > 400
    assert {Path(ad[key].strip('"')).parent.name for key in ("Out", "Err")} == {"cube.zarr.logs"}
    trial.release()
    assert process.wait(timeout=180) == 0
    assert_same_results(trial.out, trial.expected)


@pytest.mark.parametrize("site", ["htcondor"], indirect=True)
def test_htcondor_ends_a_job_at_its_wall_time(site, trial):
    site.sps("submit", walltime="00:00:08", prologue=["sleep 170", "touch overran"])
    wait_for(site.is_empty, seconds=120)
    assert not (trial.folder / "overran").exists()
    assert "PeriodicRemove" in "".join(map(Path.read_text, trial.folder.glob("*.logs/*.events")))
