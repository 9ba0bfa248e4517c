"""The settings of meta-agents."""

from __future__ import annotations

from dataclasses import dataclass

from igsslab.errors import number, one_of, positive, whole_number
from igsslab.methods.abstraction.learners import LEARNERS, Learner


@dataclass(frozen=True, kw_only=True)
class MetaAgents:
    """Settings of `abstract_agents`. The defaults are the paper's, for its first model.

    Attributes:
        learner: "network", "gp", or a function `(values, rates, seed)` that returns a predictor.
        hierarchical: Whether a broken meta-agent releases the meta-agents that it was made of.
        wait, find_every, monitor_every: Steps before the first search for groups, between
            searches, and between checks of the correlations.
        edge: Neighbours join up when the size of their correlation reaches this.
        drift: A meta-agent breaks when a member's correlation moves by more than this.
        window: The steps over which correlations are taken.
        memory: The steps of history that a learner sees.
        tolerance: If given, spot checks replace the monitor of correlations. It is the error that
            a member may gather between checks, as a share of its range so far.
    """

    learner: str | Learner = "network"
    hierarchical: bool = False
    wait: int = 1200
    find_every: int = 300
    monitor_every: int = 20
    edge: float = 0.95
    drift: float = 0.1
    window: int = 100
    memory: int = 300
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.learner):
            one_of("learner", self.learner, LEARNERS)
        for name, least in {
            "wait": 3,
            "window": 3,
            "memory": 3,
            "find_every": 1,
            "monitor_every": 1,
        }.items():
            whole_number(name, getattr(self, name), least)
        number("edge", self.edge, 0, 1)
        number("drift", self.drift, 0)
        if self.tolerance is not None:
            positive("tolerance", self.tolerance)
