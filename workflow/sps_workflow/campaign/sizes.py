"""The keys and tables that say how much a campaign measures, with their limits."""

import math
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from sps_core.models.signs import MOST_SUMS
from sps_workflow.settings import Section, listed

MOST_VALUES = 256  #: of n, of m, and of noises
MOST_SCENARIOS = 10_000
MOST_RUNS = 10**10


def _distinct(values: list[int]) -> list[int]:
    if repeated := [value for value in values if values.count(value) > 1]:
        raise ValueError(f"holds {repeated[0]} more than once; remove the duplicate")
    return values


_AXIS = (
    Field(min_length=1, max_length=MOST_VALUES),
    BeforeValidator(listed),
    AfterValidator(_distinct),
)
Lengths = Annotated[list[Annotated[int, Field(ge=1, le=10**7)]], *_AXIS]
Sums = Annotated[list[Annotated[int, Field(ge=2, le=MOST_SUMS)]], *_AXIS]
Replicates = Annotated[int, Field(ge=1, le=10**9)]
#: JSON has no infinity, so a cube keeps that as text.
Modulus = Annotated[
    float,
    Field(gt=0, allow_inf_nan=True),
    BeforeValidator(lambda value: math.inf if value == "inf" else value),
    PlainSerializer(lambda value: "inf" if value == math.inf else value),
]


class Counted(Section):
    """A table that asks for a measure."""

    replicates: Replicates | None = Field(
        default=None, description="The first so many replicates are measured. By default all are."
    )


class RegionSettings(Counted):
    """The measuring of whole regions of SPS, for their volume, radius and extent."""

    replicates: Replicates | None = Field(
        default=None,
        description="The first so many replicates have their region measured. By default all do.",
    )
    grid: int | None = Field(
        default=None,
        description="The number of points on each axis, or the effort where no grid is used. The "
        "default is 1024 for one parameter, 64 for three, and otherwise 128.",
    )
    max_pole: Modulus = Field(
        default=0.999,
        description="The modulus of Θ_c. A model with a pole beyond it belongs to no region and "
        "no ellipsoid, and `inf` sets no limit.",
    )


class ProofSettings(Counted):
    """The proving of outer bounds on the measured regions."""

    replicates: Replicates | None = Field(
        default=None, description="The first so many regions get a proof. By default all do."
    )
    tolerance: Annotated[float, Field(gt=0, lt=1)] = Field(
        default=0.01,
        description="A proof is tight, and stops, when its bounds are within this share of the "
        "found ones.",
    )
    effort: Annotated[float, Field(gt=0, le=1e4)] = Field(
        default=1.0, description="A factor on the budget of work for each proof."
    )


class MethodsSettings(Counted):
    """How much is measured of the methods on trial, since some of them are expensive."""

    replicates: Replicates | None = Field(
        default=None,
        description="The methods run on the first so many replicates. By default they run on all.",
    )
    regions: Replicates | None = Field(
        default=None,
        description="Each method's whole region is measured in the first so many replicates. By "
        "default none is.",
    )
