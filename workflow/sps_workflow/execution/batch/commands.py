"""Call a batch system's commands, none of which is trusted to return."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sps_workflow.errors import ExecutionError
from sps_workflow.execution.waiting import Reminder

_PATIENCE_SECONDS = 300.0  # sbatch itself tries a full queue for two minutes


class Reply(NamedTuple):
    command: str
    status: int
    out: str
    err: str

    @property
    def words(self) -> str:
        """All that the command said, on one line."""
        lines = filter(None, map(str.strip, f"{self.out}\n{self.err}".splitlines()))
        return " | ".join(lines)[-1000:] or f"{self.command} ended with status {self.status}"

    def output(self) -> str:
        """What the command printed, provided that it succeeded."""
        if self.status:
            raise ExecutionError(f"{self.command} failed: {self.words}")
        return self.out


def require(command: str) -> None:
    if not shutil.which(command):
        raise ExecutionError(f"{command} is not on PATH; run this on the cluster's login node")


def call(words: Sequence[str], text: str = "", env: Mapping[str, str] | None = None) -> Reply:
    """Run a command with `text` as its input."""
    require(name := words[0])
    # Files, since a pipe stays open for as long as anything that the command has started.
    with (
        tempfile.TemporaryFile() as given,
        tempfile.TemporaryFile("w+", errors="replace") as out,
        tempfile.TemporaryFile("w+", errors="replace") as err,
        Reminder(f"{name} to answer"),
    ):
        given.write(os.fsencode(text))
        given.seek(0)
        # In its own session, Ctrl-C cannot end it between queueing a job and naming it.
        process = subprocess.Popen(
            words, stdin=given, stdout=out, stderr=err, env=env, start_new_session=True
        )
        try:
            status = process.wait(_PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            raise ExecutionError(
                f"{name} did not answer within {_PATIENCE_SECONDS:.0f} s; "
                "see that the batch system is up, and which jobs it holds, then try again"
            ) from None
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
        out.seek(0)
        err.seek(0)
        return Reply(name, status, out.read(), err.read())
