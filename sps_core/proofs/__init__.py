"""Proved outer bounds on a region. docs/outer-bound.md has the argument, in the same names."""

from sps_core.proofs.conditions import LARGEST_POLE, MOST_POLES, obstacle
from sps_core.proofs.proof import Proof, enclose, quick_effort

__all__ = ["LARGEST_POLE", "MOST_POLES", "Proof", "enclose", "obstacle", "quick_effort"]
