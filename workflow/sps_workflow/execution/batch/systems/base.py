"""What every batch system can do: describe a job, queue it, say how it stands and cancel it."""

import logging
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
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


class RejectedError(ExecutionError):
    """The queue has said that it does not take a job."""


class System(ABC):
    prefix: ClassVar[str]  #: of a header's lines
    submit_command: ClassVar[str]
    cancel_command: ClassVar[str]
    accepted: ClassVar[str]  #: the pattern of the line that names a new job, with `Job`'s fields

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    @abstractmethod
    def requests(self, name: str) -> list[Request]:
        """What the header of a job of this name asks for."""

    @abstractmethod
    def statuses(self, jobs: Sequence[Job]) -> dict[Job, Status]:
        """It raises `ExecutionError` rather than take a job for ended on no evidence."""

    def header(self, name: str) -> list[str]:
        own = [
            request.line
            for request in self.requests(name)
            if (request.key is None or getattr(self.profile, request.key))
            and not self.directive(request.override)
        ]
        return [self.prefix + line for line in (*own, *self.profile.directives)]

    def directive(self, pattern: str) -> re.Match[str] | None:
        """The last of the profile's directives with a word that begins so."""
        lines = (re.sub(r"(^|\s)#.*", "", line) for line in reversed(self.profile.directives))
        return next(filter(None, (re.search(rf"(?<!\S)(?:{pattern})", x) for x in lines)), None)

    def submit(self, name: str, body: str, folder: Path) -> Job:
        """Queue these lines of bash. A system that needs files keeps them in `folder`."""
        return self.job_in(call([self.submit_command], self.script(name, body)))

    def script(self, name: str, body: str) -> str:
        return "\n".join(["#!/usr/bin/env bash", *self.header(name), body])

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
        for sentence in self.idle_keys():
            log.warning("%s: %s", self.profile.source, sentence)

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
