"""A fitted model against its record: the simulation, and what is left in the residuals."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.signal import lfilter, lfiltic
from scipy.special import ndtri

from sps_core.arrays import FloatArray
from sps_core.models.linear.data import LinearData
from sps_workflow.measured.fitting.residual_tests import Correlations, Residuals
from sps_workflow.output.chart import BLUE, GREY, PALE, VERMILION, Chart, Panel, Places, key

_LEVEL = 0.99
_MOST_SEAMS = 40
_MOST_POINTS = 20_000  # that a file of vector graphics holds as lines


def plot_check(data: LinearData, names: Sequence[str] = (), *, ax: Places = None) -> Figure:
    """Plot the record with the estimate's simulation, the residuals, and their correlations.

    A model without an input has nothing to simulate, and gets its predictions one step ahead. The
    limits hold 99 % of a right model's correlations at each lag alone, whatever the noise's tails
    are.

    Parameters
    ----------
    data : ArxData or PolynomialData
        The record with its model.
    names : sequence of str, optional
        Those of the output and the inputs.
    ax : Axes or array of Axes, optional
        Where to draw, with one Axes for each panel.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData
    >>> from sps_workflow import report
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([0, 1], [1, -0.7], u) + lfilter([0.3], [1, -0.7], noise)
    >>> data = ArxData(y, u, na=1, nb=1)
    >>> report.plot_check(data, ["speed", "volts"]).savefig("check.pdf")
    """
    if not isinstance(data, LinearData):
        raise TypeError(f"data must be an ArxData or a PolynomialData, not {type(data).__name__}")
    count = data.structure.inputs
    output, *inputs = names or ["y", *(f"u{i + 1 if count > 1 else ''}" for i in range(count))]
    errors = np.full(len(data.y), np.nan)
    for span, own in zip(data.experiments, data.stretches, strict=True):
        errors[span.stop - (own.stop - own.start) : span.stop] = data.residuals[own]
    modelled, word = (simulation(data), "simulation") if count else (data.y - errors, "prediction")
    residuals = Residuals.of(data)
    panels = [
        Panel(f"{output} and its {word}", partial(_draw_record, data, data.y, modelled)),
        Panel("Residuals", partial(_draw_record, data, errors, None)),
        Panel("Residuals against their own past", partial(_draw_lags, residuals.correlations())),
        *(
            Panel(f"Residuals against {name}", partial(_draw_lags, residuals.correlations(i)))
            for i, name in enumerate(inputs)
        ),
    ]
    legend = [
        key("record", color=GREY, linewidth=0.8),
        key(f"{word} by the estimate", color=VERMILION),
        Patch(label=f"{100 * _LEVEL:g} % limits at each lag", color=PALE),
    ]
    return Chart(panels, legend, shared=None, columns=2, stretch=1.5).figure(ax)


def simulation(data: LinearData) -> FloatArray:
    """The estimate's output without noise, from each experiment's initial conditions.

    Each F starts as if its input had always had the first value.
    """
    structure, theta, result = data.structure, data.estimate, np.full(len(data.y), np.nan)
    a, _, _, _, f = structure.polynomials(theta)
    with np.errstate(all="ignore"):
        for span in data.experiments:
            start = span.start + structure.history
            forcing = np.full(span.stop - start, theta[-1] * data.intercept)
            for i, place in enumerate(structure.places("b")):
                x = np.convolve(data.u[structure.used_inputs(span, i), i], theta[place], "valid")
                forcing += lfilter([1.0], f[i], x - x[0]) + x[0] / f[i].sum()
            state = lfiltic([1.0], a, data.y[start - data.na : start][::-1])
            result[start : span.stop] = (
                lfilter([1.0], a, forcing, zi=state)[0] if data.na else forcing
            )
    return result


def _draw_record(
    data: LinearData, own: FloatArray, modelled: FloatArray | None, axes: Axes
) -> None:
    is_long = len(own) > _MOST_POINTS
    axes.plot(own, color=GREY, linewidth=0.6, rasterized=is_long)
    if modelled is not None:
        low, high = own.min(), own.max()
        margin = (high - low) / 2 or 1.0  # the simulation of an unstable estimate leaves the panel
        shown = np.where(np.abs(modelled - (low + high) / 2) < 2 * margin, modelled, np.nan)
        axes.plot(shown, color=VERMILION, linewidth=0.9, rasterized=is_long)
    for span in data.experiments[1:] if len(data.experiments) <= _MOST_SEAMS else ():
        axes.axvline(span.start - 0.5, color=BLUE, linewidth=0.6, linestyle=":")
    pooled = ", experiment after experiment" * (len(data.experiments) > 1)
    axes.set_xlabel(f"samples that the region rests on{pooled}")


def _draw_lags(found: Correlations, axes: Axes) -> None:
    limits = ndtri((1 + _LEVEL) / 2) * found.deviations
    axes.bar(found.lags, 2 * limits, 1.0, -limits, color=PALE, linewidth=0)
    axes.vlines(found.lags, 0, found.values, color=BLUE, linewidth=1.0)
    axes.plot(found.lags, found.values, "o", color=BLUE, markersize=2.5)
    axes.use_sticky_edges = False
    axes.set(xlabel="lag, in samples", ylabel="correlation")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
