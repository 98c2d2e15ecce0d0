"""The main program of a local worker. It ends when the command does, however that happens."""

import asyncio
import gc
import os
import pickle
import sys
import threading


def _exit_with_command() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _serve() -> None:
    import dask
    from distributed import Worker

    import sps_workflow.execution.work.task  # noqa: F401 (now, while the scheduler starts)
    from sps_workflow.execution.workers.scheduler import QUIET

    address, security = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_command, daemon=True).start()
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
    gc.set_threshold(100_000)  # as in the command, and before the imports
    asyncio.run(_serve())
