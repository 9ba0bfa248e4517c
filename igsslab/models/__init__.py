"""Simulators, compiled with Numba."""

from igsslab.models import mapk
from igsslab.models.coagulation.model import Coagulation
from igsslab.models.delegation import Log, Orders, RuleSystem
from igsslab.models.influenza.model import Influenza
from igsslab.models.influenza.town import Town
from igsslab.models.network import AgentNetwork
from igsslab.models.station.layout import Pedestrians
from igsslab.models.station.model import StationSim
from igsslab.models.station.recording import StationRun
from igsslab.models.stockflow.diagram import Diagram
from igsslab.models.stockflow.model import Flow, StockFlow

__all__ = [
    "AgentNetwork",
    "Coagulation",
    "Diagram",
    "Flow",
    "Influenza",
    "Log",
    "Orders",
    "Pedestrians",
    "RuleSystem",
    "StationRun",
    "StationSim",
    "StockFlow",
    "Town",
    "mapk",
]
