"""What every method is given, and what it promises."""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arguments.labels import parameter_array
from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Structure
from sps_core.methods.p_value_test import ROUNDING, PValueTest
from sps_core.models.arx.data import ArxData
from sps_core.models.batch import Batch
from sps_core.models.families import orders_of, record_of
from sps_core.models.linear.data import LinearData
from sps_core.models.membership import ModelTest
from sps_core.models.model import Model
from sps_core.models.own import checked_model
from sps_core.models.record import BatchDraws, Draws, Record
from sps_core.models.regression import Regression
from sps_core.models.signs import checked_count, choose_q
from sps_core.regions import Hints, Region, resolution
from sps_core.regions.ellipsoid import Ellipsoid

_ONLY_ARX = "is built on errors that are linear in θ, which only an ARX model has"

LINEAR = LinearData, Regression
#: What a method `takes`, in words, and why.
_TAKEN: dict[object, tuple[str, str]] = {
    ArxData: ("an ArxData", ": it is built on a single output, whose errors are linear in θ"),
    Regression: ("an ArxData or a StateSpaceData", ": it is built on errors that are linear in θ"),
    LinearData: ("a linear model of one output", ""),
    LINEAR: ("a linear model", ""),
}

#: Three facts about the noise, one about the input, and none at all.
Condition = Literal["symmetric", "independent", "identical", "open_loop", "always"]


