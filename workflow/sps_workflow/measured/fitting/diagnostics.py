"""Signs in a measured record that the guarantee of SPS may not hold for it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sps_core.geometry.structure import Structure
from sps_core.models.linear.data import LinearData
from sps_workflow.measured.fitting.residual_tests import InputLag, Residuals, used_inputs
from sps_workflow.measured.fitting.warm_up import TOLERABLE, settling

#: The p-value below which each of five tests, or six if pooled, gives a warning.
CLEARLY = 0.001 / 5
_FEW_LAGS = 6
_WEAK = 1e-6
_JOLT = 12.0  # times the median size of an error
DOUBT = "so the confidence may not hold"


class Findings(NamedTuple):
    """Each warning names the option of `sps region` that may help."""

    warnings: list[str]
    flaws: Sequence[str] = ()  #: in a few words, what makes the confidence approximate
    doubts: Sequence[str] = ()  #: and what speaks against the model


def findings(data: LinearData, inputs: Sequence[str] = ()) -> Findings:
    """`inputs` are the inputs' names."""
    if data.n <= data.d:
        return Findings(
            [f"n = {data.n} samples cannot identify {data.d} parameters; use a longer record"]
        )
    found = []
    if data.nearly_singular or _is_dull(data):
        found.append(
            "the input cannot identify this model, since it is not rich enough for these orders; "
            f"lower {_orders(data)}, or excite the system more"
            + ", and add --intercept if the signals have offsets"
            * (not data.intercept)
        )
    faint = ["rounding is all or most of the noise"]
    if data.deviation == 0:
        return Findings(
            [*found, "the model fits the record exactly, so there is no region to measure"], faint
        )
    if data.nearly_exact:
        return Findings(
            [*found, "the model fits to eleven digits, so rounding may shape the region"], faint
        )
    count = data.u.shape[1]
    names = inputs or (["u"] if count == 1 else [f"u{i + 1}" for i in range(count)])
    misfit = [*_about_the_start(data), *_about_residuals(data, names)]
    return Findings([*found, *misfit], (), ["the residuals speak against it"] * bool(misfit))


def misfits(residuals: Residuals) -> Iterator[str]:
    """In a word, what another structure might mend. None mends skew or feedback."""
    if residuals.constant_p() < CLEARLY:
        yield "offset"
    if residuals.strongest_lag.p < CLEARLY:
        yield "follow an input"
    if residuals.correlation_p() < CLEARLY:
        yield "correlated"


def about_filters(data: LinearData, max_pole: float, may_rest: bool = True) -> list[str]:
    """What the estimate says against the start from rest, the ellipsoid and Θ_c."""
    found, (root, samples) = [], settling(data)
    if not data.converged:
        found.append(
            "the estimate did not converge, as when C or F stops at the edge of stability, so the "
            "F ellipsoid is not to be trusted; SPS does not depend on it, but the orders may be "
            "too high, or the signals may drift"
        )
    if not data.from_rest and settling(data, TOLERABLE).samples > data.warm_up:
        found.append(
            f"the estimate's slowest filter, with a root of modulus {root:.4g}, needs about "
            f"{samples:,} samples to settle, and the warm-up has {data.warm_up:,}, so the "
            "confidence may not hold; "
            + "add --from-rest if all signals were 0 before the record, or else " * may_rest
            + "raise --warm-up, or use a longer record"
        )
    if (domain := data.domain(max_pole)) and not domain(data.estimate[None])[0]:
        found.append(
            f"the estimate has a root beyond {max_pole:g}, where the region is not searched, so "
            "the bounds may leave out the truth; raise --max-pole"
        )
    return found


def uses(data: LinearData, column: int, values: Sequence[float]) -> bool:
    """Whether a sample that the model uses has one of them, in the output (0) or in an input."""
    outputs = (data.y[data.structure.used_outputs(span)] for span in data.experiments)
    inputs = (own[:, column - 1] for own in used_inputs(data.structure, data.u, data.experiments))
    return any(np.isin(values, own).any() for own in (inputs if column else outputs))


