"""Proved outer bounds on a region. docs/outer-bound.md has the argument, in the same names."""

from sps_core.proofs.proof import Proof, enclose

__all__ = ["Proof", "enclose"]
