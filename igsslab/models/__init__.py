"""Simulators, compiled with Numba."""

from typing import TYPE_CHECKING

from igsslab.lazy import lazy_names

if TYPE_CHECKING:
    from igsslab.models import mapk
    from igsslab.models.coagulation.model import Coagulation
    from igsslab.models.delegation import Log, Orders, RuleSystem
    from igsslab.models.influenza.model import Influenza
    from igsslab.models.influenza.reported import ReportedInfluenza
    from igsslab.models.influenza.town import Town
    from igsslab.models.network import AgentNetwork
    from igsslab.models.station.layout import Pedestrians
    from igsslab.models.station.model import StationSim
    from igsslab.models.station.recording import StationRun
    from igsslab.models.stockflow.diagram import Diagram
    from igsslab.models.stockflow.model import Flow, StockFlow

__all__, __getattr__, __dir__ = lazy_names(
    __name__,
    {
        "coagulation.model": "Coagulation",
        "delegation": "Log Orders RuleSystem",
        "influenza.model": "Influenza",
        "influenza.reported": "ReportedInfluenza",
        "influenza.town": "Town",
        "mapk": "",
        "network": "AgentNetwork",
        "station.layout": "Pedestrians",
        "station.model": "StationSim",
        "station.recording": "StationRun",
        "stockflow.diagram": "Diagram",
        "stockflow.model": "Flow StockFlow",
    },
)
