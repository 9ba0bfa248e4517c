"""A wounded vessel in which a clot forms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd

from igsslab.errors import InputError, number, one_of, whole_number
from igsslab.models.coagulation import blood, kernel
from igsslab.models.coagulation.blood import KINDS, LENGTH, RADIUS, RULES
from igsslab.models.coagulation.contacts import empty_slices
from igsslab.models.coagulation.vessel import AGENT, PRESENT, TALLIES, Vessel
from igsslab.models.delegation import OWN, Log, Orders
from igsslab.seeds import derive_seed, resolve_seed

# These limits only catch mistakes that would exhaust the memory.
MAX_SEGMENTS = 10_000
MAX_STEPS = 1_000_000

# The first sizes of the arrays. Rules of thumb, which change no result: the arrays grow as needed.
_AGENTS_PER_SEGMENT = 400
_LOG_ROWS_PER_AGENT = 30
_TALLIED_STEPS = 1000


class Coagulation:
    """One run, in progress. This is our reconstruction: the paper gives only an outline.

    Args:
        segments: The vessel's length in segments. Each has a wound, and grows from 10 agents to
            about 140 in 1,000 steps.
        search: How contacts are found: "all_pairs", or a "grid" of slices. The run is the same.
        chances: `{rule: chance a step}`, in place of the defaults. `Coagulation.rules` has the
            names.
        changes: `{step: {rule: chance}}`, to change the system during the run.
        snapshot_every: Keep the agents at every so many steps, for `snapshot`.
        seed: Makes the run repeatable. By default it is new each time.

    Example:
        >>> blood = Coagulation(seed=1).run(200)
        >>> blood.history[["agents", "clot"]].shape
        (200, 2)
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
        self.seed = resolve_seed(seed)
        self.step = 0
        self._changes = {
            whole_number("A change's step", step, least=0): _checked(new_chances)
            for step, new_chances in (changes or {}).items()
        }
        self._changes[0] = _checked(chances or {}) | self._changes.get(0, {})
        agents = _first_agents(self.segments)
        self._vessel = Vessel(
            agents=_padded(agents, _AGENTS_PER_SEGMENT * self.segments),
            counters=np.array([len(agents), len(agents)]),
            clots=np.zeros(self.segments, np.int64),
            chances=np.array([rule.chance for rule in RULES.values()]),
            tallies=np.zeros((0, len(TALLIES) + len(KINDS)), np.int64),
            stream=np.uint64(derive_seed(self.seed, "coagulation")),
            use_grid=one_of("search", search, ("all_pairs", "grid")) == "grid",
        )
        self._every = snapshot_every and whole_number("snapshot_every", snapshot_every)
        self._snapshots = {0: agents}

    def run(self, steps: int = 1000) -> Coagulation:
        """Go on for this many steps, with no observers.

        Args:
            steps: The number of further steps.

        Returns:
            This same run, so that calls can be chained.
        """
        no_orders = Orders(
            chances=np.full(len(RULES), OWN),
            partners=np.zeros(len(RULES), np.int64),
            watched=np.zeros(len(RULES), bool),
            checked=0.0,
            stream=np.uint64(0),
        )
        self.advance(self.step, self.step + whole_number("steps", steps), no_orders)
        return self

    def advance(self, start: int, stop: int, orders: Orders) -> Log:
        """Run a stretch of steps under observers. `observe_rules` calls this.

        Args:
            start: The first step, which must be the run's present `step`.
            stop: The step before which to stop.
            orders: Which rules are taken over, and which are to be logged.

        Returns:
            The agents' own evaluations of the watched rules.
        """
        if start != self.step:
            raise InputError(
                f"This run is at step {self.step}, not {start}. Make a new Coagulation()."
            )
        whole_number("steps", stop, most=MAX_STEPS)
        executed = []
        not_executed = np.zeros((stop - start, len(RULES)), np.int64)
        # The kernel returns early for a change, for a snapshot, or when it needs more room.
        while self.step < stop:
            for rule, chance in self._changes.pop(self.step, {}).items():
                self._vessel.chances[rule] = chance
            self._make_room(stop)
            room = _LOG_ROWS_PER_AGENT * len(self._vessel.agents) if orders.watched.any() else 0
            rows = np.empty((room, 4), np.int64)
            counts = not_executed[self.step - start :]
            self.step, logged = kernel.advance(
                self._vessel,
                orders,
                self.step,
                self._next_pause(stop),
                rows,
                counts,
                empty_slices(self._vessel),
                np.empty(blood.RULE_COUNTS.shape),
            )
            executed.append(rows[:logged])
            if self._every and self.step % self._every == 0:
                self._snapshots[self.step] = self._present().copy()
        return Log(np.concatenate(executed), not_executed)

    def _make_room(self, stop: int) -> None:
        """Enlarge the arrays, to tally the steps up to `stop` and to let the agents double."""
        tallies, agents = self._vessel.tallies, self._vessel.agents
        if stop > len(tallies):
            tallies = _padded(tallies, max(2 * stop, _TALLIED_STEPS))
        if 2 * self._vessel.counters[PRESENT] > len(agents):
            agents = _padded(agents, 2 * len(agents))
        self._vessel = self._vessel._replace(tallies=tallies, agents=agents)

    def _next_pause(self, stop: int) -> int:
        """The step of the next change or snapshot, or `stop` if that comes first."""
        pauses = [stop, *self._changes]
        if self._every:
            pauses.append((self.step // self._every + 1) * self._every)
        return min(pauses)

    def _present(self) -> np.ndarray:
        return self._vessel.agents[: self._vessel.counters[PRESENT]]

    @property
    def history(self) -> pd.DataFrame:
        """A row of counts for each step so far.

        The columns are all `agents`, those in the `clot`, the rules that agents evaluated
        themselves (`evaluations`), the `distance_checks` for those, and the agents of each kind.
        """
        table = pd.DataFrame(self._vessel.tallies[: self.step], columns=[*TALLIES, *KINDS])
        return table.rename_axis("step")

    @property
    def agents(self) -> pd.DataFrame:
        """A row per agent now: its position (`x`, `y`, `z`), `kind`, and if it is `in_clot`."""
        return self._tabulate(self._present())

    def snapshot(self, step: int) -> pd.DataFrame:
        """The `agents` at an earlier step, which must be a multiple of `snapshot_every`.

        Args:
            step: The number of steps that had been run.

        Returns:
            A table like `agents`.
        """
        if step not in self._snapshots:
            raise InputError(f"Step {step} was not kept. Set snapshot_every= to a divisor of it.")
        return self._tabulate(self._snapshots[step])

    def _tabulate(self, agents: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(agents).set_index("agent")
        return table.assign(
            kind=np.array(self.partners)[table["kind"]], in_clot=table["in_clot"] > 0
        )

    def __repr__(self) -> str:
        agents = self._vessel.counters[PRESENT]
        clot = self._vessel.clots.sum()
        return f"<Coagulation at step {self.step}: {agents:,} agents, {clot:,} in clots>"


def _checked(chances: Mapping[str, float]) -> dict[int, float]:
    """The chances by the numbers of their rules."""
    return {
        list(RULES).index(one_of("rule", name, RULES)): number(name, chance, least=0, most=1)
        for name, chance in chances.items()
    }


def _padded(array: np.ndarray, length: int) -> np.ndarray:
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def _first_agents(segments: int) -> np.ndarray:
    one_segment = [  # x, y, z, agent, kind, in_clot
        (LENGTH / 2, 0, -RADIUS, 0, blood.WOUND, 0),
        (LENGTH / 2 - 4, 0, 1 - RADIUS, 0, blood.COLLAGEN, 0),
        (LENGTH / 2 + 4, 0, 1 - RADIUS, 0, blood.TISSUE_FACTOR, 0),
        (1, 0, RADIUS, 0, blood.ENDOTHELIUM, 0),
        *((4 * (index + 1), 0, 0, 0, kind, 0) for index, kind in enumerate(blood.AT_FIRST)),
    ]
    agents = np.array(one_segment * segments, AGENT)
    agents["agent"] = np.arange(len(agents))
    agents["x"] += LENGTH * (agents["agent"] // len(one_segment))
    return agents
