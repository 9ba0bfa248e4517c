"""The interface that meta-agents need: agents that each hold a number, on a graph."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from igsslab.errors import InputError, number, one_of, positive


@dataclass(frozen=True, eq=False, kw_only=True)
class AgentNetwork:
    """Agents whose values change at rates that depend on their neighbours.

    Attributes:
        initial: Each agent's name and first value.
        reads: The other agents that each one's rate depends on.
        rate: `rate(agent, values)` gives the rate of change of the agent with that number, from
            all agents' values in the order of `initial`. One call is one update.
        step: The time that a step takes. Values advance by the two-step Adams-Bashforth rule,
            which needs one update a step.

    Example:
        >>> def rate(agent, values):  # each of two rooms tends to the other's temperature
        ...     return values[1 - agent] - values[agent]
        >>> rooms = AgentNetwork(
        ...     initial={"hall": 10, "den": 20},
        ...     reads={"hall": ["den"], "den": ["hall"]},
        ...     rate=rate,
        ...     step=0.1,
        ... )
        >>> rooms.edges
        [('hall', 'den')]
    """

    initial: Mapping[str, float]
    reads: Mapping[str, Sequence[str]]
    rate: Callable[[int, np.ndarray], float]
    step: float

    def __post_init__(self) -> None:
        positive("step", self.step)
        if not self.initial or not callable(self.rate):
            raise InputError(
                "A network needs at least one agent, and a function rate(agent, values)."
            )
        for name, value in self.initial.items():
            number(name, value)
        for name, others in self.reads.items():
            for each in (name, *others):
                one_of("agent", each, self.initial)

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The pairs of agents in which at least one reads the other."""
        return [
            (one, other)
            for one, other in itertools.combinations(self.initial, 2)
            if other in self.reads.get(one, ()) or one in self.reads.get(other, ())
        ]
