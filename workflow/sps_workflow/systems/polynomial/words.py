"""A polynomial system's equations, and what is doubtful about its tables."""

from collections.abc import Iterator, Sequence

import numpy as np

from sps_core.arrays import FloatArray
from sps_workflow.settings import shown
from sps_workflow.systems.polynomial.tables import (
    MARGINAL,
    Controller,
    Model,
    System,
    largest_root,
    roots_within,
    without_leading_one,
)
from sps_workflow.systems.system import written


def equations(system: System, controller: Controller | None) -> list[str]:
    (_, b, _, _, f), delay = system.parts, system.structure.delay
    terms, filters, noise = [], [], _sum([1.0, *system.c], "noise", 0)
    for i in (i for i in range(len(b)) if any(b[i])):
        u, w = (letter + str(i + 1) * (len(b) > 1) for letter in "uw")
        terms.append(f"{w}[t]" if f[i] else _sum(b[i], u, delay(i)))
        filters += [f"{_sum([1.0, *f[i]], w, 0)} = {_sum(b[i], u, delay(i))}"] * bool(f[i])
    right = " + ".join([*terms, "v[t]" if system.d else noise]).replace("+ −", "−")
    lines = [f"{_sum([1.0, *system.a], 'y', 0)} = {right}", *filters]
    lines += [f"{_sum([1.0, *system.d], 'v', 0)} = {noise}"] * bool(system.d)
    if controller:
        law = f"{_sum(controller.denominator, 'f', 0)} = {_sum(controller.numerator, 'y', 0)}"
        lines.append(f"u[t] = r[t] − f[t], where {law}")
    return lines


def about_coefficients(system: System, is_controlled: bool) -> Iterator[str]:
    """Other programs take whole polynomials, with A's leading 1 and with the delay as B's zeros."""
    a, (b, *others), c, d, f = system.parts
    for key, given in [("a", a), ("c", c), ("d", d), *(("f", row) for row in f)]:
        hint = without_leading_one(key, given)
        if key == "a" and not is_controlled and not roots_within(given, MARGINAL):
            yield (
                f"system.a = {shown(given)} is unstable, with a pole of modulus "
                f"{largest_root(given):.6g}, so its output grows until rounding hides the "
                f"noise; {hint or 'the model is y[t] + a1 y[t-1] + … = b1 u[t-nk] + …'}"
            )
        elif hint:
            yield f"system.{key} = {shown(given)} starts with 1; {hint}"
    if any(b) and not (b[0] or others) and system.nk == 1:
        zeros = next(j for j, value in enumerate(b) if value)
        yield (
            f"system.b = {shown(b)} starts at u[t-1], so the input's delay is {1 + zeros}; if it "
            f"is a whole numerator, you may mean b = {shown(b[zeros:])} with nk = {zeros}"
        )


def about_coloured_noise(
    system: System, model: Model, tested: FloatArray, label: str, whitening: Sequence[float]
) -> Iterator[str]:
    """The filter that whitens a noise is a further factor of the system's D."""
    d = np.convolve([1.0, *system.d], whitening)[1:].tolist()
    whole = system.model_copy(update={"d": d, "initial_output": None})
    fixed = model.model_copy(update={"nd": model.structure(system).nd})
    if (exact := fixed.true_parameter(whole)) is not None:
        yield (
            f"under the noise {shown(label)} this model holds the system exactly, at "
            f"{_vector(exact)}, but the vector that is tested is the padded one, "
            f"{_vector(tested)}, so its coverage will fall to 0; to test the exact "
            "one, give the filter as system.d, or its coefficients as system.a and "
            "system.b, with white noise"
        )


def _vector(theta: FloatArray) -> str:
    return f"({', '.join(f'{value + 0.0:.6g}' for value in theta)})"


def _sum(coefficients: Sequence[float], signal: str, first_lag: int) -> str:
    lags = enumerate(coefficients, first_lag)
    return written((value, f"{signal}[t−{lag}]" if lag else f"{signal}[t]") for lag, value in lags)
