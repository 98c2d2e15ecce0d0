"""Many records of one structure at once, each at the same θ: what a coverage study needs."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from sps_core.arrays import BoolArray, ByteArray, FloatArray, IntArray
from sps_core.arx.batch import ArxBatch
from sps_core.arx.data import ArxData
from sps_core.experiments import Several
from sps_core.linear import LinearData
from sps_core.polynomial.batch import PolynomialBatch
from sps_core.polynomial.data import PolynomialData
from sps_core.structure import Structure


class Batch(Protocol):
    def ranks(
        self, signs: ByteArray, m: int, theta: FloatArray, permutation: Callable[[int], IntArray]
    ) -> IntArray:
        """`permutation(record)` is asked only where ties may be."""

    def ellipsoid_statistics(self, theta: FloatArray) -> FloatArray:
        """n (θ - θ̂)' R_n (θ - θ̂) / σ̂²; NaN unless R_n is regular and σ̂ > 0."""

    def converged(self) -> BoolArray:
        """Whether θ̂ is a stationary point."""


def batch_of(structure: Structure, y: FloatArray, u: FloatArray) -> Batch:
    """From outputs (records, T) and inputs (records, T, inputs)."""
    return (ArxBatch if structure.is_arx else PolynomialBatch)(structure, y, u)


def data_of(
    structure: Structure,
    y: FloatArray,
    u: FloatArray,
    warm_up: int = 0,
    spans: Sequence[slice] = (),
    gaps: Sequence[int | None] | None = None,
    *,
    from_rest: bool = False,
) -> LinearData:
    """One record, or these `spans` of it as experiments, in the simplest class that holds it.

    Only ARX heeds the `gaps`.
    """
    na, nb, nc, nd, nf, nk, intercept, _ = structure
    is_arx = structure.is_arx and not warm_up
    outputs: Any = Several([y[s] for s in spans], gaps if is_arx else None) if spans else y
    inputs: Any = [u[s] for s in spans] if spans else u
    if is_arx:
        return ArxData(outputs, inputs, na, nb, nk, intercept, from_rest=from_rest)
    orders = na, nb, nc, nd, nf, nk, intercept
    return PolynomialData(outputs, inputs, *orders, warm_up, from_rest=from_rest)
