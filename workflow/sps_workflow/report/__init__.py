"""Tables, figures and the HTML report. Matplotlib is imported only when a figure is asked for."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sps_workflow.measured.figures.bands import plot_bands
    from sps_workflow.measured.figures.check import plot_check
    from sps_workflow.measured.figures.region import plot_region
    from sps_workflow.report.claim_figures import plot_claim, plot_statistic
    from sps_workflow.report.coverage_figures import plot_coverage, plot_ranks
    from sps_workflow.report.limit_figures import plot_inflation, plot_radius, plot_volume
    from sps_workflow.report.method_figures import plot_method_sizes, plot_methods, plot_power
    from sps_workflow.report.page import write_report
    from sps_workflow.report.proof_figures import plot_proofs
    from sps_workflow.report.region_figures import plot_regions, plot_replay
    from sps_workflow.report.sweep_figures import plot_sweep

__all__ = [
    "plot_bands",
    "plot_check",
    "plot_claim",
    "plot_coverage",
    "plot_inflation",
    "plot_method_sizes",
    "plot_methods",
    "plot_power",
    "plot_proofs",
    "plot_radius",
    "plot_ranks",
    "plot_region",
    "plot_regions",
    "plot_replay",
    "plot_statistic",
    "plot_sweep",
    "plot_volume",
    "write_report",
]


_KINDS = ("claim", "coverage", "limit", "method", "proof", "region", "sweep")
_HOMES = [
    *(f"measured.figures.{kind}" for kind in ("bands", "check", "region")),
    *(f"report.{kind}_figures" for kind in _KINDS),
    "report.page",
]


def __getattr__(name: str) -> Any:
    for module in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"sps_workflow.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
