"""A user's own figure of each run."""

import copy
from typing import Any

import numpy as np
from pydantic import Field

from sps_workflow.campaign.sizes import Replicates
from sps_workflow.functions import FunctionWithArguments

MOST_STATISTICS = 64


class Statistic(FunctionWithArguments):
    """A figure of your own, which is stored for each run.

    `function(run, **arguments)` gives one number, or NaN where it is undefined.
    """

    call = ("run",)
    replicates: Replicates | None = Field(
        default=None,
        description="It is computed for the first so many replicates, by default for all.",
    )

    def definition(self) -> dict[str, Any]:
        """What keys its random stream."""
        return self.model_dump(exclude_defaults=True, exclude={"replicates"})

    def value(self, run: object) -> float:
        result = self.load()(run, **copy.deepcopy(self.arguments))
        if np.ma.is_masked(result):
            result = np.ma.filled(np.ma.asarray(result, np.float64), np.nan)
        if (array := np.asarray(result)).dtype.kind not in "biuf":
            what = "None" if result is None else f"a {type(result).__name__}"
            raise TypeError(f"{self.function} returned {what}; it must return one real number")
        if array.size != 1:
            raise ValueError(
                f"{self.function} returned shape {array.shape}; it must return one number, so "
                "give each figure a statistic of its own"
            )
        return float(array.item())
