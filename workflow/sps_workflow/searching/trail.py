"""Where a search has looked, as a table and as a figure."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from sps_workflow.campaign.search import Range
from sps_workflow.output.chart import PALE, VERMILION, Chart, Panel, Style, key
from sps_workflow.output.markup import shortened
from sps_workflow.searching.result import Found
from sps_workflow.searching.space import Point

_ANSWER: Style = {"color": VERMILION, "marker": "*", "markersize": 11, "linestyle": "none"}
_LEVEL: Style = {"color": "black", "linestyle": "--", "linewidth": 1}


def numbers(ranges: list[Range], point: Point) -> dict[str, Any]:
    """Each number that moves, by a name such as `system.a[0]`."""
    return {name: np.array(point[own.name])[place].item() for name, own, place in _moving(ranges)}


def _moving(ranges: list[Range]) -> Iterator[tuple[str, Range, tuple[int, ...]]]:
    for own in ranges:
        for place in own.free:
            yield own.name + "".join(f"[{index}]" for index in place), own, place


def trail_chart(found: Found, ranges: list[Range], level: float) -> Chart:
    """The figure against each number that moves."""
    rounds = sorted(set(found.trail["round"]))
    colours = colormaps["viridis_r"](np.linspace(0.15, 1, len(rounds)))
    styles: dict[int, Style] = {
        turn: {"color": colour, "marker": "o", "markersize": 1.5 + 0.7 * turn, "linestyle": "none"}
        for turn, colour in zip(rounds, colours, strict=True)
    }

    def draw(name: str, is_logarithmic: bool, axes: Axes) -> None:
        part: pd.DataFrame
        for turn, style in styles.items():
            part = found.trail[found.trail["round"] == turn]
            axes.plot(part[name], part["value"], **style)
        if found.point:
            axes.plot(x := numbers(ranges, found.point)[name], found.value, **_ANSWER)
            if not found.least:
                axes.vlines(x, *found.interval, color=VERMILION)
            elif np.isfinite(found.interval).all():
                axes.axvspan(*found.interval, color=PALE, zorder=0)
        if not math.isnan(level):
            axes.axhline(level, **_LEVEL)
        if is_logarithmic:
            axes.set_xscale("log")
            is_narrow = found.trail[name].max() < 100 * found.trail[name].min()
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.set_xlabel(shortened(name, 44), parse_math=False, usetex=False)
        axes.set_ylabel(shortened(found.figure, 36), parse_math=False, usetex=False)

    panels = [
        Panel("", partial(draw, name, own.is_logarithmic(place)))
        for name, own, place in _moving(ranges)
    ]
    legend = [key(f"round {turn}", **style) for turn, style in styles.items()]
    legend += [key("the answer, measured again", **_ANSWER)] * bool(found.point)
    if found.least and np.isfinite(found.interval).all():
        legend.append(key("its 95 % interval", color=PALE, linewidth=8))
    return Chart(panels, legend + [key("the level", **_LEVEL)] * (not math.isnan(level)))
