"""Bands on a model's response. docs/explanation/bands.md has the argument, in the same names."""

from sps_core.bands.attained import AttainedBands
from sps_core.bands.base import Bands, Transfer
from sps_core.bands.outer import OuterBands

__all__ = ["AttainedBands", "Bands", "OuterBands", "Transfer"]
