"""A cluster profile: what to ask a batch system for."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal, Self

from dask.utils import parse_bytes
from pydantic import AfterValidator, Field, PlainValidator

from sps_workflow.cube.storage import Storage
from sps_workflow.errors import InputError
from sps_workflow.settings import Section, read_toml, validate

_WALLTIME = re.compile(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)")


def _word(text: str) -> str:
    """Each batch system has its own quoting, so these values may hold nothing that needs any."""
    if not re.fullmatch(r"\w[\w.,:@+=/-]*", text, re.ASCII):
        raise ValueError("is not a plain name; use letters, digits and . , : @ + = / - _")
    return text


def _line(text: str) -> str:
    if re.search(r"[\x00-\x08\x0a-\x1f]", text):
        raise ValueError("is not one line; give each line its own entry")
    return text


def _bytes(size: str) -> int:
    """As every batch system reads it: 4G and 4GB are 4096 MiB."""
    return int(parse_bytes(re.sub(r"(?i)([kmgt])b?\s*$", r"\1iB", size)))


def _size(value: object) -> object:
    try:
        valid = value is False or (isinstance(value, str) and _bytes(value) >= 10**8)
    except (ValueError, OverflowError):
        valid = False
    if not valid:
        raise ValueError(
            'is not a size of 100MB or more; write it like "2GB", or false to ask for none'
        )
    return value


def _seconds(text: str) -> int:
    if not (match := _WALLTIME.fullmatch(text)):
        raise ValueError('is not a wall time; write it like "00:30:00" or "1-12:00:00"')
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    if not (total := ((24 * days + hours) * 60 + minutes) * 60 + seconds):
        raise ValueError('leaves no time; write it like "00:30:00"')
    return total


Word = Annotated[str, AfterValidator(_word)]
Line = Annotated[str, AfterValidator(_line)]


class Profile(Section):
    scheduler: Literal["slurm", "pbs", "sge", "lsf", "htcondor"]
    jobs: Annotated[int, Field(ge=1, le=10_000)] = 1
    cores: Annotated[int, Field(ge=1, le=1024)] = 1
    memory: Annotated[str | Literal[False], PlainValidator(_size)] = "2GB"
    walltime: Annotated[str, AfterValidator(lambda text: _seconds(text) and text)] = "00:30:00"
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    prologue: list[Line] = Field(default_factory=list)  #: shell lines, run as they are
    directives: list[Line] = Field(default_factory=list)  #: header lines, passed as they are
    tls: bool = True
    connect_timeout: Annotated[float, Field(gt=0)] = 120.0
    log_directory: Line | None = None
    _source: str = "the profile"

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        profile = validate(cls, read_toml(Path(path)), str(path))
        profile._source = str(path)
        return profile

    @property
    def source(self) -> str:
        """What messages call it."""
        return self._source

    @property
    def wall_seconds(self) -> int:
        return _seconds(self.walltime)

    @property
    def working_seconds(self) -> float:
        """What is left of the wall time after a margin for starting and for stopping cleanly."""
        return self.wall_seconds - min(0.25 * self.wall_seconds, 600.0)

    @property
    def clock(self) -> str:
        """The wall time as HH:MM:SS, which more batch systems take than days."""
        minutes, seconds = divmod(self.wall_seconds, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"

    @property
    def memory_bytes(self) -> int:
        return _bytes(self.memory) if self.memory else 0

    @property
    def mebibytes(self) -> int:
        return -(-self.memory_bytes // 2**20)

    def logs(self, storage: Storage) -> Path:
        """By default beside the cube, or in the current folder when that is in a bucket."""
        beside = storage.path or Path(storage.url.rpartition("/")[2])
        folder = Path(self.log_directory or f"{beside}.logs").expanduser().absolute()
        if "\n" in f"{folder}{storage.url}":
            raise InputError("a path with a line break cannot go into a job script; rename it")
        return folder
