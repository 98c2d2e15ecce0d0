"""Local workers need nothing that Windows lacks."""

import os
import sys

import pytest

from support import assert_same_results

#: Every Python of the test starts with this. Libraries choose by platform, so they keep the names.
WITHOUT_POSIX = """
import os, signal, subprocess, sys, types

def is_ours(depth):
    return sys._getframe(depth + 1).f_globals["__name__"].startswith(("sps_workflow", "__main__"))

class Module(types.ModuleType):
    def __getattribute__(self, name):
        if name in ABSENT and is_ours(1):
            raise AttributeError(name)
        return super().__getattribute__(name)

ABSENT = {"fork", "killpg", "setsid", "setpgid", "getuid", "sched_getaffinity", "SIGKILL", "SIGHUP"}
os.__class__ = signal.__class__ = Module
create = subprocess.Popen.__init__

def checked(self, *words, **options):
    assert not {"process_group", "preexec_fn", "start_new_session", "pass_fds"} & set(options)
    create(self, *words, **options)

subprocess.Popen.__init__ = checked
"""
RUN = """
import sys
from sps_workflow import Campaign, run
run(Campaign.from_file(sys.argv[1]), sys.argv[2], workers=1)
assert "sps_workflow.execution.batch.profile" in sys.modules
"""


@pytest.mark.slow
def test_local_workers_run_without_posix_names(trial, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    process = trial.launch(
        *(trial.file, trial.out),
        program=[sys.executable, "-c", RUN],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
    )
    message = process.communicate(timeout=180)[1]
    assert process.returncode == 0, message
    assert_same_results(trial.out, trial.expected)