def key(description: str, default: Any = MISSING) -> Any:
    """A field of a method, with what the manual says of it as a key of the campaign file."""
    return field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class Method(ABC):
    """The base of the confidence methods, which give a p-value for each parameter vector.

    A method holds θ at the level 1 - q/m when the p-value exceeds q/m. Call an instance for the
    p-values, or ask it for its `region`. A subclass defines `p_values`, and sets those of the
    class attributes below that apply. Its dataclass fields are its keys in a campaign.

    Attributes
    ----------
    kind : str
        Its name in a campaign file.
    title : str
        What it is, for a reader of a report.
    exact_when : tuple of str
        The conditions under which it claims to be exact, and empty if it never does. They are
        "symmetric", "independent" and "identical" of the noise, "open_loop", or "always".
    valid_when : tuple of str
        The conditions under which it claims at least its confidence.
    rests_on : str
        The name of a field that the user vouches for, and that makes it valid, if there is one.
    random : bool
        Whether it needs random draws, as it does by default.
    thrift : float
        How many times the usual number of p-values a search may ask.
    takes : type or tuple of types
        The widest classes of the models that it suits, by default `ArxData`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import chi2
    >>> from sps_core import ArxData, methods
    >>> class LikelihoodRatio(methods.Method):
    ...     kind, random = "likelihood_ratio", False
    ...
    ...     def p_values(self, record, theta, draws):
    ...         data = record.data
    ...         costs = np.array([np.sum(data.errors(point) ** 2) for point in theta])
    ...         return chi2.sf(data.n * np.log(costs / np.sum(data.residuals**2)), data.d)
    >>> u, y = np.random.default_rng(0).normal(size=(2, 200))  # unrelated, so the truth is (0, 0)
    >>> print(LikelihoodRatio()(ArxData(y, u), [[0.0, 0.0], [0.5, 0.0]]) > 0.05)
    [ True False]
    """

    kind: ClassVar[str]
    title: ClassVar[str] = ""
    exact_when: ClassVar[tuple[Condition, ...]] = ()
    valid_when: ClassVar[tuple[Condition, ...]] = ()
    rests_on: ClassVar[str] = ""
    random: ClassVar[bool] = True
    thrift: ClassVar[float] = 1.0
    takes: ClassVar[type[Model] | tuple[type[Model], ...]] = ArxData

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
        """Compute the p-values of parameter vectors, all by the same draws.

        Under feedback, u = `reference` - (`numerator` / `denominator`)(z⁻¹) y. Without these, the
        input is taken to be in open loop.

        Parameters
        ----------
        data : Model
            The record and its model, of the class that the method `takes`.
        theta : array_like, shape (..., d)
            Parameter vectors, as for `SPS.rank`.
        m : int, default 100
            One more than the number of copies, for a method that makes them.
        rng : int or numpy.random.Generator, optional
            The source of the draws, as for `SPS`.
        reference : array_like, optional
            The loop's set-point, in the shape of u, and by default u itself. `IvSps` and `Lscr`
            take their instruments from it. That of pooled experiments is a list, or has them
            one after another.
        numerator, denominator : array_like, optional
            The controller, in ascending powers of z⁻¹, through which `ClosedLoopSps` runs its
            copies. It needs a model with one input and nk ≥ 1. The denominator is 1 by default.
            For a measured state, `numerator` is the gain K of u = `reference` - K x.

        Returns
        -------
        float or ndarray, shape (...)
            The p-values, with NaN where the method is undefined. A method that ranks the record
            among its copies gives (m + 1 - rank) / m.

        Raises
        ------
        TypeError
            If the method does not take this class of model.
        ValueError
            If it does not suit the model's orders, or an argument has the wrong shape or range.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import ArxData, methods
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> method = methods.Sps()
        >>> print(method(ArxData(y, u), [[-0.7, 1.0], [-0.5, 1.0]], m=100, rng=0))
        [0.95 0.01]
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
        """Find the θ at which this method, called with the same `m` and `rng`, exceeds q/m.

        Parameters
        ----------
        data, m, rng, reference, numerator, denominator
            As for calling the method.
        confidence : float, default 0.95
            Sets q = ⌊(1 - `confidence`) m⌋, which must be at least 1 even without copies.
        max_pole, grid : optional
            As for `SPS.region`.

        Returns
        -------
        Region
            Its `extent` is in the units of the least-squares ellipsoid. The search can miss a
            separate piece, with no flag.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import ArxData, methods
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> region = methods.FEllipsoid().region(ArxData(y, u), confidence=0.95)
        >>> print(region.bounds[1].round(2), region.truncated)  # the true b1 is 1
        [0.96 1.03] False
        """
        record, m = self._record(data, reference, numerator, denominator), checked_count(m, data.n)
        q, draws = choose_q(confidence, m), self.draw(np.random.default_rng(rng), data.n, m)
        return self.region_of(record, draws, q, grid, data.pole_limit(max_pole))

    def region_of(
        self, record: Record, draws: Draws, q: int, grid: int | None, max_pole: float
    ) -> Region:
        """Find the region for draws that are already made. The arguments are trusted.

        Parameters
        ----------
        record, draws
            As for `p_values`.
        q : int
            A point belongs where its p-value exceeds q/m.
        grid : int or None
            As for `SPS.region`.
        max_pole : float
            The modulus of Θ_c, which may be infinite.

        Returns
        -------
        Region
            As from `region`.
        """
        d = record.data.d
        test = self.bind(record, draws, q, resolution(d, grid) / resolution(d, None))
        return test.region(grid, max_pole)

    def bind(self, record: Record, draws: Draws, q: int, effort: float = 1.0) -> ModelTest:
        """Fix the record and the draws, which leaves a test of θ for the search.

        Parameters
        ----------
        record, draws, q
            As for `region_of`. They are trusted.
        effort : float, default 1.0
            How many times finer than usual the search will be.

        Returns
        -------
        ModelTest
            By default it compares `p_values` with q/m. A method may give one that offers more.
        """
        level = q / len(draws.order)
        hints = Hints(thrift=self.thrift, shape=self.shape(record, 1 - level))
        return PValueTest(record.data, lambda x: self.p_values(record, x, draws), level, hints)

    def shape(self, record: Record, confidence: float) -> Ellipsoid | None:
        """Say roughly where its region lies, if that may be far from the least-squares ellipsoid.

        Parameters
        ----------
        record : Record
            As for `p_values`.
        confidence : float
            The region's confidence.

        Returns
        -------
        Ellipsoid or None
            A place around which the search looks too, by default None.
        """
        return None

    def _record(
        self,
        data: Any,
        reference: ArrayLike | None,
        numerator: ArrayLike | None,
        denominator: ArrayLike,
    ) -> Record:
        self._check_model(checked_model(data))
        return record_of(data, reference, numerator, denominator)

    def _check_model(self, data: Model) -> None:
        if not isinstance(data, self.takes):
            name, given = type(self).__name__, type(data).__name__
            wanted, why = _TAKEN.get(self.takes) or (f"a {getattr(self.takes, '__name__', '')}", "")
            raise TypeError(f"{name} needs {wanted}, not a {given}{why}")
        if orders := orders_of(data):
            self.check(*orders)

    def check_structure(self, structure: Structure) -> None:
        """Check that the method suits a linear model, before there is a record.

        Parameters
        ----------
        structure : Structure
            The model's orders.

        Raises
        ------
        ValueError
            If the method needs ARX and this is not, or `check` refuses the orders.
        """
        if not structure.is_arx and not issubclass(LinearData, self.takes):
            raise ValueError(f"{self.kind} {_ONLY_ARX}")
        self.check(structure.na, structure.nb)

    def check(self, na: int, nb: int) -> None:  # noqa: B027 (most methods suit every model)
        """Check that the method suits these orders. By default it suits all.

        Parameters
        ----------
        na, nb : int
            The orders of A and B.

        Raises
        ------
        ValueError
            If it does not.
        """

    def caution(self, n: int, d: int, m: int, q: int) -> str:
        """Say why the method can reject little or nothing at these sizes.

        Parameters
        ----------
        n, d, m, q : int
            The numbers of samples, parameters, sums and rejected ranks.

        Returns
        -------
        str
            Words that follow its name in a warning, or an empty string.
        """
        return ""

    def draw(self, rng: np.random.Generator, n: int, m: int) -> Draws:
        """Draw all the random numbers that `p_values` needs.

        Parameters
        ----------
        rng : numpy.random.Generator
            Their source.
        n, m : int
            The numbers of samples and sums.

        Returns
        -------
        Draws
            Its `copies` define the copies, by default with m seeds of which the first stands
            for the record. Its `order` is the permutation of 0 … m - 1 that breaks ties.
        """
        if not self.random:
            return Draws(np.empty(0), np.arange(m))
        return Draws(rng.integers(2**64, size=m, dtype=np.uint64), rng.permutation(m))

    @abstractmethod
    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        """Compute the p-values for draws that are already made. The arguments are trusted.

        Parameters
        ----------
        record : Record
            The model as its `data`, with the loop's `reference`, `numerator` and `denominator`.
        theta : ndarray, shape (points, d)
            Parameter vectors.
        draws : Draws
            What `draw` gave. Nothing else may be drawn, since every point needs the same draws.

        Returns
        -------
        ndarray, shape (points,)
            The p-values, with NaN where the method is undefined.
        """

    def batch_p_values(self, batch: Batch, theta: FloatArray, draws: BatchDraws) -> FloatArray:
        """Compute `p_values` for many records, as a campaign does. The arguments are trusted.

        Parameters
        ----------
        batch : Batch
            The records.
        theta : ndarray, shape (points, d)
            Parameter vectors.
        draws : BatchDraws
            What `draw` gave for each record.

        Returns
        -------
        ndarray, shape (records, points)
            By default they are computed one record after another.
        """
        each = range(len(batch))
        return np.array([self.p_values(batch.record(r), theta, draws.of(r)) for r in each])

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        """Compute `p_values` by the definition, in plain NumPy.

        It serves tests and benchmarks, and has the arguments and the result of `p_values`.

        Raises
        ------
        NotImplementedError
            If the method has no oracle, or none for this model.
        """
        raise NotImplementedError(f"{type(self).__name__} has no oracle")


def check_model(method: Method, data: Model) -> None:
    """Raise TypeError or ValueError unless the method suits such a model."""
    method._check_model(data)


def ranks(p_values: FloatArray, m: int) -> FloatArray:
    """1 … m, uniform for an exact method, and at most m - q just where p > q/m; NaN stays."""
    return np.asarray(m + 1 - np.maximum(1, np.ceil(p_values * (m * (1 - ROUNDING)))))
