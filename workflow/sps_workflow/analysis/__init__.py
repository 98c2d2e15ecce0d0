"""Verdicts, tables and replays, all from a stored cube alone."""

from sps_workflow.analysis.comparison import Comparison, compare
from sps_workflow.analysis.querying import query
from sps_workflow.analysis.replaying import Replay, replay
from sps_workflow.analysis.standings import scoreboard
from sps_workflow.analysis.tally import Verdicts
from sps_workflow.analysis.verdict import Verdict
from sps_workflow.analysis.verification import verify

__all__ = [
    "Comparison",
    "Replay",
    "Verdict",
    "Verdicts",
    "compare",
    "query",
    "replay",
    "scoreboard",
    "verify",
]
