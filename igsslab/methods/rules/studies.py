"""A study is a model together with its target: all that a search needs to know about either.

A study describes runs in two ways. Their full *curves* give the error. A few *measures* of each
run are what racing tests rules on, since a covariance matrix of all the curves would be too large.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from igsslab.errors import InputError, whole_number
from igsslab.methods.rules.departures import read_departures, with_index_as_columns
from igsslab.methods.rules.measures import Measures
from igsslab.methods.rules.outputs import flatten_outputs, read_outputs
from igsslab.methods.rules.pedestrians import lists_pedestrians, read_records
from igsslab.methods.rules.permutation import Verdict, gross_p_value, permutation_test
from igsslab.methods.rules.target import Target, overall_error, read_target
from igsslab.models import StationSim
from igsslab.models.rule import SELECTORS, Rule
from igsslab.models.station.curves import in_order
from igsslab.models.station.model import MAX_STEPS
from igsslab.models.station.replay import as_journeys
from igsslab.runs.evaluation import ON_NEXT_CALL, Outcome
from igsslab.seeds import evaluation_seed
from igsslab.tables.columns import match_name

# All of these are rules of thumb.
MOST_FACTORS = 20
MOST_MEASURES = 36
CHECKPOINTS = (3, 12)  # the fewest and the most steps at which each exit of a station is measured
FIRST_CHECKPOINT = 0.4  # it comes when this / checkpoints of the pedestrians have left
NEGLIGIBLE_SD = 1e-9  # as a share of the mean: an output with a smaller SD counts as constant
PERMUTATION_RUNS = 64  # with fewer runs, a permutation test can hardly give a low p-value
GROSS_P_VALUE = 1e-4  # below this, the quick test settles it
SLOWEST = 1.001  # a replayed speed is at least this many times speed_min, or the agent would stand
# The default budget for records, and the work that it allows: agents x steps to cross the floor x
# (exits + 2), summed over the runs. The paper's station gets the most, which takes under a minute.
RECORDS_BUDGET = (20_000, 160_000)
RECORDS_WORK = 9e9

Simulator = Callable[[Rule, int], Any]


class Study(Protocol):
    """What the searches use of a model and its target.

    Attributes:
        factors: The names of the model's factors.
        target: The observed curves.
        error_names: The names of the error's two parts.
        observed: The target's mean and SD of each measure, with shape (2, measures).
        labels: The name of each measure.
        releases_gil: Whether threads can run the model side by side.
        default_budget: The runs that racing makes if it is given no budget.
    """

    factors: tuple[str, ...]
    target: Target
    error_names: tuple[str, str]
    observed: np.ndarray
    labels: list[str]
    releases_gil: bool
    default_budget: int

    def simulate(self, rule: Rule, runs: int, seed: int) -> np.ndarray:
        """Run the model, and return its outputs with the runs along the first axis."""

    def summarise(self, outputs: np.ndarray) -> np.ndarray:
        """Return the means and SDs of the runs' outputs, in the shape of `target.curves`."""

    def measures(self, outputs: np.ndarray) -> np.ndarray:
        """Return the measures of each run, with shape (runs, measures)."""

    def sample(self, rule: Rule, runs: int, seed: int) -> np.ndarray:
        """Run the model, and return the measures that `labels` names: (runs, measures)."""
        return self.measures(self.simulate(rule, runs, seed))


def make_study(
    model: Any, target: Any, factors: Sequence[str] | None, target_runs: int | None
) -> Study:
    """Check those arguments of `discover_rules`, and return the kind of study that fits them."""
    if isinstance(model, StationSim):
        if factors is not None:
            raise InputError(f"StationSim's factors are {model.factors}, so leave out factors=.")
        table = with_index_as_columns(target)
        if lists_pedestrians(table):
            return RecordsStudy(model, read_records(table, model))
        return StationStudy(model, table, target_runs)
    if not callable(model) or factors is None:
        raise InputError(
            "The model must be a StationSim(...), or a function (rule, seed) with factors=[...]."
        )
    return FunctionStudy(model, factors, target, target_runs)


class StationStudy(Study):
    """A station. Each measure counts the pedestrians who have left by one exit up to one step."""

    error_names = ("cumulative_error", "flow_error")
    releases_gil = True
    default_budget = 100_000

    def __init__(self, station: StationSim, source: Any, target_runs: int | None) -> None:
        self._station = station
        self.factors = station.factors
        self.target = read_target(read_departures(source, station, runs=target_runs), station)
        means, sds, flows, _ = self.target.curves
        means = np.where(np.isnan(means), flows.cumsum(axis=1), means)
        checkpoints = _checkpoints(means)
        self._gates, self._steps = np.array(checkpoints, dtype=int).reshape(-1, 2).T
        self.labels = [f"Exit {gate} by step {step}" for gate, step in checkpoints]
        self.observed = np.array([means, sds])[:, self._gates, self._steps]

    def simulate(self, rule: Rule, runs: int, seed: int) -> np.ndarray:
        """Return the step at which each agent left, and its exit, with shape (runs, 2, agents)."""
        return self._station._departures(rule, runs, seed)

    def summarise(self, outputs: np.ndarray) -> np.ndarray:
        """Return the exit curves of the runs, with shape (statistics, exits, steps)."""
        return self._station._curves(outputs)

    def measures(self, outputs: np.ndarray) -> np.ndarray:
        """Return each run's cumulative exits at the checkpoints, with shape (runs, measures)."""
        # Both masks have shape (runs, measures, agents).
        left_in_time = outputs[:, 0, None] <= self._steps[:, None]
        took_the_exit = outputs[:, 1, None] == self._gates[:, None]
        return (left_in_time & took_the_exit).sum(axis=2)


