"""A cube's panels. A noise gets one of its own, so colours need to tell only m apart."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sps_core.arrays import FloatArray
from sps_workflow.analysis.claims.conditions import broken_assumptions
from sps_workflow.analysis.points import points_of
from sps_workflow.campaign import Design, design_of
from sps_workflow.campaign.scenario import describe
from sps_workflow.cube.tree import campaign_of
from sps_workflow.output.chart import Panel
from sps_workflow.significance import clopper_pearson


def by_noise(
    cube: xr.DataTree, draw: Callable[[str, Axes], None], theorem: int, only: Sequence[str] = ()
) -> list[Panel]:
    design, labels = design_of(campaign_of(cube)), cube.coords["noise"].values.tolist()
    return [
        Panel(label, partial(draw, label), bool(broken_assumptions(design, label, theorem)))
        for label in [label for label in labels if label in only] or labels
    ]


def choice_panel(
    cube: xr.DataTree, choice: dict[str, Any], draw: Callable[[Axes], None], theorem: int
) -> Panel:
    """For a noise and values of further axes. It is outside if all the points that it shows are."""
    title = ", ".join(filter(None, [choice["noise"], describe(list(choice.items())[1:])]))
    shown = designs_of_choice(cube, choice)
    return Panel(title, draw, all(broken_assumptions(c, choice["noise"], theorem) for c in shown))


def designs_of_choice(cube: xr.DataTree, choice: dict[str, Any]) -> list[Design]:
    """The design at each point that has these values."""
    campaign = campaign_of(cube)
    shown = (p for p in points_of(cube) if all(choice.get(name, v) == v for name, v in p))
    return [design_of(campaign, point) for point in shown]


def share_bars(share: xr.DataArray, count: xr.DataArray) -> FloatArray:
    """How far the 95 % interval of each share reaches below it and above it, (2, shares)."""
    pairs = zip(np.nan_to_num(share.values), count.values.tolist(), strict=True)
    ends = np.array([clopper_pearson(round(p * runs), runs) for p, runs in pairs])
    return np.asarray(np.abs(ends.T - share.values))
