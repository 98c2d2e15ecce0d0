"""A system of the user's own: a function that makes a model and its θ* from the draws.

Only calling it shows the model's parameters and θ*. So it is called once for each n as the campaign
is read, and every run is then held to what that call gave.
"""

import copy
import json
import math
import warnings
from collections.abc import Callable, Hashable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from sps_core import ArxData, Model
from sps_core.arguments.labels import one_vector
from sps_core.arrays import FloatArray
from sps_core.methods import Method
from sps_core.methods.method import Condition
from sps_core.models.families import ListedBatch, record_of
from sps_core.models.model import outputs_of
from sps_core.models.own import check_members
from sps_core.models.regression import Regression
from sps_workflow.errors import InputError
from sps_workflow.functions import FunctionWithArguments
from sps_workflow.settings import is_label, listed, shown
from sps_workflow.systems.system import NO_PROOFS, Key, Needs, Simulated, System, as_given
from sps_workflow.systems.tables import Setting, SystemTable

_ATTEMPTS = 32  # since a function may fail in some runs
_BATCH_SAMPLES = 2**11
_MOST_SIGNALS = 64
_ROUNDING = 1e-12  # of θ*, between machines


class Python(FunctionWithArguments, SystemTable):
    """A system of your own.

    `function(u, noise, **arguments)` returns `(data, theta)`: a `Model`, and its true parameter.
    """

    call = ("u", "noise")
    beside = ()

    kind: Literal["python"]
    exact_when: Annotated[list[Condition], BeforeValidator(listed)] = Field(
        default=[],
        description="The conditions under which Theorem 1 should hold for it. With an empty list "
        "it never has to.",
    )
    inputs: Annotated[int, Field(ge=0, le=_MOST_SIGNALS)] = Field(
        default=1,
        description="The number of inputs. `u` has a column for each of several, is a vector for "
        "one, and is None for none.",
    )
    noises: Annotated[int, Field(ge=1, le=_MOST_SIGNALS)] = Field(
        default=1, description="The number of noises, which `noise` holds in the same way."
    )
    extra: Annotated[int, Field(ge=0, le=10**7)] = Field(
        default=1,
        description="`u` and `noise` have n + `extra` rows, for initial conditions or a run-in.",
    )

    def resolve(self, setting: Setting) -> System:
        if self.inputs and not setting.has_input:
            raise ValueError("input is missing; add an [input] table, or set system.inputs = 0")
        return PythonSystem(self, setting)


