"""The figures of Theorems 2 and 3."""

from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sps_workflow.analysis.claims.shape import limit_inflation
from sps_workflow.analysis.points import only_point
from sps_workflow.analysis.stored_runs import region_table
from sps_workflow.campaign import design_of
from sps_workflow.cube.tree import AnyCube, campaign_of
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
from sps_workflow.report.panels import by_noise

Size = Literal["n", "m"]
Ellipsoids = Literal["asymptotic", "f"]

#: For each choice, the variables that are drawn, with the words and the line of each.
_RATIOS = {
    "asymptotic": {
        "volume_ratio": ("to the asymptotic ellipsoid", "-"),
        "inflated_ratio": ("to the inflated ellipsoid", "--"),
    },
    "f": {"f_volume_ratio": ("ratio to the F ellipsoid", "-")},
}

_GUIDE: Style = {"color": "black", "linestyle": ":", "linewidth": 1}
HOLLOW: Style = {"markerfacecolor": "white", "linestyle": "none", "markersize": 6}
_TRUNCATED = "outsized or truncated regions"


def plot_radius(cube: AnyCube, *, ax: Places = None) -> Figure:
    """Plot the median distance from the true parameter to the far edge of the region, against n.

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
    >>> figure = report.plot_radius("results/shape.zarr.zip")
    >>> figure.savefig("radius.pdf")
    """
    return radius_chart(only_point(cube).tree).figure(ax)


def plot_inflation(cube: AnyCube, against: Size = "n", *, ax: Places = None) -> Figure:
    """Plot the mean inflation, with its limit as n grows at fixed m.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        The cube, or of a swept one a single point, as in `cube.sel(pole=0.9)`.
    against : {"n", "m"}, optional
        The size along the horizontal axis. The other gets a line for each of its values.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise that has an inflation.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> figure = report.plot_inflation("results/shape.zarr.zip", "m")
    >>> figure.savefig("inflation.pdf")
    """
    return inflation_chart(only_point(cube).tree, against).figure(ax)


def plot_volume(
    cube: AnyCube, against: Size = "n", *, ellipsoid: Ellipsoids = "asymptotic", ax: Places = None
) -> Figure:
    """Plot the mean ratio of the region's volume to that of an ellipsoid.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        The cube, or of a swept one a single point, as in `cube.sel(pole=0.9)`.
    against : {"n", "m"}, optional
        The size along the horizontal axis. The other gets a line for each of its values.
    ellipsoid : {"asymptotic", "f"}, optional
        Theorem 3's plain and inflated ellipsoids, or the textbook's F ellipsoid.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> figure = report.plot_volume("results/shape.zarr.zip", ellipsoid="f")
    >>> figure.savefig("price.pdf")
    """
    return volume_chart(only_point(cube).tree, against, ellipsoid).figure(ax)


def radius_chart(cube: xr.DataTree) -> Chart:
    summary, n = cube.to_dataset(), cube.coords["n"].values
    styles = series_styles(cube.coords["m"].values.tolist())

    def draw(label: str, axes: Axes) -> None:
        medians = summary["radius_median"].sel(noise=label)
        if medians.isnull().all():
            return note(axes, "no region is measured")
        for m, style in styles.items():
            _series(axes, summary.sel(noise=label, m=m), "radius_median", "n", style)
        radius = region_table(cube, label, max(styles), ["radius"]).values["radius"]
        known = ~np.isnan(radius).all(axis=1)
        if known.any():
            low, high = np.nanquantile(radius[known], [0.05, 0.95], axis=1)
            axes.fill_between(n[known], low, high, color=PALE, zorder=0)
            last = np.flatnonzero(known)[-1]
            axes.plot(n, medians.values[last, -1] * np.sqrt(n[last] / n), **_GUIDE)
        size_axis(axes, "n", n.tolist())
        axes.set_ylabel("median radius")
        return None

    legend = [
        *series_keys("m", styles),
        Patch(color=PALE, label=f"middle 90 % at m = {max(styles)}"),
        key("slope −1/2", **_GUIDE),
        *doubtful_key(summary),
    ]
    return Chart(by_noise(cube, draw, 2), legend, logarithmic=True)


