"""A record of a system whose whole state is measured, and its least-squares fit."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arguments.checks import finite_array, positive_number
from sps_core.arguments.labels import check_same_times, one_vector, times_of
from sps_core.arrays import FloatArray
from sps_core.geometry.stability import eigenvalues_within
from sps_core.geometry.structure import MOST_PARAMETERS, Law
from sps_core.geometry.tolerances import FAINT, SINGULAR
from sps_core.models.linear.systems import check_discrete
from sps_core.models.own import refuse_overrides
from sps_core.models.record import Record
from sps_core.models.regression import Regression
from sps_core.models.state_space.signals import columns_of, prediction_errors, simulate
from sps_core.regions import Domain

MOST_STATES, MOST_RANKED = 8, 128  #: the second counts parameters


class StateSpaceData(Regression):
    """A record of x[t+1] = A x[t] + B u[t] + noise[t], in which the whole state x is measured.

    θ is [A B] row by row. Each prediction error is a vector, and one sign flips all of it, so its
    components may be correlated. `errors` and `residuals` have the shape (n, states). Ranks take up
    to 8 states and 128 parameters, and regions up to 32 parameters.

    Parameters
    ----------
    x : array_like, shape (T, states)
        The states, oldest first. The first is the initial condition, so n = T - 1.
    u : array_like, shape (T, inputs), optional
        The inputs. `u[t]` acts on `x[t+1]`, so the last is not used.
    intercept : bool, default False
        Whether each row of θ ends in a constant, named `c1`, `c2` and so on.

    Attributes
    ----------
    x, u, intercept
        As given. Without an input, `u` has no columns.
    states, inputs : int
        Their numbers.

    Raises
    ------
    ValueError
        If the shapes disagree, a value is not finite, or the model is past the limits.

    Examples
    --------
    >>> import numpy as np
    >>> from sps_core import SPS, StateSpaceData
    >>> a, (u, noise) = [[0.6, 0.3], [-0.3, 0.5]], np.random.default_rng(0).normal(size=(2, 200, 2))
    >>> x = np.zeros((200, 2))
    >>> for t in range(199):
    ...     x[t + 1] = a @ x[t] + [u[t, 0], 0] + noise[t]
    >>> data = StateSpaceData(x, u[:, 0])
    >>> print(*data.parameter_names)
    A1_1 A1_2 B1_1 A2_1 A2_2 B2_1
    >>> print(SPS(data, rng=0).contains([[0.6, 0.3, 1, -0.3, 0.5, 0], [0.6, 0, 1, 0, 0.5, 0]]))
    [ True False]
    """

    _most_searched = MOST_PARAMETERS

    def __init__(self, x: ArrayLike, u: ArrayLike | None = None, intercept: bool = False) -> None:
        refuse_overrides(type(self), ("errors", "gradients", "regressors", "outputs", "estimate"))
        if not isinstance(intercept, bool | np.bool_):
            raise TypeError(f"intercept must be True or False, not {intercept!r}")
        self.x, self.intercept = _signals("x", x), bool(intercept)
        self.u = np.empty((len(self.x), 0)) if u is None else _signals("u", u)
        self._times = times_of("x", x)
        check_same_times("x", self._times, "u", times_of("u", u))
        (length, self.states), self.inputs = self.x.shape, self.u.shape[1]
        if len(self.u) != length:
            raise ValueError(
                f"x has the shape {self.x.shape} and u has {self.u.shape}; give each a row for "
                "every time, although the last input is not used"
            )
        if not 1 <= self.states <= MOST_STATES:
            raise ValueError(
                f"x has the shape {self.x.shape}; give a column for each state, of which there "
                f"may be 1 to {MOST_STATES}"
            )
        if length < 2:
            raise ValueError("x needs two samples or more: the first is the initial condition")
        self.n, self._outputs = length - 1, self.states
        self.d = self.states * (self.states + self.inputs + self.intercept)
        if self.d > MOST_RANKED:
            raise ValueError(f"the model has {self.d} parameters; the limit is {MOST_RANKED}")
        self._columns = columns_of(self.x[None], self.u[None], self.intercept)
        self._gain = np.zeros((self.inputs, self.states))  # through which the copies run

    def __repr__(self) -> str:
        sizes = f"n={self.n}, states={self.states}, inputs={self.inputs}"
        return f"StateSpaceData({sizes}, intercept={self.intercept})"

    @property
    def parameter_names(self) -> list[str]:
        """The names of the parameters in θ, such as "A1_2", "B2_1" or the intercept's "c1"."""
        return parameter_names(self.states, self.inputs, self.intercept)

    @property
    def regressors(self) -> FloatArray:
        """(x[t], u[t]) for t = 0 … n - 1, with a last 1 for an intercept. All rows share them."""
        return self._columns[0, : -self.states].T

    @property
    def outputs(self) -> FloatArray:
        """x[t+1] for t = 0 … n - 1."""
        return self._columns[0, -self.states :].T

    @cached_property
    def estimate(self) -> FloatArray:
        """The least-squares estimate θ̂; one of many where R_n is singular."""
        sizes = np.abs(self.regressors).max(axis=0)
        sizes[sizes == 0] = 1.0
        solution = np.linalg.lstsq(self.regressors / sizes, self.outputs, SINGULAR / self.n)[0]
        return np.asarray(solution.T / sizes).ravel()

    @cached_property
    def residuals(self) -> FloatArray:
        """The errors at the estimate, (n, states). A state that it fits exactly has zeros."""
        errors = self.errors(self.estimate)
        sizes = np.abs(errors).max(axis=0), np.abs(self.outputs).max(axis=0)
        return np.asarray(errors * (sizes[0] > FAINT * sizes[1]))

    def errors(self, theta: FloatArray) -> FloatArray:
        """Compute x[t+1] - A x[t] - B u[t], of shape (n, states). See `Model.errors`."""
        return np.transpose(prediction_errors(self._columns, self._rows(theta)[None])[0])

    def gradients(self, theta: FloatArray, errors: FloatArray) -> FloatArray:
        """Compute the copies' `regressors`, from (copies, n, states). See `Model.gradients`."""
        moved = self._deviations(theta, errors)[:, :-1]
        return np.asarray(self.regressors + np.pad(moved, ((0, 0), (0, 0), (0, +self.intercept))))

    def rebuild(self, theta: FloatArray, errors: FloatArray) -> "StateSpaceData":
        """Make the copy with these errors, of shape (n, states). See `Model.rebuild`."""
        (moved,) = self._deviations(theta, errors[None])
        return StateSpaceData(self.x + moved[:, : self.states], self.u, self.intercept)

    def _own_gradients(self) -> FloatArray:
        return self.regressors

    def _rows(self, theta: FloatArray) -> FloatArray:
        return np.ascontiguousarray(theta, np.float64).reshape(self.states, -1)

    def _deviations(self, theta: FloatArray, errors: FloatArray) -> FloatArray:
        """Of each copy's x and u from the record's, (copies, T, states + inputs)."""
        change = np.ascontiguousarray(errors - self.errors(theta))
        rest, no_reference = np.zeros(self.states), np.zeros((1, self.n, self.inputs))
        return simulate(self._rows(theta), self._gain, rest, no_reference, change)

    def domain(self, max_pole: float) -> Domain | None:
        """Give Θ_c, the models whose A has all its eigenvalues within `max_pole`.

        The argument and the result are those of `Model.domain`.
        """
        if max_pole == np.inf:
            return None
        shape = -1, self.states, self.d // self.states
        return lambda theta: eigenvalues_within(theta.reshape(shape)[:, :, : self.states], max_pole)

    def system(self, theta: ArrayLike | None = None, *, dt: float = 1.0) -> Any:
        """Give A and B as a SciPy system, whose output is its state.

        Parameters
        ----------
        theta : array_like, shape (d,), optional
            One parameter vector, by default the estimate. Its intercept is left out.
        dt : float, default 1.0
            The sampling time.

        Returns
        -------
        scipy.signal.StateSpace
            For python-control, give it to `control.ss(s.A, s.B, s.C, s.D, s.dt)`.

        Examples
        --------
        >>> import numpy as np
        >>> from sps_core import StateSpaceData
        >>> x, u = np.random.default_rng(0).normal(size=(2, 100, 2))
        >>> system = StateSpaceData(x, u[:, 0]).system(dt=0.1)
        >>> print(system.A.shape, system.B.shape, system.dt)
        (2, 2) (2, 1) 0.1
        """
        from scipy import signal  # slow to import

        rows = self._rows(
            self.estimate if theta is None else one_vector(theta, self.parameter_names)
        )
        a, b, _ = np.split(rows.copy(), [self.states, self.states + self.inputs], axis=1)
        return signal.StateSpace(a, b, np.eye(self.states), 0 * b, dt=positive_number("dt", dt))

    def parameters(self, system: Any, others: ArrayLike | None = None) -> FloatArray:
        """Give the θ of a discrete state-space system of SciPy or python-control.

        Parameters
        ----------
        system : system
            Its output is taken to be x, so its C must be invertible, and its D zero.
        others : array_like, shape (d,), optional
            No system says what the intercept is, so that is taken from this θ.

        Returns
        -------
        ndarray, shape (d,)
            The parameter vector.

        Raises
        ------
        ValueError
            If the system is continuous, has other shapes or does not put out its whole state, or if
            `others` is needed and missing.
        TypeError
            If it is not in state-space form.

        Examples
        --------
        >>> import numpy as np
        >>> from sps_core import StateSpaceData
        >>> x, u = np.random.default_rng(0).normal(size=(2, 100, 2))
        >>> data = StateSpaceData(x, u)
        >>> print(np.array_equal(data.parameters(data.system()), data.estimate))
        True
        """
        check_discrete(system)
        if not hasattr(system, "A"):
            raise TypeError("a transfer function does not say what the state is; give A and B")
        a, b, c, d = (finite_array("system", getattr(system, key)) for key in "ABCD")
        if a.shape != (self.states,) * 2 or b.size != self.states * self.inputs:
            raise ValueError(
                f"system has an A of shape {a.shape} and a B of shape {b.shape}, and the model has "
                f"{(self.states,) * 2} and {(self.states, self.inputs)}"
            )
        if c.shape != a.shape or d.any() or np.linalg.matrix_rank(c) < self.states:
            raise ValueError(
                "system does not put out its whole state; it needs an invertible C and D = 0"
            )
        a, b = c @ a @ np.linalg.inv(c), c @ b.reshape(self.states, self.inputs)
        if self.intercept and others is None:
            raise ValueError(
                "a system leaves the intercept open; give a θ to take that from, as in "
                "others=data.estimate"
            )
        rest = np.zeros(self.d) if others is None else one_vector(others, self.parameter_names)
        return np.hstack([a, b, self._rows(rest)[:, self.states + self.inputs :]]).ravel()


