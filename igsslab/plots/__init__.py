"""Figures from results. Each function returns a `Plot`, which keeps the numbers that it shows."""

from typing import TYPE_CHECKING

from igsslab.lazy import lazy_names

if TYPE_CHECKING:
    from igsslab.plots.causal_loops import causal_loop_diagram, link_comparison
    from igsslab.plots.coagulation import confidence, runs_over_time, vessel
    from igsslab.plots.equations import dynamics, trajectories
    from igsslab.plots.evaluations import hull, parameter_space
    from igsslab.plots.fit import calibration
    from igsslab.plots.influenza import case_map
    from igsslab.plots.meta_agents import (
        GraphPanel,
        abstraction,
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

__all__, __getattr__, __dir__ = lazy_names(
    __name__,
    {
        "causal_loops": "causal_loop_diagram link_comparison",
        "coagulation": "confidence runs_over_time vessel",
        "equations": "dynamics trajectories",
        "evaluations": "hull parameter_space",
        "fit": "calibration",
        "influenza": "case_map",
        "meta_agents": "GraphPanel abstraction abstraction_runs agent_graphs savings_against_error",
        "optimizers": "cost_against_error method_errors surfaces topologies",
        "rule_analysis": "complexity factor_presence primitive_importance rule_errors",
        "rule_evidence": "discovery rule_fit",
        "rule_search": "adaptive_against_standard answer_counts search_progress sensitivity",
        "station": "exit_curves trails",
        "stocks_and_flows": "stock_flow_diagram",
        "style": "Plot",
        "sweeps": "sweep",
    },
)
