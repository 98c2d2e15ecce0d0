"""Checks at the door on a model, which may be of a class of the user's own."""

import functools

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.models.model import Model


def checked_model(data: object) -> Model:
    if not isinstance(data, Model):
        raise TypeError(
            f"data must be an ArxData, a PolynomialData or another Model, not {type(data).__name__}"
        )
    return data


def check_members(model: Model, theta: FloatArray) -> None:
    """Raise ValueError, and name the member, unless a user's model gives the right shapes."""

    def check(member: str, found: object, shape: tuple[int, ...]) -> None:
        if callable(found):
            raise ValueError(f"{type(model).__name__}.{member} is a method; make it a @property")
        if (own := np.shape(np.asarray(found))) != shape:
            raise ValueError(f"{type(model).__name__}.{member} has the shape {own}, not {shape}")

    if is_overridden(type(model), "errors"):
        check("estimate", model.estimate, (model.d,))
        check("errors(theta)", errors := model.errors(theta), (model.n,))
        psi = model.gradients(theta, np.array([errors, -errors, errors]))
        check("gradients(theta, errors), for three copies,", psi, (3, model.n, model.d))


@functools.cache
def is_overridden(kind: type[Model], member: str) -> bool:
    """Whether a user's class has put its own in place of the core's."""
    owner = next((own for own in kind.__mro__ if member in vars(own)), Model)
    return not owner.__module__.startswith("sps_core.")


@functools.cache
def refuse_overrides(kind: type[Model], compiled: tuple[str, ...]) -> None:
    """Of the members that a family's kernels work out for themselves."""
    if names := [name for name in compiled if is_overridden(kind, name)]:
        raise TypeError(
            f"{kind.__name__} overrides {', '.join(names)}, which the compiled kernels of its base "
            "would ignore; extend Model instead, and let it hold the record"
        )
