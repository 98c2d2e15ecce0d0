"""The reference and the controller that a user gives for a record, checked against it."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arguments.checks import finite_array
from sps_core.arguments.labels import check_same_times, times_of
from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Law
from sps_core.models.linear.data import LinearData


def checked_reference(data: LinearData, given: ArrayLike | None) -> FloatArray:
    """Before the first sample that the model uses of an experiment, it is taken to be at rest.

    That of pooled experiments is a list, or has them one after another as `u` does.
    """
    check_same_times("y", data.times, "reference", times_of("reference", given))
    if (
        isinstance(given, list | tuple)
        and len(given) == len(data.experiments)
        and np.ndim(given[0])
    ):
        given = np.concatenate([finite_array("reference", own) for own in given])
    reference = finite_array("reference", data.u if given is None else given)
    reference = reference[:, None] if reference.ndim == 1 else reference
    if given is not None and data.from_rest and reference.ndim == 2:
        reference = _after_zeros(data, reference)
    if reference.shape != data.u.shape:
        raise ValueError(f"reference must have the shape of u, {data.u.shape}")
    for span, i in itertools.product(data.experiments, range(data.structure.inputs)):
        first = data.structure.used_inputs(span, i).start
        reference[span.start : first, i] = reference[first, i] * data.intercept
    return reference


def _after_zeros(data: LinearData, reference: FloatArray) -> FloatArray:
    """A record from rest holds zeros that its user did not give, and so must its reference."""
    is_given = np.ones(len(data.u), np.bool_)
    for span, gap in zip(data.experiments, (None, *data.gaps), strict=True):
        is_given[span][: data.structure.history * (gap is None)] = False
    if len(reference) != is_given.sum():
        return reference
    result = np.zeros((len(data.u), reference.shape[1]))
    result[is_given] = reference
    return result


def checked_law(data: LinearData, numerator: ArrayLike, denominator: ArrayLike) -> Law:
    law = Law(*(finite_array("the controller", part) for part in (numerator, denominator)))
    if any(part.ndim != 1 or not len(part) for part in law) or not law.denominator[0]:
        raise ValueError("numerator and denominator must be lists, the second not starting with 0")
    if data.u.shape[1] != 1 or data.structure.delay() < 1:
        raise ValueError("a controller needs a model with one input and nk >= 1")
    return law