def _about_the_start(data: LinearData) -> list[str]:
    if not data.from_rest or not (first := data.structure.history):
        return []
    sizes, is_first = np.abs(data.residuals), np.zeros(data.n, np.bool_)
    for own in data.stretches:
        is_first[own][:first] = True
    if is_first.all() or sizes[is_first].max() <= max(
        sizes[~is_first].max(), _JOLT * np.median(sizes)
    ):
        return []
    return [
        "the first residuals are by far the largest, as if the signals were not 0 before the "
        f"record, {DOUBT}; drop --from-rest, or subtract the values at which they rested"
    ]


def _orders(data: LinearData, *further: str) -> str:
    """The options of those that the model has, and these."""
    keys = [key for key in ("na", "nb", "nc", "nd", "nf") if getattr(data, key) or key in further]
    *others, last = (f"--{key}" for key in keys or ["na"])
    return f"{', '.join(others)} or {last}" if others else last


def _about_residuals(data: LinearData, names: Sequence[str]) -> list[str]:
    found, residuals = [], Residuals.of(data)
    p, place = residuals.odd_experiment(data.stretches)
    if p < CLEARLY:  # which misleads the other tests
        return [
            f"the residuals show that the experiments differ, number {place + 1} most "
            f"({shown_p(p)}), {DOUBT}; fit each alone, or take out their offsets if those differ"
        ]
    if (p := residuals.constant_p()) < CLEARLY:
        found.append(f"the residuals hold a constant ({shown_p(p)}), {DOUBT}; add --intercept")
    past, future = residuals.strongest_lag, residuals.strongest_lead()
    # Feedback makes the residuals follow u[t] too, and a wrong model can mimic feedback.
    if future.p < CLEARLY and not (past.p < CLEARLY and past.lag > 0):
        found.append(
            f"later values of {names[future.input]} follow the residuals ({shown_p(future.p)}), as "
            f"under feedback or in a record that runs backwards, {DOUBT}; under feedback, give "
            "the loop's set-point as --input, or use sps_core.methods.IvSps with it as the "
            "reference; otherwise put the oldest row first"
        )
    elif past.p < CLEARLY:
        sample = names[past.input] + (f"[t-{past.lag}]" if past.lag else "[t]")
        found.append(
            f"the residuals follow {sample} ({shown_p(past.p)}), which the model leaves out, "
            f"{DOUBT}; {_to_take_in(data.structure, past)}"
        )
    if (p := residuals.correlation_p()) < CLEARLY:
        orders = _orders(data, "na", "nc")
        found.append(
            f"the residuals are clearly correlated ({shown_p(p)}), {DOUBT}; try a larger {orders}, "
            "or hold the signs with --block"
        )
    if (p := residuals.skew_p()) < CLEARLY:
        found.append(
            f"the residuals are clearly skewed ({shown_p(p)}), so the confidence is not exact; "
            "--method permutation with --test needs no symmetry"
        )
    return found


def _to_take_in(structure: Structure, found: InputLag) -> str:
    lag, first = found.lag, structure.delay(found.input)
    last = first + structure.nb - 1
    delays = (lag if i == found.input else structure.delay(i) for i in range(structure.inputs))
    moved = f"--nk {' '.join(map(str, delays))}"
    if lag > last + _FEW_LAGS:  # a slow pole that the model lacks looks like this too
        return f"try a larger --na or --nb, or {moved} if the delay can be that long"
    if lag > last:
        return f"try {moved} if that is the delay, or else --nb {lag - first + 1}"
    if lag < first - _FEW_LAGS:
        return f"try a shorter delay, such as {moved}"
    advice = f"try {moved}, with --nb {last - lag + 1} to keep the other lags"
    return advice if lag else f"{advice}, unless feedback makes the input follow the output"


def shown_p(p: float) -> str:
    return f"p = {p:.1g}" if p > 1e-99 else "p < 1e-99"


def _is_dull(data: LinearData) -> bool:
    if not data.nb:
        return False
    each = used_inputs(data.structure, data.u, data.experiments)
    inputs = np.vstack(
        [sliding_window_view(u, data.nb, 0).reshape(-1, data.nb * u.shape[1]) for u in each]
    )
    centred = inputs - inputs[0]
    centred -= centred.mean(axis=0)
    norms = np.abs(centred).max(axis=0)
    return not norms.all() or bool(np.linalg.cond(centred / norms) > 1 / _WEAK)
