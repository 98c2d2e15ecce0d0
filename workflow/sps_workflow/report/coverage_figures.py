"""The figures of Theorem 1."""

import math

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sps_workflow.analysis.points import only_point
from sps_workflow.analysis.stored_runs import rank_counts
from sps_workflow.campaign import Scenario
from sps_workflow.cube.tree import AnyCube
from sps_workflow.output.chart import (
    GREY,
    PALE,
    Chart,
    Places,
    Style,
    key,
    note,
    series_keys,
    series_styles,
    size_axis,
)
from sps_workflow.report.coverage_axis import coverage_axis
from sps_workflow.report.panels import by_noise, share_bars
from sps_workflow.significance import band

_BAND = band(1)  # times 1 / √runs
_ELLIPSOID: Style = {
    "color": GREY,
    "marker": "x",
    "markersize": 4,
    "linestyle": "--",
    "linewidth": 1,
}
_CHI_SQUARE: Style = _ELLIPSOID | {"color": "#999999", "marker": "+", "linestyle": ":"}
_ELLIPSOIDS = {
    "f_ellipsoid_coverage": ("F ellipsoid", _ELLIPSOID),
    "ellipsoid_coverage": ("χ² ellipsoid", _CHI_SQUARE),
}
_NOMINAL: Style = {"color": "black", "linewidth": 0.6}


def plot_coverage(cube: AnyCube, *, ax: Places = None) -> Figure:
    """Plot coverage against n, with 95 % intervals, beside 1 − q/m and the F and χ² ellipsoids.

    The axis of coverage is stretched around 1 − q/m.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        The cube, or of a swept one a single point, as in `cube.sel(pole=0.9)`.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> figure = report.plot_coverage("results/higher-order.zarr.zip")
    >>> figure.savefig("coverage.pdf")
    """
    return coverage_chart(only_point(cube).tree).figure(ax)


def plot_ranks(cube: AnyCube, *, ax: Places = None) -> Figure:
    """Plot how far the rank of the true parameter is from uniform, at the largest m.

    A uniform rank keeps a whole curve inside the band with probability 0.95 or more.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        The cube, or of a swept one a single point, as in `cube.sel(pole=0.9)`.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> figure = report.plot_ranks("results/proved.zarr.zip")
    >>> figure.savefig("ranks.pdf")
    """
    return rank_chart(only_point(cube).tree).figure(ax)


def coverage_chart(cube: xr.DataTree) -> Chart:
    summary, n = cube.to_dataset(), cube.coords["n"].values
    styles = series_styles(cube.coords["m"].values.tolist())
    spread = max(2.0, n.max() / n.min()) ** (0.04 / len(styles))
    ellipsoids = {name: entry for name, entry in _ELLIPSOIDS.items() if name in summary}

    def draw(label: str, axes: Axes) -> None:
        of_noise = summary.sel(noise=label)
        if not of_noise["run_count"].any():
            return note(axes, "no run is finished")
        for nominal in set(summary["nominal"].values.tolist()):
            axes.axhline(nominal, **_NOMINAL)
        for index, (m, style) in enumerate(styles.items()):
            row = of_noise.sel(m=m)
            errors = [row["coverage"] - row["coverage_low"], row["coverage_high"] - row["coverage"]]
            apart = n * spread ** (index - (len(styles) - 1) / 2)
            axes.errorbar(apart, row["coverage"].values, np.array(errors), **style)
        # The data, and so the ellipsoid, are the same for every m.
        fullest = of_noise.isel(m=of_noise["run_count"].argmax("m"))
        defined = fullest["run_count"] - fullest["ellipsoid_undefined_count"]
        for name, (_, style) in ellipsoids.items():
            bars = share_bars(fullest[name], defined)
            axes.errorbar(
                n * spread ** (len(styles) / 2 + 0.5), fullest[name].values, bars, **style
            )
        size_axis(axes, "n", n.tolist())
        coverage_axis(axes, "y", float(summary["nominal"][-1]))
        return None

    legend = [
        *series_keys("SPS, m", styles),
        *(key(label, **style) for label, style in ellipsoids.values()),
        key("1 − q/m", **_NOMINAL),
    ]
    return Chart(by_noise(cube, draw, 1), legend)


def rank_chart(cube: xr.DataTree) -> Chart:
    """For the largest m. Scaled by √runs, one band serves every n, also in a partial cube."""
    m = int(cube["m"].max())
    styles = series_styles(cube.coords["n"].values.tolist())
    levels = np.arange(m + 1) / m

    def draw(label: str, axes: Axes) -> None:
        for n, style in styles.items():
            counts = rank_counts(cube, Scenario(label, n, m)).counts
            if runs := counts.sum():
                excess = np.cumsum([0, *counts]) / runs - levels
                axes.plot(m * levels, math.sqrt(runs) * excess, markevery=0.2, **style)
        if not axes.lines:
            return note(axes, "no run is finished")
        axes.axhspan(-_BAND, _BAND, color=PALE, zorder=0)
        # Linear around the band, so that a curve far outside it does not flatten the other panels.
        axes.set_yscale("symlog", linthresh=2, linscale=1.5)
        axes.yaxis.set_major_locator(ticker.FixedLocator([-100, -10, -2, -1, 0, 1, 2, 10, 100]))
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        axes.set(xlim=(0, m), xlabel=f"rank r of θ*, m = {m}")
        axes.set_ylabel("√runs · (share ≤ r − r/m)")
        return None

    legend = [*series_keys("n", styles), Patch(color=PALE, label="95 % band for a whole curve")]
    return Chart(by_noise(cube, draw, 1), legend)
