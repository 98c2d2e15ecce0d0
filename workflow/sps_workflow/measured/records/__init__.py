"""Measured time series, read from the files that people keep them in."""

from sps_workflow.measured.records.columns import Columns
from sps_workflow.measured.records.decoding import decode_text, needs_a_guess
from sps_workflow.measured.records.doubts import held_warnings
from sps_workflow.measured.records.options import ReadOptions
from sps_workflow.measured.records.pooling import read_experiments
from sps_workflow.measured.records.reader import read_columns

__all__ = [
    "Columns",
    "ReadOptions",
    "decode_text",
    "held_warnings",
    "needs_a_guess",
    "read_columns",
    "read_experiments",
]
