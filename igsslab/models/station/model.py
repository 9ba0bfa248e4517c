"""StationSim: pedestrians cross a floor and choose an exit by a rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from igsslab.errors import InputError, number, positive, whole_number
from igsslab.kernels import fill_in_threads
from igsslab.models.rule import PAPER_FACTORS, Rule, as_rule
from igsslab.models.station.curves import curves_table, exit_curves, in_order
from igsslab.models.station.kernel import simulate_runs
from igsslab.models.station.layout import Pedestrians, Point, place_gates
from igsslab.models.station.recording import StationRun, tabulate_run
from igsslab.models.station.records import JOURNEY, TRAIL, Choice, Settings
from igsslab.seeds import derive_seed, resolve_seed

MAX_AGENTS = 1_000_000
MAX_STEPS = 1_000_000
MAX_CELLS = 50_000_000  # in any one table: runs x agents, steps x exits, rows of trail


def _within_memory(what: str, size: int) -> None:
    if size > MAX_CELLS:
        raise InputError(f"{what} may be at most {MAX_CELLS:,}, not {size:,}. Lower either.")


@dataclass(frozen=True, kw_only=True)
class StationSim:
    """The station of Malleson et al. (2020), with the exit choice of doi:10.18564/jasss.5737.

    Attributes:
        agents, steps: The size of a run.
        width, height: The floor.
        entrances, exits: Points on the walls. By default the paper's, scaled to the floor.
        exit_widths: Felt only through Fw. By default 1 and 2 for the paper's exits, else equal.
        waves: Agents arrive in this many equally likely waves, spread evenly over the steps.
        mean_delay: The mean of an agent's exponential delay after its wave, in steps.
        gate_space: Agents start up to this far along the wall, and leave this near an exit.
        pedestrians: How agents walk and what they notice.

    >>> StationSim(steps=300).summary("rand(Fd + Fc)", runs=10, seed=1).shape
    (600, 7)
    """

    factors: ClassVar[tuple[str, ...]] = PAPER_FACTORS
    behaviour_version: ClassVar[int] = 1  # raise it when a seed gives other numbers

    agents: int = 50
    steps: int = 1000
    width: float = 150.0
    height: float = 100.0
    entrances: Sequence[Point] | None = None
    exits: Sequence[Point] | None = None
    exit_widths: Sequence[float] | None = None
    waves: int = 3
    mean_delay: float = 5.0
    gate_space: float = 1.0
    pedestrians: Pedestrians = field(default_factory=Pedestrians)

    def __post_init__(self) -> None:
        whole_number("agents", self.agents, most=MAX_AGENTS)
        whole_number("steps", self.steps, most=MAX_STEPS)
        whole_number("waves", self.waves, most=MAX_STEPS)
        number("mean_delay", self.mean_delay, least=0)
        for name in ("width", "height", "gate_space"):
            positive(name, getattr(self, name))
        if not isinstance(self.pedestrians, Pedestrians):
            raise InputError(f"pedestrians must be a Pedestrians(...), not {self.pedestrians!r}.")
        _, exits = self._gates
        _within_memory("exits x steps", len(exits) * self.steps)
        _within_memory("exits x agents", len(exits) * self.agents)

    @property
    def entrance_points(self) -> list[Point]:
        """Where the entrances are."""
        return self._gates[0][["x", "y"]].tolist()

    @property
    def exit_points(self) -> list[Point]:
        """Where the exits are, in the order of their numbers."""
        return self._gates[1][["x", "y"]].tolist()

    def summary(
        self,
        rule: Rule | str,
        runs: int = 100,
        seed: int | None = None,
        workers: int | None = None,
    ) -> pd.DataFrame:
        """The mean and SD over runs of cumulative exits and of flow, a row per step and exit.

        Runs are spread over `workers` threads (default: all cores), which changes no result.
        """
        return curves_table(self._curves(self._departures(rule, runs, seed, workers)), runs)

    def run(self, rule: Rule | str, seed: int | None = None) -> StationRun:
        """Record one run in full. It is the first run of `summary` with the same seed."""
        seed = resolve_seed(seed)
        journeys = self._simulate(rule, 1, seed, 1)[0]
        # The first pass tells how long the trail of the second will be.
        entered = journeys[journeys["entered"] >= 0]
        last = np.where(entered["left"] >= 0, entered["left"], self.steps - 1)
        rows = int((last - entered["entered"] + 1).sum())
        _within_memory("In a recorded run, agents x their steps on the floor", rows)
        trail = np.empty(rows, TRAIL)
        self._simulate(rule, 1, seed, 1, trail)
        return tabulate_run(journeys, trail, self._gates[1], self.gate_space, seed)

    def _departures(
        self, rule: Rule | str, runs: int, seed: int | None, workers: int | None = 1
    ) -> np.ndarray:
        """(runs, 2, agents): the step at which each agent left, or -1, and its exit."""
        journeys = self._simulate(rule, runs, resolve_seed(seed), workers)
        return in_order(np.stack([journeys["left"], journeys["exit"]], axis=1))

    def _curves(self, departures: np.ndarray) -> np.ndarray:
        return exit_curves(departures, len(self._gates[1]), int(self.steps))

    def _simulate(
        self,
        rule: Rule | str,
        runs: int,
        seed: int,
        workers: int | None,
        trail: np.ndarray | None = None,
    ) -> np.ndarray:
        _within_memory("runs x agents", whole_number("runs", runs) * self.agents)
        choice = _as_choice(as_rule(rule, self.factors))
        entrances, gates = self._gates
        stream = np.uint64(derive_seed(seed, "station"))
        journeys = np.empty((runs, self.agents), JOURNEY)
        rows = np.empty(0, TRAIL) if trail is None else trail

        def fill(start: int, stop: int) -> None:
            part = journeys[start:stop]
            simulate_runs(self._settings, entrances, gates, choice, stream, start, part, rows)

        fill_in_threads(fill, int(runs), workers)
        return journeys

    @cached_property
    def _gates(self) -> tuple[np.ndarray, np.ndarray]:
        entrances, exits, widths = self.entrances, self.exits, self.exit_widths
        if entrances is None:
            entrances = [(0, self.height * quarter / 4) for quarter in (1, 2, 3)]
        if exits is None:
            exits = [(self.width, self.height * fifth / 5) for fifth in (1, 4)]
            widths = (1, 2) if widths is None else widths
        gates = place_gates("exits", exits, self.width, self.height)
        if widths is None:
            widths = [1] * len(gates)
        if np.ndim(widths) != 1 or len(widths) != len(gates):
            raise InputError(
                f"exit_widths must list one width for each of the {len(gates)} exits, "
                f"not {widths!r}."
            )
        sizes = np.array([positive("An exit's width", width) for width in widths])
        gates["width_share"] = sizes / sizes.sum()
        return place_gates("entrances", entrances, self.width, self.height), gates

    @cached_property
    def _settings(self) -> Settings:
        people = self.pedestrians
        given = vars(self) | vars(people) | {"speed_step": people.speed_step}
        given["youngest"], given["oldest"] = people.ages
        # Fixed types, or width=150 and width=150.0 would each compile the kernel.
        whole = ("agents", "steps", "waves", "youngest", "oldest")
        return Settings._make(
            (int if name in whole else float)(given[name]) for name in Settings._fields
        )


def _as_choice(rule: Rule) -> Choice:
    plain = rule.simplified()
    weights, sign = plain.weights, -1.0 if plain.selector == "min" else 1.0
    # Scaled so that one tolerance for ties suits small and large weights.
    scale = sign / max(map(abs, weights.values()), default=1)
    d, c, w, g, a = (scale * weights.get(name, 0) for name in PAPER_FACTORS)
    return Choice(plain.selector == "rand", (d, c, w, g, a))
