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


def equations(system: System, controller: Controller | None) -> list[str]:
    driven, noise = _sum(system.b, "u", system.nk), _sum([1.0, *system.c], "noise", 0)
    terms = ["w[t]" if system.f else driven] * any(system.b) + ["v[t]" if system.d else noise]
    lines = [f"{_sum([1.0, *system.a], 'y', 0)} = {' + '.join(terms)}"]
    lines += [f"{_sum([1.0, *system.f], 'w', 0)} = {driven}"] * bool(system.f and driven)
    lines += [f"{_sum([1.0, *system.d], 'v', 0)} = {noise}"] * bool(system.d)
    if controller:
        law = f"{_sum(controller.denominator, 'f', 0)} = {_sum(controller.numerator, 'y', 0)}"
        lines.append(f"u[t] = r[t] − f[t], where {law}")
    return lines


def about_coefficients(system: System, is_controlled: bool) -> Iterator[str]:
    """Other programs take whole polynomials, with A's leading 1 and with the delay as B's zeros."""
    for key in "acdf":
        hint = without_leading_one(key, given := getattr(system, key))
        if key == "a" and not is_controlled and not roots_within(given, MARGINAL):
            yield (
                f"system.a = {shown(given)} is unstable, with a pole of modulus "
                f"{largest_root(given):.6g}, so its output grows until rounding hides the "
                f"noise; {hint or 'the model is y[t] + a1 y[t-1] + … = b1 u[t-nk] + …'}"
            )
        elif hint:
            yield f"system.{key} = {shown(given)} starts with 1; {hint}"
    if any(b := system.b) and not b[0] and system.nk == 1:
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
    terms = [
        ("−" if value < 0 else "+")
        + (" " if abs(value) == 1 else f" {abs(value):g} ")
        + (f"{signal}[t−{lag}]" if lag else f"{signal}[t]")
        for lag, value in enumerate(coefficients, first_lag)
        if value
    ]
    return " ".join(terms).removeprefix("+ ")
