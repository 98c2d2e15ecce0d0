"""On a one-node Grid Engine that these tests start themselves. Its queue's shell is csh."""

import re
import subprocess

import pytest

from pages import ROOT
from queues import private_system, with_profile
from support import COMMAND, assert_same_results, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def inside():
    script = ROOT / "cluster" / "local-gridengine"
    with private_system(script, "sge_qmaster", "sge_execd", "qsub", "csh") as words:
        yield words


def launch(trial, inside, **keys):
    arguments = with_profile(trial, "run", "sge", **keys)
    program = [*inside, "env", f"--chdir={trial.folder.parent}", "SITE_MODULE=loaded", *COMMAND]
    return trial.launch(*arguments, program=program)


def jobs(inside):
    """Those that have not been told to end."""
    listing = subprocess.check_output([*inside, "qstat"], text=True)
    return re.findall(r"^ *(\d+) +\S+ +\S+ +\S+ +[^d ]", listing, re.MULTILINE)


def test_grid_engine_gives_the_same_cube_although_a_job_is_killed(trial, inside):
    trial.hold()
    prologue = ['[[ $SITE_MODULE ]] && echo "$SITE_MODULE in $NSLOTS slots"']
    process = launch(trial, inside, cores=2, directives=["-pe smp 2"], prologue=prologue)
    wait_for(lambda: process.poll() is not None or list(trial.folder.glob("held-*")))
    assert process.poll() is None, process.communicate()
    (first,) = jobs(inside)
    subprocess.run([*inside, "qdel", first], check=True)
    wait_for(lambda: jobs(inside) not in ([], [first]))
    trial.release()
    assert process.wait(timeout=180) == 0, process.communicate()
    assert_same_results(trial.out, trial.expected)
    logs = [path.read_text() for path in trial.folder.glob("cube.zarr.logs/*.log")]
    assert [log.splitlines()[0] for log in logs] == ["loaded in 2 slots"] * 2
    assert jobs(inside) == []


def test_a_job_that_cannot_start_is_removed_and_its_reason_given(trial, inside):
    process = launch(trial, inside, jobs=3, directives=["-wd /no/such/folder"])
    message = process.communicate(timeout=180)[1]
    assert (process.returncode, "can't chdir to /no/such/folder" in message) == (1, True), message
    assert jobs(inside) == []