class RecordsStudy(StationStudy):
    """A station whose target has a row for each pedestrian. It replays any arrivals in the target.

    Attributes:
        records: The target, as `read_records` gives it.
    """

    def __init__(self, station: StationSim, records: pd.DataFrame) -> None:
        self.records = records
        self._is_timed = "exit_time" in records
        self._replays = "entry_time" in records
        if not self._is_timed:  # then the error compares only the final counts
            records = records.assign(exit_time=0 * records["exit"])
        super().__init__(station, records[["run", "exit", "exit_time"]], None)
        if "speed" in records:
            slowest = SLOWEST * station.pedestrians.speed_min or np.finfo(float).eps
            records = records.assign(speed=records["speed"].clip(lower=slowest))
        self._journeys = as_journeys(records)
        self._replayer = _fitted_to(station, records)
        self._measures = Measures(station, self.records.columns)
        self._observed = self._measures.of(self._journeys)
        self.labels = self._measures.labels
        self.observed = pd.DataFrame(self._observed).agg(["mean", "std"]).to_numpy()

        agents = self._journeys.shape[1] if self._replays else station.agents
        crossing = math.hypot(station.width, station.height) / station.pedestrians.speed_mean
        work = agents * crossing * (len(station.exit_points) + 2)
        self.default_budget = int(np.clip(RECORDS_WORK / work, *RECORDS_BUDGET))

    def simulate(self, rule: Rule, runs: int, seed: int) -> np.ndarray:
        """Return the step at which each agent left, and its exit, with shape (runs, 2, agents)."""
        return self._departures(self._run(rule, runs, seed))

    def sample(self, rule: Rule, runs: int, seed: int) -> np.ndarray:
        """Run the station, and return the measures that `labels` names: (runs, measures)."""
        return self._measures.of(self._run(rule, runs, seed))

    def test(self, rule: Rule, _seed: int, *, runs: int, common_seed: int) -> Outcome:
        """Return the error of `runs` runs, with their `p_value`, `distance` and `checksum`."""
        journeys = self._run(rule, runs, common_seed)
        simulated = self._measures.of(journeys)
        p_value = gross_p_value(self._observed, simulated)
        verdict = Verdict(p_value, -2 * math.log(p_value or np.finfo(float).tiny))
        if runs >= PERMUTATION_RUNS and p_value > GROSS_P_VALUE:
            measures = _by_observed_run(self._observed, simulated)
            if self._replays:
                versions = _by_observed_run(self._journeys, journeys)
                measures = np.dstack([measures, self._measures.disagreements(versions)])
            verdict = permutation_test(measures, common_seed)
        error = overall_error(self.target.errors(self.summarise(self._departures(journeys))))
        checksum = zlib.crc32(journeys["left"].tobytes()) << 31 ^ zlib.crc32(simulated.tobytes())
        return Outcome(error, verdict._asdict() | {"checksum": checksum})

    def _run(self, rule: Rule, runs: int, seed: int) -> np.ndarray:
        if self._replays:
            return self._replayer._replay(rule, self._journeys, runs, seed, workers=1)
        return self._station._simulate(rule, runs, seed, workers=1)

    def _departures(self, journeys: np.ndarray) -> np.ndarray:
        left = journeys["left"] if self._is_timed else np.minimum(journeys["left"], 0)
        left = np.where(left < self._station.steps, left, -1)
        return in_order(np.stack([left, journeys["exit"]], axis=1))


def _fitted_to(station: StationSim, records: pd.DataFrame) -> StationSim:
    """The station, with room for the oldest pedestrian and for all who were seen to leave."""
    youngest, oldest = station.pedestrians.ages
    if "age" in records:
        oldest = max(oldest, int(records["age"].max()))
    # If everyone left, the observer may have waited for them. Then so must the station.
    steps = station.steps * (2 if records["exit"].notna().all() else 1)
    people = replace(station.pedestrians, ages=(youngest, oldest))
    return replace(station, steps=min(steps, MAX_STEPS), pedestrians=people)


