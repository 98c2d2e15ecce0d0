"""IBM Spectrum LSF."""

import re
from collections.abc import Sequence

from sps_workflow.errors import ExecutionError
from sps_workflow.execution.batch.commands import call
from sps_workflow.execution.batch.systems.base import GONE, Job, Request, State, Status, System

_STATES = {"RUN": State.RUNNING} | dict.fromkeys(("DONE", "EXIT", "ZOMBI"), State.ENDED)


class Lsf(System):
    prefix = "#BSUB "
    submit_command = "bsub"
    cancel_command = "bkill"
    accepted = r"^Job <(\d+)> is submitted"

    def requests(self, name: str) -> list[Request]:
        from dask_jobqueue.lsf import lsf_detect_units, lsf_format_bytes_ceil

        profile, minutes = self.profile, -(-self.profile.wall_seconds // 60)
        memory = lsf_format_bytes_ceil(profile.memory_bytes, lsf_detect_units())  # from lsf.conf
        return [
            Request(f"-J {name}", "-J "),
            Request(f"-q {profile.queue}", "-q ", "queue"),
            Request(f'-P "{profile.account}"', "-P ", "account"),
            Request(f"-n {profile.cores}", "-n ", "cores"),
            *([Request('-R "span[hosts=1]"', r"-R .*span\[")] if profile.cores > 1 else []),
            Request(f"-M {memory}", "-M ", "memory"),
            Request(f"-W {minutes // 60:02}:{minutes % 60:02}", "-W ", "walltime"),
            Request("-o /dev/null", "-oo? "),  # without one, LSF mails a report of every job
        ]

    def statuses(self, jobs: Sequence[Job]) -> dict[Job, Status]:
        """bjobs fails if it has forgotten any job, and still lists the others."""
        reply = call(["bjobs", "-noheader", "-o", "jobid stat", *(job.id for job in jobs)])
        found = dict.fromkeys(re.findall(r"Job <(\d+)> is not found", reply.out + reply.err), GONE)
        for number, word in re.findall(r"^(\d+) +([A-Z]+)\s*$", reply.out, re.MULTILINE):
            found[number] = Status(_STATES.get(word, State.WAITING), word)
        if any(job.id not in found for job in jobs):
            raise ExecutionError(f"bjobs failed: {reply.words}")
        return {job: found[job.id] for job in jobs}
