"""Submit a campaign as a Slurm job array, which needs no process on the login node."""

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
from dataclasses import dataclass
from pathlib import Path

from sps_core.toolkit import ONE_THREAD
from sps_workflow.campaign import Campaign
from sps_workflow.cube.layout import Block
from sps_workflow.cube.storage import SIDE, Location
from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.execution.batch.commands import require
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.batch.systems import system_for
from sps_workflow.execution.batch.systems.base import Job, RejectedError
from sps_workflow.execution.batch.systems.slurm import Slurm
from sps_workflow.execution.planning.preparation import Work, finish
from sps_workflow.execution.starting import start_checked
from sps_workflow.execution.work.task import Ticket

log = logging.getLogger(__name__)

_ONLY_FOR_DASK = ("interface", "tls", "connect_timeout")
_MOST_TASKS = 1000  # Slurm's usual MaxArraySize is 1001
_LOAD = 0.6  # of a task's working time, to allow for nodes that are slower than this one


@dataclass(frozen=True)
class Submission:
    array_script: str
    summary_script: str
    tasks: int
    needed: int  #: so many tasks are expected to finish all the work within their wall time
    array_job: str | None = None
    summary_job: str | None = None  #: None too if the queue took the array alone


def submit(
    campaign: Campaign,
    out: Location,
    profile: Profile,
    block_size: int | None = None,
    *,
    dry_run: bool = False,
    source: Location | None = None,
) -> Submission | None:
    """None if nothing is missing. A dry run writes nothing and needs no Slurm."""
    if not isinstance(slurm := system_for(profile), Slurm):
        raise InputError(
            f'scheduler = "{profile.scheduler}" has no job arrays here; use `sps run --cluster`'
        )
    slurm.check()
    for key in _ONLY_FOR_DASK:
        if key in profile.model_fields_set:
            log.warning("%s: %s has no effect on `sps submit`, only on `run`", profile.source, key)
    if not dry_run:
        require(slurm.submit_command)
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
    if dry_run:
        return Submission(*_scripts(profile, ticket, name, tasks), tasks, needed)

    logs.mkdir(parents=True, exist_ok=True)
    # An earlier submission goes first, and what it finishes is then skipped.
    record = logs / f"{name}.jobs"
    earlier, refusal = _unfinished(slurm, name, record), None
    while True:  # limits come from the user, the account, the QOS and the site: only Slurm knows
        storage.put(ticket.marker, json.dumps(_share_out(work, tasks * profile.cores)).encode())
        scripts = _scripts(profile, ticket, name, tasks)
        try:
            array = slurm.sbatch(scripts[0], _output(logs, "%A_%a"), earlier)
            break
        except RejectedError as error:
            if tasks == 1 or not re.search(slurm.too_many, str(error)):
                storage.delete(ticket.marker)
                raise
            tasks, refusal = tasks // 2, error
    if refusal:
        log.warning("%s; it took a smaller array", refusal)
    summary = _follow(slurm, array, scripts[1], _output(logs, "%j-summary"))
    with suppress(OSError):  # the jobs are queued, and the user must hear of them
        record.write_text(json.dumps([*earlier, array, *([summary] if summary else [])]))
    return Submission(*scripts, tasks, needed, array.id, summary.id if summary else None)


def _follow(slurm: Slurm, array: Job, script: str, output: str) -> Job | None:
    """Queue the summary's job. The array is worth keeping without it."""
    try:
        return slurm.sbatch(script, output, [array])
    except ExecutionError as error:
        log.warning("no job will write the summary, since %s", error)
        return None
    except KeyboardInterrupt:
        slurm.cancel([array])
        raise


def _unfinished(slurm: Slurm, name: str, record: Path) -> list[Job]:
    """This cube's jobs that a new one can await. A directive may have renamed them."""
    recorded = []
    with suppress(OSError, ValueError, TypeError):
        recorded = [Job(*job) for job in json.loads(record.read_text())]
    if "all" in (clusters := slurm.clusters()):
        clusters = {job.cluster for job in recorded}
    try:
        listed = [entry for cluster in sorted(clusters) for entry in slurm.listing(cluster)]
    except ExecutionError as error:
        log.warning("earlier jobs of this cube are not awaited, since %s", error)
        return []
    return list(dict.fromkeys(job for job, its, _ in listed if its == name or job in recorded))


def _share_out(work: Work, parts: int) -> list[list[tuple[Block, float]]]:
    """Each block, the slowest first, goes to the part that has least so far."""
    shares: list[list[tuple[Block, float]]] = [[] for _ in range(parts)]
    loads = [(0.0, part) for part in range(parts)]
    for block, seconds in work.seconds.items():
        load, part = loads[0]
        shares[part].append((block, seconds))
        heapq.heapreplace(loads, (load + seconds, part))
    return shares


def _output(logs: Path, pattern: str) -> str:
    return f"{str(logs).replace('%', '%%')}/{pattern}.log"


def _scripts(profile: Profile, ticket: Ticket, name: str, tasks: int) -> tuple[str, str]:
    program = [
        sys.executable,
        "-P",
        "-m",
        "sps_workflow.execution.batch.array_task",
        json.dumps(ticket),
    ]
    command = shlex.join(program)

    def script(cores: int, own: list[str], body: list[str]) -> str:
        lines = [
            "#!/usr/bin/env bash",
            *Slurm(profile.model_copy(update={"cores": cores})).header(name),
            *(Slurm.prefix + line for line in own),
            *(f"export {key}={value}" for key, value in ONE_THREAD.items()),
            *profile.prologue,
            *body,
        ]
        return "\n".join(lines) + "\n"

    array = [
        f"deadline=$(($(date +%s) - SECONDS + {int(profile.working_seconds)}))",
        "processes=()",
        f"for ((core = 0; core < {profile.cores}; core++)); do",
        f'  {command} "$((SLURM_ARRAY_TASK_ID * {profile.cores} + core))" "$deadline" &',
        '  processes+=("$!")',
        "done",
        "status=0",
        'for process in "${processes[@]}"; do wait "$process" || status=1; done',
        'exit "$status"',
    ]
    return (
        script(profile.cores, [f"--array=0-{tasks - 1}%{profile.jobs}"], array),
        script(1, [], [command]),
    )
