"""Figures from results. Each function returns a `Plot`, which keeps the numbers that it shows."""

from typing import TYPE_CHECKING

from igsslab.lazy import lazy_names

if TYPE_CHECKING:
    from igsslab.plots.causal_loops import causal_loop_diagram
    from igsslab.plots.equations import dynamics
    from igsslab.plots.figure import Plot
    from igsslab.plots.fit import calibration
    from igsslab.plots.meta_agents import abstraction
    from igsslab.plots.observers import confidence
    from igsslab.plots.papers.agent_abstraction import (
        GraphPanel,
        abstraction_runs,
        agent_graphs,
        runs_over_time,
        savings_against_error,
        vessel,
    )
    from igsslab.plots.papers.dynamics_inference import link_comparison, trajectories
    from igsslab.plots.papers.pso_calibration import (
        case_map,
        cost_against_error,
        hull,
        method_errors,
        parameter_space,
        surfaces,
        topologies,
    )
    from igsslab.plots.papers.rule_discovery import (
        adaptive_against_standard,
        answer_counts,
        complexity,
        factor_presence,
        primitive_importance,
        rule_errors,
        search_progress,
        sensitivity,
    )
    from igsslab.plots.posteriors import posterior
    from igsslab.plots.rules import discovery, rule_fit
    from igsslab.plots.station import exit_curves, trails
    from igsslab.plots.stocks_and_flows import stock_flow_diagram
    from igsslab.plots.sweeps import sweep

__all__, __getattr__, __dir__ = lazy_names(
    __name__,
    {
        "causal_loops": "causal_loop_diagram",
        "equations": "dynamics",
        "figure": "Plot",
        "fit": "calibration",
        "posteriors": "posterior",
        "meta_agents": "abstraction",
        "observers": "confidence",
        "papers.agent_abstraction": (
            "GraphPanel abstraction_runs agent_graphs runs_over_time savings_against_error vessel"
        ),
        "papers.dynamics_inference": "link_comparison trajectories",
        "papers.pso_calibration": (
            "case_map cost_against_error hull method_errors parameter_space surfaces topologies"
        ),
        "papers.rule_discovery": (
            "adaptive_against_standard answer_counts complexity factor_presence "
            "primitive_importance rule_errors search_progress sensitivity"
        ),
        "rules": "discovery rule_fit",
        "station": "exit_curves trails",
        "stocks_and_flows": "stock_flow_diagram",
        "sweeps": "sweep",
    },
)
