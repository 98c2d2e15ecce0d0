"""Dask workers in batch jobs, which are replaced as they retire or die."""

import logging
import math
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from distributed import Client
from distributed.security import Security

from sps_workflow.errors import ExecutionError
from sps_workflow.execution.batch.jobqueue import worker_script
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.batch.systems import system_for
from sps_workflow.execution.batch.systems.base import Job, Script, State, Status
from sps_workflow.execution.workers.dispatch import Supervisor
from sps_workflow.execution.workers.scheduler import own_scheduler

log = logging.getLogger(__name__)

_POLL_SECONDS = 5.0
_SLOWEST_POLL_SECONDS = 60.0  # the longer nothing changes, the less the queue is troubled
_RESTART_SECONDS = 15.0  # a job whose worker was killed starts a new one within this time
_REFUSAL_SECONDS = 600.0  # so long a queue that has taken jobs before may take none
_FAILED_STARTS = 3


@dataclass
class _Member:
    job: Job
    status: Status | None = None  #: None while the queue has not said
    started: float | None = None
    last_connected: float | None = None


class _Pool:
    """Keeps the profile's number of jobs queued or running, or as many as the queue takes.

    One thread calls the queue's commands. So a slow one does not starve the workers, and an
    interruption does not miss a job that is on its way.
    """

    def __init__(self, profile: Profile, address: str, logs: Path, tls: dict[str, Path]) -> None:
        self._profile, self._address, self._logs, self._tls = profile, address, logs, tls
        self._system, self._name = system_for(profile), f"sps-{uuid.uuid4().hex[:6]}"
        self._members: dict[str, _Member] = {}
        self._tries = self._accepted = self._failed_starts = 0
        self._changed, self._polled, self._retry = time.monotonic(), -math.inf, -math.inf
        self._refusal = self._silence = ""  # why the queue takes no job, and why it says nothing
        self._thread, self._closing = ThreadPoolExecutor(1), False
        self._round: Future[None] | None = None

    def supervise(self, workers: list[str]) -> str:
        now = time.monotonic()
        for worker in workers:  # with several to a job, each has a number after the job's name
            if member := self._members.get(worker) or self._members.get(worker.rpartition("-")[0]):
                member.last_connected, self._failed_starts = now, 0
        if self._round and self._round.done():
            self._round.result()
            self._round = None
        pause = min(max(_POLL_SECONDS, (now - self._changed) / 20), _SLOWEST_POLL_SECONDS)
        if not self._round and now - self._polled >= pause:
            self._polled, self._round = now, self._thread.submit(self._tend, now, bool(workers))
        members = list(self._members.values())
        counts = Counter(m.status.words if m.status else "submitted" for m in members)
        facts = [*(f"{count} {words}" for words, count in counts.items()), self._silence]
        return f"a worker; jobs: {'; '.join(filter(None, [*facts, self._refusal])) or 'none yet'}"

    def close(self) -> None:
        self._closing = True
        with self._thread:
            self._thread.submit(lambda: self._cancel(list(self._members))).result()

    def _tend(self, now: float, others_work: bool) -> None:
        absent = {name: m for name, m in self._members.items() if m.last_connected != now}
        self._ask(list(absent.values()))
        if over := [name for name, member in absent.items() if self._is_over(name, member, now)]:
            self._cancel(over)
            self._changed = self._retry = now
        for name in over:
            if (member := self._members.pop(name)).last_connected is None:
                self._note_failed_start(name, member, others_work)
        if now >= self._retry or not self._members:
            self._fill(now)

    def _ask(self, members: Sequence[_Member]) -> None:
        try:
            statuses = self._system.statuses([m.job for m in members]) if members else {}
            self._silence = ""
        except ExecutionError as error:
            statuses, self._silence = {}, str(error)
        for member in members:
            member.status = statuses.get(member.job)

    def _is_over(self, name: str, member: _Member, now: float) -> bool:
        state = member.status.state if member.status else None
        if state is State.ENDED or (self._logs / f"{name}.ended").exists():
            return True
        if member.last_connected is not None:
            return now - member.last_connected > _RESTART_SECONDS
        if state is State.WAITING:
            member.started = None
        elif member.started is None and (state or (self._logs / f"{name}.log").exists()):
            member.started = now
        return member.started is not None and now - member.started > self._profile.connect_timeout

    def _note_failed_start(self, name: str, member: _Member, others_work: bool) -> None:
        path = self._logs / f"{name}.log"
        lines = path.read_text(errors="replace").strip().splitlines() if path.exists() else []
        job = f"job {member.job.id}" + (f" ({member.status.words})" if member.status else "")
        cause = f"{path} ends with: " + " | ".join(lines[-6:]) if lines else f"{path} has nothing"
        self._failed_starts += 1
        if self._failed_starts >= _FAILED_STARTS and not others_work:
            raise ExecutionError(
                f"the workers never connected, the last in {job}; {cause}. Check prologue and "
                "interface in the profile, and that the nodes see this folder and this Python"
            )
        log.warning("%s ended before its worker connected, and is replaced; see %s", job, path)

    def _fill(self, now: float) -> None:
        while len(self._members) < self._profile.jobs and not self._closing:
            name, self._tries = f"{self._name}-{self._tries}", self._tries + 1
            body = worker_script(self._profile, self._address, name, self._logs, self._tls)
            try:
                self._members[name] = _Member(self._system.submit(Script(name, body), self._logs))
            except ExecutionError as error:
                return self._note_refusal(error, now)
            self._accepted, self._changed = self._accepted + 1, now
        self._refusal = ""
        return None

    def _note_refusal(self, error: ExecutionError, now: float) -> None:
        """Sites limit a user's jobs, and those that were accepted can do all the work."""
        if not self._accepted or (not self._members and now - self._changed > _REFUSAL_SECONDS):
            raise error
        if not self._refusal:
            counts = len(self._members), self._profile.jobs
            log.warning("%s; going on with %d of %d jobs, and asking again later", error, *counts)
        self._refusal, self._retry = str(error), now + _SLOWEST_POLL_SECONDS

    def _cancel(self, names: Sequence[str]) -> None:
        if jobs := [self._members[name].job for name in names]:
            try:
                self._system.cancel(jobs)
            except ExecutionError as error:
                log.warning("jobs %s may remain: %s", ", ".join(job.id for job in jobs), error)


@contextmanager
def batch_cluster(profile: Profile, logs: Path) -> Iterator[tuple[Client, Supervisor]]:
    logs.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        security, tls = Security.temporary() if profile.tls else None, {}
        if security:  # only the user can enter this folder, and it goes when the command ends
            keys = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".tls-", dir=logs)))
            for role in ("ca_file", "cert", "key"):
                tls[role] = keys / f"{role}.pem"
                tls[role].touch(0o600)
                tls[role].write_text(security.get_tls_config_for_role("worker")[role])
        client = stack.enter_context(own_scheduler(security, interface=profile.interface))
        assert client.scheduler
        if not profile.interface and "://127." in str(client.scheduler.address):
            log.warning(
                "%s: this machine has no default route, and its name leads to loopback, which "
                "other nodes cannot reach; name the cluster's network with `interface`",
                profile.source,
            )
        pool = _Pool(profile, str(client.scheduler.address), logs, tls)
        stack.callback(pool.close)
        yield client, pool.supervise
