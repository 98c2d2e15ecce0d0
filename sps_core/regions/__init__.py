"""Find the region of any test, and measure it. The search knows no poles, signs or kernels."""

from sps_core.regions.frame import Domain, Frame
from sps_core.regions.region import Region
from sps_core.regions.seams import (
    FARTHEST,
    Care,
    Chart,
    HardRowsError,
    Hints,
    MarginTest,
    Place,
    RowTest,
    Seen,
    Test,
)
from sps_core.regions.search import find_region, resolution

__all__ = [
    "FARTHEST",
    "Care",
    "Chart",
    "Domain",
    "Frame",
    "HardRowsError",
    "Hints",
    "MarginTest",
    "Place",
    "Region",
    "RowTest",
    "Seen",
    "Test",
    "find_region",
    "resolution",
]
