"""Figures from results. Each function returns a `Plot`, which keeps the numbers that it shows."""

from igsslab.plots.causal_loops import causal_loop_diagram, link_comparison
from igsslab.plots.coagulation import confidence, runs_over_time, vessel
from igsslab.plots.equations import dynamics, trajectories
from igsslab.plots.evaluations import hull, parameter_space
from igsslab.plots.fit import calibration
from igsslab.plots.influenza import case_map
from igsslab.plots.meta_agents import (
    GraphPanel,
    abstraction_runs,
    agent_graphs,
    savings_against_error,
)
from igsslab.plots.optimizers import cost_against_error, method_errors, surfaces, topologies
from igsslab.plots.rule_analysis import (
    complexity,
    factor_presence,
    primitive_importance,
    rule_errors,
)
from igsslab.plots.rule_evidence import discovery, rule_fit
from igsslab.plots.rule_search import (
    adaptive_against_standard,
    answer_counts,
    search_progress,
    sensitivity,
)
from igsslab.plots.station import exit_curves, trails
from igsslab.plots.stocks_and_flows import stock_flow_diagram
from igsslab.plots.style import Plot
from igsslab.plots.sweeps import sweep

__all__ = [
    "GraphPanel",
    "Plot",
    "abstraction_runs",
    "adaptive_against_standard",
    "agent_graphs",
    "answer_counts",
    "calibration",
    "case_map",
    "causal_loop_diagram",
    "complexity",
    "confidence",
    "cost_against_error",
    "discovery",
    "dynamics",
    "exit_curves",
    "factor_presence",
    "hull",
    "link_comparison",
    "method_errors",
    "parameter_space",
    "primitive_importance",
    "rule_errors",
    "rule_fit",
    "runs_over_time",
    "savings_against_error",
    "search_progress",
    "sensitivity",
    "stock_flow_diagram",
    "surfaces",
    "sweep",
    "topologies",
    "trails",
    "trajectories",
    "vessel",
]
