"""The paper's strict order, in which a permutation breaks ties."""

import numpy as np

from sps_core.arrays import IntArray
from sps_core.compiler.jit import Floats2, Ints1, kernel


@kernel
def rank_of_reference(values: Floats2, permutation: Ints1, tie: float) -> IntArray:
    """Position of each row's first value in the paper's strict order, 1 for the smallest.

    NaN never counts as larger, so a θ whose sums overflow comes last.
    """
    ranks = np.empty(len(values), np.int64)
    for row in range(len(values)):
        ranks[row] = len(permutation)
        for i in range(1, len(permutation)):
            gap = values[row, i] - values[row, 0]
            ranks[row] -= permutation[i] > permutation[0] if abs(gap) <= tie else gap > 0
    return ranks
