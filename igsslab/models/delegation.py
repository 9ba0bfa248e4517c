"""The interface that `observe_rules` needs: a model whose rules can be logged, and taken over.

An agent normally evaluates its own rules, which may need a costly search for partners. An observer
that has learned how often a rule is executed takes the rule over: the agent then executes it with
that chance, and searches for nobody.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from igsslab.kernels import helper, kernel, uniform

OWN = -1.0  # in `Orders.chances`, marks a rule that agents evaluate on their own


class Orders(NamedTuple):
    """What the observers ask of a stretch of steps. The arrays have an entry for each rule.

    Attributes:
        chances: (rules,) the chance a step with which an agent executes a rule that has been taken
            over, or -1 for a rule that agents evaluate on their own.
        partners: (rules,) the partners with which such a rule is executed, as bits.
        watched: (rules,) whether the agents' own evaluations of the rule are to be logged.
        checked: The share of agents that evaluate all their rules themselves, so that the
            observers can validate what they have learned.
        stream: The seed that picks those agents.
    """

    chances: np.ndarray
    partners: np.ndarray
    watched: np.ndarray
    checked: float
    stream: np.uint64

    def chance(self, rule: int, agent: int) -> float | None:
        """Say how an agent is to treat a rule.

        Args:
            rule: The rule's index in `RuleSystem.rules`.
            agent: A number that identifies the agent throughout the run.

        Returns:
            The chance of executing the rule in a step, or None if the agent evaluates it itself.
        """
        chance = _chance(self, rule, agent)
        return None if chance == OWN else chance


@helper
def is_checked(orders: Orders, agent: int) -> bool:
    """Return whether this agent is among those that evaluate all their rules, for validation."""
    return orders.checked > 0 and uniform(orders.stream, agent) < orders.checked


@helper
def delegated_chance(orders: Orders, rule: int, agent: int) -> float:
    """`Orders.chance` for kernels, with OWN in the place of None."""
    return OWN if is_checked(orders, agent) else orders.chances[rule]


@kernel
def _chance(orders: Orders, rule: int, agent: int) -> float:
    return delegated_chance(orders, rule, agent)


class Log(NamedTuple):
    """The evaluations of watched rules that agents made themselves.

    Attributes:
        executed: (executions, 4) integers: the step, the agent, the rule, and the partners as bits.
        not_executed: (steps, rules) counts of the evaluations that led to no execution. The first
            row is the step at which this stretch started.
    """

    executed: np.ndarray
    not_executed: np.ndarray


class RuleSystem(Protocol):
    """A running simulation. Bit n of a set of partners stands for `partners[n]`, of at most 63."""

    @property
    def rules(self) -> Sequence[str]:
        """The names of the rules."""

    @property
    def partners(self) -> Sequence[str]:
        """The names of the partners, such as kinds of agent, that a rule may involve."""

    def advance(self, start: int, stop: int, orders: Orders) -> Log:
        """Run a stretch of steps.

        Args:
            start: The first step, which is where the last stretch stopped.
            stop: The step before which to stop.
            orders: Which rules are taken over, and which are to be logged.

        Returns:
            The agents' own evaluations of the watched rules.
        """
