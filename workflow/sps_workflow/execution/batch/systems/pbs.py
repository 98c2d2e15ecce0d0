"""PBS Professional and OpenPBS."""

import os
import re
from collections.abc import Sequence

from sps_workflow.errors import ExecutionError
from sps_workflow.execution.batch.commands import call
from sps_workflow.execution.batch.systems.base import GONE, Job, Request, State, Status, System

_STATES = {"R": State.RUNNING} | dict.fromkeys("CFX", State.ENDED)


def _resource(names: str) -> str:
    return rf"-l\s*(\S+,)?({names})="


class Pbs(System):
    prefix = "#PBS "
    submit_command = "qsub"
    cancel_command = "qdel"
    accepted = r"^(\d+(?:\.[\w.-]+)?)\s*$"

    def requests(self, name: str) -> list[Request]:
        profile, site_account = self.profile, os.environ.get("PBS_ACCOUNT")
        cores, memory = f"ncpus={profile.cores}", f"mem={profile.mebibytes}MB"
        if self.directive(_resource("select|nodes|ncpus|p?mem")):  # these do not go with a select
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
            Request("-o /dev/null", "-o"),
        ]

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
