"""The paper's method, with each sign held for a block of samples."""

from dataclasses import dataclass

import numpy as np

from sps_core import signs
from sps_core.arrays import FloatArray, whole_number
from sps_core.methods import plain
from sps_core.methods.method import Draws, Method, Record
from sps_core.methods.rebuilding import open_loop
from sps_core.model import Model
from sps_core.regions import Region
from sps_core.sps import indicator_for, sps_region


@dataclass(frozen=True)
class Signed(Method):
    """A method whose copies have random signs, each held for `block` samples."""

    block: int = 1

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

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return draws.p_values(indicator_for(record.data, *draws).at_points(theta))

    def region_of(
        self, record: Record, draws: Draws, q: int, grid: int | None, max_pole: float
    ) -> Region:
        return sps_region(indicator_for(record.data, *draws), q, grid, max_pole)

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        alpha, own = plain.signs(draws), open_loop(record)
        return np.array(
            [plain.perturbation_p(own, x, alpha * plain.errors(own.data, x), draws) for x in theta]
        )
