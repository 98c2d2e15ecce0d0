"""Dask workers in batch jobs, through dask-jobqueue, replaced as they retire or die."""

import asyncio
import importlib
import logging
import math
import shlex
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from distributed import Client
from distributed.security import Security

from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.execution.batch import slurm
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.work.threads import ONE_THREAD
from sps_workflow.execution.workers.dispatch import Supervisor
from sps_workflow.execution.workers.scheduler import own_scheduler

log = logging.getLogger(__name__)

_JOB_CLASSES = {
    "slurm": "SLURMJob",
    "pbs": "PBSJob",
    "sge": "SGEJob",
    "lsf": "LSFJob",
    "htcondor": "HTCondorJob",
}
_POLL_SECONDS = 5.0
_RESTART_SECONDS = 15.0  # a job whose worker was killed starts a new one within this time
_FAILED_STARTS = 3


def job_class(profile: Profile) -> Any:
    try:
        module = importlib.import_module(f"dask_jobqueue.{profile.scheduler}")
    except ImportError:
        raise InputError("--cluster needs dask-jobqueue; install the `cluster` extra") from None
    return getattr(module, _JOB_CLASSES[profile.scheduler])


def check(profile: Profile) -> None:
    if profile.interface and profile.interface not in (known := psutil.net_if_addrs()):
        raise InputError(
            f'interface = "{profile.interface}" does not exist here; choose from {", ".join(known)}'
        )
    slurm.require(job_class(profile).submit_command)


def make_job(profile: Profile, address: str, name: str, logs: Path, tls: dict[str, Path]) -> Any:
    """dask-jobqueue joins words with spaces, so whatever may need quotes gets them here."""
    output, ended = (shlex.quote(str(logs / f"{name}.{end}")) for end in ("log", "ended"))
    lifetime = profile.working_seconds
    arguments = [
        "--lifetime",
        f"{0.95 * lifetime:.1f}s",
        "--lifetime-stagger",
        f"{lifetime / 20:.1f}s",
    ]
    arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    for role, path in tls.items():
        arguments += [f"--tls-{role.replace('_', '-')}", shlex.quote(str(path))]
    return job_class(profile)(
        scheduler=address,
        name=name,
        job_name=name.rpartition("-")[0],
        cores=profile.cores,
        processes=profile.cores,
        memory=f"{profile.mebibytes}MiB",
        interface=profile.interface,
        protocol="tls" if tls else "tcp",
        python=shlex.quote(sys.executable),
        death_timeout=math.ceil(profile.connect_timeout),
        worker_extra_args=arguments,
        job_script_prologue=[
            f"if [ -d {shlex.quote(str(logs))} ]; then exec >>{output} 2>&1; fi",
            f"trap {shlex.quote(f'touch {ended}')} EXIT",
            *(f"export {key}={value}" for key, value in ONE_THREAD.items()),
            *profile.prologue,
        ],
        **_resources(profile),
    )


def _resources(profile: Profile) -> dict[str, Any]:
    """What each batch system calls the queue, the account and the limits."""
    queue, account, extra = profile.queue, profile.account, profile.directives
    minutes = -(-profile.wall_seconds // 60)
    if profile.scheduler == "htcondor":
        pairs = (directive.partition("=") for directive in extra)
        lines = {"allowed_execute_duration": str(profile.wall_seconds)}
        lines |= {"accounting_group": account} if account else {}
        lines |= {key.strip(): value.strip() for key, _, value in pairs}
        return {"disk": "1GB", "job_extra_directives": lines}
    own: dict[str, dict[str, Any]] = {
        "slurm": {"account": account, "job_extra_directives": ["--output=/dev/null", *extra]},
        "pbs": {"account": account},
        "sge": {
            "project": account,
            "resource_spec": f"m_mem_free={-(-profile.mebibytes // profile.cores)}M",
        },
        "lsf": {"project": account, "walltime": f"{minutes // 60:02}:{minutes % 60:02}"},
    }
    common = {"queue": queue, "walltime": profile.clock, "job_extra_directives": extra}
    return common | own[profile.scheduler]


@dataclass
class _Job:
    handle: Any
    started: float | None = None
    last_connected: float | None = None


class _Pool:
    """Keeps the profile's number of jobs queued or running."""

    def __init__(self, profile: Profile, client: Client, logs: Path, tls: dict[str, Path]) -> None:
        self._profile, self._client, self._logs, self._tls = profile, client, logs, tls
        self._name, self._submitted, self._failed_starts = f"sps-{uuid.uuid4().hex[:8]}", 0, 0
        self._jobs: dict[str, _Job] = {}
        self._polled = -math.inf
        self._submitting = asyncio.Lock()

    def supervise(self, workers: list[str]) -> None:
        now = time.monotonic()
        for worker in workers:  # with several to a job, each has a number after the job's name
            if job := self._jobs.get(worker) or self._jobs.get(worker.rpartition("-")[0]):
                job.last_connected, self._failed_starts = now, 0
        if now - self._polled < _POLL_SECONDS:
            return
        self._polled = now
        ask = self._profile.scheduler == "slurm" and self._jobs
        states = slurm.active_jobs(self._name) if ask else None
        for name, job in list(self._jobs.items()):
            if job.last_connected != now and self._is_over(name, job, states, now):
                self._client.sync(self._jobs.pop(name).handle.close)
                if job.last_connected is None:
                    self._note_failed_start(name, bool(workers))
        while len(self._jobs) < self._profile.jobs:
            self._client.sync(self._submit)

    def close(self) -> None:
        self._client.sync(self._close)

    def _is_over(self, name: str, job: _Job, states: dict[str, str] | None, now: float) -> bool:
        state = None if states is None else states.get(job.handle.job_id, "ENDED")
        if state == "ENDED" or (self._logs / f"{name}.ended").exists():
            return True
        if job.last_connected is not None:
            return now - job.last_connected > _RESTART_SECONDS
        if job.started is None and (state == "RUNNING" or (self._logs / f"{name}.log").exists()):
            job.started = now
        return job.started is not None and now - job.started > self._profile.connect_timeout

    def _note_failed_start(self, name: str, others_work: bool) -> None:
        path = self._logs / f"{name}.log"
        lines = path.read_text(errors="replace").strip().splitlines() if path.exists() else []
        cause = f"{path} ends with: " + " | ".join(lines[-6:]) if lines else f"{path} is empty"
        self._failed_starts += 1
        if self._failed_starts >= _FAILED_STARTS and not others_work:
            raise ExecutionError(
                f"the workers never connected; {cause}. Check prologue and interface in the "
                "profile, and that the nodes see this folder and this Python"
            )
        log.warning("a job ended before its worker connected, and is replaced; see %s", path)

    async def _submit(self) -> None:
        assert self._client.scheduler
        name, self._submitted = f"{self._name}-{self._submitted}", self._submitted + 1
        address = str(self._client.scheduler.address)
        handle = make_job(self._profile, address, name, self._logs, self._tls)
        async with self._submitting:
            try:
                await handle.start()
            except (RuntimeError, ValueError) as error:
                cause = str(error).rpartition("stderr:")[2].strip() or str(error)
                raise ExecutionError(f"the queue rejected the job: {cause}") from None
            self._jobs[name] = _Job(handle)

    async def _close(self) -> None:
        async with self._submitting:  # an interruption must not miss a job that is on its way
            await asyncio.gather(*(job.handle.close() for job in self._jobs.values()))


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
        pool = _Pool(profile, client, logs, tls)
        stack.callback(pool.close)
        yield client, pool.supervise
