"""HTCondor, whose job is a description that names a script.

It has no dependencies between jobs. So a job that must wait is queued on hold, beside a *gate*: a
small job in the scheduler universe, as DAGMan is, that releases it in due time. DAGMan itself would
remove a whole array when one of its tasks fails.
"""

import logging
import os
import re
import shlex
import shutil
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from sps_workflow.errors import ExecutionError
from sps_workflow.execution.batch.commands import Reply, call
from sps_workflow.execution.batch.profile import Profile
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
_HELD_SECONDS = 300  # for which a job that is held for a fault can be seen, before it is removed
_GATE = """#!/usr/bin/env bash
{exports}
# A queue that does not answer may still hold them. An array may have no task for a moment.
queued() {{
  local tasks arrays
  tasks=$(condor_q "$@" -af ClusterId) && arrays=$(condor_q -factory "$@" -af ClusterId) || return 0
  [ -n "$tasks$arrays" ]
}}
pause() {{ sleep $((SECONDS < 1160 ? 2 + SECONDS / 20 : 60)); }}
while queued {awaited} && queued {job}; do pause; done
# An array's later tasks come into the queue on hold too.
while queued {job}; do
  condor_release -constraint 'ClusterId == {job} && HoldReasonCode == 15' >/dev/null 2>&1
  pause
done
"""


def _request(command: str, value: object, key: str | None = None) -> Request:
    """Commands have two spellings, as `request_cpus` and `RequestCpus`."""
    return Request(f"{command} = {value}", rf"^\s*(?i:{command.replace('_', '_?')})\s*=", key)


class HTCondor(System):
    prefix = ""
    submit_command = "condor_submit"
    cancel_command = "condor_rm"
    accepted = r"submitted to cluster (\d+)"
    too_many = r"MAX_JOBS_(PER|SUBMITTED)"
    refused = r"^\s*(?i:queue\b|(max_materialize|max_idle|executable|arguments)\s*=)"
    job_number, task_number = "${1}", "${2}"
    _may_export = True

    def requests(self, name: str) -> list[Request]:
        profile, since = self.profile, "time() - EnteredCurrentStatus"
        is_late = f"JobStatus == 2 && {since} > {profile.wall_seconds}"
        is_stuck = f"JobStatus == 5 && {since} > {_HELD_SECONDS}"
        is_stuck += f" && !member(HoldReasonCode, {{{', '.join(_PASSING_HOLDS)}}})"
        return [
            _request("batch_name", name),
            _request("request_cpus", profile.cores, "cores"),
            _request("request_memory", f"{profile.mebibytes}MB", "memory"),
            _request("request_disk", "1GB"),
            # Some versions do not enforce the first of these.
            _request("allowed_execute_duration", profile.wall_seconds, "walltime"),
            _request("periodic_remove", f"({is_late}) || ({is_stuck})"),
            # By default a job may go to a node without the shared disk, and so without Python.
            _request("should_transfer_files", "NO"),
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

    def sized_for(self, needed: int) -> Profile:
        """A job that asks for no memory gets 128 MB, so it asks for what it needs."""
        size = self.profile.memory or f"{needed * self.profile.cores}B"
        return self.profile.model_copy(update={"memory": size})

    def array(self, name: str, tasks: int) -> list[str]:
        return [f"max_materialize = {self.profile.jobs}"] * (tasks > self.profile.jobs)

    def text(self, script: Script, logs: Path) -> str:
        return (
            f"{self._description(script, logs / script.name, False)}\n{self._program(script, logs)}"
        )

    def _program(self, script: Script, logs: Path) -> str:
        return "\n".join(["#!/usr/bin/env bash", *self.opening(script, logs), script.body])

    def _description(self, script: Script, stem: Path, held: bool) -> str:
        """The job's own output is what its script could not put into the log."""
        path = _literal(stem)
        files = {"output": f"{path}.out", "error": f"{path}.out", "log": f"{path}.events"}
        own = (_request(command, value) for command, value in files.items())
        lines = [
            *self.header(script.name, script.tasks),
            *(request.line for request in own if not self.directive(request.override)),
            *["hold = true"] * held,
            f"executable = {path}.sh",
            "arguments = $(Cluster) $(Process)",
            f"queue {script.tasks or 1}",
        ]
        return "\n".join(lines) + "\n"

    def submit(self, script: Script, logs: Path, after: Sequence[Job] = ()) -> Job:
        stem = logs / f"{script.name}-{uuid.uuid4().hex[:6]}"  # a queued job still needs its files
        reply = _queue(
            stem, self._program(script, logs), self._description(script, stem, bool(after))
        )
        if reply.status and "SUBMIT_ALLOW_GETENV" in reply.err and self._may_export:
            log.warning(
                "this pool does not export a whole environment; name the variables that jobs "
                'need, as in directives = ["getenv = PATH, AWS_*"]'
            )
            self._may_export = False
            return self.submit(script, logs, after)
        job = self.job_in(reply)
        try:
            # A hold that the user asked for is the user's to release. A summary has no such hold.
            if after and not (script.tasks and self.directive(r"^\s*(?i:hold\s*=\s*true)")):
                self._add_gate(job, after, Path(f"{stem}-gate"))
        except (ExecutionError, KeyboardInterrupt):  # nothing would release it
            self.cancel([job])
            raise
        return job

    def _add_gate(self, job: Job, after: Sequence[Job], stem: Path) -> None:
        tools = Path(shutil.which(self.submit_command) or "").parent
        settings = {k: v for k, v in os.environ.items() if re.match("_?(CONDOR|condor)_\\w+$", k)}
        settings["PATH"] = f"{tools}{os.pathsep}{os.defpath}"
        exports = "\n".join(f"export {key}={shlex.quote(value)}" for key, value in settings.items())
        awaited = " ".join(earlier.id for earlier in after)
        lines = (
            "universe = scheduler",
            f"batch_name = {stem.name}",
            f"executable = {_literal(stem)}.sh",
        )
        program = _GATE.format(exports=exports, awaited=awaited, job=job.id)
        self.job_in(_queue(stem, program, "\n".join([*lines, "queue", ""])))

    def statuses(self, jobs: Sequence[Job]) -> dict[Job, Status]:
        columns = ["ClusterId", "JobStatus", "HoldReasonCode", "HoldReason"]
        listing = call(["condor_q", *(job.id for job in jobs), "-af", *columns]).output()
        tasks = []
        for number, status, hold, reason in re.findall(r"^(\d+) (\d) (\S+) (.*)", listing, re.M):
            state = State.WAITING if hold in _PASSING_HOLDS else State.ENDED
            tasks.append((number, _STATUSES.get(status, Status(state, f"held ({reason})"))))
        found = of_whole_jobs(tasks)
        return {job: found.get(job.id, GONE) for job in jobs}


def _literal(path: Path) -> str:
    return str(path).replace("$", "$(DOLLAR)")


def _queue(stem: Path, program: str, description: str) -> Reply:
    for suffix, text in ((".sh", program), (".sub", description)):
        Path(f"{stem}{suffix}").touch(0o700)
        Path(f"{stem}{suffix}").write_bytes(os.fsencode(text))
    return call(["condor_submit", f"{stem}.sub"])
