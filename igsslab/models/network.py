"""The interface that meta-agents need: agents that hold numbers, on a graph."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, number, one_of, positive

# The weights of this step's rate and of the last step's, in the slope that a step takes.
INTEGRATORS = {"adams_bashforth": (1.5, -0.5), "euler": (1.0, 0.0)}


@dataclass(frozen=True, eq=False, kw_only=True)
class AgentNetwork:
    """Agents whose values change at rates that depend on their neighbours.

    Attributes:
        initial: Each agent's name and first value. For an agent that holds several numbers, give
            a list of them, or a dict of them by name.
        reads: The other agents that each one's rate depends on.
        rate: `rate(agent, values)` gives the rate of change of the agent with that number, from
            all agents' values in the order of `initial`. One call is one update. For an agent with
            several numbers, `values[agent]` is an array in the order given, and so is its rate.
            It should not change `values`.
        step: The time that a step takes.
        integrator: How values advance. "adams_bashforth" is the two-step rule, which needs one
            update a step. "euler" adds `step` times the rate, which suits an agent that works out
            its own next value: return (next value - value) / step.
        cost: The seconds that one update takes, if you know. It tells `MetaAgents(accuracy=...)`
            whether stand-ins can pay.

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

    initial: Mapping[str, Any]
    reads: Mapping[str, Sequence[str]]
    rate: Callable[[int, Any], Any]
    step: float
    integrator: str = "adams_bashforth"
    cost: float | None = None

    def __post_init__(self) -> None:
        positive("step", self.step)
        one_of("integrator", self.integrator, INTEGRATORS)
        if self.cost is not None:
            number("cost", self.cost, least=0)
        if not self.initial or not callable(self.rate):
            raise InputError(
                "A network needs at least one agent, and a function rate(agent, values)."
            )
        for name, held in self.initial.items():
            if not named_numbers(held):
                raise InputError(f"The agent {name!r} holds no numbers. Give it at least one.")
            for value in named_numbers(held).values():
                number(name, value)
        for name, others in self.reads.items():
            for each in (name, *others):
                self._check_name(each)

    def _check_name(self, name: Any) -> None:
        if isinstance(name, Hashable) and name in self.initial:
            return
        if all(isinstance(each, str) for each in self.initial):
            one_of("agent", name, self.initial)  # which suggests the nearest
        raise InputError(f"Unknown agent {name!r}. Choose from: {list(self.initial)!r:.200}.")

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The pairs of agents in which at least one reads the other."""
        return [
            (one, other)
            for one, other in itertools.combinations(self.initial, 2)
            if other in self.reads.get(one, ()) or one in self.reads.get(other, ())
        ]


def holds_several(held: Any) -> bool:
    """Return whether an agent's first value is a collection of numbers."""
    return isinstance(held, Mapping | list | tuple | pd.Series) or np.ndim(held) > 0


def named_numbers(held: Any) -> dict[Any, Any]:
    """Return an agent's numbers by name. In a list they are numbered, and a lone one has ""."""
    if isinstance(held, Mapping | pd.Series):
        return dict(held)
    return dict(enumerate(held)) if holds_several(held) else {"": held}
