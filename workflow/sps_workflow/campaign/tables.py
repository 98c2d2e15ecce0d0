"""The keys and tables of a campaign file, each checked by itself."""

import math
from typing import Annotated, Any, ClassVar

from pydantic import Field, model_validator

from sps_workflow.campaign.inputs import AnyInput
from sps_workflow.campaign.methods import MOST_METHODS, AnyMethod, Power
from sps_workflow.campaign.noise import AnyNoise
from sps_workflow.campaign.search import SearchSettings
from sps_workflow.campaign.sizes import (
    MOST_VALUES,
    Lengths,
    MethodsSettings,
    ProofSettings,
    RegionSettings,
    Replicates,
    Sums,
)
from sps_workflow.campaign.statistics import MOST_STATISTICS, Statistic
from sps_workflow.settings import Section
from sps_workflow.statements import MOST_CLAIMS, AnyStatement
from sps_workflow.systems.kinds import AnyController, AnyModel, AnySystem, with_kinds


class Tables(Section):
    other_keys: ClassVar = ("sweep",)

    name: str = Field(
        default="campaign",
        description="The title of the report. That of a file is by default the file's stem.",
    )
    seed: Annotated[int, Field(ge=0, lt=2**128)] = Field(
        default=0, description="The seed that keys every random stream."
    )
    confidence: Annotated[float, Field(gt=0, lt=1)] = Field(
        default=0.95,
        description="The level of the regions. It gives q = ⌊(1 − confidence) m⌋, which must be "
        "at least 1.",
    )
    n: Lengths = Field(description="The lengths of the records, as one value or a list.")
    m: Sums = Field(
        description="The numbers of sums, as one value or a list. A campaign that has statistics, "
        "and neither regions nor methods, may leave it out for the least that suits `confidence`."
    )
    replicates: Replicates = Field(description="The number of runs of each scenario.")
    system: AnySystem = Field(description="The true system, which makes the records.")
    model: AnyModel | None = Field(
        default=None,
        description="The fitted model. By default it has the system's orders and no intercept.",
    )
    controller: AnyController | None = Field(
        default=None, description="The feedback around the system. Without it the loop is open."
    )
    input: AnyInput | None = Field(
        default=None,
        description="The input, or under feedback the reference. It is needed if the system or "
        "the model has an input. Several inputs are independent signals of this kind.",
    )
    noise: Annotated[dict[str, AnyNoise], Field(min_length=1, max_length=MOST_VALUES)] = Field(
        description="A table for each noise, by its label in the cube."
    )
    region: RegionSettings | None = Field(
        default=None, description="How the regions of SPS are measured. Without it they are not."
    )
    proof: ProofSettings | None = Field(
        default=None, description="How outer bounds on the regions are proved. It needs `region`."
    )
    method: Annotated[dict[str, AnyMethod], Field(max_length=MOST_METHODS)] | None = Field(
        default=None,
        description="A table for each method on trial beside SPS, by its label in the cube.",
    )
    methods: MethodsSettings | None = Field(
        default=None, description="How many runs and regions the methods get."
    )
    power: Power | None = Field(
        default=None,
        description="The wrong parameter vectors at which the methods' power is measured.",
    )
    statistic: Annotated[dict[str, Statistic], Field(max_length=MOST_STATISTICS)] | None = Field(
        default=None, description="A table for each figure of your own, by its label in the cube."
    )
    claim: Annotated[dict[str, AnyStatement], Field(max_length=MOST_CLAIMS)] | None = Field(
        default=None,
        description="A table for each theorem of your own, by its label. It computes nothing, so "
        "it can be added to a stored cube, or changed.",
    )
    search: SearchSettings | None = Field(
        default=None, description="What `sps search` looks for, and where. No cube has it."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, values: Any) -> Any:
        claims = values.get("claim") if isinstance(values, dict) else None
        if isinstance(claims, dict) and isinstance(claims.get("kind"), str):
            raise ValueError("claim has no label; write a table such as [claim.mine]")
        return with_kinds(_with_m(values)) if isinstance(values, dict) else values


def _with_m(values: dict[str, Any]) -> dict[str, Any]:
    given = {key for key, value in values.items() if value is not None}
    if "statistic" not in given or given & {"m", "region", "method", "methods", "power"}:
        return values
    confidence = values.get("confidence", Tables.model_fields["confidence"].default)
    is_valid = isinstance(confidence, float) and 0 < confidence < 1
    return values | {"m": math.ceil(round(1 / (1 - confidence), 6)) if is_valid else 2}
