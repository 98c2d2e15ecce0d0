"""x[t+1] = A x[t] + B u[t] + G w[t], whose whole state is measured."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sps_core import StateSpaceData
from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Law
from sps_core.methods import Method
from sps_core.methods.method import check_model
from sps_core.models.state_space.batch import StateSpaceBatch
from sps_core.models.state_space.data import MOST_RANKED, MOST_STATES, parameter_names
from sps_core.models.state_space.signals import simulate
from sps_workflow.settings import Section, listed, shown
from sps_workflow.systems.system import Key, Needs, Simulated, System, check_finite, written
from sps_workflow.systems.tables import ModelTable, Setting, SystemTable

_BATCH_SAMPLES = 2**15
_MOST_NOISES = 64
_SOURCE = "for a measured state, the claim is that of Baggio, Carè, Scampicchio and Pillonetto"


def _rows(given: object) -> list[object]:
    """A number stands for a row of it, so a flat list is a column."""
    rows = [listed(row) for row in listed(given)]
    if len(lengths := {len(row) for row in rows}) > 1:
        raise ValueError(f"has rows of {min(lengths)} and of {max(lengths)} numbers; fill them up")
    return list(rows)


Matrix = Annotated[list[list[float]], BeforeValidator(_rows)]


class StateSpace(SystemTable):
    """The system x[t+1] = A x[t] + B u[t] + G w[t], whose whole state is measured.

    A matrix is a list of its rows. The model is a `StateSpaceData`.
    """

    kind: Literal["state_space"]
    a: Matrix = Field(description=f"A, for 1 to {MOST_STATES} states.")
    b: Matrix | None = Field(
        default=None, description="B, with a column for each input. Without it there is no input."
    )
    noise_gain: Matrix | None = Field(
        default=None, description="G, with a column for each noise. By default it is the identity."
    )
    initial_state: Annotated[list[float], BeforeValidator(listed)] | None = Field(
        default=None, description="The first state of each record. By default it is zero."
    )

    @model_validator(mode="after")
    def _has_one_row_for_each_state(self) -> Self:
        if (shape := np.shape(self.a)) != (states := len(self.a), states):
            raise ValueError(f"a has the shape {shape}; give it a row and a column for each state")
        if states > MOST_STATES:
            raise ValueError(f"a has {states} states, past the limit; use at most {MOST_STATES}")
        for key in ("b", "noise_gain", "initial_state"):
            if (given := getattr(self, key)) is not None and len(given) != states:
                raise ValueError(
                    f"{key} has the shape {np.shape(given)}, and a has {shape}; give it a "
                    f"{'value' if key == 'initial_state' else 'row'} for each state"
                )
        if self.noise_gain is not None and not 1 <= len(self.noise_gain[0]) <= _MOST_NOISES:
            raise ValueError(
                f"noise_gain has the shape {np.shape(self.noise_gain)}; give it 1 to "
                f"{_MOST_NOISES} columns"
            )
        return self

    def resolve(self, setting: Setting) -> System:
        return StateSpaceSystem(self, setting)


class Model(ModelTable):
    """The model that is fitted to each record, whose θ is [A B] row by row."""

    kind: Literal["state_space"] = Field(default="state_space", exclude=True)
    intercept: bool = Field(
        default=False,
        description="Whether each row ends in a constant, `c1`, `c2` and so on, which is truly 0.",
    )


class Controller(Section):
    """The feedback u[t] = r[t] - K x[t], in which the `input` table gives the reference r."""

    kind: Literal["state_space"] = Field(default="state_space", exclude=True)
    gain: Matrix = Field(description="K, with a row for each input and a column for each state.")


class StateSpaceSystem(System):
    source = _SOURCE

    def __init__(self, table: StateSpace, setting: Setting) -> None:
        self._model, self.outputs = setting.model or Model(), len(table.a)
        states, intercept = self.outputs, self._model.intercept
        self._a, self._b = np.array(table.a), np.array(table.b or [[]] * states)
        self._g = np.array(table.noise_gain or np.eye(states))
        self._start = np.array(table.initial_state or np.zeros(states))
        self.inputs, self.noises = self._b.shape[1], self._g.shape[1]
        self._gain = np.zeros((self.inputs, states))
        self.parameter_names = parameter_names(states, self.inputs, intercept)
        self._check(setting)
        if setting.controller:
            self._gain = self._checked_gain(np.array(setting.controller.gain))
        self.is_open_loop = not self._gain.any()
        self.has_target, self.has_limit = bool(self._model.target), self._model.target == "limit"
        self.excitation = (states + 1) * bool(self.inputs)
        self.idle_samples = int(not (self.inputs or intercept or self._start.any()))
        sizes = np.abs(self._g).max(axis=1, keepdims=True)  # which are the states' units
        self._rank = int(np.linalg.matrix_rank(self._g / np.where(sizes, sizes, 1.0)))
        self.noise_factor, self.is_flat = math.nan, self._rank < states
        if not self.is_flat:  # det(G G') to the power of 1 / states
            roots = np.abs(np.linalg.qr(self._g.T).R.diagonal())
            self.noise_factor = float(np.prod(roots ** (2 / states)))

    def _check(self, setting: Setting) -> None:
        if (d := len(self.parameter_names)) > MOST_RANKED:
            raise ValueError(
                f"system has {d} parameters, past the limit; use at most {MOST_RANKED}"
            )
        self._model.check_target(self.parameter_names)
        if self.inputs and not setting.has_input:
            raise ValueError("input is missing, and system.b needs one; add an [input] table")
        if setting.controller and not self.inputs:
            raise ValueError("controller has nothing to act on; give system.b, or remove it")

    def _checked_gain(self, gain: FloatArray) -> FloatArray:
        """That of a single input may be a flat list."""
        shape = self.inputs, self.outputs
        if gain.shape != shape and not (self.inputs == 1 and gain.T.shape == shape):
            raise ValueError(
                f"controller.gain has the shape {gain.shape}, and system.b has {self._b.shape}; "
                f"u = r - K x needs {shape}, a list with a row for each input"
            )
        return gain.reshape(shape)

    def theta(self, n: int) -> FloatArray:
        rows = np.hstack([self._a, self._b, np.zeros((self.outputs, +self._model.intercept))])
        return np.array(self._model.target or rows.ravel(), np.float64)

    def simulate(self, input: FloatArray, noise: FloatArray) -> Simulated:
        if not np.array_equal(self._g, np.eye(self.outputs)):
            noise = noise @ self._g.T
        signals = simulate(np.hstack([self._a, self._b]), self._gain, self._start, input, noise)
        check_finite(signals)
        x, u = np.split(signals, [self.outputs], axis=2)
        reference = u
        if not self.is_open_loop:
            reference = np.zeros(u.shape)
            reference[:, :-1] = input
        law = Law(self._gain, np.ones(1))
        return Simulated(StateSpaceBatch(x, u, self._model.intercept, reference, law), x, noise)

    def key(self) -> Key:
        given = {"a": self._a, "b": self._b, "noise_gain": self._g, "initial_state": self._start}
        return {
            "system": {"kind": "state_space"} | {k: own.tolist() for k, own in given.items()},
            "model": self._model.model_dump(exclude_none=True),
            "controller": {} if self.is_open_loop else {"gain": self._gain.tolist()},
        }

    def check(self, method: Method) -> None:
        x, u = np.zeros((2, self.outputs)), np.zeros((2, self.inputs))
        check_model(method, StateSpaceData(x, u, self._model.intercept))

    def unmet(self, max_pole: float, dull: Callable[[int], str]) -> list[str]:
        return ["the theorem is about ARX models, and this one has a measured state"]

    def needs(self, n: int, m: int, *, methods: bool, proofs: bool) -> Needs:
        form = self.outputs, self.inputs, self._model.intercept
        plain_copies = 48.0 * n * m * (self.outputs + self.inputs)  # where the kernel cannot decide
        return Needs(form, _BATCH_SAMPLES // self.outputs, 0, plain_copies, [])

    def equations(self) -> list[str]:
        x, u = _signals("x", self.outputs), _signals("u", self.inputs)
        signals = [*x, *u, *_signals("noise", self.noises)]
        lines = [
            f"x{i}[t+1] = {written(zip(row, signals, strict=True)) or 0}"
            for i, row in enumerate(np.hstack([self._a, self._b, self._g]), 1)
        ]
        for i, row in enumerate(() if self.is_open_loop else self._gain, 1):
            lines.append(f"u{i}[t] = {written([(1, f'r{i}[t]'), *zip(-row, x, strict=True)])}")
        start = ", ".join(f"{value:g}" for value in self._start)
        return [*lines, f"x[0] = ({start})" if self._start.any() else "x[0] = 0"]

    def outline(self) -> Hashable:
        return self.is_open_loop, self.outputs, self.inputs, self.noises

    def in_order(self, names: Iterable[str]) -> list[str]:
        def place(name: str) -> tuple[object, ...]:
            row, *column = map(int, re.findall(r"\d+", name))
            return row, name[0], column

        return sorted(set(names), key=place)

    def largest_pole(self, theta: FloatArray, modulus: float) -> float | None:
        largest = _radius(theta.reshape(self.outputs, -1)[:, : self.outputs])
        return largest if largest > modulus else None

    def cautions(self, whitenings: Mapping[str, Sequence[float]]) -> Iterator[str]:
        if self.is_flat:
            yield (
                f"system.noise_gain has the rank {self._rank}, so the noise spares some direction "
                f"of the {self.outputs} states; ranks and p-values hold, but regions are flat, so "
                "their figures and the ellipsoids are undefined"
            )
        if not self.is_open_loop and (radius := _radius(self._a - self._b @ self._gain)) > 1:
            yield (
                f"controller.gain = {shown(self._gain.tolist())} leaves the closed loop unstable, "
                f"with a pole of modulus {radius:.6g}; the law is u = r - K x"
            )

    def idle_keys(self, n: int) -> dict[str, str]:
        return {} if self.inputs else {"the table [input]": "the system has no b"}


def _signals(name: str, count: int) -> list[str]:
    return [f"{name}{i + 1}[t]" for i in range(count)]


def _radius(matrix: FloatArray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())
