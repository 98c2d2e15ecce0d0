"""Find the region of any test, and measure it. Nothing here knows of poles, signs or kernels."""

from sps_core.regions.frame import Domain, Frame
from sps_core.regions.region import Region
from sps_core.regions.seams import FARTHEST, Care, Chart, HardRowsError, Place, Seen, Test
from sps_core.regions.search import find_region, resolution

__all__ = [
    "FARTHEST",
    "Care",
    "Chart",
    "Domain",
    "Frame",
    "HardRowsError",
    "Place",
    "Region",
    "Seen",
    "Test",
    "find_region",
    "resolution",
]
