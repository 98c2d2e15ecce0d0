"""How many samples of a measured record should only run the filters."""

import math
from typing import NamedTuple

import numpy as np

from sps_core.geometry.structure import Structure
from sps_core.models.families import data_of
from sps_core.models.linear.data import LinearData
from sps_workflow.measured.fitting.residual_tests import used_inputs
from sps_workflow.measured.fitting.signals import Measured

#: What may remain of the start, in deviations of the noise: as the aim, and at the most.
AIM, TOLERABLE = 0.01, 0.2
LONGEST = 1 / 3  #: of an experiment of the usual length


class Settling(NamedTuple):
    root: float  #: the largest modulus of a root of the estimate's C and F
    samples: int  #: after which a start from the wrong state has faded


def settling(data: LinearData, left: float = AIM) -> Settling:
    """The unknown state of C is as large as the noise, and that of F as the input's effect."""
    _, b, c, _, f = data.structure.polynomials(data.estimate)
    starts, inputs = [(c, 1.0)], used_inputs(data.structure, data.u, data.experiments)
    for i in range(len(f) if data.nf else 0):
        gain = np.abs(b[i]).sum() / np.abs(1 - np.abs(np.roots(f[i]))).prod()
        effect = gain * max(np.abs(own[:, i]).max() for own in inputs)
        starts.append((f[i], effect / data.deviation if data.deviation > 0 else 1.0))
    roots = [float(np.abs(np.roots(polynomial)).max(initial=0.0)) for polynomial, _ in starts]
    fading = [
        math.log(left / max(size, 1.0)) / math.log(min(root, 0.9999)) if root else 0.0
        for root, (_, size) in zip(roots, starts, strict=True)
    ]
    return Settling(max(roots), math.ceil(max(fading)) + max(data.nc, data.nf) + data.nd)


def fitted(
    structure: Structure, signals: Measured, warm_up: int | None = None, *, from_rest: bool = False
) -> LinearData:
    """The model of these signals, without the stretches that are too short to give an error.

    Unless it is given, the warm-up is what a first fit asks for, or a longer one that the second
    does. An ARX model has none, and a record from rest needs none.
    """
    initial = 0 if from_rest else structure.history
    lengths = [span.stop - span.start - initial for span in signals.spans]

    def with_warm_up(count: int) -> LinearData:
        spans = [span for span, own in zip(signals.spans, lengths, strict=True) if own > count]
        if len(spans) < 2:
            own = signals.spans[lengths.index(max(lengths))]  # whose refusal then says why
            return data_of(structure, signals.y[own], signals.u[own], count, from_rest=from_rest)
        gaps = [int(gap) if gap < math.inf else None for gap in signals._replace(spans=spans).gaps]
        return data_of(structure, signals.y, signals.u, count, spans, gaps, from_rest=from_rest)

    if structure.is_arx or from_rest or warm_up is not None:
        return with_warm_up(0 if structure.is_arx else warm_up or 0)
    useful = [length for length in lengths if length > 0]
    usual = sum(length**2 for length in useful) // max(1, sum(useful))  # as a sample sees it
    data, count = with_warm_up(min(usual // 10, 100)), 0
    for _ in range(2):
        if (count := min(max(count, settling(data).samples), int(LONGEST * usual))) != data.warm_up:
            data = with_warm_up(count)
    return data
