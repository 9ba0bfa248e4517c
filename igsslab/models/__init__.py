"""Simulators, compiled with Numba."""

from igsslab.models.station.layout import Pedestrians
from igsslab.models.station.model import StationSim
from igsslab.models.station.recording import StationRun

__all__ = ["Pedestrians", "StationRun", "StationSim"]
