"""What every batch system can do: describe a job, queue it, say how it stands and cancel it."""

import logging
import math
import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import ClassVar, NamedTuple

from sps_workflow.errors import ExecutionError, InputError
from sps_workflow.execution.batch.commands import Reply, call
from sps_workflow.execution.batch.profile import Profile

log = logging.getLogger(__name__)

_SPARE_BYTES = 150e6  # of the estimate: enough to compile, which a warm cache makes unnecessary


class Job(NamedTuple):
    id: str
    cluster: str = ""  #: where one command serves several


class State(Enum):
    WAITING = auto()  #: queued, held or suspended
    RUNNING = auto()
    ENDED = auto()  #: or in an error from which it will not start


class Status(NamedTuple):
    state: State
    words: str  #: the queue's own


GONE = Status(State.ENDED, "no longer in the queue")


class Request(NamedTuple):
    """A line of a job's header."""

    line: str
    override: str  #: the pattern of a directive that asks for the same thing, and so replaces it
    key: str | None = None  #: the profile's key that it conveys; no value, no line


class Script(NamedTuple):
    """What a job runs, whatever the batch system."""

    name: str
    body: str  #: lines of bash
    tasks: int = 0  #: of an array, which the body tells apart by `System.task_number`
    logged: bool = False  #: its output is to go to the logs; otherwise the body sees to that


class RejectedError(ExecutionError):
    """The queue has said that it does not take a job."""


class System(ABC):
    prefix: ClassVar[str]  #: of a header's lines
    submit_command: ClassVar[str]
    cancel_command: ClassVar[str]
    accepted: ClassVar[str]  #: the pattern of the line that names a new job, with `Job`'s fields
    too_many: ClassVar[str]  #: the pattern of a rejection that an array of fewer tasks may escape
    refused: ClassVar[str]  #: that of the directives that make an array, or wait for the job
    job_number: ClassVar[str]  #: in a job's bash: its own, or its array's
    task_number: ClassVar[str]  #: the same of its place in the array, from 0, as arithmetic

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    @abstractmethod
    def requests(self, name: str) -> list[Request]:
        """What the header of a job of this name asks for."""

    @abstractmethod
    def statuses(self, jobs: Sequence[Job]) -> dict[Job, Status]:
        """It raises `ExecutionError` rather than take a job for ended on no evidence."""

    @abstractmethod
    def array(self, name: str, tasks: int) -> list[str]:
        """The header's lines for so many tasks, of which the profile's `jobs` run at once."""

    @abstractmethod
    def submit(self, script: Script, logs: Path, after: Sequence[Job] = ()) -> Job:
        """Queue it, to start when those jobs have ended in any way. `logs` may take files."""

    def unfinished(self, name: str, recorded: Sequence[Job]) -> list[Job]:
        """Those of the jobs that were submitted under this name which have not ended."""
        statuses = self.statuses(recorded) if recorded else {}
        return [job for job, status in statuses.items() if status.state is not State.ENDED]

    def header(self, name: str, tasks: int = 0) -> list[str]:
        own = [
            request.line
            for request in self.requests(name)
            if (request.key is None or getattr(self.profile, request.key))
            and not self.directive(request.override)
        ]
        array = self.array(name, tasks) if tasks else []
        return [self.prefix + line for line in (*own, *self.profile.directives, *array)]

    def directive(self, pattern: str) -> re.Match[str] | None:
        """The last of the profile's directives with a word that begins so."""
        lines = (re.sub(r"(^|\s)#.*", "", line) for line in reversed(self.profile.directives))
        return next(filter(None, (re.search(rf"(?<!\S)(?:{pattern})", x) for x in lines)), None)

    def text(self, script: Script, logs: Path) -> str:
        """All that is submitted."""
        header = self.header(script.name, script.tasks)
        return "\n".join(["#!/usr/bin/env bash", *header, *self.opening(script, logs), script.body])

    def opening(self, script: Script, logs: Path) -> list[str]:
        """The first lines of bash. They open the log, whatever the header says of output."""
        if not script.logged:
            return []
        folder, end = (
            shlex.quote(str(logs)),
            f"_$(({self.task_number}))" if script.tasks else "-summary",
        )
        return [f'if [ -d {folder} ]; then exec >>{folder}/"{self.job_number}{end}.log" 2>&1; fi']

    def job_in(self, reply: Reply) -> Job:
        """Sites print banners around the line that names the job."""
        if reply.status:
            raise RejectedError(f"the queue rejected the job: {reply.words}")
        if not (found := list(re.finditer(self.accepted, reply.out, re.MULTILINE))):
            raise ExecutionError(
                f"{reply.command} named no job, and said: {reply.words}; "
                "see whether the queue holds one, and check the profile's directives"
            )
        return Job(*found[-1].groups(""))

    def cancel(self, jobs: Sequence[Job]) -> None:
        """The command's status says nothing, since it also fails for a job that has just ended."""
        call([self.cancel_command, *(job.id for job in jobs)])

    def idle_keys(self) -> Iterator[str]:
        """A sentence for each key of the profile that does not do here what it seems to."""
        for _, override, key in self.requests(""):
            if not (key and (found := self.directive(override))):
                continue
            replaced = f'the directive "{found.string}" replaces the request for {key}'
            if key == "walltime":
                yield f'{replaced}, but work is still timed for "{self.profile.walltime}"'
            elif key in self.profile.model_fields_set and getattr(self.profile, key):
                yield replaced

    def check(self) -> None:
        if found := self.directive(self.refused):
            raise InputError(
                f'{self.profile.source}: the directive "{found.string}" cannot be used, since the '
                "command counts its jobs and follows them itself; remove it, and set `jobs`"
            )
        for sentence in dict.fromkeys(self.idle_keys()):
            log.warning("%s: %s", self.profile.source, sentence)

    def sized_for(self, needed: int) -> Profile:
        """The profile for workers that need so many bytes."""
        return self.profile

    def worker_bytes(self) -> tuple[float, str] | None:
        """The memory of each worker, if it is known, and the setting that gives it."""
        profile, overrides = (
            self.profile,
            (r.override for r in self.requests("") if r.key == "memory"),
        )
        if not profile.memory or any(map(self.directive, overrides)):
            return None
        return profile.mebibytes * 2**20 / profile.cores, f'memory = "{profile.memory}"'

    def check_memory(self, needed: int) -> None:
        """Refuse a profile that leaves a worker clearly fewer bytes than these."""
        available, setting = self.worker_bytes() or (math.inf, "")
        if available < needed:
            cores = self.profile.cores
            message = (
                f"{self.profile.source}: {setting} with cores = {cores} leaves each worker "
                f"{available / 1e6:.0f} MB, and this campaign needs {needed / 1e6:.0f} MB; "
                f"ask for {math.ceil(cores * needed / 1e6)}MB or more for a job, "
                f"which is {math.ceil(needed / 1e6)}MB for each core"
            )
            if available < needed - _SPARE_BYTES:
                raise InputError(message)
            log.warning("%s, or its workers may be killed", message)


def of_whole_jobs(tasks: Iterable[tuple[str, Status]]) -> dict[str, Status]:
    """By number. An array runs while any task does, and has ended when all have."""
    order = State.ENDED, State.WAITING, State.RUNNING
    return dict(sorted(tasks, key=lambda task: order.index(task[1].state)))
