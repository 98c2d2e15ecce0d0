"""A campaign, and the scenarios that it spans."""

import itertools
import math
import os
import unicodedata
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PrivateAttr,
    model_validator,
)

from sps_core import choose_q
from sps_core.arrays import FloatArray
from sps_core.data import MOST_PARAMETERS
from sps_core.regions import resolution
from sps_core.sps import MOST_SIGNS, MOST_SUMS
from sps_workflow.campaign.inputs import AnyInput
from sps_workflow.campaign.noise import AnyNoise
from sps_workflow.campaign.signal import Signal
from sps_workflow.campaign.sources import FromFile, FromFunction, Origin
from sps_workflow.errors import InputError
from sps_workflow.settings import Section, read_toml, shown, validate

MOST_VALUES = 256  #: of n, of m, and of noises
_MOST_SCENARIOS = 10_000
_MOST_RUNS = 10**10


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _distinct(values: list[int]) -> list[int]:
    if repeated := [value for value in values if values.count(value) > 1]:
        raise ValueError(f"holds {repeated[0]} more than once; remove the duplicate")
    return values


_SIZES = (
    Field(min_length=1, max_length=MOST_VALUES),
    BeforeValidator(_listed),
    AfterValidator(_distinct),
)
Coefficients = Annotated[list[float], BeforeValidator(_listed)]
#: JSON has no infinity, so a cube keeps that as text.
Modulus = Annotated[
    float,
    Field(gt=0, allow_inf_nan=True),
    BeforeValidator(lambda value: math.inf if value == "inf" else value),
    PlainSerializer(lambda value: "inf" if value == math.inf else value),
]
Replicates = Annotated[int, Field(ge=1, le=10**9)]


class Scenario(NamedTuple):
    noise: str
    n: int
    m: int

    def __str__(self) -> str:
        return f"{self.noise}, n = {self.n}, m = {self.m}"


class System(Section):
    """y[t] + a1 y[t-1] + … = b1 u[t-nk] + … + noise[t]"""

    a: Coefficients = Field(default_factory=list)
    b: Coefficients = Field(default_factory=list)
    nk: Annotated[int, Field(ge=0, le=10**4)] = 1
    initial_output: Coefficients | None = None

    @model_validator(mode="after")
    def _is_a_model(self) -> Self:
        if self.d == 0:
            raise ValueError("a = [] and b = [] leave no parameter; give a coefficient")
        if self.d > MOST_PARAMETERS:
            raise ValueError(
                f"a and b hold {self.d} coefficients, past the limit; use at most {MOST_PARAMETERS}"
            )
        if self.initial_output is None:
            self.__dict__["initial_output"] = [0.0] * len(self.a)
        elif len(self.initial_output) != len(self.a):
            raise ValueError(
                f"initial_output = {shown(self.initial_output)} does not suit a; "
                f"give {len(self.a)} values, the oldest first"
            )
        return self

    @property
    def d(self) -> int:
        return len(self.a) + len(self.b)

    @property
    def theta(self) -> FloatArray:
        return np.array(self.a + self.b, dtype=np.float64)

    @property
    def parameter_names(self) -> list[str]:
        return [f"{name}{j + 1}" for name in "ab" for j in range(len(getattr(self, name)))]


class RegionSettings(Section):
    replicates: Replicates | None = None
    grid: int | None = None
    max_pole: Modulus = 0.999


