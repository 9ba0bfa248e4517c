"""Run simulations backwards: from observed data to the rules, parameters and equations."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from igsslab import models as models
    from igsslab import plots as plots
    from igsslab import widgets as widgets
    from igsslab.bundled import example_data as example_data
    from igsslab.errors import InputError as InputError
    from igsslab.errors import ModelError as ModelError
    from igsslab.methods.abstraction.meta_agents import Abstraction as Abstraction
    from igsslab.methods.abstraction.meta_agents import MetaAgents as MetaAgents
    from igsslab.methods.abstraction.meta_agents import abstract_agents as abstract_agents
    from igsslab.methods.abstraction.observers import Observation as Observation
    from igsslab.methods.abstraction.observers import Observers as Observers
    from igsslab.methods.abstraction.observers import observe_rules as observe_rules
    from igsslab.methods.calibration.fit import Fit as Fit
    from igsslab.methods.calibration.hull import Hull as Hull
    from igsslab.methods.calibration.search import calibrate as calibrate
    from igsslab.methods.conduct import interrupted as interrupted
    from igsslab.methods.conduct import load as load
    from igsslab.methods.dynamics.ensemble import (
        complexity_invariant_distance as complexity_invariant_distance,
    )
    from igsslab.methods.dynamics.member import Ensemble as Ensemble
    from igsslab.methods.dynamics.result import Dynamics as Dynamics
    from igsslab.methods.dynamics.search import infer_dynamics as infer_dynamics
    from igsslab.methods.rules.departures import read_departures as read_departures
    from igsslab.methods.rules.discovery import Discovery as Discovery
    from igsslab.methods.rules.search import discover_rules as discover_rules
    from igsslab.methods.rules.search import score_rules as score_rules
    from igsslab.methods.stored import stored as stored
    from igsslab.methods.sweep import sweep as sweep
    from igsslab.methods.town import build_town as build_town
    from igsslab.models.from_file import load_function as load_function
    from igsslab.models.rule import Rule as Rule
    from igsslab.optimizers.pso import Swarm as Swarm
    from igsslab.optimizers.tree_gp import Evolution as Evolution
    from igsslab.plots.report import Report as Report
    from igsslab.runs.partial import Partial as Partial
    from igsslab.tables.fluview import read_fluview as read_fluview
    from igsslab.tables.read import read_table as read_table
    from igsslab.tables.series import read_series as read_series

__version__ = "0.1.0"

# Names load on first use, so that `import igsslab` and the command line start at once.
_SUBPACKAGES = ("models", "plots", "widgets")
_HOMES = {
    "Abstraction": "methods.abstraction.meta_agents",
    "Discovery": "methods.rules.discovery",
    "Dynamics": "methods.dynamics.result",
    "Ensemble": "methods.dynamics.member",
    "Evolution": "optimizers.tree_gp",
    "Fit": "methods.calibration.fit",
    "Hull": "methods.calibration.hull",
    "InputError": "errors",
    "MetaAgents": "methods.abstraction.meta_agents",
    "ModelError": "errors",
    "Observation": "methods.abstraction.observers",
    "Observers": "methods.abstraction.observers",
    "Partial": "runs.partial",
    "Report": "plots.report",
    "Rule": "models.rule",
    "Swarm": "optimizers.pso",
    "abstract_agents": "methods.abstraction.meta_agents",
    "build_town": "methods.town",
    "calibrate": "methods.calibration.search",
    "complexity_invariant_distance": "methods.dynamics.ensemble",
    "discover_rules": "methods.rules.search",
    "example_data": "bundled",
    "infer_dynamics": "methods.dynamics.search",
    "interrupted": "methods.conduct",
    "load": "methods.conduct",
    "load_function": "models.from_file",
    "observe_rules": "methods.abstraction.observers",
    "read_departures": "methods.rules.departures",
    "read_fluview": "tables.fluview",
    "read_series": "tables.series",
    "read_table": "tables.read",
    "score_rules": "methods.rules.search",
    "stored": "methods.stored",
    "sweep": "methods.sweep",
}
__all__ = [*_SUBPACKAGES, *_HOMES]  # noqa: PLE0604


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"igsslab.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"igsslab.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'igsslab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
