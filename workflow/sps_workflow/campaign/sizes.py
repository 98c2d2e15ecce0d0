"""The keys and tables that say how much a campaign measures, with their limits."""

import math
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from sps_core.toolkit import MOST_PARAMETERS, MOST_SUMS
from sps_workflow.campaign.system import listed
from sps_workflow.settings import Section

MOST_VALUES = 256  #: of n, of m, and of noises
MOST_NAMES = 2 * MOST_PARAMETERS + 1  #: of the parameters of all points together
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


class RegionSettings(Section):
    replicates: Replicates | None = None
    grid: int | None = None
    max_pole: Modulus = 0.999


class ProofSettings(Section):
    replicates: Replicates | None = None
    tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.01
    effort: Annotated[float, Field(gt=0, le=1e4)] = 1.0


class MethodsSettings(Section):
    replicates: Replicates | None = None
    regions: Replicates | None = None
