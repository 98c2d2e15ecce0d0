"""The distributions of `scipy.stats` that a campaign names. It is imported only if one does."""

import functools
import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sps_workflow.errors import choices
from sps_workflow.settings import shown


def frozen(name: str, arguments: Mapping[str, float]) -> Any:
    return _frozen(name, tuple(arguments.items()))


@functools.cache
def _frozen(name: str, arguments: tuple[tuple[str, float], ...]) -> Any:
    values = {key: int(value) if value.is_integer() else value for key, value in arguments}
    return getattr(importlib.import_module("scipy.stats"), name)(**values)


def check(name: str, arguments: Mapping[str, float], key: str, *, continuous: bool = False) -> None:
    """Raise ValueError unless there is such a one. `key` is that of the `arguments`."""
    from scipy import stats

    families = (stats.rv_continuous, stats.rv_discrete)[: 1 if continuous else 2]
    known = sorted(own for own, value in vars(stats).items() if isinstance(value, families))
    if name not in known:
        is_discrete = isinstance(getattr(stats, name, None), stats.rv_discrete)
        fault = "is not continuous" if is_discrete else "is unknown"
        raise ValueError(f"distribution = {shown(name)} {fault}; {choices(name, known)}")
    family = getattr(stats, name)
    try:
        valid = not np.isnan(frozen(name, arguments).support()).any()
        frozen(name, arguments).rvs(size=1, random_state=np.random.default_rng(0))
    except (TypeError, ValueError, IndexError):
        valid = False
    if not valid:
        optional = "loc and scale" if isinstance(family, stats.rv_continuous) else "loc"
        raise ValueError(
            f"{key} = {shown(arguments)} do not suit {name}; give valid values for "
            f"{family.shapes + ', and optionally ' if family.shapes else ''}{optional}"
        )
