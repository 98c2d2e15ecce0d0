"""Choosing columns by name or number, and the result of reading them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sps_workflow.errors import InputError, choices
from sps_workflow.measured.records.codes import Code
from sps_workflow.measured.records.doubts import warn

MAX_LISTED = 40
_POSITION = re.compile(r"(?:column )?([0-9]{1,9})")
_UNIT_SUFFIX = re.compile(r"(?<=\S)(?: ?[\[(].*[\])](?: c:\d+)?|, .*| in \S+)$")


@dataclass(frozen=True)
class Columns:
    """The chosen columns: names as in the file, numbers from 1, and values, one row a sample."""

    names: tuple[str, ...]
    numbers: tuple[int, ...]
    values: NDArray[np.float64]
    lengths: tuple[int, ...]  #: of the experiments, which stand one after another
    step: float  #: between the times of two samples, in the file's unit; NaN if it has no times
    units: tuple[str, ...]  #: that stood in the cells; empty where none did
    gaps: tuple[float, ...]  #: the samples lost between them; NaN if unknown, inf between files
    seconds: float  #: between two samples; NaN if the file does not tell
    is_split: bool  #: samples are missing, or there are pauses
    flaws: tuple[str, ...]  #: what the times show against an exact confidence
    ends: tuple[float, float]  #: the first time and the last, if they are plain numbers; or NaN
    codes: tuple[Code, ...]

    @property
    def labels(self) -> list[str]:
        return [label(name, n - 1) for name, n in zip(self.names, self.numbers, strict=True)]


def fold(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form."""
    # Under an ASCII locale, an accented argument arrives as escaped bytes.
    name = name.encode(errors="surrogateescape").decode(errors="replace")
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def stem(name: str) -> str:
    """A folded name without its unit, as in `u (V)`, `u in V`, `u, V` or HOBO's `u (V) c:1`."""
    return _UNIT_SUFFIX.sub("", fold(name))


def unnamed(index: int) -> str:
    return f"column {index + 1}"


def label(name: str, index: int) -> str:
    """A column in words that can be read in only one way."""
    return name if name == unnamed(index) else f"{name!r} ({unnamed(index)})"


def position(column: str | int) -> int | None:
    """The number from 1 that a choice spells, if it spells one."""
    if not isinstance(column, str):
        return column
    match = _POSITION.fullmatch(fold(column))
    return int(match[1]) if match else None


def asked_names(columns: Sequence[str | int]) -> set[str]:
    """The folded choices that can only be names."""
    return {fold(str(column)) for column in columns if position(column) is None} - {""}


