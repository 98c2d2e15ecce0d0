"""Proved outer bounds on a region. docs/outer-bound.md has the argument, in the same names."""

from sps_core.proofs.proof import LARGEST_POLE, Proof, enclose, quick_effort
from sps_core.proofs.slabs import MOST_POLES

__all__ = ["LARGEST_POLE", "MOST_POLES", "Proof", "enclose", "quick_effort"]
