"""What noises and inputs have in common."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar

from numpy.random import Generator
from pydantic import Field

from sps_core.arrays import FloatArray
from sps_workflow.settings import Section

Positive = Annotated[float, Field(gt=0, le=1e100)]
Share = Annotated[float, Field(ge=0, le=1)]
Pole = Annotated[float, Field(gt=-1, lt=1)]


class Signal(Section):
    """A sequence for t = 1 … n."""

    #: Keys that say something about the signal without changing a single draw.
    descriptive_keys: ClassVar[set[str]] = set()
    #: Whether `draw` also takes `philox.Generators`, and then gives a row for each replicate.
    batched: ClassVar[bool] = False

    @abstractmethod
    def draw(self, rng: Generator, n: int) -> FloatArray:
        """The first n values. A longer draw must continue a shorter one, so call `rng` once."""

    def idle_keys(self, n: int) -> dict[str, str]:
        """The keys that change nothing in a record of this length, each with the reason."""
        return {}

    def definition(self) -> dict[str, Any]:
        """What keys the random streams. Defaults are left out, so a new key changes no stream."""
        return self.model_dump(exclude_defaults=True, exclude=self.descriptive_keys)
