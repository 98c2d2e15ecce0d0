"""What every method is given, and what it promises."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sps_core.arrays import FloatArray, IntArray, finite_array
from sps_core.arx.data import ArxData
from sps_core.ellipsoid import Ellipsoid
from sps_core.labels import check_same_times, parameter_array, times_of
from sps_core.linear import LinearData
from sps_core.methods.p_value_test import ROUNDING, PValueTest
from sps_core.model import Model, checked_model
from sps_core.regions import Frame, Region, find_region
from sps_core.signs import checked_count, choose_q
from sps_core.structure import Structure

_ONLY_ARX = "is built on errors that are linear in θ, which only an ARX model has"

#: Three facts about the noise, one about the input, and none at all.
Condition = Literal["symmetric", "independent", "identical", "open_loop", "always"]


class Record(NamedTuple):
    """Data, with what is known of their input: u = reference - (numerator / denominator) y."""

    data: Any  #: a model of the class that the method `takes`
    reference: FloatArray  #: (T, inputs)
    numerator: FloatArray = np.zeros(1)
    denominator: FloatArray = np.ones(1)


class Draws(NamedTuple):
    copies: NDArray[Any]  #: what defines the m - 1 copies
    order: IntArray  #: the permutation that breaks ties

    def p_values(self, ranks: IntArray) -> FloatArray:
        m = len(self.order)
        return (m + 1 - ranks) / m


@dataclass(frozen=True)
class Method(ABC):
    """It holds θ at the level 1 - q/m when the p-value exceeds q/m."""

    kind: ClassVar[str]
    title: ClassVar[str] = ""  #: what it is, for a reader of a report
    exact_when: ClassVar[tuple[Condition, ...]] = ()  #: empty if it never claims to be
    valid_when: ClassVar[tuple[Condition, ...]] = ()  #: when it claims at least its confidence
    rests_on: ClassVar[str] = ""  #: a field that the user vouches for, and that makes it valid
    random: ClassVar[bool] = True
    thrift: ClassVar[float] = 1.0  #: how many times the usual number of p-values a search may ask
    takes: ClassVar[type[Model]] = ArxData  #: the widest class of the models that it suits

    def __call__(
        self,
        data: Model,
        theta: ArrayLike,
        m: int = 100,
        rng: Any = None,
        *,
        reference: ArrayLike | None = None,
        numerator: ArrayLike | None = None,
        denominator: ArrayLike = (1.0,),
    ) -> FloatArray:
        """p-values, from (..., d) to (...), all by the same draws; NaN where it is undefined.

        Under feedback, u = `reference` - (`numerator` / `denominator`)(z⁻¹) y.
        """
        record = self._record(data, reference, numerator, denominator)
        points = parameter_array(theta, data.parameter_names)
        draws = self.draw(np.random.default_rng(rng), data.n, checked_count(m, data.n))
        p = self.p_values(record, points.reshape(-1, data.d), draws)
        return p.reshape(points.shape[:-1])[()]

    def region(
        self,
        data: Model,
        m: int = 100,
        confidence: float = 0.95,
        rng: Any = None,
        max_pole: float | None = None,
        *,
        grid: int | None = None,
        reference: ArrayLike | None = None,
        numerator: ArrayLike | None = None,
        denominator: ArrayLike = (1.0,),
    ) -> Region:
        """The θ at which this method, called with the same `m` and `rng`, exceeds q/m.

        q is ⌊(1 - `confidence`) m⌋. `max_pole` and `grid` are those of `SPS.region`.
        """
        record, m = self._record(data, reference, numerator, denominator), checked_count(m, data.n)
        q, draws = choose_q(confidence, m), self.draw(np.random.default_rng(rng), data.n, m)
        return self.region_of(record, draws, q, grid, data.pole_limit(max_pole))

    def region_of(
        self, record: Record, draws: Draws, q: int, grid: int | None, max_pole: float
    ) -> Region:
        """The same for these draws. The arguments are trusted."""
        data, level = record.data, q / len(draws.order)
        ellipsoid, shape = data.ellipsoid(1 - level), self.shape(record, 1 - level)
        test = PValueTest(lambda theta: self.p_values(record, theta, draws), level, data, shape)
        test.thrift = self.thrift
        domain, chart = data.domain(max_pole), partial(data.chart, max_pole)
        frame = Frame(test, ellipsoid, 1 - level, domain, chart)
        return find_region(frame, lambda seen: data.places(seen, ellipsoid, max_pole), grid)

    def shape(self, record: Record, confidence: float) -> Ellipsoid | None:
        """Roughly where its region lies, if that may be far from the least-squares ellipsoid."""
        return None

    def _record(
        self,
        data: Any,
        reference: ArrayLike | None,
        numerator: ArrayLike | None,
        denominator: ArrayLike,
    ) -> Record:
        if not isinstance(checked_model(data), self.takes):
            name, given = type(self).__name__, type(data).__name__
            if self.takes is ArxData:
                raise TypeError(f"{name} needs an ArxData, not a {given}: it {_ONLY_ARX}")
            wanted = "linear model" if self.takes is LinearData else self.takes.__name__
            raise TypeError(f"{name} needs a {wanted}, not a {given}")
        if not isinstance(data, LinearData):
            if reference is not None or numerator is not None:
                raise TypeError(f"feedback needs a linear model, not a {type(data).__name__}")
            return Record(data, np.empty((0, 0)))
        self.check(data.na, data.nb)
        law = () if numerator is None else _controller(data, numerator, denominator)
        return Record(data, _reference(data, reference), *law)

    def check_structure(self, structure: Structure) -> None:
        """Raise ValueError if the method does not suit a linear model of these orders."""
        if not structure.is_arx and not issubclass(LinearData, self.takes):
            raise ValueError(f"{self.kind} {_ONLY_ARX}")
        self.check(structure.na, structure.nb)

    def check(self, na: int, nb: int) -> None:  # noqa: B027 (most methods suit every model)
        """Raise ValueError if the method does not suit these orders."""

    def caution(self, n: int, d: int, m: int, q: int) -> str:
        """Why it can reject little or nothing at these sizes, as words that follow its name."""
        return ""

    def draw(self, rng: np.random.Generator, n: int, m: int) -> Draws:
        """By default, a seed for each copy."""
        if not self.random:
            return Draws(np.empty(0), np.arange(m))
        return Draws(rng.integers(2**64, size=m, dtype=np.uint64), rng.permutation(m))

    @abstractmethod
    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        """From (points, d) to (points,). The arguments are trusted."""

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        """The same by the definition, in plain NumPy and for ARX, for tests and benchmarks."""
        raise NotImplementedError(f"{type(self).__name__} has no oracle")


def ranks(p_values: FloatArray, m: int) -> FloatArray:
    """1 … m, uniform for an exact method, and at most m - q just where p > q/m; NaN stays."""
    return np.asarray(m + 1 - np.maximum(1, np.ceil(p_values * (m * (1 - ROUNDING)))))


def _reference(data: LinearData, given: ArrayLike | None) -> FloatArray:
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
    if reference.shape != data.u.shape:
        raise ValueError(f"reference must have the shape of u, {data.u.shape}")
    for span, i in itertools.product(data.experiments, range(data.structure.inputs)):
        first = data.structure.used_inputs(span, i).start
        reference[span.start : first, i] = reference[first, i] * data.intercept
    return reference


def _controller(data: LinearData, *given: ArrayLike) -> list[FloatArray]:
    law = [finite_array("the controller", part) for part in given]
    if any(part.ndim != 1 or not len(part) for part in law) or not law[1][0]:
        raise ValueError("numerator and denominator must be lists, the second not starting with 0")
    if data.u.shape[1] != 1 or data.structure.delay() < 1:
        raise ValueError("a controller needs a model with one input and nk >= 1")
    return law
