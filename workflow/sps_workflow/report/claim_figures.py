"""The figures of a user's own claims and statistics. Each kind of claim sketches its own."""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sps_workflow.analysis.claims.conditions import unmet
from sps_workflow.analysis.points import PlainCube, drawable, held_cubes, sweeps_of
from sps_workflow.analysis.samples import Samples
from sps_workflow.analysis.stored_runs import labels_of
from sps_workflow.campaign.scenario import describe
from sps_workflow.cube.tree import AnyCube, Claims, with_claims
from sps_workflow.errors import InputError, choices
from sps_workflow.output.chart import (
    PALE,
    Chart,
    Panel,
    Places,
    Style,
    key,
    note,
    series_styles,
    size_axis,
    spread_evenly,
)
from sps_workflow.output.markup import shortened
from sps_workflow.statements.statement import Curve, Sample, Sketch, defined, quantiles

_CLAIMED: Style = {"color": "black", "linestyle": "--", "linewidth": 1.2}
_MOST_MARKED = 30  # points of a curve


def plot_claim(cube: AnyCube, label: str, *, claims: Claims = None, ax: Places = None) -> Figure:
    """Plot what the runs say of one of your claims, at the largest m.

    A bound has the value's quantiles against n, a law the distribution function in its band, and a
    rate the median beside the claimed slope.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        The cube.
    label : str
        The claim's label.
    claims : path or mapping, optional
        Claims in place of the campaign's own, as `verify` takes them.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise and point.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> root_n = {"kind": "rate", "value": "radius", "exponent": -0.5}
    >>> figure = report.plot_claim("results/shape.zarr.zip", "root_n", claims={"root_n": root_n})
    >>> figure.savefig("rate.pdf")
    """
    return claim_chart(drawable(with_claims(cube, claims)), label).figure(ax)


def plot_statistic(cube: AnyCube, label: str, *, ax: Places = None) -> Figure:
    """Plot a statistic's mean, median and spread against n, at the largest m.

    With a single n, they stand against the first sweep.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        The cube.
    label : str
        The statistic's label, or else a region's `radius`, `volume` or `extent`.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise and point.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> report.plot_statistic("results/shape.zarr.zip", "radius").savefig("radius.pdf")
    """
    return statistic_chart(drawable(cube), label).figure(ax)


def claim_chart(cube: xr.DataTree, label: str) -> Chart:
    cubes = held_cubes(cube)
    if not (table := cubes[0].design.claims.get(label)):
        known = cubes[0].design.claims
        remedy = choices(label, known) if known else "it has none"
        raise InputError(f"{label} is no claim of this campaign; {remedy}")
    sketches = []
    for own, noise in spread_evenly(list(itertools.product(cubes, cubes[0].design.noise))):
        sketch = table.sketch(_sample(own, noise, [*table.reads().values()]))
        is_outside = bool(unmet(own.design, noise, table.when, numbered=False))
        sketches.append((_title(noise, own.point, own), sketch, is_outside))
    return _chart(sketches)


def statistic_chart(cube: xr.DataTree, label: str) -> Chart:
    design = (cubes := held_cubes(cube))[0].design
    held = [
        k for k in design.values if k not in design.statistics or k in labels_of(cube, "statistic")
    ]
    if label not in held:
        remedy = choices(label, held) if held else "it has none"
        raise InputError(f"{label} is no statistic of this cube; {remedy}")
    swept = [name for name, values in sweeps_of(cube).items() if len(values) > 1]
    along = swept[0] if swept and len(design.n) == 1 else "n"
    lines: dict[tuple[str, str], list[PlainCube]] = {}
    for own in cubes:
        for noise in design.noise:
            rest = [item for item in own.point if item[0] != along]
            lines.setdefault((noise, _title(noise, rest, own)), []).append(own)
    sketches = []
    for (noise, title), line in spread_evenly(list(lines.items())):
        rows = [row for own in line for row in _sample(own, noise, [label]).values[label]]
        x = sorted(design.n) if along == "n" else [dict(own.point)[along] for own in line]
        low, median, high = np.transpose([quantiles(row, [0.05, 0.5, 0.95]) for row in rows])
        with np.errstate(all="ignore"):
            mean = [np.sum(own) / np.float64(len(own)) for own in map(defined, rows)]
        curves = [Curve("median, and 5 to 95 %", x, median, np.array([low, high]))]
        sketch = Sketch([*curves, Curve("mean", x, mean)], label, along, is_logarithmic=True)
        sketches.append((title, sketch, False))
    return _chart(sketches)


