"""The families that have kernels. Any other model is served by plain NumPy."""

from collections.abc import Sequence
from typing import Any

from sps_core.arrays import FloatArray
from sps_core.geometry.structure import OPEN_LOOP, Law, Structure
from sps_core.models.arx.batch import ArxBatch
from sps_core.models.arx.copies import ArxCopies
from sps_core.models.arx.data import ArxData
from sps_core.models.batch import Batch
from sps_core.models.copies import Copies
from sps_core.models.linear.data import LinearData
from sps_core.models.linear.experiments import Several
from sps_core.models.model import Model
from sps_core.models.polynomial.batch import PolynomialBatch
from sps_core.models.polynomial.copies import PolynomialCopies
from sps_core.models.polynomial.data import PolynomialData

_COMPILED: dict[type, type[Copies]] = {ArxData: ArxCopies, PolynomialData: PolynomialCopies}


def copies_of(model: Model) -> Copies:
    for kind in type(model).__mro__:
        if kind in _COMPILED:
            return _COMPILED[kind](model)
    return Copies(model)


def batch_of(
    structure: Structure, y: FloatArray, u: FloatArray, reference: FloatArray, law: Law = OPEN_LOOP
) -> Batch:
    """From signals as `LinearBatch` takes them."""
    return (ArxBatch if structure.is_arx else PolynomialBatch)(structure, y, u, reference, law)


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


def late_kernels(structure: Structure) -> list[str]:
    """The modules whose kernels a region of such a model needs last."""
    names = ["models.polynomial.kernels.careful", "models.polynomial.kernels.sweeps"]
    if structure.is_arx and structure.na < structure.d <= 3:
        names = ["regions.grid.cells", "regions.grid.refinement", "models.arx.arms"]
        names += ["models.arx.kernels.nodes", "models.arx.kernels.interpolant"]
    elif structure.is_arx:
        names = ["models.arx.kernels.careful", "models.arx.arms"]
    return [f"sps_core.{name}" for name in names]
