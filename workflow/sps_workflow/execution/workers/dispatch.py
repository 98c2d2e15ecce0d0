"""Feed a Dask cluster with blocks, a bounded number at a time."""

import contextlib
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from importlib import metadata

from distributed import Client, Future, KilledWorker
from distributed.comm.core import CommClosedError

from sps_workflow.cube.layout import Block
from sps_workflow.cube.storage import SIDE
from sps_workflow.errors import ExecutionError
from sps_workflow.execution.planning.forecast import worker_memory
from sps_workflow.execution.planning.preparation import Work
from sps_workflow.execution.waiting import Reminder
from sps_workflow.execution.work.block import record_failure
from sps_workflow.execution.work.task import Ticket, run_task
from sps_workflow.execution.workers.backlog import Backlog
from sps_workflow.execution.workers.watch import LOST, Watch
from sps_workflow.progress import Progress
from sps_workflow.versions import DISTRIBUTION, build

#: Is called every second or few with the workers' names. It raises if there is no hope of any,
#: and else says what is awaited for as long as there are none.
Supervisor = Callable[[list[str]], str]

_TASKS_PER_THREAD = 3
_MOST_IN_FLIGHT = 30_000
_WORKERS_SEEN_A_SECOND = 200  # each costs the scheduler time to describe
_CHECK_SECONDS = 60.0


def dispatch(work: Work, client: Client, supervise: Supervisor, progress: Progress) -> None:
    try:
        _feed(work, client, supervise, progress)
    except Exception as error:  # a client without its scheduler raises all kinds
        if isinstance(error, ExecutionError) or not (
            client.status != "running" or isinstance(error, CommClosedError)
        ):
            raise
        raise ExecutionError(LOST) from None


def _feed(work: Work, client: Client, supervise: Supervisor, progress: Progress) -> None:
    cube, total = work.cube, sum(work.seconds.values())
    finished: queue.SimpleQueue[Future[None]] = queue.SimpleQueue()
    in_flight: dict[Future[None], list[Block]] = {}
    suspects: deque[Block] = deque()
    watch, next_look, one_by_one = Watch(client, worker_memory(cube.layout)), -1.0, False
    with _ticket(work) as ticket, Reminder("the workers to answer a first check") as reminder:
        _check_workers(client, ticket, watch)
        progress(0, 0.0, 0)
        waiting, threads = Backlog(work.seconds), 0
        try:
            while waiting or in_flight or suspects:
                if not waiting and not in_flight:
                    waiting.put_back([suspects.popleft()])
                    one_by_one = True
                if (now := time.monotonic()) > next_look:
                    with Reminder("the scheduler to answer"):
                        watch.look()
                        threads, stranded = sum(watch.running.values()), watch.stranded()
                    next_look = now + 1 + len(watch.names) / _WORKERS_SEEN_A_SECOND
                    for future in [future for future in in_flight if future.key in stranded]:
                        waiting.put_back(in_flight.pop(future))
                        client.cancel(future)
                    awaited, longest = supervise(watch.names), waiting.longest_task
                    reminder.awaited = _awaited(watch, longest) if watch.names else awaited
                    reminder.usual_seconds = 3 * longest if watch.running else 0.0
                room = min(_MOST_IN_FLIGHT, _TASKS_PER_THREAD * max(threads, 4))
                while waiting and len(in_flight) < room:
                    blocks = waiting.take(threads)
                    future = client.submit(run_task, ticket, blocks, key=f"sps-{uuid.uuid4().hex}")
                    in_flight[future] = blocks
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=0.5)
                except queue.Empty:
                    continue
                if future not in in_flight:  # it was taken from a paused worker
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
                reminder.restart()
                runs = sum(work.found.todo[block] for block in blocks)
                progress(runs, sum(work.seconds[block] for block in blocks) / total, threads)
        finally:
            if in_flight and client.status == "running":
                reminder.awaited = "the scheduler to cancel the tasks"
                client.cancel(list(in_flight))


def patient_supervisor(seconds: float) -> Supervisor:
    """For a cluster that somebody else runs: wait so long for it to have a worker."""
    last_seen = time.monotonic()

    def supervise(workers: list[str]) -> str:
        nonlocal last_seen
        if workers:
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > seconds:
            raise ExecutionError(f"the scheduler has had no worker for {seconds:.0f} s; start some")
        return f"the scheduler to have a worker, for up to {seconds:.0f} s"

    return supervise


def _awaited(watch: Watch, longest: float) -> str:
    if not watch.running:
        return "a worker that is not paused for lack of memory"
    return f"a block, which should take {longest:.2g} s at most (workers: {len(watch.running)})"


@contextlib.contextmanager
def _ticket(work: Work) -> Iterator[Ticket]:
    storage, marker = work.cube.storage, f"{SIDE}markers/{uuid.uuid4().hex}"
    storage.put(marker, b"")
    try:
        yield Ticket.to(work.cube, marker, build())
    finally:
        with contextlib.suppress(ExecutionError):
            storage.delete(marker)


def _check_workers(client: Client, ticket: Ticket, watch: Watch) -> None:
    """Workers that join later make the same checks before their first block."""
    # This function is the standard library's, so it reaches a worker that lacks the package.
    for address, found in client.run(metadata.version, DISTRIBUTION, on_error="return").items():
        if found != metadata.version(DISTRIBUTION):
            has = f"version {found} of" if isinstance(found, str) else "no"
            raise ExecutionError(
                f"the worker at {address} has {has} {DISTRIBUTION}, and this command has "
                f"{metadata.version(DISTRIBUTION)}; install the same everywhere"
            )
    watch.look()
    checks = {
        address: client.submit(
            run_task, ticket, [], workers=[address], allow_other_workers=True, pure=False
        )
        for address in watch.running
    }
    deadline = time.monotonic() + _CHECK_SECONDS
    for address, check in checks.items():
        # A worker may be paused as it imports the package, and then never answers.
        while not check.done() and address in watch.running and time.monotonic() < deadline:
            try:
                check.exception(timeout=1)
            except TimeoutError:
                watch.look()
        with contextlib.suppress(KilledWorker):
            _raise_failure(check)


def _raise_failure(future: Future[None]) -> None:
    if future.status == "cancelled":
        raise ExecutionError("the scheduler dropped a task or went away; run again to resume")
    error = future.exception() if future.status == "error" else None
    if isinstance(error, KilledWorker | ExecutionError):
        raise error
    if error is not None:
        raise ExecutionError(f"a worker failed with {type(error).__name__}: {error}")