def _sample(cube: PlainCube, noise: str, names: Sequence[str]) -> Sample:
    return Samples(cube, noise, max(cube.design.m)).of(names)[0]


def _title(noise: str, point: Sequence[tuple[str, object]], cube: PlainCube) -> str:
    drawn = [("m", max(cube.design.m))] * (len(cube.design.m) > 1)
    return ", ".join(filter(None, [noise, describe([*point, *drawn])]))


def _chart(sketches: Sequence[tuple[str, Sketch, bool]]) -> Chart:
    """From each panel's title and sketch, and whether the claim's conditions fail there."""
    curves = {curve.label: curve for _, sketch, _ in sketches for curve in sketch.curves}
    styles = series_styles([label for label, own in curves.items() if not own.is_claimed])
    for label, curve in curves.items():
        marker = {"marker": "none"} if len(curve.x) > _MOST_MARKED else {}
        single = {"marker": "_", "markersize": 20} if len(curve.x) == 1 else {}
        styles[label] = _CLAIMED | single if curve.is_claimed else styles[label] | marker
    panels = [
        Panel(title, partial(_draw, own, styles), outside) for title, own, outside in sketches
    ]
    legend = [key(label, **styles[label]) for label in curves]
    if any((np.abs(own.y) >= 1e300).any() for _, sketch, _ in sketches for own in sketch.curves):
        legend.append(key("infinite", color="black", marker="^", linestyle="none"))
    is_logarithmic = sketches[0][1].is_logarithmic
    return Chart(
        panels, legend, logarithmic=is_logarithmic, outside="outside the claim's conditions"
    )


def _draw(sketch: Sketch, styles: dict[str, Style], axes: Axes) -> None:
    def shown(values: object) -> np.ndarray:
        return np.where(np.abs(array := np.asarray(values, float)) < 1e300, array, np.nan)

    if all(np.isnan(own.y).all() for own in sketch.curves if not own.is_claimed):
        return note(axes, "there is no value to draw")
    is_text = isinstance((first := sketch.curves[0].x)[0], str) or not np.isfinite(first).all()
    for curve in sketch.curves:
        x, style = range(len(curve.x)) if is_text else curve.x, styles[curve.label]
        if curve.interval is not None:
            fill = {"color": PALE} if curve.is_claimed else {"color": style["color"], "alpha": 0.2}
            if len(x) > 1:
                axes.fill_between(x, *shown(curve.interval), linewidth=0, **fill)
            else:
                axes.vlines(x, *shown(curve.interval), linewidth=6, **fill)
        axes.plot(x, shown(curve.y), **style)
        for sign, height, marker in ((1, 0.97, "^"), (-1, 0.03, "v")):
            if len(beyond := np.array(x)[sign * np.asarray(curve.y, float) >= 1e300]):
                edge: Style = {
                    "marker": marker,
                    "markersize": 7,
                    "linestyle": "none",
                    "scaley": False,
                }
                axes.plot(
                    beyond,
                    0 * beyond + height,
                    transform=axes.get_xaxis_transform(),
                    **style | edge,
                )
    if sketch.x_label == "n":
        size_axis(axes, "n", list(first))
    else:
        axes.set_xlabel(shortened(sketch.x_label, 44), parse_math=False, usetex=False)
    if is_text:
        labels = [shortened(str(value)) for value in first]
        axes.set_xticks(range(len(first)), labels, parse_math=False, usetex=False)
    axes.set_ylabel(shortened(sketch.y_label, 40), parse_math=False, usetex=False)
    return None
