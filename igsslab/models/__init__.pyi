# The public names. Each is imported when it is first used.

from . import mapk as mapk
from .adapters.command import from_command as from_command
from .adapters.file_model import FileModel as FileModel
from .adapters.mesa_model import from_mesa as from_mesa
from .coagulation.model import Coagulation as Coagulation
from .delegation import Log as Log
from .delegation import Orders as Orders
from .delegation import RuleSystem as RuleSystem
from .influenza.model import Influenza as Influenza
from .influenza.reported import ReportedInfluenza as ReportedInfluenza
from .influenza.town import Town as Town
from .network import AgentNetwork as AgentNetwork
from .station.layout import Pedestrians as Pedestrians
from .station.model import StationSim as StationSim
from .station.recording import StationRun as StationRun
from .stockflow.diagram import Diagram as Diagram
from .stockflow.model import Flow as Flow
from .stockflow.model import StockFlow as StockFlow
