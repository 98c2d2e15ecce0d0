"""How many samples of a measured record should only run the filters."""

import math
from typing import NamedTuple

import numpy as np

from sps_core.toolkit import FloatArray, LinearData, Structure, data_of

_LEFT = 0.01  # of the noise's deviation, for what remains of the start
_LONGEST = 1 / 3  # of the record


class Settling(NamedTuple):
    root: float  #: the largest modulus of a root of the estimate's C and F
    samples: int  #: after which a start from the wrong state has faded


def settling(data: LinearData) -> Settling:
    """The unknown state of C is as large as the noise, and that of F as the input's effect."""
    _, b, c, _, f = data.structure.polynomials(data.estimate)
    starts = [(c, 1.0)]
    for i in range(len(f) if data.nf and data.deviation > 0 else 0):
        gain = np.abs(b[i]).sum() / np.abs(1 - np.abs(np.roots(f[i]))).prod()
        starts.append((f[i], gain * np.abs(data.u[data.used_inputs, i]).max() / data.deviation))
    roots = [float(np.abs(np.roots(polynomial)).max(initial=0.0)) for polynomial, _ in starts]
    fading = [
        math.log(_LEFT / max(size, 1.0)) / math.log(min(root, 0.9999)) if root else 0.0
        for root, (_, size) in zip(roots, starts, strict=True)
    ]
    return Settling(max(roots), math.ceil(max(fading)) + max(data.nc, data.nf) + data.nd)


def warmed_up(structure: Structure, y: FloatArray, u: FloatArray) -> LinearData:
    """With the warm-up that a first fit asks for, or a longer one that the second fit does."""
    length = max(0, len(y) - structure.history)
    longest, warm_up = int(_LONGEST * length), 0
    data = data_of(structure, y, u, min(length // 10, 100))
    for _ in range(2):
        if (warm_up := min(max(warm_up, settling(data).samples), longest)) != data.warm_up:
            data = data_of(structure, y, u, warm_up)
    return data
