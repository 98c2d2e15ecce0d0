"""One run, as a user's statistic is given it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from numpy.random import Generator

from sps_core import SPS, Model
from sps_core.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Run:
    data: Model
    theta: FloatArray  #: θ*
    rng: Generator  #: a stream of the statistic's own
    n: int  #: of the scenario
    #: The draws of `[input]` and of the noise: a vector for one signal, and columns for several.
    u: FloatArray | None
    noise: FloatArray
    _sps: Callable[[], SPS[Any]] = field(repr=False)

    @cached_property
    def sps(self) -> SPS[Any]:
        """With the signs and the permutation of this run. They are drawn only if it is used."""
        return self._sps()