class PythonSystem(System):
    has_own_lengths, noise_factor = True, math.nan

    def __init__(self, table: Python, setting: Setting) -> None:
        self._table = self.function = table
        self._trial, self.declared = setting.trial, table.exact_when
        self.inputs, self.noises, self.extra = table.inputs, table.noises, table.extra
        key = json.dumps(table.model_dump(exclude={"kind", "exact_when"}), sort_keys=True)
        self._found = setting.findings.setdefault(key, {"theta": {}})
        self._thetas = {n: self.theta(n).tolist() for n in sorted(setting.n)}
        self.parameter_names, self.outputs = self._found["parameters"], self._found["outputs"]
        self.is_iterative = not self._found["is_regression"]

    def theta(self, n: int) -> FloatArray:
        if str(n) not in self._found["theta"]:
            self._find(n)
        return np.array(self._found["theta"][str(n)])

    def _find(self, n: int) -> None:
        data, theta = self._first_success(n)
        names = list(data.parameter_names)
        if (first := self._found.setdefault("parameters", names)) != names:
            raise ValueError(
                f'system.function = "{self._table.function}" gives the parameters {shown(names)} '
                f"at n = {n}, and {shown(first)} at another n; keep them the same, and sweep an "
                "argument for other orders"
            )
        self._found["theta"][str(n)] = theta.tolist()
        self._found["outputs"], self._found["is_arx"] = outputs_of(data), isinstance(data, ArxData)
        self._found["is_regression"] = isinstance(data, Regression)

    def _first_success(self, n: int) -> tuple[Model, FloatArray]:
        try:
            self._table.check_signature()
        except InputError as error:
            raise ValueError(f"system.{error}") from None
        for attempt in range(_ATTEMPTS):
            try:
                with warnings.catch_warnings(action="ignore"):  # the runs will count them
                    draws = self._trial(attempt, n + self.extra, self.inputs, self.noises)
                    check_members(*(found := self._call(*draws)))
                    return found
            except InputError:  # of the draws, and none of its own
                raise
            except (Exception, SystemExit) as error:
                failure = f"{type(error).__name__}: {error}"
        raise ValueError(
            f'system.function = "{self._table.function}" fails on each of {_ATTEMPTS} records at '
            f"n = {n} ({failure}); it must return (data, theta) for (u, noise)"
        )

    def _call(self, u: FloatArray, noise: FloatArray) -> tuple[Model, FloatArray]:
        arguments = copy.deepcopy(self._table.arguments)
        return _checked(
            self._table.load()(as_given(u) if u.size else None, as_given(noise), **arguments)
        )

    def simulate(self, input: FloatArray, noise: FloatArray) -> Simulated:
        expected, records = self.theta(noise.shape[1] - self.extra), []
        for r, own in enumerate(noise):
            data, theta = self._call(input[r % len(input)], own)
            if (names := list(data.parameter_names)) != self.parameter_names:
                raise ValueError(
                    f"{self._table.function} gave the parameters {shown(names)} in place of "
                    f"{shown(self.parameter_names)}; they must be the same in each run"
                )
            if np.abs(theta - expected).max() > _ROUNDING * np.abs(expected).max():
                raise ValueError(
                    f"{self._table.function} gave another theta than {shown(expected.tolist())}; "
                    "it must be the same in each run of a scenario"
                )
            records.append(record_of(data))
        unknown = np.empty((len(noise), 0))
        return Simulated(ListedBatch(records), unknown, unknown, [own.data.n for own in records])

    def key(self) -> Key:
        return {
            "system": self._table.model_dump(exclude={"exact_when"}),
            "model": {"parameters": self.parameter_names},
        }

    def check(self, method: Method) -> None:
        """Only a record can tell, so it is planning that checks this."""

    def unmet(self, max_pole: float, dull: Callable[[int], str]) -> list[str]:
        return ["the theorem is about ARX systems, and this one is a function in Python"]

    def proof_obstacle(self, max_pole: float) -> str:
        return "" if self._found["is_arx"] else NO_PROOFS

    def needs(self, n: int, m: int, *, methods: bool, proofs: bool) -> Needs:
        plain_copies = 48.0 * n * m * len(self.parameter_names)
        return Needs(self.outline(), _BATCH_SAMPLES, self.extra, plain_copies + 150e6 * proofs, [])

    def equations(self) -> list[str]:
        arguments = "".join(f", {k} = {shown(v)}" for k, v in self._table.arguments.items())
        lines = [f"data, θ* = {self._table.function}(u, noise{arguments})"]
        (first, theta), *others = self._thetas.items()
        values = (f"{name} = {x:g}" for name, x in zip(self.parameter_names, theta, strict=True))
        where = f" at n = {first}, and changes with n" * any(own != theta for _, own in others)
        return [*lines, f"θ* is {', '.join(values)}{where}"]

    def outline(self) -> Hashable:
        return self._table.function, *self.parameter_names

    def idle_keys(self, n: int) -> dict[str, str]:
        return {} if self.inputs else {"the table [input]": "system.inputs is 0"}


def _checked(result: Any) -> tuple[Model, FloatArray]:
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise TypeError(f"it returned a {type(result).__name__}, and not a pair (data, theta)")
    data, theta = result
    if not isinstance(data, Model):
        raise TypeError(f"its data are a {type(data).__name__}, and not a Model such as ArxData")
    names = list(data.parameter_names)
    is_text = all(isinstance(name, str) and is_label(name) for name in names)
    if not (names and is_text and len(set(names)) == len(names)):
        raise ValueError(f"its parameter_names are {shown(names)}, and not distinct texts")
    if np.isscalar(theta) or (
        outputs_of(data) > 1 and np.ndim(theta) == 2 and len(theta) == outputs_of(data)
    ):
        theta = np.ravel(theta)  # a single number, or the rows of [A B]
    return data, one_vector(theta, names)
