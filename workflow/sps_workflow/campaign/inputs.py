"""The kinds of input, each with its keys, its draws and how rich it is."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from sps_core.arrays import FloatArray
from sps_core.models.linear import recursions
from sps_workflow.campaign.signal import Pole, Positive, Signal
from sps_workflow.campaign.sources import FromFile, FromFunction
from sps_workflow.settings import Section


class Input(Signal):
    """The input u[t], which is zero for t ≤ 0. Under feedback it is the reference."""

    fixed: bool = Field(default=False, description="Whether all replicates share one input record.")
    random: ClassVar[bool] = True

    def idle_keys(self, n: int) -> dict[str, str]:
        return {"fixed": "this input is never random"} if self.fixed and not self.random else {}

    def excites(self, order: int) -> bool:
        """Whether the input is persistently exciting of this order."""
        return True

    def longest(self) -> float:
        return math.inf


class Ar1(Input):
    """A Gaussian AR(1) input: u[t] is `pole` times u[t−1], plus an innovation."""

    kind: Literal["ar1"]
    batched: ClassVar[bool] = True
    pole: Pole = Field(description="The factor on the previous value.")
    innovation_variance: Positive = Field(description="The variance of the Gaussian innovation.")

    def draw(self, rng: Generator, n: int) -> FloatArray:
        gain = math.sqrt(self.innovation_variance)
        return recursions.autoregression(rng.standard_normal(n), self.pole, gain, 0.0)


class White(Input):
    """An input of independent Gaussian values."""

    kind: Literal["white"]
    batched: ClassVar[bool] = True
    variance: Positive = Field(description="The variance of the input.")

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return rng.normal(0.0, math.sqrt(self.variance), n)


class Prbs(Input):
    """A binary input, whose sign is random."""

    kind: Literal["prbs"]
    batched: ClassVar[bool] = True
    amplitude: Positive = Field(description="The absolute value of the input.")
    hold: Annotated[int, Field(ge=1, le=10**9)] = Field(
        default=1, description="The number of samples for which each sign is held."
    )

    def draw(self, rng: Generator, n: int) -> FloatArray:
        levels = np.copysign(self.amplitude, rng.random(-(-n // self.hold)) - 0.5)
        return levels[..., np.arange(n) // self.hold]

    def idle_keys(self, n: int) -> dict[str, str]:
        return {"hold": f"the input is constant up to n = {n}"} if 1 < n <= self.hold else {}


class Sines(Input):
    """A sum of sines, Σ amplitude · sin(2π f t) over the frequencies f."""

    kind: Literal["sines"]
    random: ClassVar[bool] = False
    frequencies: Annotated[
        list[Annotated[float, Field(gt=0, lt=0.5)]], Field(min_length=1, max_length=1000)
    ] = Field(description="The frequencies, in cycles per sample.")
    amplitude: Positive = Field(description="The amplitude of each sine.")

    def draw(self, rng: Generator, n: int) -> FloatArray:
        t, u = np.arange(1, n + 1), np.zeros(n)
        for frequency in self.frequencies:
            u += self.amplitude * np.sin(math.tau * frequency * t)
        return u

    def excites(self, order: int) -> bool:
        return order <= 2 * len(set(self.frequencies))


class Step(Input):
    """A constant input, which is therefore not persistently exciting."""

    kind: Literal["step"]
    random: ClassVar[bool] = False
    amplitude: float = Field(description="The value of the input from t = 1 on.")

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return np.full(n, self.amplitude)

    def excites(self, order: int) -> bool:
        return False


class Measured(FromFile, Input):
    """An input from a data file: the first n values of a column."""

    kind: Literal["file"]
    random: ClassVar[bool] = False

    def draw(self, rng: Generator, n: int) -> FloatArray:
        return self.values()[:n]

    def longest(self) -> float:
        return len(self.values())

    def excites(self, order: int) -> bool:
        """A finite record stands in for the limit: its lags must be linearly independent."""
        values = self.values()[:100_000]
        if len(values) <= 2 * order:
            return False
        lags = np.lib.stride_tricks.sliding_window_view(values - values[0], order)
        return int(np.linalg.matrix_rank(lags - lags.mean(axis=0), rtol=1e-6)) == order


class InputAssumptions(Section):
    """Which of the paper's assumptions an input meets. What is not declared is not assumed."""

    persistently_exciting: bool = Field(
        default=False,
        description="Whether the input is persistently exciting of the model's order.",
    )


class PythonInput(FromFunction, Input):
    """An input of your own, whose n values `function(rng, n)` returns."""

    kind: Literal["python"]
    assumptions: InputAssumptions = Field(
        default=InputAssumptions(), description="What you declare of the input."
    )
    descriptive_keys: ClassVar[set[str]] = {"assumptions"}

    def excites(self, order: int) -> bool:
        return self.assumptions.persistently_exciting


AnyInput = Annotated[
    Ar1 | White | Prbs | Sines | Step | Measured | PythonInput, Field(discriminator="kind")
]
