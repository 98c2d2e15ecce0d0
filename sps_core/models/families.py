"""The families that have kernels. Any other model is served by plain NumPy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.geometry.structure import OPEN_LOOP, Law, Structure
from sps_core.models.arx.batch import ArxBatch
from sps_core.models.arx.copies import ArxCopies
from sps_core.models.arx.data import ArxData
from sps_core.models.batch import Batch
from sps_core.models.copies import Copies
from sps_core.models.linear.data import LinearData
from sps_core.models.linear.experiments import Several
from sps_core.models.linear.feedback import checked_law, checked_reference
from sps_core.models.model import Model
from sps_core.models.polynomial.batch import PolynomialBatch
from sps_core.models.polynomial.copies import PolynomialCopies
from sps_core.models.polynomial.data import PolynomialData
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.record import BatchDraws, Record
from sps_core.models.state_space.copies import StateSpaceCopies
from sps_core.models.state_space.data import StateSpaceData, checked_record
from sps_core.models.wald import wald

_COMPILED: dict[type, type[Copies]] = {
    ArxData: ArxCopies,
    PolynomialData: PolynomialCopies,
    StateSpaceData: StateSpaceCopies,
}


def copies_of(model: Model) -> Copies:
    for kind in type(model).__mro__:
        if kind in _COMPILED:
            return _COMPILED[kind](model)
    return Copies(model)


def record_of(
    model: Model,
    reference: ArrayLike | None = None,
    numerator: ArrayLike | None = None,
    denominator: ArrayLike = (1.0,),
) -> Record:
    """With what a user says of its loop, checked."""
    if isinstance(model, StateSpaceData):
        return checked_record(model, reference, numerator, denominator)
    if numerator is None and np.ravel(denominator).tolist() != [1.0]:
        raise ValueError("denominator needs the controller's numerator too, such as [1.0]")
    if isinstance(model, LinearData):
        law = () if numerator is None else checked_law(model, numerator, denominator)
        return Record(model, checked_reference(model, reference), *law)
    if reference is not None or numerator is not None:
        raise TypeError(f"feedback needs a linear model, not a {type(model).__name__}")
    return Record(model)


def filter_records(source: Model | Batch) -> Records | None:
    """As the kernels of the polynomial family take them, if those can make their copies."""
    if isinstance(source, PolynomialData | PolynomialBatch):
        return source.records
    if isinstance(source, ArxBatch):
        return Records.of(source.structure, source.y, source.u)
    if isinstance(source, ArxData) and all(gap is None for gap in source.gaps):
        return Records.of(source.structure, source.y[None], source.u[None], 0, source.experiments)
    return None


def orders_of(model: Model) -> tuple[int, int] | None:
    """How many past outputs and inputs a linear model has."""
    if isinstance(model, StateSpaceData):
        return model.states, model.inputs
    return (model.na, model.nb) if isinstance(model, LinearData) else None


class ListedBatch(Batch):
    """Records of any models, taken one after another."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._records, self._models = records, [record.data for record in records]

    def __len__(self) -> int:
        return len(self._records)

    def record(self, r: int) -> Record:
        return self._records[r]

    def ranks(self, theta: FloatArray, draws: BatchDraws) -> IntArray:
        each = (copies_of(own).indicator(own, *draws.of(r)) for r, own in enumerate(self._models))
        return np.concatenate([indicator.at_points(theta[None]) for indicator in each])

    def ellipsoid_statistics(self, theta: FloatArray) -> FloatArray:
        return np.concatenate([wald(own, theta[None], robust=False) for own in self._models])

    def converged(self) -> BoolArray:
        return np.array([own.converged for own in self._models])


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
