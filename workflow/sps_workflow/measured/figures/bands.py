"""Bands on one record's frequency and step responses, as a figure and as numbers."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MultipleLocator

from sps_core import SPS, Ellipsoid, Proof, Region
from sps_core.arguments.checks import positive_number
from sps_core.arrays import FloatArray
from sps_core.bands import Transfer
from sps_workflow.measured.fitting.fit import Other
from sps_workflow.output.chart import BLUE, VERMILION, Chart, Panel, Places, Style, key

_FREQUENCIES = 200
_STEPS = 20, 2000  # the fewest and the most
_PROVED: Style = {"facecolor": "#DDEBF5", "edgecolor": BLUE, "linewidth": 0.8, "linestyle": "--"}
_FOUND: Style = {"facecolor": "#7FB8D8", "linewidth": 0}
_OF_METHOD: Style = {"color": VERMILION, "linewidth": 1.0, "linestyle": ":"}
_ESTIMATE: Style = {"color": "black", "linewidth": 1.0}
_SHOWN = {
    "magnitude": ("Magnitude", "frequency, in radians per sample", "dB"),
    "phase": ("Phase", "frequency, in radians per sample", "degrees"),
    "step": ("Step response", "samples", "output"),
}


class Curve(NamedTuple):
    name: str
    at: FloatArray  #: frequencies or samples
    estimate: FloatArray
    found: FloatArray
    proved: FloatArray | None
    of_method: FloatArray | None  #: of another method

    def timed(self, dt: float) -> FloatArray:
        """`at` in hertz, or for the step response in seconds."""
        return self.at * dt if self.name == "step" else self.at / math.tau / dt


def plot_bands(
    sps: SPS[Any],
    region: Region | Proof | None = None,
    proof: Proof | None = None,
    *,
    input: int = 0,
    dt: float | None = None,
    ax: Places = None,
) -> Figure:
    """Plot the proved and the found band on the magnitude, the phase and the step response.

    Given neither a region nor a proof, it computes both.

    Parameters
    ----------
    sps : SPS
        The record with its random signs.
    region : Region or Proof, optional
        It gives the found band. A proof may also stand here alone.
    proof : Proof, optional
        It gives the proved band.
    input : int, optional
        The input whose response is drawn, from 0.
    dt : float, optional
        The seconds between samples. With it, the axes are in hertz and seconds.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each of the three panels.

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
    >>> report.plot_bands(sps).savefig("bands.pdf")
    """
    if isinstance(region, Proof):
        region, proof = None, region
    if not (isinstance(region, Region | None) and isinstance(proof, Proof | None)):
        raise TypeError("give the region and the proof themselves, and not their bands")
    if region is None and proof is None and sps.data.structure.is_arx:
        proof = sps.enclose()
    region = region or sps.region(max_pole=proof.max_pole if proof else None)
    dt = None if dt is None else positive_number("dt", dt)
    return bands_chart(sps, region, proof, {input: f"input {input}"}, dt).figure(ax)


def bands_chart(
    sps: SPS[Any],
    region: Region,
    proof: Proof | None,
    inputs: dict[int, str],
    dt: float | None,
    other: Other | None = None,
) -> Chart:
    """Three panels for each of the `inputs`, which are given with their names."""
    panels = [
        Panel(
            _SHOWN[curve.name][0] + f" from {name}" * (sps.data.structure.inputs > 1),
            partial(_draw, curve, dt),
        )
        for input, name in inputs.items()
        for curve in curves(sps, region, proof, input, other)
    ]
    level = f"{100 * sps.confidence:.4g} %"
    legend: list[Artist] = [
        Patch(
            label=f"found in the {level} region"
            + ", which goes on" * (region.clipped or region.truncated),
            **_FOUND,
        ),
        key("estimate", **_ESTIMATE),
    ]
    if proof:
        limit = f", for poles within {proof.max_pole:g} only" * proof.clipped
        legend.insert(1, Patch(label=f"proved to hold it{limit}", **_PROVED))
    if other and isinstance(other.known, Region):
        legend.append(key(f"found in the region of {other.name}", **_OF_METHOD))
    elif other and isinstance(other.known, Ellipsoid) and not other.known.reason:
        legend.append(key(f"proved to hold the region of {other.name}", **_OF_METHOD))
    return Chart(panels, legend, shared=None, columns=3)


def curves(
    sps: SPS[Any], region: Region, proof: Proof | None, input: int, other: Other | None
) -> Iterator[Curve]:
    """Up to where the estimate's slowest pole has died away, or the record ends."""
    transfer, theta = Transfer.of(sps.data.structure, input), sps.data.estimate
    top, bottom = transfer.polynomials(theta[None])
    slowest = np.clip(np.abs(np.roots(bottom[0])).max(initial=0.0), 0.01, 0.9999)
    count = transfer.nk + int(np.clip(min(top.size - 6 / math.log(slowest), sps.data.n), *_STEPS))
    omega = np.geomspace(min(0.03, max((1 - slowest) / 10, 1e-4)), np.pi, _FREQUENCIES)
    each = region, proof, other.known if other else None
    found, *outer = (own.bands(input) if own else None for own in each)
    for name, at, estimate, argument in (
        ("magnitude", omega, np.abs(transfer.values(theta[None], omega)[0]), omega),
        ("phase", omega, transfer.phase(theta, omega), omega),
        ("step", np.arange(count, dtype=np.float64), transfer.steps(theta[None], count)[0], count),
    ):
        proved, of_method = (getattr(own, name)(argument) if own else None for own in outer)
        if name == "phase" and of_method is not None:  # it has unwrapped around its own centre
            turns = np.nan_to_num(
                (estimate - of_method.mean(axis=1)) / math.tau, posinf=0, neginf=0
            )
            of_method = of_method + math.tau * np.round(np.median(turns))
        yield Curve(name, at, estimate, getattr(found, name)(argument), proved, of_method)


