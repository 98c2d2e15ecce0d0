"""Grid Engine, in its Sun, Son of and Altair lines."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from sps_workflow.execution.batch.commands import call
from sps_workflow.execution.batch.systems.base import (
    GONE,
    Job,
    Request,
    Script,
    State,
    Status,
    System,
)

_MEMORY = r"(\S+,)?(\w*mem\w*|[hs]_(rss|data)|virtual_free|mf|vf)="


class GridEngine(System):
    prefix = "#$ "
    submit_command = "qsub"
    cancel_command = "qdel"
    accepted = r"^(?:Your job(?:-array)? )?(\d+)(?:\.[\d:-]+)?(?: \(.*\) has been submitted)?\s*$"
    too_many = r"array job with more than|jobs are allowed"
    refused = r"-tc? |-sync +y"
    job_number, task_number = "${JOB_ID}", "SGE_TASK_ID - 1"

    def requests(self, name: str) -> list[Request]:
        profile = self.profile
        slots = profile.cores if self.directive("-pe ") else 1
        return [
            Request(f"-N {name}", "-N "),
            Request(f"-q {profile.queue}", "-q ", "queue"),
            Request(f"-P {profile.account}", "-P ", "account"),
            # Every installation has this resource, and a request for it is for each slot.
            Request(f"-l mem_free={-(-profile.mebibytes // slots)}M", f"-l +{_MEMORY}", "memory"),
            Request(f"-l h_rt={profile.clock}", r"-l +(\S+,)?h_rt=", "walltime"),
            Request("-S /bin/bash", "-S "),  # a queue's own shell is often csh, whatever #! says
            Request("-V", r"-[Vv]\b"),
            Request("-cwd", r"-c?wd\b"),
            Request("-j y", "-[je] "),
            Request("-o /dev/null", "-o "),
        ]

    def array(self, name: str, tasks: int) -> list[str]:
        return [f"-t 1-{tasks}", f"-tc {self.profile.jobs}"]

    def submit(self, script: Script, logs: Path, after: Sequence[Job] = ()) -> Job:
        own = self.directive(r"-hold_jid +(\S+)")
        awaited = ",".join([*(job.id for job in after), *(own.groups() if own else ())])
        options = ["-hold_jid", awaited] if after else []
        return self.job_in(call(["qsub", *options], self.text(script, logs)))

    def idle_keys(self) -> Iterator[str]:
        yield from super().idle_keys()
        if (cores := self.profile.cores) > 1 and not self.directive("-pe "):
            yield (
                f"cores = {cores} starts {cores} workers in one slot; ask for more slots with "
                f'your site\'s parallel environment, as in directives = ["-pe smp {cores}"]'
            )

    def statuses(self, jobs: Sequence[Job]) -> dict[Job, Status]:
        listing = call(["qstat", "-xml", "-s", "prs"]).output()
        rows = re.findall(r"<JB_job_number>(\d+)<.*?<state>(\w+)<", listing, re.DOTALL)
        letters = dict(sorted(rows, key=lambda row: "E" not in row[1]))  # of a task that may run
        return {job: _status(job, letters.get(job.id)) for job in jobs}


def _status(job: Job, letters: str | None) -> Status:
    if letters and "E" not in letters:
        return Status(State.RUNNING if letters in ("r", "Rr") else State.WAITING, letters)
    # The filters in a user's .sge_qstat can hide a job from the listing, but not from this.
    reply = call(["qstat", "-j", job.id])
    if "do not exist" in reply.out + reply.err:
        return GONE
    reason = re.search(r"^error reason\s+\d*:?\s*(.*)", reply.output(), re.MULTILINE)
    if letters or reason:
        return Status(State.ENDED, f"in an error state: {reason[1] if reason else letters}")
    return Status(State.WAITING, "not listed by qstat")
