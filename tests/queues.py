"""Batch systems for tests, and ways to watch a command that waits for one."""

import logging
import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from sps_workflow import cli
from support import write_toml

#: Intervals that suit a test better than a queue.
HURRY = {
    "waiting._FIRST_SECONDS": 1.0,
    "batch.pool._POLL_SECONDS": 0.2,
    "workers.watch._BRIEF_PAUSE_SECONDS": 0.5,
}


def hurry(monkeypatch, more=None):
    for name, seconds in (HURRY | (more or {})).items():
        monkeypatch.setattr(f"sps_workflow.execution.{name}", seconds)


def with_profile(trial, name, scheduler, **keys):
    """The arguments of the command `name`. Its scheduler stays on loopback."""
    profile = {"scheduler": scheduler} | ({"interface": "lo"} if name == "run" else {}) | keys
    return trial.arguments(name, "--cluster", write_toml(trial.folder / "site.toml", profile))


def put_on_path(monkeypatch, folder, **scripts):
    """Commands of these names, each given as lines of sh."""
    folder.mkdir(exist_ok=True)
    for name, text in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


def stand_ins(monkeypatch, folder):
    """Put the commands of stand_in.py on the path. They keep their jobs in `folder`."""
    script = Path(__file__).parent / "workflow" / "execution" / "stand_in.py"
    program = shlex.join([sys.executable, "-S", str(script), str(folder)])
    names = "qsub qstat qdel bsub bjobs bkill condor_submit condor_q condor_rm"
    put_on_path(monkeypatch, folder, **{n: f'exec {program} {n} "$@"' for n in names.split()})
    return folder


@contextmanager
def private_system(script, *needs):
    """Start a batch system in its own namespaces; gives the words that run a command in there."""
    if missing := [name for name in (*needs, "ip", "nsenter") if not shutil.which(name)]:
        pytest.skip(f"{script.name} needs {missing[0]} on PATH")
    trying = ["unshare", "--net", "--uts", "--pid", "--fork", "--mount-proc", "true"]
    if subprocess.run(trying, capture_output=True).returncode:
        pytest.skip(f"{script.name} needs root, and the right to make namespaces")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([script, "sh", "-c", "echo up; read end"], **pipes) as holder:
        assert holder.stdout.readline() == "up\n"
        first = psutil.Process(holder.pid).children()[0]
        shell = max(first.children(), key=lambda child: child.name() == "sh")
        starts = "SGE_", "SLURM_", "CONDOR_", "PATH"
        variables = [f"{k}={v}" for k, v in shell.environ().items() if k.startswith(starts)]
        spaces = ["-n", "-u", "-p", "-m"]
        if Path(f"/proc/{shell.pid}/ns/user").readlink() != Path("/proc/self/ns/user").readlink():
            spaces += ["-U", "--preserve-credentials"]
        yield ["nsenter", f"--target={shell.pid}", *spaces, "env", *variables]


@contextmanager
def interrupted_at(words, times=1):
    """Press Ctrl-C once a command in this process has warned so, or after a minute."""
    heard, done = [], threading.Event()

    class Listener(logging.Handler):
        def emit(self, record):
            heard.extend([record] if words in record.getMessage() else [])
            if len(heard) >= times:
                done.set()

    def interrupt():
        done.wait(60)
        if listener in logger.handlers:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    logger, listener = logging.getLogger("sps_workflow"), Listener()
    logger.addHandler(listener)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(cli.app, "suppress_keyboard_interrupt", False)  # as `main` does
            yield
    finally:
        logger.removeHandler(listener)
        done.set()
        signal.signal(signal.SIGINT, before)