class Campaign(Section):
    """Every (noise, n, m) scenario of one system, and how many runs each gets."""

    name: str = "campaign"
    seed: Annotated[int, Field(ge=0, lt=2**128)] = 0
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95
    n: Annotated[list[Annotated[int, Field(ge=1, le=10**7)]], *_SIZES]
    m: Annotated[list[Annotated[int, Field(ge=2, le=MOST_SUMS)]], *_SIZES]
    replicates: Replicates
    system: System
    input: AnyInput | None = None
    noise: Annotated[dict[str, AnyNoise], Field(min_length=1, max_length=MOST_VALUES)]
    region: RegionSettings | None = None
    _source: str = PrivateAttr("campaign")
    _folder: Path | None = PrivateAttr(default_factory=Path.cwd)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read and check a campaign file. Files that it names are sought beside it."""
        file = Path(path)
        values = {"name": file.stem} | read_toml(file)
        return cls.from_dict(values, str(path), Origin(file.parent.absolute()))

    @classmethod
    def from_dict(
        cls, values: dict[str, Any], source: str = "campaign", origin: Origin | None = None
    ) -> Self:
        """From the keys of a campaign file. `source` names it in messages."""
        origin = origin or Origin()
        campaign = validate(cls, values, source, origin)
        campaign._source, campaign._folder = source, origin.folder
        if origin.records is None and campaign.input:
            campaign._check_input_length(campaign.input.longest())
        return campaign

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    @property
    def source(self) -> str:
        return self._source

    @property
    def folder(self) -> Path | None:
        """Where its Python functions are sought."""
        return self._folder

    @property
    def region_replicates(self) -> int:
        return (self.region.replicates or self.replicates) if self.region else 0

    def q(self, m: int) -> int:
        return choose_q(self.confidence, m)

    def scenarios(self) -> list[Scenario]:
        return [Scenario(*values) for values in itertools.product(self.noise, self.n, self.m)]

    def signals(self) -> dict[str, Signal]:
        """The input and the noises, by their keys in the file."""
        noises: dict[str, Signal] = {f"noise.{label}": kind for label, kind in self.noise.items()}
        return ({"input": self.input} if self.input else {}) | noises

    def functions(self) -> dict[str, FromFunction]:
        """The signals that run the user's code, by their keys in the file."""
        return {key: s for key, s in self.signals().items() if isinstance(s, FromFunction)}

    def records(self) -> dict[str, FromFile]:
        """The signals that come from files, by the digest of their values."""
        signals = self.signals().values()
        return {str(signal.sha256): signal for signal in signals if isinstance(signal, FromFile)}

    def _check_input_length(self, length: float) -> None:
        if max(self.n) > length:
            raise InputError(
                f"{self.source}: n = {max(self.n)} is longer than the input record; "
                f"use n <= {length}"
            )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self.q(min(self.m))
        if max(self.n) * max(self.m) > MOST_SIGNS:
            raise ValueError(
                f"n = {max(self.n)} with m = {max(self.m)} is past the limit of "
                f"n·m <= {MOST_SIGNS:,}; lower one, or use two campaigns"
            )
        scenarios = len(self.noise) * len(self.n) * len(self.m)
        if scenarios > _MOST_SCENARIOS or scenarios * self.replicates > _MOST_RUNS:
            raise ValueError(
                f"replicates = {self.replicates} in {scenarios} scenarios is past the limit of "
                f"{_MOST_SCENARIOS:,} scenarios and {_MOST_RUNS:,} runs; split the campaign"
            )
        if self.system.b and self.input is None:
            raise ValueError("input is missing, and system.b needs one; add an [input] table")
        for label in self.noise:
            unprintable = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in label)
            if unprintable or not label.strip() or len(label) > 200:
                raise ValueError(
                    f"noise.{shown(label)} is not a usable label; use 1 to 200 printable characters"
                )
        if self.region:
            self._check_region(self.region)
        return self

    def _check_region(self, region: RegionSettings) -> None:
        if self.region_replicates > self.replicates:
            raise ValueError(
                f"region.replicates = {region.replicates} exceeds replicates = {self.replicates}; "
                "lower the one or raise the other"
            )
        try:
            grid = resolution(self.system.d, region.grid)
        except ValueError as error:
            raise ValueError(f"region.{error}") from None
        # The cube records the grid itself, so that it does not rest on a default.
        self.__dict__["region"] = region.model_copy(update={"grid": grid})
