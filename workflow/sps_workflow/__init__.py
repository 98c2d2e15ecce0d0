"""Monte Carlo validation of Sign-Perturbed Sums: campaigns, cubes, verdicts and reports."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sps_workflow.analysis import (
        Comparison,
        Verdict,
        Verdicts,
        compare,
        query,
        replay,
        scoreboard,
        verify,
    )
    from sps_workflow.campaign import Campaign
    from sps_workflow.cube.tree import campaign_from, open_cube
    from sps_workflow.errors import ExecutionError, IncompleteError, InputError
    from sps_workflow.execution.running import run
    from sps_workflow.measured.fitting.choice import Candidate, Choice, choose_model
    from sps_workflow.searching.asking import search
    from sps_workflow.searching.result import Found

__version__ = "0.3.0"

__all__ = [
    "Campaign",
    "Candidate",
    "Choice",
    "Comparison",
    "ExecutionError",
    "Found",
    "IncompleteError",
    "InputError",
    "Verdict",
    "Verdicts",
    "campaign_from",
    "choose_model",
    "compare",
    "open_cube",
    "query",
    "replay",
    "run",
    "scoreboard",
    "search",
    "verify",
]

# Each name is imported on first use, so that `sps --help` and the workers start quickly.
_HOMES = {
    "analysis": (
        "Comparison",
        "Verdict",
        "Verdicts",
        "compare",
        "query",
        "replay",
        "scoreboard",
        "verify",
    ),
    "campaign": ("Campaign",),
    "cube.tree": ("campaign_from", "open_cube"),
    "errors": ("ExecutionError", "IncompleteError", "InputError"),
    "execution.running": ("run",),
    "measured.fitting.choice": ("Candidate", "Choice", "choose_model"),
    "searching.asking": ("search",),
    "searching.result": ("Found",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
