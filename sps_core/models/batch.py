"""Many records at once, each at the same θ: what a campaign asks of a model."""

from abc import ABC, abstractmethod

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.models.record import BatchDraws, Record


class Batch(ABC):
    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def record(self, r: int) -> Record:
        """One of them, with a model of its own."""

    @abstractmethod
    def ranks(self, theta: FloatArray, draws: BatchDraws) -> IntArray:
        """By SPS, whose `draws` are packed signs."""

    @abstractmethod
    def ellipsoid_statistics(self, theta: FloatArray) -> FloatArray:
        """n (θ - θ̂)' R_n (θ - θ̂) / σ̂²; NaN unless R_n is regular and σ̂ > 0."""

    def plain_regions(
        self, draws: BatchDraws, q: int, grid: int | None, max_pole: float, theta: FloatArray
    ) -> FloatArray:
        """The volume, its error, the extent and the radius around θ of SPS's regions, (records, 4).

        They are NaN but for the regions that are quicker to find together, none of which is
        truncated or clipped.
        """
        return np.full((len(self), 4), np.nan)

    @abstractmethod
    def converged(self) -> BoolArray:
        """Whether θ̂ is a stationary point."""
