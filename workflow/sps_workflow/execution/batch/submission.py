"""Submit a campaign as a Slurm job array, which needs no process on the login node."""

import hashlib
import heapq
import json
import math
import shlex
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path

from sps_workflow.campaign import Campaign
from sps_workflow.cube.layout import Block
from sps_workflow.cube.storage import SIDE, Location
from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.execution.batch import slurm
from sps_workflow.execution.batch.profile import Profile
from sps_workflow.execution.planning.preparation import Work, finish, prepare, start
from sps_workflow.execution.work.task import Ticket
from sps_workflow.execution.work.threads import ONE_THREAD

_MOST_TASKS = 1000  # Slurm's usual MaxArraySize is 1001
_LOAD = 0.6  # of a task's working time, to allow for nodes that are slower than this one


@dataclass(frozen=True)
class Submission:
    array_script: str
    summary_script: str
    tasks: int
    fits: bool  #: whether the tasks are expected to finish all the work within their wall time
    array_job: str | None = None
    summary_job: str | None = None


def submit(
    campaign: Campaign,
    out: Location,
    profile: Profile,
    block_size: int | None = None,
    *,
    dry_run: bool = False,
) -> Submission | None:
    """None if nothing is missing. A dry run writes nothing and needs no Slurm."""
    if profile.scheduler != "slurm":
        raise InputError(
            f'scheduler = "{profile.scheduler}" has no job arrays here; use `sps run --cluster`'
        )
    if not dry_run:
        slurm.require("sbatch")
    work = (prepare if dry_run else start)(campaign, out, block_size, profile.working_seconds)
    storage, logs = work.cube.storage, profile.logs(work.cube.storage)
    if not work.seconds:
        if not dry_run:
            finish(work.cube)
        return None

    needed = math.ceil(
        sum(work.seconds.values()) / (_LOAD * profile.working_seconds * profile.cores)
    )
    tasks = min(max(profile.jobs, needed), _MOST_TASKS, -(-len(work.seconds) // profile.cores))
    marker = f"{SIDE}arrays/{uuid.uuid4().hex}"
    ticket = Ticket.to(work.cube, marker, None)
    name = "sps-" + hashlib.sha256(storage.url.encode()).hexdigest()[:8]
    scripts = _scripts(profile, ticket, name, tasks)
    if dry_run:
        return Submission(*scripts, tasks, needed <= _MOST_TASKS)

    logs.mkdir(parents=True, exist_ok=True)
    storage.put(marker, json.dumps(_share_out(work, tasks * profile.cores)).encode())
    # An earlier submission goes first, and what it finishes is then skipped.
    array = slurm.sbatch(scripts[0], _options(logs, "%A_%a", list(slurm.active_jobs(name) or ())))
    try:
        summary = slurm.sbatch(scripts[1], _options(logs, "%j-summary", [array]))
    except (ExecutionError, KeyboardInterrupt):
        slurm.cancel(array)
        raise
    return Submission(*scripts, tasks, needed <= _MOST_TASKS, array, summary)


def _share_out(work: Work, parts: int) -> list[list[tuple[Block, float]]]:
    """Each block, the dearest first, goes to the part that has least so far."""
    shares: list[list[tuple[Block, float]]] = [[] for _ in range(parts)]
    loads = [(0.0, part) for part in range(parts)]
    for block, seconds in work.seconds.items():
        load, part = loads[0]
        shares[part].append((block, seconds))
        heapq.heapreplace(loads, (load + seconds, part))
    return shares


def _options(logs: Path, pattern: str, after: list[str]) -> list[str]:
    """The path goes on the command line, where it needs no quotes."""
    output = f"--output={str(logs).replace('%', '%%')}/{pattern}.log"
    return [output, *([f"--dependency=afterany:{':'.join(after)}"] if after else [])]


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
        header = [
            f"--job-name={name}",
            *own,
            "--ntasks=1",
            f"--cpus-per-task={cores}",
            f"--mem={profile.mebibytes}M",
            f"--time={profile.clock}",
            *([f"--partition={profile.queue}"] if profile.queue else []),
            *([f"--account={profile.account}"] if profile.account else []),
            *profile.directives,
        ]
        lines = [
            "#!/usr/bin/env bash",
            *(f"#SBATCH {line}" for line in header),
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
