"""Submit a campaign as a job array, which needs no process on the login node."""

import hashlib
import heapq
import json
import logging
import math
import re
import shlex
import sys
import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from sps_core.compiler.threads import ONE_THREAD
from sps_workflow.campaign import Campaign
from sps_workflow.cube.layout import Block
from sps_workflow.cube.storage import SIDE, Location
from sps_workflow.errors import ExecutionError
from sps_workflow.execution.batch.commands import require
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.batch.systems import system_for
from sps_workflow.execution.batch.systems.base import Job, RejectedError, Script, System
from sps_workflow.execution.planning.forecast import worker_memory
from sps_workflow.execution.planning.preparation import Work, finish
from sps_workflow.execution.starting import start_checked
from sps_workflow.execution.work.task import Ticket

log = logging.getLogger(__name__)

_ONLY_FOR_DASK = ("interface", "tls", "connect_timeout")
_MOST_TASKS = 1000  # the usual limit of Slurm and LSF on an array's size
_LOAD = 0.6  # of a task's working time, to allow for nodes that are slower than this one


@dataclass(frozen=True)
class Submission:
    array_script: str
    summary_script: str
    tasks: int
    needed: int  #: so many tasks are expected to finish all the work within their wall time
    array_job: str | None = None
    summary_job: str | None = None  #: None too if the queue took the array alone
    awaited: tuple[str, ...] = ()  #: the unfinished jobs of earlier submissions
    cancel_command: str = ""


def submit(
    campaign: Campaign,
    out: Location,
    profile: Profile,
    block_size: int | None = None,
    *,
    dry_run: bool = False,
    source: Location | None = None,
) -> Submission | None:
    """None if nothing is missing. A dry run writes nothing and needs no batch system."""
    (system := system_for(profile)).check()
    for key in _ONLY_FOR_DASK:
        if key in profile.model_fields_set:
            log.warning("%s: %s has no effect on `submit`, only on `run`", profile.source, key)
    if not dry_run:
        require(system.submit_command)
    work = start_checked(campaign, out, block_size, profile, dry_run=dry_run, source=source)
    storage, logs = work.cube.storage, profile.logs(work.cube.storage)
    if not work.seconds:
        if not dry_run:
            finish(work.cube)
        return None

    needed = math.ceil(
        sum(work.seconds.values()) / (_LOAD * profile.working_seconds * profile.cores)
    )
    most = -(-len(work.seconds) // profile.cores)
    needed, tasks = min(needed, most), min(max(profile.jobs, needed), _MOST_TASKS, most)
    ticket = Ticket.to(work.cube, f"{SIDE}arrays/{uuid.uuid4().hex}", None)
    name = "sps-" + hashlib.sha256(storage.url.encode()).hexdigest()[:8]
    profile = system.sized_for(worker_memory(work.cube.layout))
    system, single = system_for(profile), system_for(profile.model_copy(update={"cores": 1}))

    def submission(tasks: int) -> Submission:
        array, summary = _scripts(system, ticket, name, tasks)
        return Submission(system.text(array, logs), single.text(summary, logs), tasks, needed)

    if dry_run:
        return submission(tasks)

    logs.mkdir(parents=True, exist_ok=True)
    # An earlier submission goes first, and what it finishes is then skipped.
    record = logs / f"{name}.jobs"
    earlier, refusal = _unfinished(system, name, record), None
    while True:  # the queue has limits for users, accounts and the site, and only it can tell
        storage.put(ticket.marker, json.dumps(_share_out(work, tasks * profile.cores)).encode())
        scripts = _scripts(system, ticket, name, tasks)
        try:
            array = system.submit(scripts[0], logs, earlier)
            break
        except RejectedError as error:
            if tasks == 1 or not re.search(system.too_many, str(error)):
                storage.delete(ticket.marker)
                raise
            tasks, refusal = tasks // 2, error
    if refusal:
        log.warning("%s; it took a smaller array", refusal)
    summary = _follow(single, array, scripts[1], logs)
    with suppress(OSError):  # the jobs are queued, and the user must hear of them
        record.write_text(json.dumps([*earlier, array, *([summary] if summary else [])]))
    return replace(
        submission(tasks),
        array_job=array.id,
        summary_job=summary.id if summary else None,
        awaited=tuple(job.id for job in earlier),
        cancel_command=system.cancel_command,
    )


def _follow(system: System, array: Job, script: Script, logs: Path) -> Job | None:
    """Queue the summary's job. The array is worth keeping without it."""
    try:
        return system.submit(script, logs, [array])
    except ExecutionError as error:
        log.warning("no job will write the summary, since %s", error)
        return None
    except KeyboardInterrupt:
        system.cancel([array])
        raise


def _unfinished(system: System, name: str, record: Path) -> list[Job]:
    """This cube's jobs that a new one can await."""
    recorded = []
    with suppress(OSError, ValueError, TypeError):
        recorded = [Job(*job) for job in json.loads(record.read_text())]
    try:
        return system.unfinished(name, recorded)
    except ExecutionError as error:
        log.warning("earlier jobs of this cube are not awaited, since %s", error)
        return []


def _share_out(work: Work, parts: int) -> list[list[tuple[Block, float]]]:
    """Each block, the slowest first, goes to the part that has least so far."""
    shares: list[list[tuple[Block, float]]] = [[] for _ in range(parts)]
    loads = [(0.0, part) for part in range(parts)]
    for block, seconds in work.seconds.items():
        load, part = loads[0]
        shares[part].append((block, seconds))
        heapq.heapreplace(loads, (load + seconds, part))
    return shares


def _scripts(system: System, ticket: Ticket, name: str, tasks: int) -> tuple[Script, Script]:
    """The array's and the summary's."""
    profile, module = system.profile, "sps_workflow.execution.batch.array_task"
    command = shlex.join([sys.executable, "-P", "-m", module, json.dumps(ticket)])
    start = [*(f"export {key}={value}" for key, value in ONE_THREAD.items()), *profile.prologue]
    array = [
        f"sps_task=$(({system.task_number}))",  # before the prologue can change what it rests on
        *start,
        f"deadline=$(($(date +%s) - SECONDS + {int(profile.working_seconds)}))",
        "processes=()",
        f"for ((core = 0; core < {profile.cores}; core++)); do",
        f'  {command} "$((sps_task * {profile.cores} + core))" "$deadline" &',
        '  processes+=("$!")',
        "done",
        "status=0",
        'for process in "${processes[@]}"; do wait "$process" || status=1; done',
        'exit "$status"',
    ]
    return (
        Script(name, "\n".join([*array, ""]), tasks, logged=True),
        Script(name, "\n".join([*start, command, ""]), logged=True),
    )
