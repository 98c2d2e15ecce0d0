"""The methods on trial: their coverage, and their power with the coverage beside it."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sps_core.arrays import BoolArray, FloatArray
from sps_workflow.analysis import query
from sps_workflow.analysis.claims.conditions import promise_on_trial
from sps_workflow.analysis.points import drawable, points_of, sweeps_of
from sps_workflow.analysis.stored_runs import labels_of
from sps_workflow.campaign import design_of
from sps_workflow.cube.tree import AnyCube, campaign_of
from sps_workflow.errors import InputError
from sps_workflow.output.chart import (
    GREY,
    MOST_PANELS,
    Chart,
    Panel,
    Places,
    Style,
    key,
    label_styles,
    note,
    series_styles,
    spread_evenly,
)
from sps_workflow.output.markup import shortened
from sps_workflow.report.coverage_axis import coverage_axis
from sps_workflow.report.equation import method_title, noise_title
from sps_workflow.report.limit_figures import HOLLOW
from sps_workflow.report.panels import choice_panel, designs_of_choice

_FEW = 0.05
_MOST_OFFSETS = 4
_MOST_CURVES = 5  # more methods than this get a row each
_LEVEL: Style = {"color": "black", "linewidth": 0.6}
_RING: Style = {"color": GREY, "marker": "o", "fillstyle": "none", "markersize": 11, "ls": "none"}
_NO_CLAIM: Style = HOLLOW | {"markersize": 4.5}
_VOLUME = "volume over that of SPS"
_WITH_COVERAGE = "method and its coverage"
_FAILED = "some runs failed or are pending"
_ASTERISK: Style = {"color": "black", "marker": (5, 2, 0), "linestyle": "none", "markersize": 5}
_BESIDE: Style = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "borderaxespad": 0}
_BESIDE |= {"title": "covers", "title_fontsize": 7.5, "fontsize": 7, "handlelength": 1.2}
_BESIDE |= {"frameon": False}
_LIMIT: Style = {"color": "black", "linestyle": ":", "linewidth": 1.3, "zorder": 3}


def plot_methods(cube: AnyCube, *, ax: Places = None) -> Figure:
    """Plot each method's coverage with its 95 % interval, at the largest m.

    A marker is hollow where no claim of its method applies.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        A cube with methods.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise and point of the sweeps, up to twelve.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> figure = report.plot_methods("results/feedback.zarr.zip")
    >>> figure.savefig("methods.pdf")
    """
    return coverage_chart(drawable(cube)).figure(ax)


def plot_power(
    cube: AnyCube,
    against: str | None = None,
    *,
    adjusted: bool = False,
    allow_import: bool = False,
    ax: Places = None,
) -> Figure:
    """Plot each method's power against the offset, at the largest m.

    More than five methods get a row each, with a marker for each of up to four offsets.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        A cube with a `[power]` table.
    against : str, optional
        The label of a method, whose power is subtracted from the others'.
    adjusted : bool, optional
        Whether to draw each method's adjusted power instead, on a row of its own.
    allow_import : bool, optional
        Whether the Python functions that the campaign names may be imported.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise, n and point of the sweeps, up to twelve.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> figure = report.plot_power("results/field.zarr.zip", adjusted=True)
    >>> figure.savefig("power.pdf")
    """
    if adjusted and against:
        raise InputError("give against or adjusted, not both")
    if adjusted:
        return adjusted_chart(drawable(cube)).figure(ax)
    return power_chart(drawable(cube), against, allow_import).figure(ax)


def plot_method_sizes(cube: AnyCube, *, ax: Places = None) -> Figure:
    """Plot each method's volume over that of SPS against its coverage, at the largest m.

    More than five methods get a row each, with the coverage beside the label.

    Parameters
    ----------
    cube : xarray.DataTree, path or URL
        A cube with `methods.regions`.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each noise, n and point of the sweeps, up to twelve.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from sps_workflow import report
    >>> figure = report.plot_method_sizes("results/field.zarr.zip")
    >>> figure.savefig("sizes.pdf")
    """
    return size_chart(drawable(cube)).figure(ax)


def size_chart(cube: xr.DataTree) -> Chart:
    if "method_regions" not in cube.children:
        raise InputError("this figure needs a campaign with methods.regions")
    labels, summary = _labels(cube), cube.to_dataset().sel(m=int(cube["m"].max()))
    styles: dict[str, Style] = {
        label: own | {"linestyle": "none"} for label, own in label_styles(labels).items()
    }
    partly = summary["method_truncated_share"] + summary["method_empty_share"] > _FEW

    ratio, error = summary["method_volume_ratio"], summary["method_volume_ratio_se"]
    volumes = [ratio * np.exp(sign * np.minimum(2 * error / ratio, 50)) for sign in (0, -1, 1)]
    coverages = [summary[f"method_coverage{end}"] for end in ("", "_low", "_high")]

    def points(choice: dict[str, Any], axes: Axes) -> None:
        axes.axvline(float(summary["nominal"]), **_LEVEL)
        axes.axhline(1, **_LEVEL)
        for label, style in styles.items():
            at = choice | {"method": label}
            x, left, right, y, low, high = (own.sel(at).item() for own in coverages + volumes)
            axes.errorbar([x], [y], [[y - low], [high - y]], [[x - left], [right - x]], **style)
            if partly.sel(at):
                axes.plot([x], [y], **_RING)
        coverage_axis(axes, "x", float(summary["nominal"]))
        axes.set_ylabel(_VOLUME)

    def rows(choice: dict[str, Any], axes: Axes) -> None:
        shares, ringed = coverages[0].sel(choice).values, partly.sel(choice).values
        names = [f"{shortened(k)} {_share(own)}" for k, own in zip(labels, shares, strict=True)]
        ends = [own.sel(choice).values[None] for own in volumes]
        axes.axvline(1, **_LEVEL)
        heights = _draw_rows(axes, names, list(series_styles([0]).values()), *ends)
        axes.plot(ends[0][0, ringed], heights[0, ringed], **_RING)
        axes.set(xscale="log", xlabel=_VOLUME, ylabel=_WITH_COVERAGE)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.LogFormatter(minor_thresholds=(1, 0.4)))

    def draw(choice: dict[str, Any], axes: Axes) -> None:
        if ratio.sel(choice).isnull().all():
            return note(axes, "no whole region is measured")
        return (rows if is_crowded else points)(choice, axes)

    is_crowded = len(labels) > _MOST_CURVES
    legend = [key(shortened(label, 40), **style) for label, style in styles.items()]
    remarks = [key("over 5 % truncated or empty", **_RING)] * bool(partly.any())
    panels = [choice_panel(cube, c, partial(draw, c), 1) for c in _choices(cube, ["noise", "n"])]
    if is_crowded:
        return _chart(cube, panels, remarks, shared="x", rows=len(labels))
    return _chart(cube, panels, legend + remarks, logarithmic=True)


def _share(share: float) -> str:
    return "–" if np.isnan(share) else f"{share:.3f}"


def coverage_chart(cube: xr.DataTree) -> Chart:
    """A row for each method, so that any number of them can be told apart."""
    labels, m = _labels(cube), int(cube["m"].max())
    summary, styles = cube.to_dataset().sel(m=m), series_styles(cube.coords["n"].values.tolist())

    names, remarks = _row_names(cube, summary)

    def draw(choice: dict[str, Any], axes: Axes) -> None:
        own = summary.sel(choice)
        if not own["method_count"].any():
            return note(axes, "no run is finished")
        axes.axvline(float(summary["nominal"]), **_LEVEL)
        ends = [
            own[f"method_coverage{end}"].transpose("n", "method").values
            for end in ("", "_low", "_high")
        ]
        heights = _draw_rows(axes, names, list(styles.values()), *ends)
        bare = ~_promises(cube, choice)
        for style, x, y in zip(styles.values(), ends[0], heights, strict=True):
            axes.plot(x[bare], y[bare], zorder=3, **style | _NO_CLAIM)
        coverage_axis(axes, "x", float(summary["nominal"]))
        return None

    panels = [choice_panel(cube, c, partial(draw, c), 1) for c in _choices(cube, ["noise"])]
    legend = [key(f"n = {n}, m = {m}", **s | {"linestyle": "none"}) for n, s in styles.items()]
    bare = key("no guarantee here", color=GREY, marker="o", **_NO_CLAIM)
    keys = [*legend[:12], bare, key("1 − q/m", **_LEVEL), *remarks]
    return _chart(cube, panels, keys, shared="x", rows=len(labels))


def adjusted_chart(cube: xr.DataTree) -> Chart:
    labels, summary = _labels(cube), cube.to_dataset().sel(m=int(cube["m"].max()))
    if not (offsets := [offset for offset in cube.coords["offset"].values.tolist() if offset]):
        raise InputError("this figure needs a campaign with a [power] table")
    names, remarks = _row_names(cube, summary)
    offsets = spread_evenly(offsets, _MOST_OFFSETS)
    styles, power_table = _offset_styles(offsets), campaign_of(cube).power

    def draw(choice: dict[str, Any], axes: Axes) -> None:
        own = summary.sel(choice | {"offset": offsets}).transpose("offset", "method", ...)
        power, error = own["adjusted_power"].values, 2 * own["adjusted_power_se"].values
        if np.isnan(power).all():
            is_run = own["power"].notnull().any()
            return note(axes, "no method can be adjusted" if is_run else "no run is finished")
        axes.axvline(1 - float(summary["nominal"]), **_LEVEL)
        _draw_rows(axes, names, styles, power, *np.clip([power - error, power + error], 0, 1))
        axes.set_xlabel("adjusted power")
        return None

    choices = _choices(cube, ["noise", "n"])
    panels = [choice_panel(cube, c, partial(draw, c), 1) for c in choices]
    legend = _offset_keys(offsets, local=bool(power_table and power_table.local))
    keys = [*legend, key("q/m", **_LEVEL), *remarks]
    return _chart(cube, panels, keys, shared="x", rows=len(labels))


def _row_names(cube: xr.DataTree, summary: xr.Dataset) -> tuple[list[str], list[Artist]]:
    """With a mark on those that lack runs, and its entry in the legend."""
    lacking = summary["method_count"] < design_of(campaign_of(cube)).method_replicates
    marked = lacking.any([name for name in lacking.dims if name != "method"]).values.tolist()
    names = [
        shortened(label) + "*" * mark for label, mark in zip(_labels(cube), marked, strict=True)
    ]
    return names, [key(_FAILED, **_ASTERISK)] if any(marked) else []


def _draw_rows(
    axes: Axes, names: list[str], styles: list[Style], *figures: FloatArray
) -> FloatArray:
    """A row for each name, from values and their lower and upper ends, each (styles, names).

    Returns the heights of the markers.
    """
    shifts = 0.6 * ((np.arange(len(styles)) + 0.5) / len(styles) - 0.5)
    heights = shifts[:, None] + np.arange(len(names))
    for style, y, value, low, high in zip(styles, heights, *figures, strict=True):
        axes.errorbar(value, y, xerr=[value - low, high - value], **style | {"linestyle": "none"})
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", color="#EEEEEE")
    return heights


def power_chart(cube: xr.DataTree, against: str | None, allow_import: bool) -> Chart:
    labels, m, power = _labels(cube), int(cube["m"].max()), campaign_of(cube).power
    if not power:
        raise InputError("this figure needs a campaign with a [power] table")
    choices = _choices(cube, ["noise", "n"])
    where = {name: [choice[name] for choice in choices] for name in list(choices[0])[2:]}
    table = query(
        cube, m=[m], where=where, methods=True, against=against, allow_import=allow_import
    )
    name = "power_difference" if against else "power"
    title = f"power less that of {shortened(against)}" if against else "power"
    has_limit = not against and table["power_limit"].notna().any()
    offsets = spread_evenly(
        [own for own in table["offset"].unique().tolist() if own] or [0.0], _MOST_OFFSETS
    )
    styles = label_styles(labels)

    def coverage(own: pd.DataFrame) -> str:
        return _share(own["method_coverage"].iloc[0]) + "*" * bool(
            own["method_failure_count"].any()
        )

    def curves(each: list[pd.DataFrame], level: float, axes: Axes) -> None:
        entries = []
        for own, style in zip(each, styles.values(), strict=True):
            axes.errorbar(own["offset"], own[name], 2 * own[f"{name}_se"], **style)
            entries.append(key(coverage(own), **style))
        axes.axhline(level, **_LEVEL)
        if has_limit:
            axes.plot(each[0]["offset"], each[0]["power_limit"], **_LIMIT)
        axes.legend(handles=entries, **_BESIDE)
        axes.locator_params("x", nbins=4)
        axes.set_xlabel("offset, in units of 1/√n" if power.local else "offset")
        axes.set_ylabel(title, parse_math=False)

    def rows(each: list[pd.DataFrame], level: float, axes: Axes) -> None:
        chosen = [own.set_index("offset").loc[offsets] for own in each]
        value, error = (np.transpose([own[k] for own in chosen]) for k in (name, f"{name}_se"))
        names = [f"{shortened(k)} {coverage(own)}" for k, own in zip(labels, each, strict=True)]
        axes.axvline(level, **_LEVEL)
        for limit in chosen[0]["power_limit"] if has_limit else ():
            axes.axvline(limit, **_LIMIT)
        _draw_rows(
            axes, names, _offset_styles(offsets), value, value - 2 * error, value + 2 * error
        )
        axes.set_xlabel(title, parse_math=False)
        axes.set_ylabel(_WITH_COVERAGE)

    def draw(choice: dict[str, Any], axes: Axes) -> None:
        own = table[(table[list(choice)] == list(choice.values())).all(axis=1)]
        if own[name].isna().all():
            return note(axes, "no run is finished")
        each = [own[own["method"] == label] for label in labels]
        level = 0 if against else 1 - own["nominal"].iloc[0]
        return (rows if is_crowded else curves)(each, level, axes)

    is_crowded = len(labels) > _MOST_CURVES
    legend = [key(shortened(label, 40), **style) for label, style in styles.items()]
    legend = _offset_keys(offsets, local=power.local) if is_crowded else legend
    legend += [key("q/m", **_LEVEL)] * (not against)
    legend += [key("limit of the χ² test", **_LIMIT)] * bool(has_limit)
    legend += [key(_FAILED, **_ASTERISK)] * bool(table["method_failure_count"].any())
    panels = [choice_panel(cube, choice, partial(draw, choice), 1) for choice in choices]
    return _chart(cube, panels, legend, rows=len(labels), shared="x" if is_crowded else "y")


def _offset_styles(offsets: list[float]) -> list[Style]:
    return [own | {"linestyle": "none"} for own in series_styles(offsets).values()]


def _offset_keys(offsets: list[float], *, local: bool) -> list[Line2D]:
    pairs = zip(offsets, _offset_styles(offsets), strict=True)
    return [key(f"offset = {offset:g}{' / √n' * local}", **style) for offset, style in pairs]


def _chart(cube: xr.DataTree, panels: list[Panel], legend: Sequence[Artist], **keys: Any) -> Chart:
    """With the meaning of each label."""
    campaign, noises = campaign_of(cube), cube.coords["noise"].values.tolist()
    plain = campaign.at(points_of(cube)[0])
    titles = [(label, method_title(campaign, label)) for label in _labels(cube)]
    titles += [(label, noise_title(plain.noise[label])) for label in noises[:MOST_PANELS]]
    notes = [f"{shortened(label)}: {title[:1].upper()}{title[1:]}" for label, title in titles]
    return Chart(panels, legend, outside="outside the assumptions of SPS", notes=notes, **keys)


def _promises(cube: xr.DataTree, choice: dict[str, Any]) -> BoolArray:
    """Whether each method has a claim that applies."""
    (plain,), noise = designs_of_choice(cube, choice), choice["noise"]
    return np.array([not promise_on_trial(plain, noise, label)[1] for label in _labels(cube)])


def _labels(cube: xr.DataTree) -> list[str]:
    if not (labels := labels_of(cube)):
        raise InputError("this figure needs a campaign with a [method.LABEL] or a [power] table")
    return labels


def _choices(cube: xr.DataTree, names: list[str]) -> list[dict[str, Any]]:
    names = [*names, *(name for name in sweeps_of(cube) if name in cube.dims)]
    values = itertools.product(*(cube.coords[name].values.tolist() for name in names))
    return spread_evenly([dict(zip(names, own, strict=True)) for own in values])
