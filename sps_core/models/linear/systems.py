"""Discrete systems of SciPy and python-control, as polynomials in the delay and back.

Those libraries write descending powers of z, with the delay as a difference of degrees.
"""

from typing import Any, NamedTuple

import numpy as np

from sps_core.arguments.checks import finite_array
from sps_core.arrays import FloatArray
from sps_core.bands import Transfer
from sps_core.geometry.structure import Structure

_ROUNDING = 1e-13  # of a denominator's coefficients, as is left of a state space's poles at 0
_NEGLIGIBLE = 1e-11  # of a numerator's coefficients, as is left of zeros after a change of form


class Ratio(NamedTuple):
    """z^-nk (b1 + b2 z⁻¹ + …) / (1 + a1 z⁻¹ + …), with no zero at either end of a or b."""

    a: FloatArray
    b: FloatArray
    nk: int
    degree: int  #: of the denominator, as it was given


def is_system(value: object) -> bool:
    return hasattr(value, "dt") and any(hasattr(value, key) for key in ("to_tf", "ninputs"))


def check_discrete(system: Any) -> None:
    if not is_system(system):
        raise TypeError(
            f"system must be one of scipy.signal or python-control, not a {type(system).__name__}"
        )
    is_scipy = not hasattr(system, "ninputs")
    if system.dt == 0 or (is_scipy and system.dt is None):
        way = "system.to_discrete(dt)" if is_scipy else "system.sample(dt)"
        raise ValueError(f"system is continuous; sample it first, with {way}")


def ratio_of(system: Any) -> Ratio:
    check_discrete(system)
    is_scipy = not hasattr(system, "ninputs")
    inputs, outputs = (
        (system.inputs, system.outputs) if is_scipy else (system.ninputs, system.noutputs)
    )
    if (inputs, outputs) != (1, 1):
        raise ValueError(
            f"system has {inputs} inputs and {outputs} outputs; give systems with one of each"
        )
    top, bottom = (np.trim_zeros(finite_array("system", x).ravel(), "f") for x in _parts(system))
    if len(top) > len(bottom):
        raise ValueError("system is not causal; its numerator's degree must not exceed the other's")
    degree, kept = (
        len(bottom) - 1,
        np.flatnonzero(np.abs(top) > _NEGLIGIBLE * np.abs(top).max(initial=0.0)),
    )
    first, last = (kept[0], kept[-1]) if len(kept) else (0, -1)
    a, b = np.trim_zeros(bottom[1:], "b") / bottom[0], top[first : last + 1] / bottom[0]
    return Ratio(a, b, int(len(bottom) - len(top) + first), degree)


def _parts(system: Any) -> tuple[Any, Any]:
    from scipy import signal  # slow to import

    if hasattr(system, "A"):
        return _of_state_space(*(finite_array("system", getattr(system, key)) for key in "ABCD"))
    if hasattr(system, "num"):
        return system.num, system.den
    if hasattr(system, "gain"):
        return signal.zpk2tf(system.zeros, system.poles, system.gain)
    raise TypeError(f"a {type(system).__name__} has no transfer function; give a linear system")


def _of_state_space(a: FloatArray, b: FloatArray, c: FloatArray, d: FloatArray) -> tuple[Any, Any]:
    """The numerator comes from the impulse response, whose leading zeros are the delay.

    `scipy.signal.ss2tf` takes a difference of two denominators, and leaves their rounding there.
    """
    from scipy.linalg import matrix_balance

    if not a.size:
        return d, np.ones(1)
    bottom, size = np.poly(a).real, np.linalg.norm(matrix_balance(a)[0])
    rounding = _ROUNDING * np.abs(bottom).max() * np.clip(size**2, 1, 1e4)
    bottom = np.where(np.abs(bottom) > rounding, bottom, 0.0)
    response, sizes, state, reach = [d.item()], [abs(d.item())], b, np.abs(b)
    for _ in range(len(bottom) - 1):
        response.append((c @ state).item())
        sizes.append((np.abs(c) @ reach).item())
        state, reach = a @ state, np.abs(a) @ np.abs(state)
    top = np.convolve(bottom, response)[: len(bottom)]
    rounding = _ROUNDING * np.convolve(np.abs(bottom), np.maximum.accumulate(sizes))[: len(bottom)]
    return np.where(np.abs(top) > rounding, top, 0.0), bottom


def system_of(structure: Structure, theta: FloatArray, input: int, dt: float) -> Any:
    from scipy import signal

    transfer = Transfer.of(structure, input)
    (top,), (bottom,) = transfer.polynomials(theta[None])
    degree = max(len(bottom), transfer.nk + len(top)) - 1
    system: Any = signal.TransferFunction(
        [1.0], np.pad(bottom, (0, degree + 1 - len(bottom))), dt=dt
    )
    top = np.trim_zeros(np.pad(top, (0, degree + 1 - transfer.nk - len(top))), "f")
    system.num = top if len(top) else [0.0]  # the constructor would drop small coefficients
    return system


def parameters_of(structure: Structure, systems: list[Any], others: FloatArray) -> FloatArray:
    """`others`, with the coefficients that the systems decide, one for each input."""
    if not structure.nb or (structure.na and structure.nf):
        raise ValueError("only a model with an input, and not with both A and F, is one system's")
    ratios = list(map(ratio_of, systems))
    if len(systems) != structure.inputs:
        raise ValueError(
            f"give one system for each input, which makes {structure.inputs}, in a list"
        )
    theta, poles, own = others.copy(), structure.na + structure.nf, structure
    name = "nf" if own.nf else "na"
    for i, ratio in enumerate(ratios):
        transfer = Transfer.of(own, i)
        nk, lead = transfer.nk, (ratio.nk - transfer.nk) * bool(len(ratio.b))
        fits = len(ratio.a) <= poles and 0 <= lead <= own.nb - len(ratio.b)
        # A coefficient may happen to be 0, and the degree as given then shows the orders.
        is_full = (len(ratio.a), len(ratio.b)) == (poles, own.nb)
        if not (fits and (is_full or ratio.degree == max(poles, nk + own.nb - 1))):
            raise ValueError(
                f"system has {name} = {len(ratio.a)}, nb = {len(ratio.b)} and nk = {ratio.nk}, and "
                f"the model has {name} = {poles}, nb = {own.nb} and nk = {nk}; fit a model of "
                "the system's orders"
            )
        a, place = np.pad(ratio.a, (0, poles - len(ratio.a))), transfer.f if own.nf else transfer.a
        if i and not own.nf and not np.allclose(a, theta[place], rtol=1e-9, atol=1e-12):
            raise ValueError("the inputs share A, so give systems that have the same denominator")
        theta[place], theta[transfer.b] = a, np.pad(ratio.b, (lead, own.nb - lead - len(ratio.b)))
    return theta
