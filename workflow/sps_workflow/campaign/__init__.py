"""The campaign file: what to simulate, and how often."""

from sps_workflow.campaign.definition import Campaign
from sps_workflow.campaign.scenario import Point, Scenario, Value

__all__ = ["Campaign", "Point", "Scenario", "Value"]
