"""Sign-Perturbed Sums confidence regions for linear systems: arrays in, arrays out."""

from sps_core import methods
from sps_core.bands import Bands
from sps_core.models.arx.data import ArxData
from sps_core.models.model import Model
from sps_core.models.polynomial.data import PolynomialData
from sps_core.models.signs import choose_q
from sps_core.models.state_space.data import StateSpaceData
from sps_core.proofs import Proof
from sps_core.regions import Region
from sps_core.regions.ellipsoid import Ellipsoid
from sps_core.sps import SPS

__version__ = "0.3.0"

__all__ = [
    "SPS",
    "ArxData",
    "Bands",
    "Ellipsoid",
    "Model",
    "PolynomialData",
    "Proof",
    "Region",
    "StateSpaceData",
    "choose_q",
    "methods",
]
