"""A simulation: how busy one command keeps 1,000 worker threads whose blocks only sleep.

python benchmarks/crowd.py [WORKERS] [THREADS OF EACH] [SECONDS]

The scheduler, the tasks and their handing out are the product's own. The workers share ten other
processes, and store nothing, so this says nothing of a network or a file system.
"""

import asyncio
import contextlib
import dataclasses
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from unittest import mock

import dask
from distributed import Worker
from distributed.security import Security

from sps_workflow import Campaign
from sps_workflow.execution.planning.preparation import start
from sps_workflow.execution.work import task
from sps_workflow.execution.workers.dispatch import dispatch, patient_supervisor
from sps_workflow.execution.workers.scheduler import QUIET, hushed, own_scheduler

BLOCK_SECONDS = 2.0
PROCESSES = 10  # in one, a thousand threads would wait for the interpreter's lock
CAMPAIGN = {
    "n": 12,
    "m": 20,
    "system": {"a": [-0.7], "b": [1.0]},
    "input": {"kind": "white", "variance": 1.0},
    "noise": {"laplace": {"kind": "laplace", "variance": 0.1}},
}


def sleep(*_: object) -> None:
    time.sleep(BLOCK_SECONDS)


async def serve() -> None:
    address, security, workers, threads = pickle.load(sys.stdin.buffer)
    options = {"security": security, "host": "127.0.0.1", "protocol": "tls", "memory_limit": 0}
    options |= {"nthreads": threads, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # So many workers in one process would spend it on watching it.
    rarely = {
        "distributed.admin.system-monitor.interval": "1h",
        "distributed.admin.tick.interval": "1h",
    }
    sleeping = mock.patch.object(task, "compute_block", sleep)
    with hushed(), dask.config.set(QUIET | rarely), sleeping:
        pool = [await Worker(address, **options) for _ in range(workers)]
        await asyncio.gather(*(worker.finished() for worker in pool))


def main(workers: int = 100, threads: int = 10, seconds: int = 240) -> None:
    blocks, security = int(workers * threads * seconds / BLOCK_SECONDS), Security.temporary()
    work = start(Campaign.from_dict(CAMPAIGN | {"replicates": blocks}), "cube", 1)
    work = dataclasses.replace(work, seconds=dict.fromkeys(work.seconds, BLOCK_SECONDS))
    with own_scheduler(security, host="127.0.0.1") as client, contextlib.ExitStack() as stack:
        for i in range(PROCESSES):
            crowd = subprocess.Popen([sys.executable, __file__, "serve"], stdin=subprocess.PIPE)
            stack.callback(stack.enter_context(crowd).kill)
            assert crowd.stdin and client.scheduler  # noqa: PT018
            own = len(range(i, workers, PROCESSES))
            crowd.stdin.write(pickle.dumps((client.scheduler.address, security, own, threads)))
            crowd.stdin.flush()
        client.wait_for_workers(workers)
        # This loads their kernels, for which real workers have a core each, and these few in all.
        client.run(task.admit, task.Ticket.to(work.cube, "zarr.json", None))
        done: list[int] = []
        began, spent = time.monotonic(), time.process_time()
        dispatch(work, client, patient_supervisor(60), lambda runs, *_: done.append(runs))
        elapsed, spent = time.monotonic() - began, time.process_time() - spent
    busy = sum(done) * BLOCK_SECONDS / (workers * threads * elapsed)
    print(f"{sum(done):,} blocks in {len(done) - 1:,} tasks, on {workers} × {threads} threads")
    print(f"busy {busy:.1%} of {elapsed:.0f} s, from the first check to the last block")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"the command: {spent / elapsed:.0%} of a core, and at most {peak:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:] == ["serve"]:
        asyncio.run(serve())
    else:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            main(*map(int, sys.argv[1:]))
