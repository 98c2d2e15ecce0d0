"""What the linear models share: a checked record, and the orders of its model."""

import copy
import functools
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arguments.checks import positive_number, whole_number
from sps_core.arguments.labels import one_vector
from sps_core.arrays import FloatArray
from sps_core.geometry.stability import all_within
from sps_core.geometry.structure import MOST_PARAMETERS, Delay, Structure
from sps_core.models.linear import systems
from sps_core.models.linear.deviations import Timeline, copies_gradients, families, response
from sps_core.models.linear.experiments import (
    Several,
    checked_signals,
    pauses_of,
    starts_of,
    stretches,
)
from sps_core.models.model import Model
from sps_core.models.own import refuse_overrides
from sps_core.regions import Domain


class LinearData(Model):
    """The base of `ArxData` and `PolynomialData`. The former describes their attributes.

    Each experiment starts with `structure.history` initial conditions, and then `warm_up`.
    """

    #: The members that the family's kernels work out for themselves.
    _compiled: ClassVar[tuple[str, ...]] = ("errors", "gradients", "rebuild", "stretches")

    def __init__(
        self,
        y: ArrayLike | Several,
        u: ArrayLike | None,
        orders: Structure,
        warm_up: int = 0,
        from_rest: bool = False,
    ) -> None:
        """The number of inputs is taken from `u`."""
        refuse_overrides(type(self), self._compiled)
        checked = [whole_number(*pair, 0) for pair in zip(orders._fields, orders[:5], strict=False)]
        self.na, self.nb, self.nc, self.nd, self.nf = checked
        for name, value in {"intercept": orders.intercept, "from_rest": from_rest}.items():
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        self.intercept, self.from_rest = bool(orders.intercept), bool(from_rest)
        self.warm_up = whole_number("warm_up", warm_up, 0)
        if self.nf and not self.nb:
            raise ValueError(f"nf = {self.nf} has no input to filter; raise nb, or use nf = 0")
        signals = checked_signals(y, u, self.nb)
        self.nk = checked_delay(orders.nk, inputs := signals.u.shape[1])
        self.structure = Structure._make([*checked, self.nk, self.intercept, inputs])
        self.d, initial = self.structure.d, self.structure.history
        if self.d == 0:
            raise ValueError("the model has no parameters; raise na or nb")
        if self.d > MOST_PARAMETERS:
            raise ValueError(f"the model has {self.d} parameters; the limit is {MOST_PARAMETERS}")
        if self.from_rest:
            signals = signals.from_rest(initial)
        self.y, self.u, spans, self.times, self.gaps = signals
        self.experiments = spans
        for i, span in enumerate(spans):
            if (length := span.stop - span.start) <= initial + self.warm_up:
                raise ValueError(
                    f"{length} samples{f' in y[{i}]' * (len(spans) > 1)} are too few: the first "
                    f"{initial} are initial conditions"
                    + f", and the warm-up takes {self.warm_up} more"
                    * bool(self.warm_up)
                )
        self.n = len(self.y) - len(spans) * (initial + self.warm_up)
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None:
        """Bring `y` and `u` into the form that the kernels take."""

    @classmethod
    def pooled(
        cls,
        y: Sequence[ArrayLike],
        u: Sequence[ArrayLike] | None = None,
        *orders: Any,
        gaps: Sequence[int | None] | None = None,
        **keys: Any,
    ) -> Self:
        """Make one record of several experiments on one system.

        Each experiment has its own initial conditions and warm-up, and their noises must be
        independent of each other, so none may be given twice. The errors, and so the signs, run
        through the experiments in turn.

        No experiment's initial conditions may depend on the noise of another, as they do in the
        pieces of one record. For those, give the `gaps`.

        Parameters
        ----------
        y : list of array_like
            The output of each experiment. Their lengths may differ.
        u : list of array_like, optional
            The inputs of each experiment, unless `nb` is 0.
        gaps : list of int or None, optional
            The number of samples that are missing between each experiment and the next, or None
            where the next is a separate one. Copies then run on through each gap, which keeps the
            confidence exact. Only `ArxData` takes them.
        *orders, **keys
            The other arguments of the class.

        Returns
        -------
        ArxData or PolynomialData
            An instance of the class on which it is called.

        Raises
        ------
        TypeError
            If `y` or `u` is not a list of signals.
        ValueError
            If the experiments do not match, or one is seen to start within another.

        Examples
        --------
        This record has lost 40 samples. Each piece has one initial condition.

        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> data = ArxData.pooled([y[:80], y[120:]], [u[:80], u[120:]], na=1, nb=1, gaps=[40])
        >>> print(data.n, SPS(data, rng=0).contains([[-0.7, 1.0], [-0.5, 1.0]]))
        158 [ True False]
        """
        return cls(Several(y, gaps), u, *orders, **keys)  # type: ignore[arg-type]

    @property
    def stretches(self) -> list[slice]:
        """For each experiment, the slice of the n prediction errors that it gives."""
        return stretches(timeline(self).starts)

    @property
    def parameter_names(self) -> list[str]:
        """The names of the parameters in θ, such as "a1", "b1", "b1_u2" or the intercept's "c"."""
        return self.structure.parameter_names

    @property
    def used_inputs(self) -> slice:
        """The samples of `u` from the first that the model uses to the last."""
        whole = slice(0, len(self.y))
        each = [self.structure.used_inputs(whole, i) for i in range(self.structure.inputs)]
        return slice(
            min((s.start for s in each), default=0), max((s.stop for s in each), default=0)
        )

    @property
    @abstractmethod
    def regressors(self) -> FloatArray:
        """The record's own ψ_t at the estimate, for t = 1 … n, (n, d)."""

    @property
    @abstractmethod
    def nearly_singular(self) -> bool:
        """Whether some regressor is, to six digits, a combination of the others."""

    @property
    @abstractmethod
    def nearly_exact(self) -> bool:
        """Whether the residuals are so faint beside the output that rounding shapes the region."""

    def gradients(self, theta: FloatArray, errors: FloatArray) -> FloatArray:
        """Compute the record's own ψ, and add how each copy's deviates. See `Model.gradients`."""
        moving, change = families(self.structure, theta), errors - self.errors(theta)
        return copies_gradients(self._gradients_at(theta), moving, change, timeline(self))

    def rebuild(self, theta: FloatArray, errors: FloatArray) -> Self:
        """Make the copy whose output deviates by (C / A D)(`errors` - e). See `Model.rebuild`."""
        twin = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), functools.cached_property):
                delattr(twin, name)
        (twin.y,) = copies_outputs(self, theta, errors[None])
        twin._prepare()
        return twin

    @abstractmethod
    def _gradients_at(self, theta: FloatArray) -> FloatArray:
        """The record's own ψ, (n, d)."""

    def _own_gradients(self) -> FloatArray:
        return self.regressors

    def system(self, theta: ArrayLike | None = None, *, input: int = 0, dt: float = 1.0) -> Any:
        """Give the response to one input, B / (A F) with its delay, as a SciPy system.

        Parameters
        ----------
        theta : array_like, shape (d,), optional
            One parameter vector, by default the estimate.
        input : int, default 0
            Which input, counted from 0.
        dt : float, default 1.0
            The sampling time.

        Returns
        -------
        scipy.signal.dlti
            A transfer function, in descending powers of z.

        Raises
        ------
        ValueError
            If the model has no such input.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> print(ArxData(y, u).system().poles.round(2))  # the true pole is 0.7
        [0.7]
        """
        point = self.estimate if theta is None else one_vector(theta, self.parameter_names)
        return systems.system_of(self.structure, point, input, positive_number("dt", dt))

    def parameters(self, system: Any, others: ArrayLike | None = None) -> FloatArray:
        """Give the θ of a discrete system of SciPy or python-control.

        Parameters
        ----------
        system : system or list of systems
            One for each input, in any of those libraries' forms, with the model's orders and
            delay. Its sampling time is taken to be the record's.
        others : array_like, shape (d,), optional
            No system says what the intercept, C and D are, so they are taken from this θ.

        Returns
        -------
        ndarray, shape (d,)
            The parameter vector.

        Raises
        ------
        ValueError
            If a system is continuous or does not fit the model, if `others` is needed and
            missing, or if the model has no input or has both A and F.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import dlti
        >>> from sps_core import ArxData
        >>> y, u = np.random.default_rng(0).normal(size=(2, 100))
        >>> print(ArxData(y, u).parameters(dlti([2.0], [1.0, -0.7])))
        [-0.7  2. ]
        """
        given = list(system) if isinstance(system, list | tuple) else [system]
        rest = (
            np.full(self.d, np.nan) if others is None else one_vector(others, self.parameter_names)
        )
        theta = systems.parameters_of(self.structure, given, rest)
        if open_ := [
            name for name, x in zip(self.parameter_names, theta, strict=True) if np.isnan(x)
        ]:
            raise ValueError(
                f"a system leaves {', '.join(open_)} open; give a θ to take that from, as in "
                "others=data.estimate"
            )
        return theta

    def domain(self, max_pole: float) -> Domain | None:
        """Give Θ_c, the models whose A, C, D and F have all their roots within `max_pole`.

        The argument and the result are those of `Model.domain`.
        """
        places = [place for place in self.structure.places("acdf") if place.stop > place.start]
        if not places or max_pole == math.inf:
            return None
        return lambda theta: all_within(theta, places, max_pole)


