"""The regions of a cube's runs, computed again and drawn beside the true parameter."""

import dataclasses
import math
from collections.abc import Sequence

import xarray as xr
from matplotlib.figure import Figure

from sps_workflow.analysis import Replay, replay
from sps_workflow.analysis.points import only_point
from sps_workflow.campaign import design_of
from sps_workflow.cube.tree import AnyCube, campaign_of
from sps_workflow.errors import InputError
from sps_workflow.measured.figures.region import Scene, scenes_chart
from sps_workflow.measures.regions import nominal_level
from sps_workflow.output.chart import Chart, Places


def plot_replay(run: Replay, *, ax: Places = None) -> Figure:
    """Plot the region of a stored run, with the true parameter and the inflated ellipsoid.

    Parameters
    ----------
    run : Replay
        What `sps_workflow.replay` returned.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each pair of parameters.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import replay, report
    >>> run = replay("results/shape.zarr.zip", "laplace", n=40, m=100, replicate=7)
    >>> report.plot_replay(run).savefig("run.pdf")
    """
    return scenes_chart([_scene(run)], ax).figure(ax)


def plot_regions(
    cube: AnyCube,
    *,
    noise: str | None = None,
    sizes: Sequence[tuple[int, int]] | None = None,
    replicate: int = 0,
    allow_import: bool = False,
    ax: Places = None,
) -> Figure:
    """Plot one sample path's regions at several (n, m), computed again from the cube's campaign.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        The cube, or of a swept one a single point, as in `cube.sel(pole=0.9)`.
    noise : str, optional
        A label; by default the first that has an inflated ellipsoid.
    sizes : sequence of (int, int), optional
        The pairs (n, m); by default they run from the smallest to the largest.
    replicate : int, optional
        The sample path.
    allow_import : bool, optional
        Whether the Python functions that the campaign names may be imported.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> figure = report.plot_regions("results/shape.zarr.zip", sizes=[(40, 100), (400, 100)])
    >>> figure.savefig("regions.pdf")
    """
    return regions_chart(only_point(cube).tree, noise, sizes, replicate, allow_import, ax).figure(
        ax
    )


def regions_chart(
    cube: xr.DataTree,
    noise: str | None = None,
    sizes: Sequence[tuple[int, int]] | None = None,
    replicate: int = 0,
    allow_import: bool = False,
    ax: Places = None,
) -> Chart:
    campaign = campaign_of(cube)
    if noise is None:
        noise = min(
            cube.coords["noise"].values.tolist(),
            key=lambda label: (
                math.isnan(campaign.noise[label].true_variance()),
                not campaign.noise[label].meets().symmetric,
            ),
        )
    if sizes is None:
        n, m = (sorted(map(int, cube.coords[name].values)) for name in "nm")
        middle = m[len(m) // 2]
        sizes = sorted({(n[0], middle), (n[len(n) // 2], middle), (n[-1], m[-1])})
        sizes = sizes if design_of(campaign).d <= 2 else [(n[len(n) // 2], middle)]
    runs = [
        replay(cube, noise, size[0], size[1], replicate, allow_import=allow_import, whole=False)
        for size in sizes
    ]
    return scenes_chart([_scene(run) for run in runs], ax)


def _scene(run: Replay) -> Scene:
    if run.region is None:
        raise InputError(
            f"a region of {run.sps.data.d} parameters is too large to be found and drawn"
        )
    design = design_of(run.campaign)
    plain = run.sps.data.ellipsoid(design.confidence)
    ellipsoids = {"asymptotic ellipsoid": plain}
    if math.isfinite(margin := run.values["margin"]):
        level = nominal_level(design, run.scenario.noise) + max(margin, 0)
        ellipsoids["inflated ellipsoid"] = dataclasses.replace(plain, level=level)
    name = "tested point" if design.system.has_target else "true parameter"
    points = {
        "estimate": run.sps.data.estimate,
        name: design.target(run.scenario.noise, run.scenario.n),
    }
    return Scene(str(run.scenario), run.sps, run.region, ellipsoids, points)
