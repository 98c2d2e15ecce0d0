"""The kinds of system. To add one, write its module and list its tables here."""

from typing import Annotated, Any, get_args

from pydantic import Field

from sps_workflow.settings import shown
from sps_workflow.systems import python, state_space
from sps_workflow.systems.polynomial import resolved, tables

_Systems = resolved.Polynomial | state_space.StateSpace | python.Python

AnySystem = Annotated[_Systems, Field(discriminator="kind")]
AnyModel = Annotated[tables.Model | state_space.Model, Field(discriminator="kind")]
AnyController = Annotated[tables.Controller | state_space.Controller, Field(discriminator="kind")]

_BY_KIND = {get_args(own.model_fields["kind"].annotation)[0]: own for own in get_args(_Systems)}
_DEFAULT = next(iter(_BY_KIND))


def with_kinds(values: dict[str, Any]) -> dict[str, Any]:
    """A campaign's keys, in which the model and the controller have the kind of the system."""
    system = values.get("system")
    kind = system.get("kind") if isinstance(system, dict) else getattr(system, "kind", None)
    if kind is None and isinstance(system, dict) and _is_matrix(system.get("a")):
        others = ", ".join(map(shown, list(_BY_KIND)[1:]))
        raise ValueError(f"system.a is a matrix, so system.kind is missing; choose from {others}")
    kinds = {"system": kind or _DEFAULT}
    kind = kind if isinstance(kind, str) and kind in _BY_KIND else _DEFAULT
    for name in (name for name in ("model", "controller") if values.get(name) is not None):
        if name not in _BY_KIND[kind].beside:
            raise ValueError(f"{name} has no use with system.kind = {shown(kind)}; remove it")
        if isinstance(table := values[name], dict) and table.get("kind", kind) != kind:
            raise ValueError(
                f"{name}.kind = {shown(table['kind'])} is not valid; remove it, since the {name} "
                "has the kind of the system"
            )
        kinds[name] = kind
    tables = (name for name in kinds if isinstance(values.get(name), dict))
    return values | {name: values[name] | {"kind": kinds[name]} for name in tables}


def _is_matrix(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(row, list) for row in value)
