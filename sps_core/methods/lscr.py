"""Leave-out Sign-dominant Correlation Regions (Campi and Weyer, Automatica 41, 2005).

For each instrument z, the record's Σ z N̂ is ranked among the m sums Σ α z N̂. With signs α, a sum
falls below the record's just when the subsample with α = -1 has a positive correlation, so these
are the paper's random subsamples. A rank near either end rejects θ, and Bonferroni's rule joins
the 2 d ends.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.geometry.spans import orthonormalise
from sps_core.geometry.tolerances import TIE
from sps_core.methods import plain
from sps_core.methods.instruments import IvSps, check_input, estimate, instruments
from sps_core.methods.method import Method, key
from sps_core.models import signs
from sps_core.models.arx.kernels.design import prediction_errors
from sps_core.models.record import Draws, Record
from sps_core.regions.ellipsoid import Ellipsoid

_MOST_AT_ONCE = 2**21  # numbers in an array


@dataclass(frozen=True)
class Lscr(Method):
    """Leave-out Sign-dominant Correlation Regions (Campi and Weyer 2005), with random subsamples.

    For each instrument z of `IvSps`, r is the rank of Σ z N̂ among the m sums Σ α z N̂. At the
    worst instrument::

        p = min(1, 2 d min(r, m + 1 - r) / m)

    So it rejects nothing unless q ≥ 2 d. It has at least its confidence for symmetric noise, takes
    an `ArxData` with an input.

    Parameters
    ----------
    instruments : {"raw", "orthogonal"}, default "raw"
        The lags of a coloured input are nearly parallel, which makes the region long. "orthogonal"
        takes from each what the earlier ones explain, with any constant first.

    Attributes
    ----------
    instruments : str
        As given.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> theta = [[-0.7, 1.0], [-0.5, 1.0]]  # the truth, and a wrong vector
    >>> print(methods.Lscr()(ArxData(y, u), theta, rng=0) > 0.05)
    [ True False]
    """

    kind = "lscr"
    title = "Leave-out Sign-dominant Correlation Regions (Campi and Weyer 2005)"
    valid_when = ("symmetric",)
    thrift = IvSps.thrift

    instruments: Literal["raw", "orthogonal"] = key(
        "The lags of the reference as they are, or made orthogonal by Gram–Schmidt, which gives "
        "far smaller regions for a coloured input.",
        default="raw",
    )

    def __post_init__(self) -> None:
        if self.instruments not in ("raw", "orthogonal"):
            raise ValueError(f'instruments must be "raw" or "orthogonal", not {self.instruments!r}')

    def _instruments(self, record: Record) -> FloatArray:
        """(d, n). They depend on the reference alone."""
        rows, intercept = instruments(record).T, record.data.intercept
        if self.instruments == "raw":
            return rows
        stack = np.array(
            [np.roll(plain.centred(rows.T, intercept).T, intercept, axis=0)], order="C"
        )
        orthonormalise(stack)
        return np.asarray(stack[0])

    def check(self, na: int, nb: int) -> None:
        check_input(self.kind, na, nb)

    def caution(self, n: int, d: int, m: int, q: int) -> str:
        if 2 * d <= q:
            return ""
        return (
            f"rejects nothing with {d} parameters, m = {m} and q = {q}, since its least p-value "
            f"is 2d/m; raise m until q is at least {2 * d}"
        )

    def draw(self, rng: np.random.Generator, n: int, m: int) -> Draws:
        """Draw packed signs, which pick the subsamples, and the permutation. See `Method.draw`."""
        return Draws(signs.draw(rng, n, m), rng.permutation(m))

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data, z, m = record.data, self._instruments(record), len(draws.order)
        ranks = np.empty((len(theta), data.d), dtype=np.int64)
        step = max(1, _MOST_AT_ONCE // (data.d * max(data.n, m)))
        for start in range(0, len(theta), step):
            with np.errstate(over="ignore", invalid="ignore"):
                terms = prediction_errors(data.design, theta[start : start + step])[:, None] * z
                subsamples, size = _subsample_sums(terms, draws), np.abs(terms).sum(axis=2)
            tied = np.abs(subsamples) <= TIE * np.where(size < np.inf, size, 0.0)[..., None]
            below = np.where(tied, draws.order[1:] < draws.order[0], subsamples > 0)
            ranks[start : start + step] = 1 + below.sum(axis=2)
        return np.asarray(np.minimum(1, 2 * data.d * np.minimum(ranks, m + 1 - ranks).min(1) / m))

    def shape(self, record: Record, confidence: float) -> Ellipsoid | None:
        """Give the ellipsoid of the instrumental-variable estimate. See `Method.shape`."""
        return estimate(record, confidence)

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        alpha, m, p = plain.signs(draws), len(draws.order), []
        for errors in (plain.errors(record.data, point) for point in theta):
            ends = []
            for z in self._instruments(record):
                tie = 2 * TIE * np.abs(z * errors).sum()
                rank = m + 1 - round(m * plain.ranked(alpha @ (z * errors), draws, tie))
                ends.append(min(rank, m + 1 - rank))
            p.append(min(1.0, 2 * record.data.d * min(ends) / m))
        return np.array(p)


def _subsample_sums(terms: FloatArray, draws: Draws) -> FloatArray:
    """From (points, d, n) to (points, d, m - 1): over the samples whose sign a copy flips."""
    (points, d, n), m = terms.shape, len(draws.order)
    sums, step = np.zeros((points * d, m - 1)), max(1, _MOST_AT_ONCE // m)
    for start in range(0, n, step):
        flipped = signs.unpack(draws.copies[start : start + step], m) < 0
        sums += terms.reshape(-1, n)[:, start : start + step] @ flipped.T.astype(np.float64)
    return sums.reshape(points, d, m - 1)
