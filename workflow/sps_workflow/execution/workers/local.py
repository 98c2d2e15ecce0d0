"""Workers on this machine, on loopback and behind TLS.

They are plain subprocesses: `multiprocessing` would import the user's script again in each one.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, NamedTuple

from distributed import Client
from distributed.security import Security

from sps_core.compiler.threads import ONE_THREAD
from sps_workflow.errors import ExecutionError
from sps_workflow.execution.waiting import Reminder
from sps_workflow.execution.workers.dispatch import Supervisor
from sps_workflow.execution.workers.scheduler import own_scheduler


class _Worker(NamedTuple):
    process: subprocess.Popen[bytes]
    output: IO[bytes]


@contextmanager
def local_cluster(count: int) -> Iterator[tuple[Client, Supervisor]]:
    workers = [_spawn() for _ in range(count)]  # they import while the scheduler starts
    failed_starts = 0

    def supervise(connected: list[str]) -> str:
        nonlocal failed_starts
        failed_starts = 0 if connected else failed_starts
        for slot, worker in enumerate(workers):
            if worker.process.poll() is not None:
                worker.output.seek(0)
                output = worker.output.read().decode(errors="replace")
                failed_starts += "connected" not in output.splitlines()
                if failed_starts > 2 * count + 2:
                    raise ExecutionError(f"local workers fail to start: {output[-600:].strip()}")
                _stop(worker)
                workers[slot] = _spawn()
                _introduce(workers[slot], client, security)
        return "the local workers to start"

    def stop() -> None:
        while workers:
            _stop(workers.pop())

    with ExitStack() as stack:
        stack.callback(stop)
        security = Security.temporary()
        client = stack.enter_context(own_scheduler(security, host="127.0.0.1"))
        stack.callback(stop)  # before their scheduler
        for worker in workers:
            _introduce(worker, client, security)
        yield client, supervise


def _spawn() -> _Worker:
    output = tempfile.TemporaryFile()  # noqa: SIM115 (closed by _stop)
    search_path = os.pathsep.join(filter(None, sys.path))
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "sps_workflow.execution.workers.local_worker"],
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=output,
        bufsize=0,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": search_path},
    )
    return _Worker(process, output)


def _introduce(worker: _Worker, client: Client, security: Security) -> None:
    """Through the pipe, so that the key is in no file and no command line."""
    assert worker.process.stdin and client.scheduler  # noqa: PT018
    # If it is dead, `supervise` will find it so. On Windows that is not a BrokenPipeError.
    with suppress(OSError), Reminder("a local worker to start"):
        worker.process.stdin.write(pickle.dumps((os.getpid(), client.scheduler.address, security)))


def _stop(worker: _Worker) -> None:
    """Every write is atomic, so a worker can be ended at any moment."""
    with Reminder("a local worker to end"), worker.process:
        worker.process.kill()
    worker.output.close()
