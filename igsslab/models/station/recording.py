"""One run of the station in full detail."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class StationRun:
    """Everything that happened in one run.

    Attributes:
        agents: A row per agent: its `entrance`, `age`, `gender` and `top_speed`; the steps at which
            it `entered` and `left`, and its `exit`; its `evacuation_time` in steps; its `delay`,
            the steps that it took more than a straight walk at top speed; and its numbers of
            `collisions` and `wiggles`. What had not happened by the last step is missing.
        trails: A row per agent and step on the floor: `x`, `y`, the `exit` that it aims for, the
            number of speeds at which it was blocked (`collisions`), and whether it `wiggled`.
        seed: The seed that repeats the run.
    """

    agents: pd.DataFrame
    trails: pd.DataFrame
    seed: int

    @property
    def collisions(self) -> pd.DataFrame:
        """The rows of `trails` in which an agent was blocked."""
        return self.trails[self.trails["collisions"] > 0]

    @property
    def wiggles(self) -> pd.DataFrame:
        """The rows of `trails` in which an agent was blocked at every speed."""
        return self.trails[self.trails["wiggled"]]

    def __repr__(self) -> str:
        return (
            f"<StationRun: {self.agents['left'].count()} of {len(self.agents)} agents left, "
            f"{self.trails['collisions'].sum()} collisions, {len(self.wiggles)} wiggles>"
        )


def _missing_as_na(values: np.ndarray) -> pd.arrays.IntegerArray:
    """The kernel writes -1 for what has not happened."""
    return pd.arrays.IntegerArray(values.astype(np.int64), values < 0)


def tabulate_run(
    journeys: np.ndarray, trail: np.ndarray, exits: np.ndarray, gate_space: float, seed: int
) -> StationRun:
    """Turn the kernel's JOURNEY and TRAIL records into tables."""
    agents = pd.DataFrame(
        {name: journeys[name] for name in ("entrance", "age", "gender", "top_speed")}
        | {name: _missing_as_na(journeys[name]) for name in ("entered", "left", "exit")}
    ).rename_axis("agent")
    gate = exits[journeys["exit"]]
    distance = np.hypot(gate["x"] - journeys["start_x"], gate["y"] - journeys["start_y"])
    unhindered_time = np.maximum(distance - gate_space, 0) / journeys["top_speed"]
    agents["evacuation_time"] = agents["left"] - agents["entered"]
    agents["delay"] = agents["evacuation_time"].astype(float) - unhindered_time
    for column, field in (("collisions", "collisions"), ("wiggles", "wiggled")):
        agents[column] = np.bincount(trail["agent"], trail[field], len(journeys)).astype(int)
    trails = pd.DataFrame(trail).assign(exit=_missing_as_na(trail["exit"]))
    return StationRun(agents, trails, seed)
