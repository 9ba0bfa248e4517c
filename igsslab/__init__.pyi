# The public names. Each is imported when it is first used.

from . import models as models
from . import plots as plots
from . import widgets as widgets
from .bundled import example_data as example_data
from .errors import InputError as InputError
from .errors import ModelError as ModelError
from .methods.abstraction.abstract import abstract_agents as abstract_agents
from .methods.abstraction.meta_result import Abstraction as Abstraction
from .methods.abstraction.meta_settings import MetaAgents as MetaAgents
from .methods.abstraction.observation import Observation as Observation
from .methods.abstraction.observers import Observers as Observers
from .methods.abstraction.observers import observe_rules as observe_rules
from .methods.calibration.fit import Fit as Fit
from .methods.calibration.hull import Hull as Hull
from .methods.calibration.search import calibrate as calibrate
from .methods.dynamics.ensemble.distance import (
    complexity_invariant_distance as complexity_invariant_distance,
)
from .methods.dynamics.ensemble.settings import Ensemble as Ensemble
from .methods.dynamics.result import Dynamics as Dynamics
from .methods.dynamics.search import infer_dynamics as infer_dynamics
from .methods.posterior.infer import infer_parameters as infer_parameters
from .methods.posterior.result import Posterior as Posterior
from .methods.rules.crowd import read_crowd as read_crowd
from .methods.rules.departures import read_departures as read_departures
from .methods.rules.discovery import Discovery as Discovery
from .methods.rules.logit import LogitFit as LogitFit
from .methods.rules.logit import fit_logit as fit_logit
from .methods.rules.pedestrians import read_records as read_records
from .methods.rules.search import discover_rules as discover_rules
from .methods.rules.search import score_rules as score_rules
from .methods.run_search import interrupted as interrupted
from .methods.run_search import load as load
from .methods.sensitivity.analyse import sensitivity as sensitivity
from .methods.sensitivity.result import Sensitivity as Sensitivity
from .methods.stored import stored as stored
from .methods.sweeps.sweep import sweep as sweep
from .methods.town import build_town as build_town
from .models.adapters.load import load_model as load_model
from .models.adapters.python_file import load_function as load_function
from .models.rule import Rule as Rule
from .optimizers.pso import Swarm as Swarm
from .optimizers.tree_gp import Evolution as Evolution
from .plots.report import Report as Report
from .runs.partial import Partial as Partial
from .tables.fluview import read_fluview as read_fluview
from .tables.parameters import read_parameters as read_parameters
from .tables.read import read_table as read_table
from .tables.series import read_series as read_series

__version__: str
