"""Small multiples, as one figure or as the tiles of a page, with the styles of their lines."""

import contextlib
import io
import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar, cast

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sps_workflow.errors import InputError

Style = dict[str, Any]  #: Matplotlib's keywords for a line

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
BLUE, VERMILION, GREEN = _COLOURS[:3]
GREY, PALE = "#444444", "#DDDDDD"

_MARKERS = "osD^vPX*"
_PANEL = 3.3, 2.6  # inches
_ONLY_TILE = 4.6, 2.9  # on a page it is shown larger, and on a phone it is still legible
_LEGEND_ROW, _TEXT_ROW, _NOTE_ROW = 0.24, 0.17, 0.145
_NOTE_LETTERS = 16  # in an inch
_MOST_KEYS = 12
MOST_PANELS = 12

T = TypeVar("T")


#: One Axes for each panel of a figure.
Places = Axes | Iterable[Axes] | None


class Drawing(Figure):
    """A figure that shows itself in a notebook, although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=100)
        return content.getvalue()


class Panel(NamedTuple):
    title: str  #: may hold users' text
    draw: Callable[[Axes], None]
    outside: bool = False  #: the theorem's assumptions do not hold here


@dataclass(frozen=True)
class Chart:
    panels: Sequence[Panel]
    legend: Sequence[Artist]
    shared: Literal["x", "y"] | None = "y"  #: the axis along which the panels are compared
    logarithmic: bool = False  #: the y axis, if it spans enough
    columns: int = 0  #: of panels on a page, if that matters
    rows: int = 0  #: of text that a panel must have room for
    stretch: float = 1.0  #: of a panel's width on a page
    outside: str = "outside the assumptions"  #: what a grey panel says
    notes: Sequence[str] = ()  #: what the labels mean, for a figure that stands alone

    def _size(self, usual: tuple[float, float]) -> tuple[float, float]:
        return usual[0], max(usual[1], 0.9 + _TEXT_ROW * self.rows)

    def figure(self, ax: Places = None) -> Figure:
        """All panels on one page below their legend, or in the given Axes."""
        count = len(self.panels)
        if ax is not None:
            places = list(np.ravel(np.array(ax, dtype=object)))
            if len(places) != count:
                raise InputError(
                    f"this figure has {count} panels, and ax has {len(places)}; give an Axes for "
                    'each, or select fewer first, as in cube.sel(noise="laplace")'
                )
            self._draw(places)
            if not places[0].get_legend():
                self._add_legend(places[0], "best", 1, 8)
            return cast(Figure, places[0].figure.figure)
        columns = self.columns or (2 if count == 4 else min(count, 3 if count <= 9 else 4))
        rows, scale = math.ceil(count / columns), 1.6 if count == 1 else 1.0
        keys = max(2, round(1.4 * columns))
        legend_height = _LEGEND_ROW * math.ceil(len(self.legend) / keys)
        width = scale * self.stretch * _PANEL[0] * columns
        letters = int(_NOTE_LETTERS * width)
        notes = [
            line
            for text in self.notes
            for line in textwrap.wrap(text, letters, subsequent_indent="    ", max_lines=3)
        ]
        height = scale * self._size(_PANEL)[1] * rows + legend_height + _NOTE_ROW * len(notes)
        figure = _blank(width, height)
        if notes:
            style: Style = {"ha": "left", "fontsize": 8, "color": GREY, "linespacing": 1.3}
            figure.supxlabel("\n".join(notes), x=0.01, parse_math=False, usetex=False, **style)
        self._draw([figure.add_subplot(rows, columns, index + 1) for index in range(count)])
        self._add_legend(figure, "outside upper center", keys)
        return figure

    def tiles(self) -> Iterator[tuple[str, Figure]]:
        """The legend, and then each panel, as a figure of its own, for a page that reflows."""
        if self.legend:
            longest = max(len(str(entry.get_label())) for entry in self.legend)
            columns = 2 if longest <= 20 else 1
            figure = _blank(_PANEL[0], 0.2 * (math.ceil(len(self.legend) / columns) + 0.7))
            self._add_legend(figure, "center left", columns)
            yield "Legend: " + "; ".join(str(entry.get_label()) for entry in self.legend), figure
        size = self._size(_ONLY_TILE if len(self.panels) == 1 else _PANEL)
        figures = [_blank(*size) for _ in self.panels]
        self._draw([figure.add_subplot() for figure in figures])
        yield from zip((panel.title for panel in self.panels), figures, strict=True)

    def _draw(self, places: list[Axes]) -> None:
        for axes, panel in zip(places, self.panels, strict=True):
            _draw(axes, panel, self.outside)
        filled = [axes for axes in places if axes.has_data()]
        for axes in filled[1:] if self.shared else ():
            filled[0].update_datalim(axes.dataLim, self.shared == "x", self.shared == "y")
            with contextlib.suppress(ValueError):  # the user has shared it with another already
                (axes.sharex if self.shared == "x" else axes.sharey)(filled[0])
        if filled and self.logarithmic:
            _logarithmic(filled[0])
        if filled and self.shared:
            filled[0].autoscale(axis=self.shared)

    def _add_legend(self, owner: Figure | Axes, place: Any, columns: int, size: int = 9) -> None:
        if self.legend:
            blank = [""] * len(self.legend)  # Matplotlib would hide a label that starts with _
            style: Style = {"loc": place, "ncols": columns, "frameon": False, "fontsize": size}
            texts = owner.legend(self.legend, blank, columnspacing=1.2, **style).get_texts()
            for text, entry in zip(texts, self.legend, strict=True):
                text.set(text=str(entry.get_label()), parse_math=False, usetex=False)


def series_styles(values: Sequence[T]) -> dict[T, Style]:
    """A colour and a marker for each value, so that a figure also reads in grey."""
    count = len(values)
    colours = _COLOURS if count <= 8 else colormaps["viridis"](np.linspace(0, 0.85, count))
    return {
        value: {"color": colours[i], "marker": _MARKERS[i % 8], "markersize": 3.5, "linewidth": 1.2}
        for i, value in enumerate(values)
    }


def label_styles(labels: Sequence[str]) -> dict[str, Style]:
    """For things in no order. Sixteen differ in marker and fill alone, and so also in grey."""
    styles = {}
    for i, label in enumerate(labels):
        turn, own = divmod(i, 8)
        styles[label] = series_styles(range(8))[own] | {
            "linestyle": ("-", "--", ":", "-.")[turn % 4]
        }
        styles[label] |= {"fillstyle": ("full", "none", "left", "top")[turn % 4], "markersize": 4.5}
    return styles


def spread_evenly(panels: Sequence[T], most: int = MOST_PANELS) -> list[T]:
    return [panels[i] for i in np.unique(np.linspace(0, len(panels) - 1, most).round().astype(int))]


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


def _logarithmic(axes: Axes) -> None:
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
    return Drawing((width, height), dpi=150, layout="constrained")


def _draw(axes: Axes, panel: Panel, outside: str) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(9)
        axis.get_offset_text().set_fontsize(8)
    whole = panel.title.replace(" = ", "\0=\0")  # a name stays on the line of its value
    lines = textwrap.fill(whole, 34, max_lines=3, placeholder=" …", break_on_hyphens=False)
    title = lines.replace("\0", " ")
    axes.set_title(title, fontsize=9.5, parse_math=False, usetex=False)
    if panel.outside:
        axes.set_facecolor("#F2F2F2")
        axes.set_title(title, fontsize=9.5, pad=15, parse_math=False, usetex=False)
        place: Style = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "center"}
        axes.annotate(outside, (0.5, 1), (0, 4), color=GREY, fontsize=8, **place)
    panel.draw(axes)
