"""What counts as equal, or as zero, in floating point. These are part of the rank's definition."""

import sys

EPSILON = sys.float_info.epsilon

#: Two statistics tie within this share of the mean squared prediction error, which bounds them all.
TIE = 1e-11

#: A regressor adds nothing when the others explain it up to this share of its norm.
SINGULAR = 1e-9

#: Below this share, copies' regressors can fall under `SINGULAR`, and no volume can be vouched for.
NEARLY_SINGULAR = 1e-6

#: Nor can one where the residuals are below this share of the output.
FAINT = 1e-11


def rounding_level(d: int) -> float:
    """A prediction error below this share of its terms' sizes is zero."""
    return (d + 2) * EPSILON
