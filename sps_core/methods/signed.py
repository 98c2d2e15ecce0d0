"""The paper's method, with each sign held for a block of samples."""

from dataclasses import dataclass

import numpy as np

from sps_core.arguments.checks import whole_number
from sps_core.arrays import FloatArray
from sps_core.methods import plain
from sps_core.methods.method import Method, key
from sps_core.models import signs
from sps_core.models.batch import Batch
from sps_core.models.families import copies_of
from sps_core.models.indicator import Indicator
from sps_core.models.model import Model
from sps_core.models.record import BatchDraws, Draws, Record


@dataclass(frozen=True)
class Signed(Method):
    """A method whose copies have random signs, each held for `block` samples."""

    block: int = key(
        "The number of samples for which each sign is held. Longer blocks keep more of the "
        "noise's correlation in the copies.",
        default=1,
    )

    def __post_init__(self) -> None:
        whole_number("block", self.block, 1)

    def caution(self, n: int, d: int, m: int, q: int) -> str:
        if self.block == 1 or 4 * self.block <= n:
            return ""
        return (
            f"has at most four signs at n = {n}, with block = {self.block}, so many copies "
            "repeat the record, and it has little power"
        )

    def draw(self, rng: np.random.Generator, n: int, m: int) -> Draws:
        """Draw packed signs and the permutation, as `SPS` does. See `Method.draw`."""
        return Draws(signs.draw(rng, n, m, self.block), rng.permutation(m))


class Sps(Signed):
    """Sign-Perturbed Sums, with the p-value (m + 1 - rank) / m.

    The rank is that of `sps_core.SPS` with the same `m`, `rng` and `block`. The method takes any
    `Model`, and is exact for symmetric noise in open loop.

    Parameters
    ----------
    block : int, default 1
        Each sign is held for so many samples. Longer blocks keep more of the noise's correlation
        in the copies.

    Attributes
    ----------
    block : int
        As given.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> theta = [[-0.7, 1.0], [-0.5, 1.0]]  # the truth, and a wrong vector
    >>> print(methods.Sps(block=5)(ArxData(y, u), theta, rng=0) > 0.05)
    [ True False]
    """

    kind = "sps"
    title = "Sign-Perturbed Sums"
    exact_when = ("symmetric", "open_loop")
    takes = Model

    def bind(self, record: Record, draws: Draws, q: int, effort: float = 1.0) -> Indicator:
        """Give the model's own indicator, which speeds the search. See `Method.bind`."""
        return copies_of(record.data).indicator(record.data, *draws, q, effort)

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return draws.p_values(self.bind(record, draws, 1).at_points(theta))

    def batch_p_values(self, batch: Batch, theta: FloatArray, draws: BatchDraws) -> FloatArray:
        """Rank each point in all the records at once. See `Method.batch_p_values`."""
        return (draws.m + 1 - np.array([batch.ranks(point, draws) for point in theta]).T) / draws.m

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return draws.p_values(Indicator(plain.model(record.data), *draws).at_points(theta))
