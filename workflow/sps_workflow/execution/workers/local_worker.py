"""The main program of a local worker. It ends when the command does, however that happens."""

import asyncio
import gc
import os
import pickle
import signal
import sys
import threading
from contextlib import suppress

import psutil


def _exit_with_command(command: int) -> None:
    if sys.platform == "win32":  # there, a waiting read of standard input can block imports
        with suppress(psutil.NoSuchProcess):
            psutil.Process(command).wait()
    else:
        os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _serve() -> None:
    import dask
    from distributed import Worker

    import sps_workflow.execution.work.task  # noqa: F401 (now, while the scheduler starts)
    from sps_workflow.execution.workers.scheduler import QUIET

    command, address, security = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_command, args=[command], daemon=True).start()
    dask.config.set(QUIET)
    async with Worker(
        address,
        nthreads=1,
        security=security,
        host="127.0.0.1",
        protocol="tls",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
    ) as worker:
        print("connected", flush=True)
        await worker.finished()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the command stops its workers
    gc.set_threshold(100_000)  # as in the command, and before the imports
    asyncio.run(_serve())
