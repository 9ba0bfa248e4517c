"""StationSim: pedestrians cross a floor and choose an exit by a rule."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from igsslab.errors import InputError, number, positive, whole_number
from igsslab.kernels import fill_in_threads
from igsslab.models.rule import PAPER_FACTORS, Rule, as_rule
from igsslab.models.station.batch import simulate_batch
from igsslab.models.station.curves import curves_table, exit_curves, in_order
from igsslab.models.station.exit_rule import as_exit_rule, own_factor_scores
from igsslab.models.station.layout import Pedestrians, Point, place_gates
from igsslab.models.station.memory import RecentBatches
from igsslab.models.station.recording import StationRun, tabulate_run
from igsslab.models.station.records import SETTINGS, TRAIL, blank_journeys
from igsslab.models.station.replay import as_journeys, check_arrivals, records_table
from igsslab.seeds import derive_seed, resolve_seed

# These limits only catch mistakes that would exhaust the memory.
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
        agents: The number of pedestrians in a run.
        steps: The number of time steps in a run.
        width: The floor's size along x, in floor units.
        height: The floor's size along y, in floor units.
        entrances: (x, y) points on the walls. By default the paper's three, on the left wall.
        exits: (x, y) points on the walls. By default the paper's two, on the right wall.
        exit_widths: One for each exit. They matter only to the factor Fw, and limit no flow. By
            default they are 1 and 2 for the paper's exits, and equal for any others.
        waves: Agents arrive in this many equally likely waves, spread evenly over the steps.
        mean_delay: The mean of an agent's exponential delay after its wave, in steps.
        gate_space: Agents start up to this far to either side of their entrance, and leave when
            they are this near their exit.
        pedestrians: How agents walk and what they notice.
        own_factors: Further factors for rules to use, by name. Each is a score for each exit, or
            a row of such scores for each entrance. They are used as given, and must be 0 or more.
        leave_by_entrance: Whether an agent may choose an exit that is where it came in.

    Example:
        >>> station = StationSim(steps=300)
        >>> curves = station.summary("rand(Fd + Fc)", runs=10, seed=1)
        >>> curves.shape  # a row for each of 300 steps and 2 exits
        (600, 7)
    """

    factors: ClassVar[tuple[str, ...]] = PAPER_FACTORS
    behaviour_version: ClassVar[int] = 1  # raise it when a seed gives other numbers
    _recent: ClassVar[RecentBatches | None] = None  # see `remembering`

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
    own_factors: Mapping[str, Any] | None = None
    leave_by_entrance: bool = True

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
        if not self._open_exits.any(axis=1).all():
            raise InputError("An entrance has no exit but itself. Set leave_by_entrance=True.")
        # A stored run knows its station by the attributes of the instance. Settings that are newer
        # than the file format are left to the class while unused, so that older runs still resume.
        if len(self._own_scores):
            object.__setattr__(self, "factors", (*PAPER_FACTORS, *(self.own_factors or ())))
        else:
            object.__delattr__(self, "own_factors")
        if self.leave_by_entrance:
            object.__delattr__(self, "leave_by_entrance")

    @property
    def entrance_points(self) -> list[Point]:
        """The (x, y) of each entrance."""
        return self._gates[0][["x", "y"]].tolist()

    @property
    def exit_points(self) -> list[Point]:
        """The (x, y) of each exit, in the order of their numbers."""
        return self._gates[1][["x", "y"]].tolist()

    def summary(
        self,
        rule: Rule | str,
        runs: int = 100,
        seed: int | None = None,
        workers: int | None = None,
    ) -> pd.DataFrame:
        """The mean and SD over runs of cumulative exits and of flow, a row per step and exit.

        Args:
            rule: How agents choose an exit, such as "rand(Fd + Fc)".
            runs: The number of runs.
            seed: Makes the result repeatable. By default the runs are new each time.
            workers: The number of threads, by default one for each core. It changes no result.

        Returns:
            A table of steps x exits rows. It has the `step` and the `exit`, both from 0; the
            agents that have left there so far (`cumulative_mean`, `cumulative_sd`); those that
            left there in that step (`flow_mean`, `flow_sd`); and the number of `runs`.
        """
        departures = self._departures(rule, runs, seed, workers)
        return curves_table(self._curves(departures), runs)

    def records(
        self,
        rule: Rule | str,
        runs: int | None = None,
        seed: int | None = None,
        workers: int | None = None,
        *,
        arrivals: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """What each pedestrian did. These are the runs of `summary` with the same seed.

        Args:
            rule: How agents choose an exit, such as "rand(Fd + Fc)".
            runs: The number of runs. By default 100, or one for each run of `arrivals`.
            seed: Makes the result repeatable. By default the runs are new each time.
            workers: The number of threads, by default one for each core. It changes no result.
            arrivals: Pedestrians to replay: a table like the one returned, with `entry_time`.
                Its `entrance`, `age`, `gender` and `speed` are kept if it has them, and drawn if
                not. Its runs are replayed in turn.

        Returns:
            A row for each pedestrian who entered: the `run`, `entrance`, `entry_time`, `exit`,
            `exit_time`, `age`, `gender` (0 or 1) and top `speed`. Times are steps. The exit and
            its time are missing for those who were still on the floor at the end.

        Example:
            >>> records = StationSim(agents=20).records("max(Fw)", runs=3, seed=1)
            >>> len(records), records["exit"].dropna().unique().tolist()  # all take the wider exit
            (60, [1])
        """
        seed = resolve_seed(seed)
        if arrivals is None:
            return records_table(self._simulate(rule, 100 if runs is None else runs, seed, workers))
        limits = {
            "entry_time": (0, self.steps - 1),
            "entrance": (0, len(self.entrance_points) - 1),
            "age": (0, self.pedestrians.ages[1]),
            "gender": (0, 1),
            "speed": (np.nextafter(self.pedestrians.speed_min, np.inf), self.width + self.height),
        }
        check_arrivals(arrivals, limits)
        given = as_journeys(arrivals.filter(["run", *limits]))
        runs = len(given) if runs is None else runs
        return records_table(self._replay(rule, given, runs, seed, workers))

    def run(self, rule: Rule | str, seed: int | None = None) -> StationRun:
        """Record one run in full. It is the first run of `summary` with the same seed.

        Args:
            rule: How agents choose an exit, such as "rand(Fd + Fc)".
            seed: Makes the result repeatable. By default the run is new each time.

        Returns:
            The tables of the agents and of their trails.
        """
        seed = resolve_seed(seed)
        # The run is simulated twice. The first pass tells how many rows the trail needs.
        journeys = self._simulate(rule, runs=1, seed=seed, workers=1)[0]
        entered = journeys[journeys["entered"] >= 0]
        last_step = np.where(entered["left"] >= 0, entered["left"], self.steps - 1)
        rows = int((last_step - entered["entered"] + 1).sum())
        _within_memory("In a recorded run, agents x their steps on the floor", rows)
        trail = np.empty(rows, TRAIL)
        self._simulate(rule, runs=1, seed=seed, workers=1, trail=trail)
        return tabulate_run(journeys, trail, self._gates[1], self.gate_space, seed)

    def remembering(self) -> StationSim:
        """An equal station that keeps its latest 128 MB of runs, and does not simulate them again.

        Searches with the same seed often score the same rule on the same runs, whatever their
        other settings. So this saves time when you compare settings. It changes no result.

        Returns:
            The station, to be given to each of those searches.
        """
        station = copy.copy(self)
        object.__setattr__(station, "_recent", RecentBatches())
        return station

    def _departures(
        self, rule: Rule | str, runs: int, seed: int | None, workers: int | None = 1
    ) -> np.ndarray:
        """(runs, 2, agents): the step at which each agent left, or -1, and its exit."""
        seed = resolve_seed(seed)

        def simulate() -> np.ndarray:
            journeys = self._simulate(rule, runs, seed, workers)
            return in_order(np.stack([journeys["left"], journeys["exit"]], axis=1))

        if self._recent is None:
            return simulate()
        key = as_rule(rule, self.factors), whole_number("runs", runs), seed
        return self._recent.recall(key, simulate)

    def _curves(self, departures: np.ndarray) -> np.ndarray:
        """(statistics, exits, steps): what `summary` tabulates."""
        return exit_curves(departures, len(self._gates[1]), int(self.steps))

    def _simulate(
        self,
        rule: Rule | str,
        runs: int,
        seed: int,
        workers: int | None,
        trail: np.ndarray | None = None,
    ) -> np.ndarray:
        """(runs, agents) JOURNEY records. `trail`, if given, is filled too."""
        _within_memory("runs x agents", whole_number("runs", runs) * self.agents)
        journeys = blank_journeys(runs, self.agents)
        return self._fill(journeys, self._settings, rule, seed, workers, trail)

    def _replay(
        self, rule: Rule | str, arrivals: np.ndarray, runs: int, seed: int, workers: int | None
    ) -> np.ndarray:
        """Like `_simulate`, but run n has the agents of `arrivals[n % len(arrivals)]`."""
        agents = arrivals.shape[1]
        _within_memory("runs x agents", whole_number("runs", runs) * agents)
        # Agents act in turn, and a table does not say in which order. So each run draws an order.
        generator = np.random.default_rng(derive_seed(seed, "order"))
        order = generator.random((runs, agents)).argsort(axis=1)
        run = np.arange(runs)[:, None]
        journeys = arrivals.take(run % len(arrivals) * agents + order)
        settings = self._settings.copy()
        settings["agents"], settings["waves"] = agents, 0
        self._fill(journeys, settings, rule, seed, workers)
        return journeys.take(run * agents + order.argsort(axis=1))

    def _fill(
        self,
        journeys: np.ndarray,
        settings: np.void,
        rule: Rule | str,
        seed: int,
        workers: int | None,
        trail: np.ndarray | None = None,
    ) -> np.ndarray:
        """Run the kernel on (runs, agents) JOURNEY records, and return them."""
        exit_rule = as_exit_rule(as_rule(rule, self.factors), self._own_scores, self._open_exits)
        stream = np.uint64(derive_seed(seed, "station"))
        rows = np.empty(0, TRAIL) if trail is None else trail

        def fill(start: int, stop: int) -> None:
            part = journeys[start:stop]
            simulate_batch(settings, self._gates, exit_rule, stream, start, part, rows)

        fill_in_threads(fill, len(journeys), workers)
        return journeys

    @cached_property
    def _gates(self) -> tuple[np.ndarray, np.ndarray]:
        """The GATE records of the entrances, and those of the exits."""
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
    def _distances(self) -> np.ndarray:
        """(entrances, exits): the length of the straight way from each entrance to each exit."""
        entrances, exits = self._gates
        return np.hypot(entrances["x"][:, None] - exits["x"], entrances["y"][:, None] - exits["y"])

    @cached_property
    def _open_exits(self) -> np.ndarray:
        """(entrances, exits): whether those from each entrance may choose each exit."""
        return (self._distances > 0) | bool(self.leave_by_entrance)

    @cached_property
    def _own_scores(self) -> np.ndarray:
        """(own factors, entrances, exits): `own_factors` as an array."""
        given = {} if self.own_factors is None else self.own_factors
        return own_factor_scores(given, *self._distances.shape)

    @cached_property
    def _settings(self) -> np.void:
        people = self.pedestrians
        given = vars(self) | vars(people) | {"speed_step": people.speed_step}
        given["youngest"], given["oldest"] = people.ages
        return np.array([tuple(given[name] for name in SETTINGS.names or ())], SETTINGS)[0]
