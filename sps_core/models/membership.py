"""A test of one model's θ. The model tells the search where to look, and the test what is there."""

from collections.abc import Iterator
from functools import cached_property, partial

from sps_core.models.model import Model, check_searchable
from sps_core.regions import Frame, Place, Region, Seen, Test, find_region
from sps_core.regions.ellipsoid import Ellipsoid


class ModelTest(Test):
    def __init__(self, model: Model, confidence: float) -> None:
        self.model, self.confidence = model, confidence

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        """The unit ball of the search."""
        return self.model.ellipsoid(self.confidence)

    def places(self, seen: Seen, max_pole: float) -> Iterator[Place]:
        return self.model.places(seen, self.ellipsoid, max_pole)

    def region(self, grid: int | None, max_pole: float) -> Region:
        check_searchable(self.model)
        domain, chart = self.model.domain(max_pole), partial(self.model.chart, max_pole)
        frame = Frame(self, self.ellipsoid, self.confidence, domain, chart)
        return find_region(frame, partial(self.places, max_pole=max_pole), grid)