def bands_csv(
    sps: SPS[Any],
    region: Region,
    proof: Proof | None,
    dt: float | None,
    other: Other | None,
) -> str:
    """A row for each input, response, and frequency or sample. Phases are in radians."""
    lines = ["input,response,at,estimate,found_low,found_high,proved_low,proved_high"]
    lines[0] += ",hz,seconds" * bool(dt) + ",method_low,method_high" * bool(other)
    for input in range(sps.data.structure.inputs):
        for curve in curves(sps, region, proof, input, other):
            name, at, estimate, found, proved, of_method = curve
            columns = [at, estimate, found, found * np.nan if proved is None else proved]
            if dt:
                columns += [curve.timed(dt), at * np.nan][:: -1 if name == "step" else 1]
            table = np.column_stack(columns if of_method is None else [*columns, of_method])
            for row in table.tolist():
                cells = ("" if math.isnan(value) else repr(value) for value in row)
                lines.append(",".join([str(input + 1), name, *cells]))
    return "\n".join(lines) + "\n"


def _draw(curve: Curve, dt: float | None, axes: Axes) -> None:
    """An infinite band runs off the panel."""

    def scale(values: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            if curve.name == "magnitude":
                return np.asarray(20 * np.log10(values))
        return np.degrees(values) if curve.name == "phase" else values

    estimate, found = scale(curve.estimate), scale(curve.found)
    proved, of_method = (None if own is None else scale(own) for own in curve[-2:])
    known = np.concatenate([estimate, found.ravel()])
    known = known[np.isfinite(known)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    span = high - low or 1.0
    outer = np.concatenate(
        [known, *(own.ravel() for own in (proved, of_method) if own is not None)]
    )
    outer = outer[np.isfinite(outer)]
    low = max(outer.min(initial=low), low - span / 2)
    high = min(outer.max(initial=high), high + span / 2)
    at, (_, along, unit) = curve.at, _SHOWN[curve.name]
    if dt:
        at, along = curve.timed(dt), "seconds" if curve.name == "step" else "frequency, in Hz"
    for band, style in ((proved, _PROVED), (found, _FOUND)):
        if band is not None:
            axes.fill_between(at, *band.clip(low - span, high + span).T, **style)
    if of_method is not None:
        axes.plot(at, of_method.clip(low - span, high + span), **_OF_METHOD)
    axes.plot(at, estimate, **_ESTIMATE)

    axes.set(xscale="linear" if curve.name == "step" else "log", xlabel=along, ylabel=unit)
    axes.set(xlim=at[[0, -1]], ylim=(low - 0.05 * span, high + 0.05 * span))
    if curve.name == "phase" and span > 60:
        axes.yaxis.set_major_locator(
            MultipleLocator(45 * 2 ** max(0, math.ceil(math.log2(span / 300))))
        )
    axes.grid(color="#EEEEEE")
    axes.set_axisbelow(True)