def parameter_names(states: int, inputs: int, intercept: bool) -> list[str]:
    columns = [f"A{{}}_{j + 1}" for j in range(states)] + [f"B{{}}_{j + 1}" for j in range(inputs)]
    return [name.format(i + 1) for i in range(states) for name in columns + ["c{}"] * intercept]


def columns(data: StateSpaceData) -> FloatArray:
    """As the kernels take them."""
    return data._columns


def gain_of(data: StateSpaceData, law: Law) -> FloatArray:
    """K in u = r - K x, which a law has as its numerator."""
    return law.numerator if law.numerator.any() else np.zeros((data.inputs, data.states))


def through(data: StateSpaceData, law: Law) -> StateSpaceData:
    """The same record, whose copies regenerate their input through the gain."""
    twin = copy.copy(data)
    twin._gain = gain_of(data, law)
    return twin


def checked_record(
    data: StateSpaceData,
    reference: ArrayLike | None,
    numerator: ArrayLike | None,
    denominator: ArrayLike,
) -> Record:
    """The reference is by default what the gain leaves of the input."""
    if np.ravel(denominator).tolist() != [1.0]:
        raise ValueError("a measured state is fed back by a gain alone; give that as numerator")
    shape = data.inputs, data.states
    gain = np.zeros(shape) if numerator is None else finite_array("the gain", numerator)
    if (gain := np.atleast_2d(gain)).shape != shape:
        raise ValueError(f"the gain has the shape {gain.shape}; u = r - K x needs {shape}")
    check_same_times("x", data._times, "reference", times_of("reference", reference))
    own = data.u + data.x @ gain.T if reference is None else _signals("reference", reference)
    if own.shape != data.u.shape:
        raise ValueError(f"reference has the shape {own.shape}, and u has {data.u.shape}")
    return Record(data, own, gain)


def _signals(name: str, given: ArrayLike) -> FloatArray:
    array = finite_array(name, given)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must have a row for each time, not the shape {array.shape}")
    return array if array.ndim == 2 else array[:, None]
