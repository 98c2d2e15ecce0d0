"""Confidence methods, each of which turns a record and parameter vectors into p-values.

To add one, write a subclass of `Method` in a file of its own, and list it here. Campaigns take its
fields as their keys, which `method.key` describes.
"""

from sps_core.methods.bootstrap import Bootstrap
from sps_core.methods.closed_loop import ClosedLoopSps
from sps_core.methods.ellipsoid import FEllipsoid
from sps_core.methods.function import Function
from sps_core.methods.instruments import IvSps
from sps_core.methods.lscr import Lscr
from sps_core.methods.martingale import SelfNormalised
from sps_core.methods.method import Method
from sps_core.methods.permutation import Permutation
from sps_core.methods.refitted import RefittedSps
from sps_core.methods.robust import RobustSps
from sps_core.methods.sandwich import Sandwich
from sps_core.methods.set_membership import SetMembership
from sps_core.methods.signed import Sps

#: The built-in methods, which a campaign names by their `kind`.
KINDS: tuple[type[Method], ...] = (
    Sps,
    IvSps,
    ClosedLoopSps,
    Permutation,
    FEllipsoid,
    Sandwich,
    Bootstrap,
    Lscr,
    SelfNormalised,
    SetMembership,
    RefittedSps,
    RobustSps,
)

__all__ = [
    "KINDS",
    "Bootstrap",
    "ClosedLoopSps",
    "FEllipsoid",
    "Function",
    "IvSps",
    "Lscr",
    "Method",
    "Permutation",
    "RefittedSps",
    "RobustSps",
    "Sandwich",
    "SelfNormalised",
    "SetMembership",
    "Sps",
]
