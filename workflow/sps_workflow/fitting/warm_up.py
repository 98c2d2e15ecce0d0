"""How many samples of a measured record should only run the filters."""

import math
from typing import NamedTuple

import numpy as np

from sps_core.toolkit import FloatArray, LinearData, Structure, data_of

#: What may remain of the start, in deviations of the noise: as the aim, and at the most.
AIM, TOLERABLE = 0.01, 0.2
LONGEST = 1 / 3  #: of the record


class Settling(NamedTuple):
    root: float  #: the largest modulus of a root of the estimate's C and F
    samples: int  #: after which a start from the wrong state has faded


def settling(data: LinearData, left: float = AIM) -> Settling:
    """The unknown state of C is as large as the noise, and that of F as the input's effect."""
    _, b, c, _, f = data.structure.polynomials(data.estimate)
    starts = [(c, 1.0)]
    for i in range(len(f) if data.nf else 0):
        gain = np.abs(b[i]).sum() / np.abs(1 - np.abs(np.roots(f[i]))).prod()
        effect = gain * np.abs(data.u[data.used_inputs, i]).max()
        starts.append((f[i], effect / data.deviation if data.deviation > 0 else 1.0))
    roots = [float(np.abs(np.roots(polynomial)).max(initial=0.0)) for polynomial, _ in starts]
    fading = [
        math.log(left / max(size, 1.0)) / math.log(min(root, 0.9999)) if root else 0.0
        for root, (_, size) in zip(roots, starts, strict=True)
    ]
    return Settling(max(roots), math.ceil(max(fading)) + max(data.nc, data.nf) + data.nd)


def warmed_up(structure: Structure, y: FloatArray, u: FloatArray) -> LinearData:
    """With the warm-up that a first fit asks for, or a longer one that the second fit does."""
    length = max(0, len(y) - structure.history)
    longest, warm_up = int(LONGEST * length), 0
    data = data_of(structure, y, u, min(length // 10, 100))
    for _ in range(2):
        if (warm_up := min(max(warm_up, settling(data).samples), longest)) != data.warm_up:
            data = data_of(structure, y, u, warm_up)
    return data
