"""Panels for JupyterLab. Each shows itself, and has a `result` and the `code` that repeats it."""

from igsslab.widgets.clot import ClotPanel
from igsslab.widgets.dynamics import DynamicsPanel
from igsslab.widgets.influenza import InfluenzaPanel
from igsslab.widgets.meta_agents import MetaAgentPanel
from igsslab.widgets.panel import Panel
from igsslab.widgets.station import StationPanel
from igsslab.widgets.sweep import SweepPanel

__all__ = [
    "ClotPanel",
    "DynamicsPanel",
    "InfluenzaPanel",
    "MetaAgentPanel",
    "Panel",
    "StationPanel",
    "SweepPanel",
]
