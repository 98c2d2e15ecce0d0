"""Reach or start the Dask cluster that a command asks for."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

from dask.system import CPU_COUNT
from distributed import Client

from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.execution.batch import jobqueue
from sps_workflow.execution.batch.pool import batch_cluster
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.batch.systems import system_for
from sps_workflow.execution.planning.forecast import worker_memory
from sps_workflow.execution.planning.preparation import Work
from sps_workflow.execution.waiting import Reminder
from sps_workflow.execution.workers.dispatch import Supervisor, patient_supervisor
from sps_workflow.execution.workers.local import local_cluster
from sps_workflow.execution.workers.scheduler import hushed

_PATIENCE_SECONDS = 600.0


@contextmanager
def reach(where: str | Profile) -> Iterator[Client | Profile]:
    """Make sure of a scheduler or a batch system before anything is written."""
    if isinstance(where, Profile):
        jobqueue.check(where)
        yield where
    else:
        with hushed(), _connected(where) as client:
            yield client


@contextmanager
def _connected(where: str) -> Iterator[Client]:
    try:
        with Reminder(f"the scheduler at {where} to answer"):
            client = Client(where, timeout=10, set_as_default=False)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"--scheduler {where} is not usable ({error})") from None
    except OSError as error:
        raise ExecutionError(f"no scheduler answers at {where} ({error})") from None
    try:
        yield client
    finally:
        with Reminder(f"the connection to {where} to close"), suppress(OSError):
            client.close()


def cluster_for(
    work: Work, where: int | Client | Profile | None, most_workers: float
) -> AbstractContextManager[tuple[Client, Supervisor]]:
    """`most_workers` bounds the local ones."""
    if isinstance(where, Profile):
        sized = system_for(where).sized_for(worker_memory(work.cube.layout))
        return batch_cluster(sized, where.logs(work.cube.storage))
    if where is None or isinstance(where, int):
        return local_cluster(int(min(where or CPU_COUNT, most_workers)))
    return nullcontext((where, patient_supervisor(_PATIENCE_SECONDS)))
