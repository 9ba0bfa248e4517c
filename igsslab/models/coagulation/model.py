"""A wounded vessel in which a clot forms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd

from igsslab.errors import InputError, number, one_of, whole_number
from igsslab.models.coagulation import blood, kernel
from igsslab.models.coagulation.blood import AGENT, KINDS, LENGTH, RADIUS, RULES, TALLIES
from igsslab.models.delegation import OWN, Log, Orders
from igsslab.seeds import derive_seed, resolve_seed

MAX_SEGMENTS, MAX_STEPS = 10_000, 1_000_000


class Coagulation:
    """One run, in progress. This is our reconstruction: the paper gives only an outline.

    Args:
        segments: The vessel's length. Each segment has a wound, and grows from 10 agents to about
            140 in 1,000 steps.
        search: How contacts are found: "all_pairs", or a "grid" of slices. The run is the same.
        chances: New values for the rules' chances a step.
        changes: `{step: {rule: chance}}`, to change the system during the run.
        snapshot_every: Keep the agents at every so many steps, for `snapshot`.
    """

    rules: ClassVar[tuple[str, ...]] = tuple(RULES)
    partners: ClassVar[tuple[str, ...]] = tuple(KINDS)
    behaviour_version: ClassVar[int] = 1  # raise it when a seed gives other numbers

    def __init__(
        self,
        segments: int = 1,
        *,
        search: str = "grid",
        chances: Mapping[str, float] | None = None,
        changes: Mapping[int, Mapping[str, float]] | None = None,
        snapshot_every: int | None = None,
        seed: int | None = None,
    ) -> None:
        self.segments = whole_number("segments", segments, most=MAX_SEGMENTS)
        self.seed, self.step = resolve_seed(seed), 0
        self._changes = {
            whole_number("A change's step", at, 0): _checked(new)
            for at, new in (changes or {}).items()
        }
        self._changes[0] = _checked(chances or {}) | self._changes.get(0, {})
        agents = _first_agents(self.segments)
        self._vessel = kernel.Vessel(
            _padded(agents, 400 * self.segments),
            np.array([len(agents)] * 2),
            np.zeros(self.segments, np.int64),
            np.array([rule.chance for rule in RULES.values()]),
            np.zeros((0, len(TALLIES) + len(KINDS)), np.int64),
            np.uint64(derive_seed(self.seed, "coagulation")),
            one_of("search", search, ("all_pairs", "grid")) == "grid",
        )
        self._every = snapshot_every and whole_number("snapshot_every", snapshot_every)
        self._snapshots = {0: agents}

    def run(self, steps: int = 1000) -> Coagulation:
        """Go on for this many steps, with no observers."""
        nothing = np.zeros(len(RULES), np.int64)
        orders = Orders(np.full(len(RULES), OWN), nothing, nothing > 0, 0.0, np.uint64(0))
        self.advance(self.step, self.step + whole_number("steps", steps), orders)
        return self

    def advance(self, start: int, stop: int, orders: Orders) -> Log:
        """See `RuleSystem`."""
        if start != self.step:
            raise InputError(
                f"This run is at step {self.step}, not {start}. Make a new Coagulation()."
            )
        vessel, parts = self._vessel, []
        if whole_number("steps", stop, most=MAX_STEPS) > len(vessel.tallies):
            vessel = vessel._replace(tallies=_padded(vessel.tallies, max(2 * stop, 1000)))
        not_executed = np.zeros((stop - start, len(RULES)), np.int64)
        while self.step < stop:
            for rule, chance in self._changes.pop(self.step, {}).items():
                vessel.chances[rule] = chance
            if 2 * vessel.counters[0] > len(vessel.agents):
                vessel = vessel._replace(agents=_padded(vessel.agents, 2 * len(vessel.agents)))
            executed = np.empty((30 * len(vessel.agents) * orders.watched.any(), 4), np.int64)
            until, counts = min([stop, *self._changes]), not_executed[self.step - start :]
            if self._every:
                until = min(until, self.step - self.step % self._every + self._every)
            self.step, rows = kernel.advance(vessel, orders, self.step, until, executed, counts)
            parts.append(executed[:rows])
            if self._every and self.step % self._every == 0:
                self._snapshots[self.step] = vessel.agents[: vessel.counters[0]].copy()
        self._vessel = vessel
        return Log(np.concatenate(parts), not_executed)

    @property
    def history(self) -> pd.DataFrame:
        """A row per step: the `agents`, those in the `clot`, the rules that agents evaluated
        themselves (`evaluations`), the `distance_checks` that took, and the agents of each kind."""
        table = pd.DataFrame(self._vessel.tallies[: self.step], columns=[*TALLIES, *KINDS])
        return table.rename_axis("step")

    @property
    def agents(self) -> pd.DataFrame:
        """A row per agent now: its position, `kind`, and whether it is `in_clot`."""
        return self._tabulate(self._vessel.agents[: self._vessel.counters[0]])

    def snapshot(self, step: int) -> pd.DataFrame:
        """The `agents` at an earlier step, which must be a multiple of `snapshot_every`."""
        if step not in self._snapshots:
            raise InputError(f"Step {step} was not kept. Set snapshot_every= to a divisor of it.")
        return self._tabulate(self._snapshots[step])

    def _tabulate(self, agents: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(agents).set_index("agent")
        return table.assign(
            kind=np.array(self.partners)[table["kind"]], in_clot=table["in_clot"] > 0
        )

    def __repr__(self) -> str:
        agents, clot = self._vessel.counters[0], self._vessel.clots.sum()
        return f"<Coagulation at step {self.step}: {agents:,} agents, {clot:,} in clots>"


def _checked(chances: Mapping[str, float]) -> dict[int, float]:
    return {
        list(RULES).index(one_of("rule", name, RULES)): number(name, c, 0, 1)
        for name, c in chances.items()
    }


def _padded(array: np.ndarray, length: int) -> np.ndarray:
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def _first_agents(segments: int) -> np.ndarray:
    one = [
        (LENGTH / 2, 0, -RADIUS, 0, blood.WOUND, 0),
        (LENGTH / 2 - 4, 0, 1 - RADIUS, 0, blood.COLLAGEN, 0),
        (LENGTH / 2 + 4, 0, 1 - RADIUS, 0, blood.TISSUE_FACTOR, 0),
        (1, 0, RADIUS, 0, blood.ENDOTHELIUM, 0),
        *((4 * (index + 1), 0, 0, 0, kind, 0) for index, kind in enumerate(blood.AT_FIRST)),
    ]
    agents = np.array(one * segments, AGENT)
    agents["agent"] = np.arange(len(agents))
    agents["x"] += LENGTH * (agents["agent"] // len(one))
    return agents
