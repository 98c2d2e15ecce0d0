"""Coverage and the volume ratio along a sweep."""

import itertools
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sps_workflow.analysis.points import drawable, sweeps_of
from sps_workflow.cube.tree import AnyCube
from sps_workflow.errors import InputError, choices
from sps_workflow.output.chart import (
    GREY,
    Chart,
    Places,
    Style,
    key,
    note,
    series_keys,
    series_styles,
    spread_evenly,
)
from sps_workflow.report.coverage_axis import coverage_axis
from sps_workflow.report.limit_figures import HOLLOW, doubtful, doubtful_key
from sps_workflow.report.panels import choice_panel, share_bars

Figures = Literal["coverage", "f_volume_ratio", "volume_ratio"]

_LABELS = {
    "f_volume_ratio": "mean volume / F ellipsoid's",
    "volume_ratio": "mean volume ratio",
}
_MOST_MARKS = 8
_MOST_MARKERS = 30
_LEVEL: Style = {"color": "black", "linewidth": 0.6}
_TEXTBOOK: Style = {
    "marker": "x",
    "linestyle": "--",
    "linewidth": 0.8,
    "markersize": 4,
    "alpha": 0.6,
}


def plot_sweep(
    cube: AnyCube, name: str, variable: Figures = "coverage", *, ax: Places = None
) -> Figure:
    """Plot a figure along a sweep, at the largest m and with a line for each n.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        A cube with sweeps.
    name : str
        The sweep along the horizontal axis.
    variable : {"coverage", "f_volume_ratio", "volume_ratio"}, optional
        What is drawn.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise and point of the other sweeps, up to twelve.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> figure = report.plot_sweep("results/feedback.zarr.zip", "pole")
    >>> figure.savefig("poles.pdf")
    """
    return sweep_chart(drawable(cube), name, variable).figure(ax)


def panel_choices(cube: xr.DataTree, name: str) -> list[dict[str, Any]]:
    others = {other: values for other, values in sweeps_of(cube).items() if other != name}
    axes = {"noise": cube.coords["noise"].values.tolist()}
    axes |= {other: values for other, values in others.items() if other in cube.dims}
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def sweep_chart(cube: xr.DataTree, name: str, variable: Figures) -> Chart:
    """Of more than `MOST_PANELS` panels, so many are drawn, evenly spread."""
    if name not in (sweeps := [other for other in sweeps_of(cube) if other in cube.dims]):
        remedy = choices(name, sweeps) if sweeps else "it has none"
        raise InputError(f"{name} is not a sweep of this cube; {remedy}")
    if variable not in get_args(Figures):
        raise InputError(
            f'variable must be "coverage" or "volume_ratio" or "f_volume_ratio", not {variable!r}'
        )
    summary = cube.to_dataset().sortby(name).sel(m=(m := int(cube["m"].max())))
    styles = series_styles(summary["n"].values.tolist())
    theorem = 1 if variable == "coverage" else 3
    panels = [
        choice_panel(
            cube, choice, partial(_draw, summary.sel(choice), name, variable, styles), theorem
        )
        for choice in spread_evenly(panel_choices(cube, name))
    ]
    legend = series_keys(f"SPS, m = {m}, n", styles)
    if variable == "coverage":
        return Chart(
            panels, [*legend, key("F ellipsoid", color=GREY, **_TEXTBOOK), key("1 − q/m", **_LEVEL)]
        )
    return Chart(panels, [*legend, *doubtful_key(summary)], logarithmic=True)


def _draw(
    summary: xr.Dataset, name: str, variable: Figures, styles: dict[int, Style], axes: Axes
) -> None:
    if summary[variable].isnull().all():
        return note(axes, "nothing is measured here")
    x = _axis(axes, name, summary[name].values.tolist())
    numeric = summary[name].dtype.kind in "if"
    bare: Style = {"marker": ""} if len(x) > _MOST_MARKERS and numeric else {}
    bare |= {} if numeric else {"linestyle": "none"}
    places, crowded = x, "marker" in bare
    for index, (n, style) in enumerate(styles.items()):
        row, style = summary.sel(n=n), style | bare
        shift = 0.0 if crowded else 0.04 * (index / len(styles) - 0.5 + 0.5 / len(styles))
        if axes.get_xscale() == "log":  # so that the bars do not hide each other
            x = places * (places[-1] / places[0]) ** shift
        else:
            x = places + shift * np.ptp(places)
        y = row[variable].values
        if variable == "coverage":
            low, high = row["coverage_low"].values, row["coverage_high"].values
            textbook, defined = (
                row["f_ellipsoid_coverage"],
                row["run_count"] - row["ellipsoid_undefined_count"],
            )
            bars = None if crowded else share_bars(textbook, defined)
            axes.errorbar(x, textbook.values, bars, **style | _TEXTBOOK | bare)
        else:
            errors = 2 * row[f"{variable}_se"].values
            low, high = y - np.minimum(errors, 0.9 * y), y + errors
            axes.plot(x[unsure := doubtful(row).values], y[unsure], zorder=3, **styles[n] | HOLLOW)
        if crowded:
            axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
        axes.errorbar(x, y, None if crowded else np.array([y - low, high - y]), **style)
    axes.axhline(float(summary["nominal"]) if variable == "coverage" else 1.0, **_LEVEL)
    if variable == "coverage":
        coverage_axis(axes, "y", float(summary["nominal"]))
    else:
        axes.set_ylabel(_LABELS[variable])
    return None


def _axis(axes: Axes, name: str, values: list[Any]) -> Any:
    """Where the values go. Few that would crowd together, as 0.9, 0.99 and 0.999 do, go evenly."""
    axes.set_xlabel(name, parse_math=False)
    if not isinstance(values[0], str) and np.isfinite(x := np.array(values, dtype=float)).all():
        if x[0] > 0 and x[-1] > 30 * x[0] and np.median(x) < x[-1] / 4:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(ticker.NullLocator())
            return x
        if not 1 < len(x) <= _MOST_MARKS or np.diff(x).min() > 0.1 * np.ptp(x):
            whole = all(isinstance(value, int) for value in values)
            axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=whole))
            return x
    step = -(-len(values) // _MOST_MARKS)
    labels = [str(value)[:16].removesuffix(".0") for value in values[::step]]
    slanted: Style = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 30 else {}
    axes.set_xticks(range(0, len(values), step), labels, parse_math=False, **slanted)
    axes.set_xlim(-0.5, len(values) - 0.5)
    return np.arange(len(values))
