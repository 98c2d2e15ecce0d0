"""The signals of a record, which may pool several experiments on one system.

The experiments stand one after another in `y` and `u`. Each has its own initial conditions and
warm-up, and gives its own stretch of the n prediction errors. A copy must be made as the record
was. So its recursions start from rest in a separate experiment, and run on into one that follows a
gap, as `models.linear.gaps` describes.

    spans   the samples of each experiment, as slices of `y` and `u`
    starts  (experiments + 1,): the first error of each, and last n
    gaps    the samples that are missing between each experiment and the next; None if separate
"""

from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arguments.checks import finite_array, whole_number
from sps_core.arguments.labels import check_same_times, times_of
from sps_core.arrays import FloatArray, IntArray

_OVERLAP, _VARIED = 32, 16  # samples in a row, and different values among them
_LONGEST_GAP = 10**15


class Several(NamedTuple):
    """In place of an output: one for each experiment."""

    outputs: Any
    gaps: Any = None


class Signals(NamedTuple):
    y: FloatArray  #: (T,)
    u: FloatArray  #: (T, inputs)
    spans: list[slice]
    times: Any  #: the labels of a single experiment's samples, if they came with any
    gaps: Sequence[int | None] = ()

    def from_rest(self, history: int) -> "Signals":
        """With so many zeros before each separate experiment."""
        leads = [history * (gap is None) for gap in (None, *self.gaps)]
        lengths = [span.stop - span.start for span in self.spans]
        places = np.repeat([span.start for span in self.spans], leads)
        y, u = (np.insert(x, places, 0.0, axis=0) for x in (self.y, self.u))
        return self._replace(y=y, u=u, spans=spans_of(np.add(leads, lengths).tolist()))


def checked_signals(y: ArrayLike | Several, u: Any, nb: int) -> Signals:
    """With `nb` = 0 there are no inputs, whatever `u` is."""
    if not isinstance(y, Several):
        return _experiment(y, u, nb, "")
    outputs = _listed("y", y.outputs)
    inputs = _listed("u", u) if nb and u is not None else [None] * len(outputs)
    if len(inputs) != len(outputs):
        raise ValueError(f"y has {len(outputs)} experiments, and u has {len(inputs)}")
    each = [_experiment(outputs[i], inputs[i], nb, f"[{i}]") for i in range(len(outputs))]
    for i, own in enumerate(each):
        if own.u.shape[1] != each[0].u.shape[1]:
            raise ValueError(f"u[0] has {each[0].u.shape[1]} inputs, and u[{i}] {own.u.shape[1]}")
    _check_same_names(inputs)
    gaps = _checked_gaps(y.gaps, len(outputs))
    y, u = (np.concatenate([own[j] for own in each]) for j in range(2))
    spans = spans_of([len(own.y) for own in each])
    if pair := overlapping(y, spans):
        raise ValueError(
            "y[{}] and y[{}] share a run of samples, so they are not independent experiments and "
            "the confidence would not hold; give each sample once".format(*pair)
        )
    return Signals(y, u, spans, None, gaps)


def overlapping(y: FloatArray, spans: Sequence[slice]) -> list[int]:
    """Two experiments of which one starts within the other, if there are any.

    The same noise twice would pass for twice the evidence. An output that stands still, or takes
    only a few values, may repeat itself by chance.
    """
    ends, owners = [span.stop for span in spans], np.argsort(y, kind="stable")
    ordered = y[owners]
    for i, span in enumerate(spans):
        start = y[span][:_OVERLAP]
        if len(set(start.tolist())) >= _VARIED:
            places = owners[
                ordered.searchsorted(start[0]) : ordered.searchsorted(start[0], "right")
            ]
            places = places[
                ((places < span.start) | (places >= span.stop)) & (places + len(start) <= len(y))
            ]
            for lag, value in enumerate(start):
                places = places[y[places + lag] == value]
            if len(places):
                return sorted([i, bisect(ends, int(places[0]))])
    return []


def spans_of(lengths: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


def starts_of(spans: Sequence[slice], idle: int) -> IntArray:
    """Where the first `idle` samples of each experiment give no error."""
    return np.array([0, *accumulate(span.stop - span.start - idle for span in spans)], np.int64)


def pauses_of(gaps: Sequence[int | None], idle: int) -> IntArray:
    """Those of `gaps`, where the first `idle` samples of each experiment give no error."""
    return np.array([0, *(0 if gap is None else gap + idle for gap in gaps)], np.int64)


def stretches(starts: IntArray) -> list[slice]:
    """The errors of each experiment."""
    return [slice(*ends) for ends in pairwise(starts.tolist())]


def _listed(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list | tuple) or not value or any(map(np.isscalar, value)):
        raise TypeError(f"{name} must be a list with the signal of each experiment")
    return list(value)


def _checked_gaps(given: Any, experiments: int) -> list[int | None]:
    if given is None:
        return [None] * (experiments - 1)
    if not np.iterable(given) or len(gaps := list(given)) != experiments - 1:
        raise ValueError(
            f"gaps must be a list of {experiments - 1}, one for each experiment after the first"
        )
    if (
        max((whole_number("gaps", gap, 0) for gap in gaps if gap is not None), default=0)
        > _LONGEST_GAP
    ):
        raise ValueError(f"gaps must be at most {_LONGEST_GAP:.0e} samples")
    return [None if gap is None else int(gap) for gap in gaps]


def _check_same_names(inputs: list[Any]) -> None:
    """Inputs are paired by position, which tables with the columns in another order would upset."""
    named = [(i, list(own.columns)) for i, own in enumerate(inputs) if hasattr(own, "columns")]
    for (i, one), (j, other) in pairwise(named):
        if one != other:
            raise ValueError(
                f"u[{i}] has the columns {one}, and u[{j}] has {other}; give the same ones in the "
                "same order, or plain arrays"
            )


def _experiment(y: ArrayLike, u: ArrayLike | None, nb: int, index: str) -> Signals:
    output = finite_array(f"y{index}", y)
    if output.ndim == 2 and output.shape[1] == 1:
        output = output[:, 0]
    if output.ndim != 1:
        raise ValueError(f"y{index} must be one signal of shape (T,), not {output.shape}")
    length = len(output)
    inputs = _inputs(u, nb, length, index) if nb else np.empty((length, 0))
    times = times_of(f"y{index}", y)
    if nb:
        check_same_times(f"y{index}", times, f"u{index}", times_of(f"u{index}", u))
    return Signals(output, inputs, [slice(0, length)], times)


def _inputs(u: ArrayLike | None, nb: int, length: int, index: str) -> FloatArray:
    if u is None:
        raise ValueError(f"nb = {nb} needs an input u; use nb = 0 for a model without one")
    inputs = finite_array(f"u{index}", u)
    if inputs.ndim not in (1, 2) or len(inputs) != length or 0 in inputs.shape[1:]:
        raise ValueError(
            f"u{index} must have shape ({length},) or ({length}, inputs) to match y{index}, "
            f"not {inputs.shape}"
        )
    return inputs if inputs.ndim == 2 else inputs[:, None]
