"""The values and rates of a network at each step, with all agents' numbers side by side."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import ModelError
from igsslab.models.network import INTEGRATORS, AgentNetwork, holds_several, named_numbers
from igsslab.runs.steps import StepWatch


class Trajectory:
    """One run of a network, which is filled in step by step.

    Attributes:
        values: (steps + 1, numbers). The rows up to and including `done` are filled.
        rates: The same shape. The rows before `done` are filled.
        updates: (steps,) the calls of the network's `rate` at each step.
        agents: (steps,) their number at each step, with a meta-agent counted as one.
        events: The step, kind and members of each change among the meta-agents.
        done: The steps taken so far.
        starts: Agent `n` has the columns from `starts[n]` up to `starts[n + 1]`.
        reads: For each agent, the numbers of the other agents that it reads.
    """

    def __init__(self, network: AgentNetwork, steps: int) -> None:
        self.network = network
        self.steps = steps
        self.names = list(network.initial)
        number = {name: index for index, name in enumerate(self.names)}
        self.reads = [[number[other] for other in network.reads.get(name, ())] for name in number]

        self._held = [named_numbers(held) for held in network.initial.values()]
        self._several = [holds_several(held) for held in network.initial.values()]
        self.starts = np.cumsum([0, *map(len, self._held)])
        self._places = [
            slice(start, stop) if several else int(start)
            for start, stop, several in zip(
                self.starts, self.starts[1:], self._several, strict=False
            )
        ]
        self.is_scalar = not any(self._several)
        # An agent with one number may clip it in place, which then holds for the run.
        self._may_change_values = self.is_scalar
        self._is_table = all(self._several) and len(set(map(len, self._held))) == 1

        self.values = np.zeros((steps + 1, self.starts[-1]))
        self.values[0] = [value for held in self._held for value in held.values()]
        self.rates = np.zeros_like(self.values)
        self.updates = np.zeros(steps, np.int64)
        self.agents = np.full(steps, len(self.names))
        self.events: list[tuple[int, str, list[str]]] = []
        self.done = 0

    def columns_read_by(self, agent: int) -> list[int]:
        """Return the agent's own columns, and then those of the agents that it reads."""
        agents = dict.fromkeys([agent, *self.reads[agent]])
        return [
            column for each in agents for column in range(self.starts[each], self.starts[each + 1])
        ]

    def update(self, agents: Any, values: np.ndarray, rates: np.ndarray) -> None:
        """Call the true agents on a row of values, and put their answers into a row of rates."""
        by_agent: Any = values
        if self._is_table:
            by_agent = values.reshape(len(self.names), -1)
        elif not self.is_scalar:
            by_agent = [values[place] for place in self._places]
        before = None if self._may_change_values else values.tobytes()
        for agent in agents:
            rate = self.network.rate(agent, by_agent)
            if self._several[agent] or not isinstance(rate, float):
                rate = self._checked(agent, rate)
            rates[self._places[agent]] = rate
        if before is not None and values.tobytes() != before:
            raise ModelError(
                "rate changed the values that it was given. Work on a copy, such as "
                "values[agent].copy(), and return the rate of change."
            )

    def _checked(self, agent: int, rate: Any) -> Any:
        """Return the agent's rates in the order of its numbers, or refuse them."""
        names = self._held[agent]
        if isinstance(rate, dict | pd.Series) and set(rate.keys()) == set(names):
            rate = [rate[name] for name in names]
        is_misnamed = isinstance(rate, dict) or (
            isinstance(rate, pd.Series) and _has_words(rate.index) and _has_words(names)
        )
        if is_misnamed:
            raise ModelError(
                f"The agent {self.names[agent]!r} holds {list(names)!r:.80}, but rate returned "
                f"{list(rate.keys())!r:.80}. Use the same names, or return the rates in order."
            )
        if rate is None or np.size(rate) != len(names):
            raise ModelError(
                f"The agent {self.names[agent]!r} holds {len(names)} number(s), "
                f"but rate returned {rate!r:.60}. Return a rate for each, in order or by name."
            )
        return np.reshape(rate, -1 if self._several[agent] else ())

    def advance(self, corrections: Any = 0.0, advice: str = "Shorten the network's step") -> None:
        """Take one step at the rates that have been filled in for it."""
        step = self.done
        now, before = INTEGRATORS[self.network.integrator]
        slope = now * self.rates[step] + before * self.rates[max(step - 1, 0)]
        self.values[step + 1] = self.values[step] + corrections + self.network.step * slope
        if not np.isfinite(self.values[step + 1]).all():
            raise ModelError(f"The values diverged at step {step}. {advice}.")
        self.done += 1

    def run_exactly(self, watch: StepWatch) -> None:
        """Take the remaining steps with every true agent, as far as the time limit allows."""
        agents = range(len(self.names))
        while self.done < self.steps and watch.go_on(self.done):
            self.update(agents, self.values[self.done], self.rates[self.done])
            self.updates[self.done] += len(agents)
            self.advance()

    def table(self) -> pd.DataFrame:
        """Return the values so far, indexed by time."""
        times = pd.Index(self.network.step * np.arange(self.done + 1), name="time")
        if self.is_scalar:
            return pd.DataFrame(self.values[: self.done + 1], times, self.names)
        pairs = [
            (name, part) for name, held in zip(self.names, self._held, strict=True) for part in held
        ]
        columns = pd.MultiIndex.from_tuples(pairs, names=["agent", "number"])
        return pd.DataFrame(self.values[: self.done + 1], times, columns)


def _has_words(names: Iterable[Any]) -> bool:
    return any(isinstance(name, str) and name for name in names)
