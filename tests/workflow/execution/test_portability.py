"""The commands and local workers need nothing that Windows lacks."""

import os

import pytest

from support import assert_same_results, command

#: Every Python of the test starts with this. Libraries choose by platform, so they keep the names.
WITHOUT_POSIX = """
import builtins, os, signal, subprocess, sys, types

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
load = builtins.__import__

def importing(name, *arguments, **options):
    if name in ("fcntl", "pwd", "grp", "resource", "termios") and is_ours(1):
        raise ModuleNotFoundError(name)
    return load(name, *arguments, **options)

builtins.__import__ = importing
"""


@pytest.mark.slow
def test_commands_and_local_workers_run_without_posix_names(trial, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    packed = tmp_path / "c.zip"
    for arguments in (
        ["--help"],
        trial.arguments("run", "--workers", 1),
        ["pack", trial.out, "--out", packed],
        ["query", packed],
        ["report", packed, "--out", tmp_path / "report.html"],
    ):
        result = command(*arguments, env=os.environ | {"PYTHONPATH": str(tmp_path)})
        assert result.status == 0, result.err
    assert_same_results(packed, trial.expected)
