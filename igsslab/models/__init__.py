"""Simulators, compiled with Numba."""

from igsslab.models.influenza.model import Influenza
from igsslab.models.influenza.town import Town
from igsslab.models.station.layout import Pedestrians
from igsslab.models.station.model import StationSim
from igsslab.models.station.recording import StationRun
from igsslab.models.stockflow.diagram import Diagram
from igsslab.models.stockflow.model import Flow, StockFlow

__all__ = [
    "Diagram",
    "Flow",
    "Influenza",
    "Pedestrians",
    "StationRun",
    "StationSim",
    "StockFlow",
    "Town",
]
