"""Follow a test's closeness up the hills that a survey has seen only from their slopes."""

from collections.abc import Callable

import numpy as np

from sps_core.arrays import FloatArray, IntArray

_MOST_HILLS, _MOST_COMPARED = 4, 2000
_BETWEEN = np.array([0.25, 0.5])[:, None, None]


def ascend(
    test: Callable[[FloatArray], FloatArray],
    z: FloatArray,
    closeness: FloatArray,
    rng: np.random.Generator,
    allowance: int,
) -> None:
    """Ask `test` for the closeness of about so many points, until each hill shows a member."""
    d = z.shape[1]
    tops, widths = _local_tops(z, closeness)
    if len(members := z[closeness > 0]) and len(tops):  # only a valley shows another hill
        nearest = np.linalg.norm(z[tops, None] - members, axis=2).argmin(axis=1)
        between = z[tops] + _BETWEEN * (members[nearest] - z[tops])
        apart = (
            test(between.reshape(-1, d)).reshape(len(_BETWEEN), -1).min(axis=0) < closeness[tops]
        )
        tops, widths = tops[apart], widths[apart]
    z, heights, widths = z[tops[:_MOST_HILLS]], closeness[tops[:_MOST_HILLS]], widths[:_MOST_HILLS]
    smallest, trials = widths / 2000, 2 * d + 2
    while len(going := np.flatnonzero((heights <= 0) & (widths > smallest))):
        if (allowance := allowance - trials * len(going)) < 0:
            return
        steps = rng.standard_normal((len(going), trials, d)) * widths[going, None, None]
        values = test((z[going, None] + steps).reshape(-1, d)).reshape(len(going), trials)
        share = np.mean(values > heights[going, None], axis=1)
        z[going] += (share > 0)[:, None] * steps[np.arange(len(going)), values.argmax(axis=1)]
        heights[going] = np.maximum(heights[going], values.max(axis=1))
        widths[going] *= np.exp(2.5 * (share - 0.25))


def _local_tops(z: FloatArray, closeness: FloatArray) -> tuple[IntArray, FloatArray]:
    """Outside points that are closer than their neighbours, the closest first; and first steps."""
    d = z.shape[1]
    order = np.argsort(-closeness)[: min(_MOST_COMPARED, np.count_nonzero(closeness > -np.inf))]
    z, closeness, count = z[order], closeness[order], 2 * d + 2
    if len(z) <= count or closeness[-1] == closeness[closeness <= 0].max(initial=closeness[-1]):
        return order[:0], np.empty(0)
    lengths = np.vecdot(z, z)
    squares = np.maximum(lengths[:, None] + lengths - 2 * z @ z.T, 0)
    np.fill_diagonal(squares, np.inf)
    neighbours = np.argpartition(squares, count, axis=1)[:, :count]
    tops = np.flatnonzero((closeness <= 0) & (closeness > closeness[neighbours].max(axis=1)))
    tops = tops[: 3 * _MOST_HILLS]
    return order[tops], np.sqrt(squares[tops].min(axis=1) / d) / 2
