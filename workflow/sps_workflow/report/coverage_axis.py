"""An axis of coverage on which 0.93 and 0.95 lie apart, although 0.2 is on it too.

It is linear near the nominal level, and logarithmic in the distance from it further out.
"""

from typing import Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import ArrayLike

from sps_core.arrays import FloatArray

#: For the captions.
STRETCHED = "The axis of coverage is stretched around 1 − q/m."

_LINEAR = 0.3  # the reach of the linear part, as a share of q/m
_STEPS = (1, 0.5, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 5e-4, 2e-4, 1e-4)
_LEAST_GAP = {"x": 0.13, "y": 0.09}  # between two labels, as a share of the axis


def coverage_axis(axes: Axes, direction: Literal["x", "y"], nominal: float) -> None:
    width = _LINEAR * (1 - nominal)

    def forward(share: ArrayLike) -> FloatArray:
        return np.asarray(np.arcsinh((np.asarray(share) - nominal) / width))

    def inverse(place: ArrayLike) -> FloatArray:
        return np.asarray(nominal + width * np.sinh(place))

    set_scale = axes.set_xscale if direction == "x" else axes.set_yscale
    set_scale("function", functions=(forward, inverse))
    axis = axes.xaxis if direction == "x" else axes.yaxis
    axis.set_major_locator(_RoundShares(nominal, _LEAST_GAP[direction]))
    axis.set_major_formatter("{x:.4g}")
    axis.set_label_text("coverage")


class _RoundShares(ticker.Locator):
    """The nominal level, and then the roundest shares for which there is room."""

    def __init__(self, nominal: float, gap: float) -> None:
        self._nominal, self._gap = nominal, gap

    def __call__(self) -> list[float]:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        place = self.axis.get_transform().transform
        room = self._gap * np.ptp(place([low, high]))
        rounds = [np.array([self._nominal])]
        for step in _STEPS:  # the finer a step, the nearer to the nominal level it serves
            rounds.append(step * (round(self._nominal / step) + np.arange(8, -9, -1)))
        shares = np.concatenate(rounds).round(6)
        shares = shares[(max(low, 0) <= shares) & (shares <= min(high, 1))]
        marks: dict[float, float] = {}
        for share, where in zip(shares.tolist(), place(shares).tolist(), strict=True):
            if all(abs(where - other) > room for other in marks.values()):
                marks[share] = where
        return sorted(marks)
