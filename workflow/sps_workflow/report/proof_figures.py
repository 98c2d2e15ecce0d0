"""What the search saw of the regions, against what is proved."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sps_core.regions.ellipsoid import chi_square_quantile
from sps_workflow.analysis.points import only_point
from sps_workflow.analysis.stored_runs import region_table
from sps_workflow.campaign import design_of
from sps_workflow.cube.tree import AnyCube, campaign_of
from sps_workflow.errors import InputError
from sps_workflow.output.chart import (
    GREY,
    Chart,
    Places,
    Style,
    key,
    note,
    series_keys,
    series_styles,
)
from sps_workflow.report.panels import by_noise

_EQUAL: Style = {"color": "black", "linewidth": 0.6}
_MOST_DOTS = 300  # for each n


def plot_proofs(cube: AnyCube, *, ax: Places = None) -> Figure:
    """Plot each region's proved extent over the search's, at the largest m.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        A cube with a `[proof]` table, at one point of any sweeps.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> figure = report.plot_proofs("results/proved.zarr.zip")
    >>> figure.savefig("proofs.pdf")
    """
    return proofs_chart(only_point(cube).tree).figure(ax)


def proofs_chart(cube: xr.DataTree) -> Chart:
    if "proofs" not in cube.children:
        raise InputError("this figure needs a campaign with a [proof] table")
    campaign, m = campaign_of(cube), int(cube["m"].max())
    styles: dict[int, Style] = {
        n: style | {"linestyle": "none", "markersize": 2.5}
        for n, style in series_styles(cube.coords["n"].values.tolist()).items()
    }

    def draw(label: str, axes: Axes) -> None:
        table = region_table(cube, label, m, ["proved_extent", "searched_extent"], "proofs")
        level = chi_square_quantile(campaign.confidence, design_of(campaign).d)
        level *= design_of(campaign).variance(label)
        with np.errstate(all="ignore"):
            searched = table.values["searched_extent"]
            ratios = table.values["proved_extent"] / searched
        if not np.isfinite(ratios).any():
            return note(axes, "no region has a proved bound")
        for row, n in enumerate(table.n.tolist()):
            x = searched[row] / (level if level > 0 else 1.0)
            axes.plot(x[:_MOST_DOTS], ratios[row, :_MOST_DOTS], alpha=0.7, **styles[n])
        axes.axhline(1, **_EQUAL)
        if 0 < 8 * axes.dataLim.x0 < axes.dataLim.x1:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
        if unproved := int(np.sum(table.done & np.isinf(table.values["proved_extent"]))):
            place: Style = {"transform": axes.transAxes, "va": "top", "color": GREY, "fontsize": 8}
            axes.text(0.03, 0.98, f"{unproved:,} of {table.done.sum():,} unproved", **place)
        axes.set_xlabel("searched inflation" if level > 0 else "searched extent")
        axes.set_ylabel("proved extent / searched extent")
        return None

    legend = [*series_keys(f"m = {m}, n", styles), key("equal", **_EQUAL)]
    panels = [panel._replace(outside=False) for panel in by_noise(cube, draw, 3)]  # they need none
    return Chart(panels, legend, logarithmic=True)
