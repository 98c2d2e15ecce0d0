"""Feed a Dask cluster with blocks, a bounded number at a time."""

import contextlib
import logging
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from importlib import metadata

from distributed import Client, Future, KilledWorker

from sps_workflow.cube.layout import Block
from sps_workflow.cube.storage import SIDE
from sps_workflow.errors import ExecutionError
from sps_workflow.execution.planning.preparation import Progress, Work
from sps_workflow.execution.work.block import record_failure
from sps_workflow.execution.work.task import Ticket, run_task
from sps_workflow.versions import DISTRIBUTION, build

log = logging.getLogger(__name__)

#: Is called about once a second with the workers' names. It raises if there is no hope of any.
Supervisor = Callable[[list[str]], None]

_TASK_SECONDS = 1.0
_TASKS_PER_THREAD = 3
_MOST_IN_FLIGHT = 10_000


def dispatch(work: Work, client: Client, supervise: Supervisor, progress: Progress) -> None:
    cube, total = work.cube, sum(work.seconds.values())
    finished: queue.SimpleQueue[Future[None]] = queue.SimpleQueue()
    in_flight: dict[Future[None], list[Block]] = {}
    suspects: deque[Block] = deque()
    threads, checked, one_by_one = 0, -1.0, False
    with _ticket(work) as ticket:
        _check_workers(client, ticket)
        progress(0, 0.0)
        waiting = deque(_group(work.seconds, min(_TASK_SECONDS, total / 64)))
        try:
            while waiting or in_flight or suspects:
                if not waiting and not in_flight:
                    waiting.append([suspects.popleft()])
                    one_by_one = True
                if time.monotonic() - checked > 1:
                    workers, checked = _workers(client), time.monotonic()
                    threads = sum(workers.values())
                    supervise(list(workers))
                room = min(_MOST_IN_FLIGHT, _TASKS_PER_THREAD * max(threads, 4))
                while waiting and len(in_flight) < room:
                    blocks = waiting.popleft()
                    future = client.submit(run_task, ticket, blocks, key=f"sps-{uuid.uuid4().hex}")
                    in_flight[future] = blocks
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=0.5)
                except queue.Empty:
                    continue
                blocks = in_flight.pop(future)
                try:
                    _raise_failure(future)
                except KilledWorker:
                    # Dask has retried already, but it also blames tasks that merely waited on a
                    # worker that died. A block is at fault only if that happens to it alone.
                    if not one_by_one:
                        suspects.extend(blocks)
                        continue
                    record_failure(cube, blocks[0], "every worker that tried this block died")
                future.release()
                runs = sum(work.found.todo[block] for block in blocks)
                progress(runs, sum(work.seconds[block] for block in blocks) / total)
        finally:
            if in_flight and client.status == "running":
                client.cancel(list(in_flight))


def patient_supervisor(seconds: float) -> Supervisor:
    """For a cluster that somebody else runs: wait so long for it to have a worker."""
    last_seen, warned = time.monotonic(), False

    def supervise(workers: list[str]) -> None:
        nonlocal last_seen, warned
        if workers:
            last_seen, warned = time.monotonic(), False
        elif time.monotonic() - last_seen > seconds:
            raise ExecutionError(f"the scheduler has had no worker for {seconds:.0f} s; start some")
        elif time.monotonic() - last_seen > 5 and not warned:
            log.warning("the scheduler has no workers; waiting up to %.0f s for one", seconds)
            warned = True

    return supervise


def _group(seconds: dict[Block, float], target: float) -> Iterator[list[Block]]:
    """Cheap blocks travel together, so that a task is worth its overhead."""
    blocks, total = [], 0.0
    for block, cost in seconds.items():
        blocks.append(block)
        total += cost
        if total >= target:
            yield blocks
            blocks, total = [], 0.0
    if blocks:
        yield blocks


@contextlib.contextmanager
def _ticket(work: Work) -> Iterator[Ticket]:
    storage, marker = work.cube.storage, f"{SIDE}markers/{uuid.uuid4().hex}"
    storage.put(marker, b"")
    try:
        yield Ticket.to(work.cube, marker, build())
    finally:
        with contextlib.suppress(ExecutionError):
            storage.delete(marker)


def _check_workers(client: Client, ticket: Ticket) -> None:
    """Workers that join later make the same checks before their first block."""
    # This function is the standard library's, so it reaches a worker that lacks the package.
    for address, found in client.run(metadata.version, DISTRIBUTION, on_error="return").items():
        if found != metadata.version(DISTRIBUTION):
            has = f"version {found} of" if isinstance(found, str) else "no"
            raise ExecutionError(
                f"the worker at {address} has {has} {DISTRIBUTION}, and this command has "
                f"{metadata.version(DISTRIBUTION)}; install the same everywhere"
            )
    checks = [
        client.submit(run_task, ticket, [], workers=[name], allow_other_workers=True, pure=False)
        for name in client.nthreads()
    ]
    for check in checks:
        with contextlib.suppress(KilledWorker, TimeoutError):
            check.exception(timeout=60)
            _raise_failure(check)


def _workers(client: Client) -> dict[str, int]:
    try:
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
    except (OSError, KeyError):
        raise ExecutionError(
            "the connection to the scheduler is lost; run again to resume"
        ) from None
    return {str(worker["name"]): worker["nthreads"] for worker in workers}


def _raise_failure(future: Future[None]) -> None:
    if future.status == "cancelled":
        raise ExecutionError("the scheduler dropped a task or went away; run again to resume")
    error = future.exception() if future.status == "error" else None
    if isinstance(error, KilledWorker | ExecutionError):
        raise error
    if error is not None:
        raise ExecutionError(f"a worker failed with {type(error).__name__}: {error}")