def inflation_chart(cube: xr.DataTree, against: Size) -> Chart:
    summary, design = cube.to_dataset(), design_of(campaign_of(cube))
    other, styles = _other_size(cube, against)
    limits = {
        m: limit_inflation(design.d, m, design.q(m), design.confidence)
        for m in cube.coords["m"].values.tolist()
    }

    defined = [label for label in sorted(design.noise) if design.variance(label) > 0]

    def draw(label: str, axes: Axes) -> None:
        if label not in defined:
            return note(axes, "undefined: the noise is not i.i.d. with a known variance")
        if summary["inflation_mean"].sel(noise=label).isnull().all():
            return note(axes, "no whole region is measured")
        for value, style in styles.items():
            row = summary.sel({"noise": label, other: value})
            _series(axes, row, "inflation_mean", against, style)
            if other == "m":
                axes.axhline(limits[value], **_GUIDE | {"color": style["color"]})
        if against == "m":
            axes.plot(list(limits), list(limits.values()), marker="_", zorder=3, **_GUIDE)
        size_axis(axes, against, cube.coords[against].values.tolist())
        axes.set_ylabel("mean inflation, extent / μσ²")
        return None

    legend = [*series_keys(other, styles), key("limit law", **_GUIDE), *doubtful_key(summary)]
    return Chart(by_noise(cube, draw, 3, defined), legend, logarithmic=True)


def volume_chart(cube: xr.DataTree, against: Size, ellipsoid: Ellipsoids = "asymptotic") -> Chart:
    if ellipsoid not in _RATIOS:
        raise ValueError(f'ellipsoid must be "asymptotic" or "f", not {ellipsoid!r}')
    summary, ratios = cube.to_dataset(), _RATIOS[ellipsoid]
    other, styles = _other_size(cube, against)

    def draw(label: str, axes: Axes) -> None:
        if summary["volume_ratio"].sel(noise=label).isnull().all():
            return note(axes, "no whole region is measured")
        if (first := next(iter(ratios))) not in summary or summary[first].isnull().all():
            return note(axes, "run the campaign again to add this ratio")
        for value, style in styles.items():
            row = summary.sel({"noise": label, other: value})
            for name, (_, line) in ratios.items():
                _series(axes, row, name, against, style | {"linestyle": line})
        axes.axhline(1, **_GUIDE)
        size_axis(axes, against, cube.coords[against].values.tolist())
        uncut = "uncut_count" not in summary or summary["uncut_count"].sel(noise=label).any()
        axes.set_ylabel("mean volume ratio" + ", uncut" * bool(uncut))
        return None

    legend = [
        *series_keys(other, styles),
        *(key(words, color=GREY, linestyle=line) for words, line in ratios.values()),
        *doubtful_key(summary),
    ]
    return Chart(by_noise(cube, draw, 3), legend, logarithmic=True)


def _other_size(cube: xr.DataTree, against: Size) -> tuple[str, dict[int, Style]]:
    if against not in ("n", "m"):
        raise ValueError(f'against must be "n" or "m", not {against!r}')
    other = "m" if against == "n" else "n"
    return other, series_styles(cube.coords[other].values.tolist())


def _series(axes: Axes, row: xr.Dataset, name: str, against: Size, style: Style) -> None:
    """With bars of two standard errors where the cube has them."""
    x, y = row[against].values, row[name].values
    errors = 2 * row[f"{name}_se"].values if f"{name}_se" in row else np.nan
    bars = np.broadcast_arrays(np.minimum(errors, 0.9 * y), errors)  # an axis may be logarithmic
    axes.errorbar(x, y, np.array(bars), **style)
    unsure = doubtful(row).values
    axes.plot(x[unsure], y[unsure], zorder=3, **style | HOLLOW)


def doubtful(summary: xr.Dataset) -> xr.DataArray:
    return (summary["truncated_share"] > 0.05) | (summary.get("wild_count", 0) > 0)


def doubtful_key(summary: xr.Dataset) -> list[Any]:
    return [key(_TRUNCATED, color=GREY, marker="o", **HOLLOW)] if doubtful(summary).any() else []
