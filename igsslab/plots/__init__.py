"""Figures from results. Each function returns a `Plot`, which keeps the numbers that it shows."""

from igsslab.plots.rule_analysis import (
    complexity,
    factor_presence,
    primitive_importance,
    rule_errors,
)
from igsslab.plots.rule_search import (
    adaptive_against_standard,
    answer_counts,
    search_progress,
    sensitivity,
)
from igsslab.plots.station import exit_curves, trails
from igsslab.plots.style import Plot

__all__ = [
    "Plot",
    "adaptive_against_standard",
    "answer_counts",
    "complexity",
    "exit_curves",
    "factor_presence",
    "primitive_importance",
    "rule_errors",
    "search_progress",
    "sensitivity",
    "trails",
]
