"""A region beside its ellipsoids, as in the paper's Figures 1 to 3."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from sps_core import SPS, Ellipsoid, Region
from sps_core.arguments.labels import parameter_array
from sps_core.arrays import FloatArray
from sps_core.regions.ellipsoid import chi_square_quantile
from sps_workflow.measured.fitting.fit import far_words
from sps_workflow.output.chart import (
    BLUE,
    GREEN,
    VERMILION,
    Chart,
    Panel,
    Places,
    key,
    note,
)
from sps_workflow.output.markup import shortened

_FILL = "#BFDCEF"
_MOST_PARAMETERS = 6  # whose pairs are drawn
_DOTS = 60  # at most, along each side of a panel
_STYLES: dict[str, dict[str, Any]] = {
    "asymptotic ellipsoid": {"color": VERMILION, "linestyle": "--", "linewidth": 1.3},
    "F ellipsoid": {"color": VERMILION, "linestyle": "--", "linewidth": 1.3},
    "inflated ellipsoid": {"color": GREEN, "linestyle": "-.", "linewidth": 1.3},
    "estimate": {"color": "black", "marker": "+", "markersize": 7, "linestyle": "none"},
    "true parameter": {"color": "black", "marker": "*", "markersize": 7, "linestyle": "none"},
    "tested point": {"color": "#AA3377", "marker": "X", "markersize": 7, "linestyle": "none"},
}


@dataclass(frozen=True)
class Scene:
    title: str
    sps: SPS
    region: Region
    ellipsoids: dict[str, Ellipsoid]
    points: dict[str, FloatArray]
    scattered: bool = False  #: a hull would join its pieces, and a mesh could pass over them


def plot_region(
    sps: SPS, region: Region | None = None, *, tested: ArrayLike | None = None, ax: Places = None
) -> Figure:
    """Plot a record's region beside its F ellipsoid.

    It is an interval, the plane, or the projections on each pair of parameters. Of more than six
    parameters it shows the bounds of each, unless `ax` has room for the pairs of the first six.

    Parameters
    ----------
    sps : SPS
        The record with its random signs.
    region : Region, optional
        Its region, which is otherwise computed.
    tested : array_like, optional
        A parameter vector to mark.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each pair of parameters.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import SPS, ArxData
    >>> from sps_workflow import report
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([0, 1], [1, -0.7], u) + lfilter([0.3], [1, -0.7], noise)
    >>> sps = SPS(ArxData(y, u, na=1, nb=1), rng=0)
    >>> report.plot_region(sps, tested=[-0.7, 1.0]).savefig("region.pdf")
    """
    ellipsoids = {"F ellipsoid": sps.data.f_ellipsoid(sps.confidence)}
    title, points = f"n = {sps.data.n}, m = {sps.m}", {"estimate": sps.data.estimate}
    if tested is not None:
        points["tested point"] = parameter_array(tested, sps.data.parameter_names).reshape(
            sps.data.d
        )
    scene = Scene(title, sps, region or sps.region(), ellipsoids, points)
    return scenes_chart([scene], ax).figure(ax)


def _apart(scene: Scene) -> list[Scene]:
    """Where far pieces are the rule, the part near the estimate gets panels of its own."""
    data = scene.sps.data
    chart = data.chart(data.max_pole, chi_square_quantile(scene.sps.confidence, data.d))
    if chart is None or (near := scene.region.near) is scene.region:
        return [scene]
    far = f"{scene.title}, {far_words(scene.region.far_share)} far out"
    ellipsoids = {name: own for name, own in scene.ellipsoids.items() if "inflated" not in name}
    return [
        dataclasses.replace(scene, title=far, ellipsoids=ellipsoids, scattered=True),
        dataclasses.replace(
            scene, title=f"{scene.title}, near part", ellipsoids=ellipsoids, region=near
        ),
    ]


def scenes_chart(scenes: Sequence[Scene], ax: Places = None) -> Chart:
    """`ax` is where it will be drawn."""
    panels, d = [], scenes[0].sps.data.d
    places = np.size(np.array(ax, dtype=object))
    as_rows = d > _MOST_PARAMETERS and places < math.comb(_MOST_PARAMETERS, 2)
    for scene in (scenes := [part for whole in scenes for part in _apart(whole)]):
        title = scene.title + (" (truncated)" if scene.region.truncated else "")
        title += " (cut at max_pole)" if scene.region.clipped else ""
        if not len(scene.region.points):
            why = "empty" if scene.region.volume == 0 else "undefined for this record"
            panels.append(Panel(title, partial(note, message=f"the region is {why}")))
        elif as_rows:
            panels.append(Panel(title, partial(_rows, scene)))
        elif d == 1:
            panels.append(Panel(title, partial(_interval, scene)))
        else:
            pairs = itertools.combinations(range(min(d, _MOST_PARAMETERS)), 2)
            panels += [Panel(title, partial(_plane, scene, list(pair))) for pair in pairs]
    levels = " or ".join(sorted({f"{100 * scene.sps.confidence:.4g}" for scene in scenes}))
    name = f"{levels} % SPS region" + (
        ", as bounds" if as_rows else ", projected (convex hull)" * (d > 2)
    )
    shown = {part for scene in scenes for part in (*scene.ellipsoids, *scene.points)}
    legend: list[Artist] = []
    if any(scene.scattered for scene in scenes) and not as_rows:
        dots = f"{levels} % SPS region, as found points"
        legend.append(key(dots, color=BLUE, marker=".", linestyle="none"))
        name = "its near part" + ", as a hull" * (d > 2) + " (no confidence region)"
    legend.append(Patch(facecolor=_FILL, edgecolor=BLUE, label=name))
    legend += [key(part, **style) for part, style in _STYLES.items() if part in shown]
    return Chart(panels, legend, shared=None, rows=d * as_rows)


def _rows(scene: Scene, axes: Axes) -> None:
    """One for each parameter, in units that make them alike."""
    data, rows = scene.sps.data, np.arange(scene.sps.data.d)
    units = np.diff(scene.region.bounds)[:, 0] / 2
    units[~(units > 0)] = 1.0

    def scaled(theta: FloatArray) -> FloatArray:
        return np.asarray((theta.T - data.estimate) / units)

    low, high = scaled(scene.region.bounds)
    axes.use_sticky_edges = False
    axes.barh(rows, high - low, 0.6, low, fc=_FILL, ec=BLUE, linewidth=0.8)
    for name, ellipsoid in scene.ellipsoids.items():
        steps = np.repeat(scaled(ellipsoid.bounds).T, 2, axis=0)
        axes.plot(steps, (rows[:, None] + [-0.5, 0.5]).ravel(), **_STYLES[name])
    for name, point in scene.points.items():
        axes.plot(scaled(point), rows, **_STYLES[name])
    each = zip(data.parameter_names, data.estimate, units, strict=True)
    labels = [f"{shortened(name)}: {value:.4g} ± {unit:.2g}" for name, value, unit in each]
    axes.set_yticks(rows, labels, parse_math=False, usetex=False)
    axes.set(xlabel="from the estimate, in those half-widths", ylim=(data.d - 0.5, -0.5))


def _interval(scene: Scene, axes: Axes) -> None:
    theta, inside = scene.region.mesh(2048)
    axes.fill_between(theta[:, 0], -0.25, 0.25, where=inside.tolist(), fc=_FILL, ec=BLUE)
    for row, (name, ellipsoid) in enumerate(scene.ellipsoids.items(), 1):
        axes.plot(ellipsoid.bounds[0], [-0.6 * row] * 2, marker="|", **_STYLES[name])
    for name, point in scene.points.items():
        axes.plot(point[0], 0, **_STYLES[name])
    axes.spines["left"].set_visible(False)
    axes.set_xlabel(scene.sps.data.parameter_names[0], parse_math=False, usetex=False)
    axes.set(yticks=[], ylim=(-1.7, 0.8))
    axes.locator_params("x", nbins=5)
    axes.ticklabel_format(axis="x", useOffset=False)


def _plane(scene: Scene, pair: list[int], axes: Axes) -> None:
    if scene.scattered:
        points = np.concatenate([scene.region.points, scene.region.extremes])[:, pair]
        cells = np.round(_DOTS * (points - points[0]) / (np.ptp(points, axis=0) + 1e-300))
        dots = points[np.unique(cells, axis=0, return_index=True)[1]]
        axes.plot(*dots.T, ".", color=BLUE, markersize=2)
    elif scene.sps.data.d == 2:
        theta, inside = scene.region.mesh(384)
        if inside.any():
            axes.contourf(*theta.T, inside.T, [0.5, 1.5], colors=_FILL)
            axes.contour(*theta.T, inside.T, [0.5], colors=BLUE, linewidths=1)
    else:
        axes.fill(*scene.region.projection(*pair).T, fc=_FILL, ec=BLUE)
    angles = np.linspace(0, math.tau, 200)
    for name, ellipsoid in scene.ellipsoids.items():
        shadow = np.linalg.qr(ellipsoid.axes[pair].T).R.T
        outline = ellipsoid.centre[pair, None] + shadow @ [np.cos(angles), np.sin(angles)]
        axes.plot(*outline, **_STYLES[name])
    for name, point in scene.points.items():
        axes.plot(*point[pair], **_STYLES[name])
    names = scene.sps.data.parameter_names
    axes.use_sticky_edges = False
    axes.set_xlabel(names[pair[0]], parse_math=False, usetex=False)
    axes.set_ylabel(names[pair[1]], parse_math=False, usetex=False)
    axes.locator_params(nbins=4)
    axes.ticklabel_format(useOffset=False)
