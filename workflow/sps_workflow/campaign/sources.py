"""Signals that users bring: from a file, a SciPy distribution or a function of their own."""

import hashlib
import json
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, Self, TypedDict

import numpy as np
from numpy.random import Generator
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from sps_core.arguments.checks import finite_array
from sps_core.arrays import FloatArray
from sps_workflow import distributions
from sps_workflow.campaign.signal import Signal
from sps_workflow.errors import IncompleteError, InputError
from sps_workflow.functions import Functions, NamedFunction
from sps_workflow.measured.records import ReadOptions, held_warnings, read_columns
from sps_workflow.settings import shown
from sps_workflow.systems.tables import Findings

log = logging.getLogger(__name__)

LOCATION_KEYS = {"file", "column", *(key.name for key in fields(ReadOptions))}


class Limit(TypedDict):
    """Where the estimate goes as n grows."""

    theta: list[float]
    standard_error: list[float]
    longest_n: int  #: that cannot tell the error


@dataclass(frozen=True)
class Origin:
    """Where a campaign comes from, which decides where its files and functions are sought."""

    folder: Path | None = field(default_factory=Path.cwd)  #: None forbids importing functions
    records: Mapping[str, FloatArray] | None = None  #: by digest, in place of reading files
    copies: Mapping[str, FloatArray] = field(default_factory=dict)  #: by digest, for some files
    digests: Mapping[str, str] = field(default_factory=dict)  #: by place, for tables that give none
    loaded: dict[str, tuple[str, bytes]] = field(default_factory=dict)  #: so that points share them
    functions: Functions = field(default_factory=dict)  #: that were given, and need no import
    names: Mapping[tuple[str, ...], str] = field(default_factory=dict)  #: that a cube's had, by key
    limits: dict[str, Limit] = field(default_factory=dict)  #: by `Campaign.limit_key`
    findings: Findings = field(default_factory=dict)


def digest(values: FloatArray) -> str:
    return hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()


class FromFile(Signal):
    """A column of a data file. The values, not the path, define it."""

    file: str = Field(
        description="The path of the data file, which is sought beside the campaign file."
    )
    column: Any = Field(
        default=None,
        description="The column's name, or its number from 1. By default it is the file's only "
        "numeric column.",
    )
    delimiter: str | None = Field(
        default=None,
        description='What separates the cells: one character, `"tab"`, or `"space"` for any run '
        "of whitespace. By default it is detected.",
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark. By default it is detected."
    )
    encoding: str | None = Field(
        default=None,
        description='The name of a Python codec, such as `"cp1250"`. By default it is detected.',
    )
    skip_rows: int | None = Field(
        default=None, description="The number of lines to ignore at the top, blank ones included."
    )
    header: bool | None = Field(
        default=None,
        description="Whether the table has a row of names. By default that is detected.",
    )
    sheet: str | None = Field(
        default=None, description="A worksheet's name, or else its number from 1, in quotes."
    )
    segment: Any = Field(
        default=None, description='A segment\'s number from 1, or a range such as `"2-5"`.'
    )
    member: str | None = Field(
        default=None, description="A file in a zip archive, with or without its folder."
    )
    rows: str | None = Field(
        default=None,
        description='A Python slice of the samples in the order of the file, as `"START:STOP"`.',
    )
    sha256: str | None = Field(
        default=None,
        description="The digest of the values, which is filled in when the file is read. If it "
        "is given, other values are refused.",
    )
    _values: bytes = PrivateAttr(b"")

    @model_validator(mode="after")
    def _load(self, info: ValidationInfo) -> Self:
        origin = info.context or Origin()
        if self._values:
            return self
        expected = self.sha256 or origin.digests.get(self.place())
        if origin.records is not None:
            if expected and expected in origin.records and expected not in origin.loaded:
                origin.loaded[expected] = expected, origin.records[expected].tobytes()
            self.__dict__["sha256"], self._values = origin.loaded.get(
                str(expected), (expected, b"")
            )
            return self
        if self.place() not in origin.loaded:
            known = origin.copies.get(str(expected))
            values = self._read(origin.folder or Path.cwd()) if known is None else known
            origin.loaded[self.place()] = digest(values), values.tobytes()
        self.__dict__["sha256"], self._values = origin.loaded[self.place()]
        if expected not in (None, self.sha256):
            raise ValueError(f"sha256 does not match {self.file}; restore it or drop the key")
        return self

    def place(self) -> str:
        """Which values of which file these are."""
        keys = self.model_dump(include=LOCATION_KEYS, exclude_none=True)
        return json.dumps(keys, sort_keys=True, default=str)

    def _read(self, folder: Path) -> FloatArray:
        if type(self.column) not in (str, int, type(None)):
            raise ValueError(f"column = {shown(self.column)} is not valid; give a name or a number")
        columns = [] if self.column is None else [self.column]
        try:
            options = ReadOptions(
                **{key.name: getattr(self, key.name) for key in fields(ReadOptions)}
            )
            path = (folder / Path(self.file).expanduser()).absolute()
            with held_warnings() as doubts:
                record = read_columns(path, columns, options)
        except InputError as error:
            raise ValueError(self._with_keys(str(error))) from None
        for doubt in (*doubts, *(code.warning for code in record.codes)):
            log.warning("%s", self._with_keys(doubt))
        return np.ascontiguousarray(record.values[:, 0])

    def _with_keys(self, message: str) -> str:
        """The reader's message, with the campaign's keys in place of the command's flags."""
        as_keys = re.sub(r"--([a-z]+(?:-[a-z]+)?)", _as_key, message)
        return f"file = {shown(self.file)}: {as_keys}"

    def values(self) -> FloatArray:
        if not self._values:
            raise IncompleteError(
                f"the cube's copy of {self.file} is damaged; run the campaign again to restore it"
            )
        return np.frombuffer(self._values)

    def definition(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True, exclude=LOCATION_KEYS)


def _as_key(flag: re.Match[str]) -> str:
    return "`header = false`" if flag[1] == "no-header" else f"`{flag[1].replace('-', '_')}`"


class FromDistribution(Signal):
    """Independent draws from a distribution of `scipy.stats`."""

    distribution: str = Field(
        description='The name of a distribution in `scipy.stats`, such as `"logistic"`.'
    )
    arguments: dict[str, float] = Field(
        default={}, description="The distribution's arguments by name, such as `scale`."
    )

    @model_validator(mode="after")
    def _exists(self) -> Self:
        distributions.check(self.distribution, self.arguments, "arguments")
        return self

    def frozen(self) -> Any:
        return distributions.frozen(self.distribution, self.arguments)

    def draw(self, rng: Generator, n: int) -> FloatArray:
        # Some samplers call `rng` several times, so only pieces of fixed sizes continue each other.
        pieces: list[FloatArray] = []
        while (drawn := sum(map(len, pieces))) < n:
            pieces.append(self.frozen().rvs(size=max(256, drawn), random_state=rng))
        return np.concatenate(pieces, dtype=np.float64)[:n]


class FromFunction(NamedFunction, Signal):
    """The user's function of `(rng, n)`."""

    def draw(self, rng: Generator, n: int) -> FloatArray:
        values = finite_array(f"the result of {self.function}", self.load()(rng, n))
        if values.shape != (n,):
            raise ValueError(f"{self.function} returned shape {values.shape}; it must be ({n},)")
        return values
