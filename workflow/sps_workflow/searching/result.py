"""What a search has found."""

import math
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sps_workflow.analysis import Verdicts
from sps_workflow.campaign.scenario import as_keys, describe


@dataclass(frozen=True, repr=False)
class Found:
    """The answer of `search`, measured again with a fresh seed. It prints as a summary.

    Attributes
    ----------
    figure : str
        The variable or the claim that the search was about.
    point : dict or None
        The value of each key that it moved, by a name such as "system.a". It is None if no point
        answers the question.
    value : float
        The figure there, from the fresh runs alone.
    interval : tuple of float
        A 95 % interval of that figure, or with `least` of the key.
    scenario : dict
        Where in the point's cube the figure stands.
    runs : int
        How many the search has used.
    illegal : int
        The points that were left out, since no campaign could have them.
    remarks : list of str
        What the search could not show.
    verdicts : Verdicts
        Those of the point's cube.
    trail : pandas.DataFrame
        Each point that was tried, with its round, its replicates and its figure.
    folder : pathlib.Path
        It holds `found.toml`, `found.zarr`, `trail.csv` and `trail.png`.
    least : str or None
        The key whose least value was sought, if one was.

    Examples
    --------
    >>> from sps_workflow import campaign_from, search
    >>> question = {"minimise": "coverage", "runs": 20_000, "between": {"system.a": [[-0.9], [0]]}}
    >>> campaign = campaign_from("results/shape.zarr.zip", n=10, m=20, region=None, search=question)
    >>> found = search(campaign, "honest")
    >>> found.scenario, len(found.point["system.a"])
    ({'noise': 'laplace', 'n': 10, 'm': 20}, 1)
    """

    figure: str
    point: dict[str, Any] | None
    value: float
    interval: tuple[float, float]
    scenario: dict[str, Any]
    runs: int
    illegal: int
    remarks: list[str]
    verdicts: Verdicts
    trail: pd.DataFrame = field(compare=False)
    folder: Path = field(compare=False)
    least: str | None = None

    def __repr__(self) -> str:
        low, high = self.interval
        within = f", with the 95 % interval [{low:.4g}, {high:.4g}]" * (not math.isnan(low))
        where = describe(self.scenario.items())
        again = f"Measured again with a fresh seed, {self.figure} is {self.value:.4g}"
        if self.point is None:
            lines = ["The search found no answer."]
        elif self.least:
            lines = [f"The least is {describe(self.point.items())}{within}.", f"{again} ({where})."]
        else:
            lines = [
                f"The worst found is at {describe(self.point.items())}.",
                f"{again}{within} ({where}).",
            ]
        lines += [f"{remark[0].upper()}{remark[1:]}." for remark in self.remarks]
        lines.append(f"It took {self.runs:,} runs.")
        return "\n".join(textwrap.fill(line, 80) for line in lines)

    def as_dict(self) -> dict[str, Any]:
        """Return the attributes as plain values.

        Returns
        -------
        dict
            It is what `sps search --json` prints, and has neither the trail nor the folder.
        """
        values = {key: own for key, own in vars(self).items() if key not in ("trail", "folder")}
        verdicts = [verdict.as_dict() for verdict in self.verdicts]
        return values | {"scenario": as_keys(self.scenario), "verdicts": verdicts}