@dataclass(frozen=True)
class Menu:
    """The columns of a file. The hint is added to the message about an unknown name."""

    where: str
    names: Sequence[str]
    numeric: Sequence[int]
    is_time: Callable[[int], bool]
    hint: str = ""

    def choose(self, columns: Sequence[str | int]) -> list[int]:
        """Indices into `names`."""
        if not columns:
            if len(self.numeric) != 1:
                raise InputError(
                    f"{self.where}: has {len(self.numeric)} numeric columns; "
                    f"choose one by name or number from {self.listing()}"
                )
            return list(self.numeric)
        digits = [c for c in columns if isinstance(c, str) and re.fullmatch("[0-9]{1,9}", fold(c))]
        settled: dict[str | int, int] = dict(zip(digits, self._settle(digits), strict=False))
        chosen = [settled[c] if c in settled else self._find(c) for c in columns]
        for index in chosen:
            if chosen.count(index) > 1:
                raise InputError(
                    f"{self.where}: {self.names[index]!r} is chosen twice; "
                    f"choose different columns from {self.listing()}"
                )
        return chosen

    def listing(self) -> str:
        shown = [
            name if name == unnamed(index) else f"{name} ({index + 1})"
            for index, name in enumerate(self.names[:MAX_LISTED])
        ]
        extra = len(self.names) - MAX_LISTED
        return ", ".join(shown) + (f" and {extra} more" if extra > 0 else "")

    def _settle(self, digits: list[str]) -> list[int]:
        """Bare digits, all as names or all as numbers. Empty if none of them can be both."""
        if not any(self._namesakes(digit) for digit in digits):
            return []
        matches = [self._matches(digit) for digit in digits]
        named = [found[0] for found in matches] if all(len(f) == 1 for f in matches) else []
        counted = [int(digit) - 1 for digit in digits]
        if not all(0 <= index < len(self.names) for index in counted):
            counted = []
        if named and (not counted or self._has_no_signal(counted) > self._has_no_signal(named)):
            return named
        if counted and not all(matches) and not self._has_no_signal(counted):
            warn(
                f"{self.where}: {' and '.join(digits)} are taken as numbers of columns, which "
                f"gives {self._labels(counted)}, though other columns have such names; "
                f"to be sure, write {_spelled(counted)}"
            )
            return counted
        if not (named and counted):
            digits = [next(digit for digit in digits if self._namesakes(digit))]
            named, counted = self._namesakes(digits[0])[:1], [int(digits[0]) - 1]
        raise self._two_readings(" and ".join(map(repr, digits)), named, counted)

    def _two_readings(self, given: str, named: list[int], counted: list[int]) -> InputError:
        return InputError(
            f"{self.where}: {given} may mean {self._labels(named)} by name, or "
            f"{self._labels(counted)} by number; write {_spelled(named)} or {_spelled(counted)}"
        )

    def _namesakes(self, digit: str) -> list[int]:
        """The columns with this name, if another column has this number."""
        named, index = self._matches(digit), int(digit) - 1
        return named if 0 <= index < len(self.names) and index not in named else []

    def _find(self, column: str | int) -> int:
        named = self._matches(column) if isinstance(column, str) else []
        number = position(column)
        if number is not None and 1 <= number <= len(self.names):
            if isinstance(column, int):
                self._check_integer(column)
            if not named or number - 1 in named:
                return number - 1
        if len(named) == 1:
            return named[0]
        if named:
            raise InputError(
                f"{self.where}: {len(named)} columns are named {column!r}; "
                f"choose by number from {self.listing()}"
            )
        if number is not None:
            by_name = f'write "{number}" for the one of that name, or '
            raise InputError(
                f"{self.where}: has no column {number}; "
                f"{by_name if self._matches(str(number)) else ''}choose from {self.listing()}"
            )
        remedy = (
            choices(str(column), self.names)
            if len(self.names) <= MAX_LISTED
            else f"choose from {self.listing()}"
        )
        raise InputError(f"{self.where}: has no column named {column!r}; {remedy}{self.hint}")

    def _check_integer(self, number: int) -> None:
        """An integer is a position, but whoever wrote it may have had a channel in mind."""
        if named := self._namesakes(str(number))[:1]:
            if self._has_no_signal([number - 1]) > self._has_no_signal(named):
                raise self._two_readings(str(number), named, [number - 1])
            warn(
                f"{self.where}: {number} is taken as the number of {self._labels([number - 1])}; "
                f"write {_spelled([number - 1])} to be sure, or {_spelled(named)} for the column "
                f"named {self.names[named[0]]!r}"
            )

    def _matches(self, column: str) -> list[int]:
        # The exact spelling comes first, since t and T are often time and temperature.
        names = list(enumerate(self.names))
        return (
            [index for index, name in names if name == column.strip()]
            or [index for index, name in names if fold(name) == fold(column)]
            or [index for index, name in names if _UNIT_SUFFIX.sub("", name) == column.strip()]
            or [index for index, name in names if stem(name) == fold(column)]
        )

    def _has_no_signal(self, indices: list[int]) -> bool:
        """Whether a column is no signal: a time axis, or one without numbers."""
        return any(self.is_time(index) or index not in self.numeric for index in indices)

    def _labels(self, indices: list[int]) -> str:
        return " and ".join(label(self.names[index], index) for index in indices)


def _spelled(indices: list[int]) -> str:
    return " and ".join(repr(unnamed(index)) for index in indices)
