"""Run simulations backwards: from observed data to the rules, parameters and equations."""

from typing import TYPE_CHECKING

from igsslab.lazy import lazy_function, lazy_names
from igsslab.plot_registry import PLOT_FUNCTIONS
from igsslab.version import __version__

if TYPE_CHECKING:
    from igsslab import models, plots, widgets
    from igsslab.bundled import example_data
    from igsslab.errors import InputError, ModelError
    from igsslab.methods.abstraction.meta_agents import abstract_agents
    from igsslab.methods.abstraction.meta_result import Abstraction
    from igsslab.methods.abstraction.meta_settings import MetaAgents
    from igsslab.methods.abstraction.observation import Observation
    from igsslab.methods.abstraction.observers import Observers, observe_rules
    from igsslab.methods.calibration.fit import Fit
    from igsslab.methods.calibration.hull import Hull
    from igsslab.methods.calibration.search import calibrate
    from igsslab.methods.dynamics.ensemble.distance import complexity_invariant_distance
    from igsslab.methods.dynamics.ensemble.settings import Ensemble
    from igsslab.methods.dynamics.result import Dynamics
    from igsslab.methods.dynamics.search import infer_dynamics
    from igsslab.methods.posterior.infer import infer_parameters
    from igsslab.methods.posterior.result import Posterior
    from igsslab.methods.rules.departures import read_departures
    from igsslab.methods.rules.discovery import Discovery
    from igsslab.methods.rules.search import discover_rules, score_rules
    from igsslab.methods.run_search import interrupted, load
    from igsslab.methods.stored import stored
    from igsslab.methods.sweeps.sweep import sweep
    from igsslab.methods.town import build_town
    from igsslab.models.adapters.python_file import load_function
    from igsslab.models.rule import Rule
    from igsslab.optimizers.pso import Swarm
    from igsslab.optimizers.tree_gp import Evolution
    from igsslab.plots.report import Report
    from igsslab.runs.partial import Partial
    from igsslab.tables.fluview import read_fluview
    from igsslab.tables.parameters import read_parameters
    from igsslab.tables.read import read_table
    from igsslab.tables.series import read_series

__all__, __getattr__, __dir__ = lazy_names(
    __name__,
    {
        "bundled": "example_data",
        "errors": "InputError ModelError",
        "methods.abstraction.meta_agents": "abstract_agents",
        "methods.abstraction.meta_result": "Abstraction",
        "methods.abstraction.meta_settings": "MetaAgents",
        "methods.abstraction.observation": "Observation",
        "methods.abstraction.observers": "Observers observe_rules",
        "methods.calibration.fit": "Fit",
        "methods.calibration.hull": "Hull",
        "methods.calibration.search": "calibrate",
        "methods.run_search": "interrupted load",
        "methods.dynamics.ensemble.distance": "complexity_invariant_distance",
        "methods.dynamics.ensemble.settings": "Ensemble",
        "methods.dynamics.result": "Dynamics",
        "methods.dynamics.search": "infer_dynamics",
        "methods.posterior.infer": "infer_parameters",
        "methods.posterior.result": "Posterior",
        "methods.rules.departures": "read_departures",
        "methods.rules.discovery": "Discovery",
        "methods.rules.search": "discover_rules score_rules",
        "methods.stored": "stored",
        "methods.sweeps.sweep": "sweep",
        "methods.town": "build_town",
        "models": "",
        "models.adapters.python_file": "load_function",
        "models.rule": "Rule",
        "optimizers.pso": "Swarm",
        "optimizers.tree_gp": "Evolution",
        "plots": "",
        "plots.report": "Report",
        "runs.partial": "Partial",
        "tables.fluview": "read_fluview",
        "tables.parameters": "read_parameters",
        "tables.read": "read_table",
        "tables.series": "read_series",
        "widgets": "",
    },
)

# The figures behind each result's `plot()`. Matplotlib loads only when the first one is drawn.
PLOT_FUNCTIONS.update(
    (figure, lazy_function("igsslab.plots", figure))
    for figure in ("abstraction", "calibration", "confidence", "discovery", "dynamics", "posterior")
)
