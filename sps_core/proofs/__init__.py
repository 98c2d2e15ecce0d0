"""Proved outer bounds on a region. docs/explanation/proofs.md has the argument and names."""

from sps_core.proofs.conditions import LARGEST_POLE, MOST_POLES, obstacle
from sps_core.proofs.proof import Proof, enclose, late_proof_kernels, quick_effort

__all__ = [
    "LARGEST_POLE",
    "MOST_POLES",
    "Proof",
    "enclose",
    "late_proof_kernels",
    "obstacle",
    "quick_effort",
]
