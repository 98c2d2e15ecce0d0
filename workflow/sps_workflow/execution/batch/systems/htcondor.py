"""HTCondor, whose job is a description that names a script."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from sps_workflow.execution.batch.commands import call
from sps_workflow.execution.batch.systems.base import GONE, Job, Request, State, Status, System

log = logging.getLogger(__name__)

_STATUSES = {
    "1": Status(State.WAITING, "idle"),
    "2": Status(State.RUNNING, "running"),
    "3": Status(State.ENDED, "removed"),
    "4": Status(State.ENDED, "completed"),
    "6": Status(State.RUNNING, "transferring output"),
    "7": Status(State.WAITING, "suspended"),
}
_PASSING_HOLDS = ("1", "15", "16")  # by the user, on submission, for spooling; the rest are faults


def _request(command: str, value: object, key: str | None = None) -> Request:
    """Commands have two spellings, as `request_cpus` and `RequestCpus`."""
    return Request(f"{command} = {value}", rf"^\s*(?i:{command.replace('_', '_?')})\s*=", key)


class HTCondor(System):
    prefix = ""
    submit_command = "condor_submit"
    cancel_command = "condor_rm"
    accepted = r"submitted to cluster (\d+)"
    _may_export = True

    def requests(self, name: str) -> list[Request]:
        profile = self.profile
        return [
            _request("batch_name", name),
            _request("request_cpus", profile.cores, "cores"),
            _request("request_memory", f"{profile.mebibytes}MB", "memory"),
            _request("request_disk", "1GB"),
            _request("allowed_execute_duration", profile.wall_seconds, "walltime"),
            _request("accounting_group", profile.account, "account"),
            *([_request("getenv", "true")] if self._may_export else []),
        ]

    def idle_keys(self) -> Iterator[str]:
        yield from super().idle_keys()
        if self.profile.queue:
            yield (
                f'queue = "{self.profile.queue}" has no effect, since HTCondor has no queues; '
                'choose machines with a directive such as "requirements = …"'
            )

    def submit(self, name: str, body: str, folder: Path) -> Job:
        script, description = folder / f"{name}.sh", folder / f"{name}.sub"
        script.write_bytes(os.fsencode(f"#!/usr/bin/env bash\n{body}"))
        script.chmod(0o700)
        executable = str(script).replace("$", "$(DOLLAR)")
        lines = [*self.header(name), f"executable = {executable}", "queue", ""]
        description.write_bytes(os.fsencode("\n".join(lines)))
        reply = call([self.submit_command, str(description)])
        if reply.status and "SUBMIT_ALLOW_GETENV" in reply.err and self._may_export:
            log.warning(
                "this pool does not export a whole environment; name the variables that jobs "
                'need, as in directives = ["getenv = PATH, AWS_*"]'
            )
            self._may_export = False
            return self.submit(name, body, folder)
        return self.job_in(reply)

    def statuses(self, jobs: Sequence[Job]) -> dict[Job, Status]:
        columns = ["ClusterId", "JobStatus", "HoldReasonCode", "HoldReason"]
        listing = call(["condor_q", *(job.id for job in jobs), "-af", *columns]).output()
        found = {}
        for number, status, hold, reason in re.findall(r"^(\d+) (\d) (\S+) (.*)", listing, re.M):
            state = State.WAITING if hold in _PASSING_HOLDS else State.ENDED
            found[number] = _STATUSES.get(status, Status(state, f"held ({reason})"))
        return {job: found.get(job.id, GONE) for job in jobs}