def _by_observed_run(observed: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Each observed run followed by its replays, with shape (runs, versions, ...)."""
    runs = min(len(observed), len(simulated))
    replays = simulated[: len(simulated) // runs * runs]
    versions = np.concatenate([observed[:runs], replays], dtype=observed.dtype)
    return np.ascontiguousarray(versions.reshape(-1, runs, observed.shape[1]).swapaxes(0, 1))


def _checkpoints(cumulative: np.ndarray) -> list[tuple[int, int]]:
    """The (exit, step) pairs to measure, from observed cumulative exits of shape (exits, steps).

    The steps are spaced so that equal numbers of pedestrians leave between them. Where an exit was
    not observed at such a step, its next observed step is used, or else its last.
    """
    count = np.clip(MOST_MEASURES // len(cumulative), *CHECKPOINTS)
    total_left = pd.DataFrame(cumulative.T).ffill().fillna(0).sum(axis=1).cummax().to_numpy()
    milestones = np.linspace(FIRST_CHECKPOINT / count, 1, count) * total_left[-1]
    checkpoints = []
    for gate, curve in enumerate(cumulative):
        observed_steps = np.flatnonzero(~np.isnan(curve))
        if len(observed_steps):
            reached = np.searchsorted(total_left[observed_steps], milestones)
            steps = np.unique(observed_steps.take(reached, mode="clip"))
            checkpoints += [(gate, step) for step in steps]
    return checkpoints


class FunctionStudy(Study):
    """A user's simulator. Its measures are its outputs, evenly thinned if there are many.

    In the error, each output is in units of its SD between the observed runs. An output that does
    not vary is in units of its mean, or of 1 if that is zero.
    """

    error_names = ("mean_error", "sd_error")
    releases_gil = False
    default_budget = 10_000

    def __init__(
        self, simulator: Simulator, factors: Sequence[str], source: Any, target_runs: int | None
    ) -> None:
        self._simulator = simulator
        self.factors = _checked_factors(factors)
        self._names, means, sds, runs = read_outputs(source, target_runs)
        if np.isnan(means).any():
            raise InputError("Some output has no observed value. Leave it out.")
        sizes = np.where(means != 0, np.abs(means), 1)
        self._scale = np.where(sds > NEGLIGIBLE_SD * sizes, sds, sizes)
        self.target = Target(self._as_curves(means, sds), runs)

        evenly_spaced = np.linspace(0, len(means) - 1, MOST_MEASURES)
        self._measured = np.unique(evenly_spaced.round().astype(int))
        self.observed = np.array([means, sds])[:, self._measured]
        names = self._names or [f"Output {index}" for index in range(len(means))]
        self.labels = [str(names[index]) for index in self._measured]

    def simulate(self, rule: Rule, runs: int, seed: int) -> np.ndarray:
        """Call the simulator once for each run, and return shape (runs, outputs)."""
        outputs = np.empty((runs, len(self._scale)))
        for run in range(runs):
            restart_time_limit = ON_NEXT_CALL.get()
            restart_time_limit()
            outputs[run] = self._as_row(self._simulator(rule, evaluation_seed(seed, run)))
        if not np.isfinite(outputs).all():
            raise ArithmeticError("The model returned NaN or infinity.")
        return outputs

    def summarise(self, outputs: np.ndarray) -> np.ndarray:
        """Return the scaled means and SDs of the runs, with shape (2, 1, outputs)."""
        sds = outputs.std(axis=0, ddof=1) if len(outputs) > 1 else np.full_like(outputs[0], np.nan)
        return self._as_curves(outputs.mean(axis=0), sds)

    def measures(self, outputs: np.ndarray) -> np.ndarray:
        """Return the outputs that racing tests, with shape (runs, measures)."""
        return outputs[:, self._measured]

    def _as_curves(self, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
        return (np.array([means, sds]) / self._scale)[:, None]

    def _as_row(self, returned: Any) -> np.ndarray:
        """What the simulator returned for one run, as numbers in the order of the target."""
        if self._names and isinstance(returned, Mapping | pd.Series):
            keys = [match_name(name, returned.keys()) for name in self._names]
            # A Series with the default index has no names, so it is matched by position.
            is_unnamed = isinstance(getattr(returned, "index", None), pd.RangeIndex)
            if None not in keys:
                returned = [returned[key] for key in keys]
            elif not is_unnamed:
                raise InputError(
                    f"The target has {self._names}, but the model returns {list(returned.keys())}."
                )
        row = flatten_outputs(returned)
        if len(row) != len(self._scale):
            raise InputError(
                f"The model returns {len(row)} numbers a run; the target has {len(self._scale)}."
            )
        return row


def _checked_factors(factors: Sequence[str]) -> tuple[str, ...]:
    names = (factors,) if isinstance(factors, str) else tuple(factors)
    whole_number("The number of factors", len(names), most=MOST_FACTORS)
    for name in names:
        is_one_word = isinstance(name, str) and name.isidentifier()
        if not is_one_word or name in SELECTORS or names.count(name) > 1:
            raise InputError(
                f"Factors need distinct one-word names, not a selector's. Rename {name!r}."
            )
    return names
