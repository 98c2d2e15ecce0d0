"""PBS Professional and OpenPBS."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from sps_workflow.errors import ExecutionError, InputError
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

_STATES = dict.fromkeys("RB", State.RUNNING) | dict.fromkeys("CFX", State.ENDED)
#: Resources of the whole job. Any other may be one of a host, which cannot stand beside a select.
_JOB_WIDE = r"(\w+_)?walltime|p?cput|file|nice|pvmem|software|place"
_OF_HOSTS = "v?mem|ncpus|nodes|ngpus|arch|host|vnode|mpiprocs|ompthreads"


def _resource(names: str) -> str:
    return rf"-l\s*(\S+,)?({names})="


class Pbs(System):
    prefix = "#PBS "
    submit_command = "qsub"
    cancel_command = "qdel"
    accepted = r"^(\d+(?:\[\])?(?:\.[\w.-]+)?)\s*$"
    too_many = r"would exceed|Maximum number of jobs|Array job exceeds"
    refused = r"-J|-I(?!\S)|-W\s*(\S+,)?(block=[Tt]|max_run_subjobs)"
    job_number, task_number = "${PBS_JOBID%%[!0-9]*}", "${PBS_ARRAY_INDEX:-0}"

    def requests(self, name: str) -> list[Request]:
        profile, site_account = self.profile, os.environ.get("PBS_ACCOUNT")
        cores, memory = f"ncpus={profile.cores}", f"mem={profile.mebibytes}MB"
        # PBS makes a select of its own from such requests, but not where a place is given.
        has_others = self.directive(_resource(rf"(?!({_JOB_WIDE})=)\w+"))
        if self.directive(_resource("select")) or (has_others and not self._has_place):
            size = [
                Request(f"-l {cores}", _resource("select|nodes|ncpus"), "cores"),
                Request(f"-l {memory}", _resource("select|p?mem"), "memory"),
            ]
        else:
            chunk = f"{cores}:{memory}" if profile.memory else cores
            size = [Request(f"-l select=1:{chunk}", _resource("select"))]
        return [
            Request(f"-N {name}", "-N"),
            Request(f"-q {profile.queue}", "-q", "queue"),
            Request(f"-A {profile.account}", "-A", "account"),
            *(
                [Request(f"-A {site_account}", "-A")]
                if site_account and not profile.account
                else []
            ),
            *size,
            Request(f"-l walltime={profile.clock}", _resource("walltime"), "walltime"),
            Request("-S /bin/bash", "-S"),
            Request("-V", "-[Vv]"),
            Request("-j oe", "-[je]"),
            # Output that is not kept on the node is copied to the login host, which may fail the
            # job. What is kept goes with the job's private folder.
            Request("-k oe", "-[koe]"),
            Request("-W sandbox=PRIVATE", r"-[koe]|-W\s*(\S+,)?(sandbox|stagein|stageout)="),
        ]

    @property
    def _has_place(self) -> bool:
        return bool(self.directive(_resource("place")))

    def check(self) -> None:
        if self._has_place and (found := self.directive(_resource(_OF_HOSTS))):
            raise InputError(
                f'{self.profile.source}: PBS refuses the directive "{found.string}" beside a '
                'place; put the resource into a directive such as "-l select=1:ncpus=1:vmem=4gb"'
            )
        super().check()

    def array(self, name: str, tasks: int) -> list[str]:
        """An array needs two tasks, so one is an ordinary job."""
        limit = [f"-W max_run_subjobs={self.profile.jobs}"] * (tasks > self.profile.jobs)
        return (
            [f"-J 0-{tasks - 1}", *["-r y"] * (not self.directive("-r")), *limit]
            if tasks > 1
            else []
        )

    def opening(self, script: Script, logs: Path) -> list[str]:
        """The other systems start a job in the folder from which it was submitted."""
        return [*super().opening(script, logs), 'cd "$PBS_O_WORKDIR"']

    def submit(self, script: Script, logs: Path, after: Sequence[Job] = ()) -> Job:
        own = self.directive(r"-W\s*depend=(\S+)")
        awaited = "afterany:" + ":".join(job.id for job in after) + (f",{own[1]}" if own else "")
        options = ["-W", f"depend={awaited}"] if after else []
        return self.job_in(call(["qsub", *options], self.text(script, logs)))

    def statuses(self, jobs: Sequence[Job]) -> dict[Job, Status]:
        """qstat fails if any job has ended, and still describes the others."""
        reply = call(["qstat", "-f", *(job.id for job in jobs)])
        ended = re.findall(r"Unknown Job Id\D*(\d+)|(\d+)\S* Job has finished", reply.err)
        found = {unknown or finished: GONE for unknown, finished in ended}
        for text in reply.out.replace("\n\t", "").split("Job Id: ")[1:]:
            fields = dict(re.findall(r"^ +(job_state|comment) = (.*)", text, re.MULTILINE))
            letter, comment = fields.get("job_state", "?"), fields.get("comment")
            state = _STATES.get(letter, State.WAITING)
            if letter == "H" and "too many failed attempts" in (comment or ""):
                state = State.ENDED
            found[_number(text)] = Status(state, f"{letter} ({comment})" if comment else letter)
        if any(_number(job.id) not in found for job in jobs):
            raise ExecutionError(f"qstat failed: {reply._replace(out='').words}")
        return {job: found[_number(job.id)] for job in jobs}


def _number(text: str) -> str:
    """The commands differ in how much of the server's name they put after it."""
    return re.split(r"\D", text, maxsplit=1)[0]
