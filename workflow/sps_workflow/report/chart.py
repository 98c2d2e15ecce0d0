"""Small multiples. A noise gets a panel of its own, so colours need to tell only m apart."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

Style = dict[str, Any]  #: Matplotlib's keywords for a line

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
BLUE, VERMILION, GREEN = _COLOURS[:3]
GREY, PALE = "#444444", "#DDDDDD"

_MARKERS = "osD^vPX*"
_PANEL = 3.3, 2.6  # inches
_LEGEND_ROW = 0.24
_MOST_KEYS = 12
MOST_PANELS = 12

T = TypeVar("T")


class Panel(NamedTuple):
    title: str  #: may hold users' text
    draw: Callable[[Axes], None]


@dataclass(frozen=True)
class Chart:
    panels: Sequence[Panel]
    legend: Sequence[Artist]

    def figure(self) -> Figure:
        """All panels on one page, above their legend."""
        count = len(self.panels)
        columns = 2 if count == 4 else min(count, 3 if count <= 9 else 4)
        rows, scale = math.ceil(count / columns), 1.6 if count == 1 else 1.0
        keys = max(2, round(1.5 * columns))
        legend_height = _LEGEND_ROW * math.ceil(len(self.legend) / keys)
        figure = _blank(scale * _PANEL[0] * columns, scale * _PANEL[1] * rows + legend_height)
        for index, panel in enumerate(self.panels):
            _draw(figure.add_subplot(rows, columns, index + 1), panel)
        self._add_legend(figure, "outside lower center", keys)
        return figure

    def tiles(self) -> Iterator[tuple[str, Figure]]:
        """Each panel, and then the legend, as a figure of its own, for a page that reflows."""
        for panel in self.panels:
            figure = _blank(*_PANEL)
            _draw(figure.add_subplot(), panel)
            yield panel.title, figure
        figure = _blank(_PANEL[0], _LEGEND_ROW * (len(self.legend) + 0.5))
        self._add_legend(figure, "center", 1)
        yield "Legend: " + "; ".join(str(entry.get_label()) for entry in self.legend), figure

    def _add_legend(self, figure: Figure, place: Any, columns: int) -> None:
        if self.legend:
            blank = [""] * len(self.legend)  # Matplotlib would hide a label that starts with _
            legend = figure.legend(
                self.legend, blank, loc=place, ncols=columns, frameon=False, fontsize=9
            )
            for text, entry in zip(legend.get_texts(), self.legend, strict=True):
                text.set(text=str(entry.get_label()), parse_math=False, usetex=False)


def by_noise(
    cube: xr.DataTree,
    draw: Callable[[str, Axes], None],
    legend: Sequence[Artist],
    only: Sequence[str] = (),
) -> Chart:
    labels = only or [str(label) for label in cube.coords["noise"].values]
    return Chart([Panel(label, partial(draw, label)) for label in labels], legend)


def series_styles(values: Sequence[int]) -> dict[int, Style]:
    """A colour and a marker for each value, so that a figure also reads in grey."""
    count = len(values)
    colours = _COLOURS if count <= 8 else colormaps["viridis"](np.linspace(0, 0.85, count))
    return {
        value: {"color": colours[i], "marker": _MARKERS[i % 8], "markersize": 3.5, "linewidth": 1.2}
        for i, value in enumerate(values)
    }


def spread_evenly(panels: Sequence[T]) -> list[T]:
    """At most `MOST_PANELS` of them."""
    return [
        panels[i]
        for i in np.unique(np.linspace(0, len(panels) - 1, MOST_PANELS).round().astype(int))
    ]


def shortened(label: str, length: int = 16) -> str:
    return label if len(label) <= length else label[: length - 1] + "…"


def key(label: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, **style)


def series_keys(name: str, styles: dict[int, Style]) -> list[Artist]:
    shown = list(styles)[:: math.ceil(len(styles) / _MOST_KEYS)]
    return [key(f"{name} = {value}", **styles[value]) for value in shown]


def size_axis(axes: Axes, name: str, values: Sequence[int]) -> None:
    """A logarithmic x axis, marked at as many of the campaign's own values as fit."""
    low, high = min(values), max(values)
    marks = [high]
    for value in sorted(values, reverse=True):
        if marks[-1] / value > (high / low) ** 0.18:
            marks.append(value)
    pad = max(1.2, (high / low) ** 0.07)
    axes.set(xscale="log", xlabel=f"${name}$", xlim=(low / pad, high * pad))
    axes.set_xticks(marks, [str(mark) for mark in marks])
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def logarithmic(axes: Axes) -> None:
    """A logarithmic y axis with plain numbers, unless it spans too little or reaches 0."""
    low, high = axes.dataLim.intervaly
    if low > 0 and low * 4 < high < math.inf:
        axes.set_yscale("log")
        steps = (1, 2, 5) if high < 300 * low else (1,)
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def note(axes: Axes, message: str) -> None:
    """In place of a panel's contents."""
    axes.text(
        0.5,
        0.5,
        textwrap.fill(message, 36),
        transform=axes.transAxes,
        ha="center",
        va="center",
        color=GREY,
        fontsize=9,
        parse_math=False,
        usetex=False,
    )
    axes.set(xticks=[], yticks=[])


def _blank(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=150, layout="constrained")


def _draw(axes: Axes, panel: Panel) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(9)
        axis.get_offset_text().set_fontsize(8)
    title = textwrap.fill(panel.title, 34, max_lines=3, placeholder=" …")
    axes.set_title(title, fontsize=9.5, parse_math=False, usetex=False)
    panel.draw(axes)
