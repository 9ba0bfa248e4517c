"""The interface that observers need: a model whose rules can be logged, and taken over."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from igsslab.kernels import helper, kernel, uniform

OWN = -1.0  # the chance that stands for "not taken over"


class Orders(NamedTuple):
    """What the observers ask of a stretch of steps. The arrays have an entry for each rule."""

    chances: np.ndarray  # with which the observer executes the rule on an agent's behalf
    partners: np.ndarray  # with whom, as bits
    watched: np.ndarray  # whether the rule's own evaluations are to be logged
    checked: float  # the share of agents that get their rules back, for validation
    stream: np.uint64

    def chance(self, rule: int, agent: int) -> float | None:
        """None if the agent evaluates the rule itself, or else the chance of executing it."""
        chance = _chance(self, rule, agent)
        return None if chance == OWN else chance


@helper
def is_checked(orders: Orders, agent: int) -> bool:
    return orders.checked > 0 and uniform(orders.stream, agent) < orders.checked


@helper
def delegated_chance(orders: Orders, rule: int, agent: int) -> float:
    return OWN if is_checked(orders, agent) else orders.chances[rule]


@kernel
def _chance(orders: Orders, rule: int, agent: int) -> float:
    return delegated_chance(orders, rule, agent)


class Log(NamedTuple):
    """The evaluations of watched rules that agents made themselves."""

    executed: np.ndarray  # (executions, 4): step, agent, rule, partners as bits
    not_executed: np.ndarray  # (steps, rules): counts


class RuleSystem(Protocol):
    """A running simulation. Bit n of a set of partners stands for `partners[n]`, of at most 63."""

    @property
    def rules(self) -> Sequence[str]: ...

    @property
    def partners(self) -> Sequence[str]: ...

    def advance(self, start: int, stop: int, orders: Orders) -> Log:
        """Run the steps from `start` up to `stop`."""
