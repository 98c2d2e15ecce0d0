"""The campaign file: what to simulate, and how often.

A `Campaign` is the user's file with its sweeps. Each point of those has a `Design`.
"""

from sps_workflow.campaign.definition import Campaign, design_of, designs_of
from sps_workflow.campaign.design import Design
from sps_workflow.campaign.scenario import Point, Scenario, Value

__all__ = ["Campaign", "Design", "Point", "Scenario", "Value", "design_of", "designs_of"]
