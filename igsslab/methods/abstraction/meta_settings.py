"""The settings of meta-agents."""

from __future__ import annotations

from dataclasses import dataclass

from igsslab.errors import InputError, number, one_of, positive, whole_number
from igsslab.methods.abstraction.learners import LEARNERS, Learner


@dataclass(frozen=True, kw_only=True)
class MetaAgents:
    """Settings of `abstract_agents`. Give `accuracy` alone, or any of the paper's settings.

    The defaults are the paper's, for its first model.

    Attributes:
        accuracy: The error allowed over the whole run: for each number that an agent holds, the
            root mean square gap from the exact run, as a share of its range. Each agent then gets
            a stand-in of its own, and everything else is chosen for you.
        learner: "network", "gp", or your own function `(values, rates, seed)`. `values` has a row
            for each past step, and a column for each member and then for each other agent that the
            members read. `rates` has a column for each member. The function returns another, which
            gives the members' rates from one row of values.
        hierarchical: Whether a broken meta-agent releases the meta-agents that it was made of. If
            not, all its members go free.
        wait: The steps before the first search for groups.
        find_every: The steps between searches for groups.
        monitor_every: The steps between checks of the correlations.
        edge: Neighbours join a group when the absolute value of their correlation reaches this.
        drift: A meta-agent breaks when the correlation of a member with one of its neighbours has
            moved by more than this since the meta-agent was made.
        window: The steps over which correlations are taken.
        memory: The steps of history that a learner sees.
        tolerance: If given, spot checks of the true rates replace the checks of correlations. It is
            the error that a member's value may gather between two spot checks, as a share of the
            range of that value so far.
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
    accuracy: float | None = None

    def __post_init__(self) -> None:
        if self.accuracy is not None:
            if positive("accuracy", self.accuracy) >= 1:
                raise InputError(
                    f"accuracy is a share, so 1% is 0.01. {self.accuracy:g} is too large."
                )
            for name, value in vars(self).items():
                if name != "accuracy" and value != getattr(MetaAgents, name):
                    raise InputError(
                        f"{name} is for the paper's method. Leave out either it or accuracy."
                    )
        if not callable(self.learner):
            one_of("learner", self.learner, LEARNERS)
        for name in ("wait", "window", "memory"):
            whole_number(name, getattr(self, name), least=3)  # two points always correlate fully
        for name in ("find_every", "monitor_every"):
            whole_number(name, getattr(self, name), least=1)
        number("edge", self.edge, least=0, most=1)
        number("drift", self.drift, least=0)
        if self.tolerance is not None:
            positive("tolerance", self.tolerance)