def timeline(data: LinearData) -> Timeline:
    idle = data.structure.history + data.warm_up
    return Timeline(starts_of(data.experiments, idle), pauses_of(data.gaps, idle))


def copies_outputs(data: LinearData, theta: FloatArray, errors: FloatArray) -> FloatArray:
    """From (copies, n) to (copies, T). After a gap, the initial conditions move too."""
    a, _, c, d, _ = data.structure.polynomials(theta)
    y, change = np.tile(data.y, (len(errors), 1)), errors - data.errors(theta)
    moves = response(c, np.convolve(a, d), change, timeline(data), data.na)
    for span, moved in zip(data.experiments, moves, strict=True):
        y[:, span.stop - moved.shape[1] : span.stop] += moved
    return y


def checked_delay(nk: Any, inputs: int) -> Delay:
    """A single number, wherever that says it all."""
    if not np.iterable(nk) or isinstance(nk, str):
        return whole_number("nk", nk, 0)
    delays = tuple(whole_number("nk", each, 0) for each in nk)
    if len(delays) not in (1, inputs or 1):
        raise ValueError(
            f"nk has {len(delays)} delays for {inputs} input{'s' * (inputs != 1)}; give one for "
            "all, or one for each"
        )
    return delays if len(set(delays)) > 1 else delays[0]
