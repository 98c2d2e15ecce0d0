"""IBM Spectrum LSF."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from sps_workflow.errors import ExecutionError
from sps_workflow.execution.batch.commands import call
from sps_workflow.execution.batch.systems.base import (
    GONE,
    Job,
    Request,
    Script,
    State,
    Status,
    System,
    of_whole_jobs,
)

_STATES = {"RUN": State.RUNNING} | dict.fromkeys(("DONE", "EXIT", "ZOMBI"), State.ENDED)
_QUOTES = "\"'"
_VALUE = r"""("[^"]*"|'[^']*'|\S+)"""
_NAME = rf"-J +{_VALUE}"


class Lsf(System):
    prefix = "#BSUB "
    submit_command = "bsub"
    cancel_command = "bkill"
    accepted = r"^Job <(\d+)> is submitted"
    too_many = r"array index too large|[Pp]ending job threshold"
    refused = r"-J +\S*\[|-K(?!\S)|-I[a-zS]*(?!\S)"
    job_number, task_number = "${LSB_JOBID}", "LSB_JOBINDEX - 1"

    def requests(self, name: str) -> list[Request]:
        profile, minutes = self.profile, -(-self.profile.wall_seconds // 60)
        memory = f"{profile.mebibytes}MB"  # a bare number would be in the site's own unit
        return [
            Request(f"-J {name}", "-J "),
            Request(f"-q {profile.queue}", "-q ", "queue"),
            Request(f'-P "{profile.account}"', "-P ", "account"),
            Request(f"-n {profile.cores}", "-n ", "cores"),
            *(
                [Request('-R "span[hosts=1]"', r"-R .*span\[", "cores")]
                if profile.cores > 1
                else []
            ),
            Request(f"-M {memory}", "-M ", "memory"),  # which limits it, and reserves none
            Request(f'-R "rusage[mem={memory}]"', r"-R .*rusage\[[^]]*\bmem=", "memory"),
            Request(f"-W {minutes // 60:02}:{minutes % 60:02}", "-W ", "walltime"),
            Request("-o /dev/null", "-oo? "),  # without one, LSF mails a report of every job
        ]

    def array(self, name: str, tasks: int) -> list[str]:
        """It is declared in the job's name, which `header` therefore has only once."""
        own = self.directive(_NAME)
        return [f'-J "{own[1].strip(_QUOTES) if own else name}[1-{tasks}]%{self.profile.jobs}"']

    def header(self, name: str, tasks: int = 0) -> list[str]:
        *lines, last = super().header(name, tasks)
        if tasks:
            lines = [re.sub(rf"(?<!\S){_NAME} *", "", line) for line in lines]
        return [*(line for line in lines if line != self.prefix), last]

    def submit(self, script: Script, logs: Path, after: Sequence[Job] = ()) -> Job:
        own = self.directive(rf"-w +{_VALUE}")
        awaited = [
            *(f"ended({job.id})" for job in after),
            *([f"({own[1].strip(_QUOTES)})"] if own else []),
        ]
        options = ["-w", " && ".join(awaited)] if after else []
        env = {"LSB_NTRIES": "3"} | dict(os.environ)  # or a full queue would be tried for ever
        return self.job_in(call(["bsub", *options], self.text(script, logs), env))

    def statuses(self, jobs: Sequence[Job]) -> dict[Job, Status]:
        """bjobs fails if it has forgotten any job, and still lists the others."""
        reply = call(["bjobs", "-noheader", "-o", "jobid stat", *(job.id for job in jobs)])
        found = dict.fromkeys(re.findall(r"Job <(\d+)> is not found", reply.out + reply.err), GONE)
        rows = re.findall(r"^(\d+) +([A-Z]+)\s*$", reply.out, re.MULTILINE)
        found |= of_whole_jobs((n, Status(_STATES.get(w, State.WAITING), w)) for n, w in rows)
        if any(job.id not in found for job in jobs):
            raise ExecutionError(f"bjobs failed: {reply.words}")
        return {job: found[job.id] for job in jobs}
