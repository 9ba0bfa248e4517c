"""Rank possible observations by how many of the plausible rules each would rule out.

Each plausible rule is simulated in each candidate set-up. For every pair of rules, the Mahalanobis
distance between their mean measures gives the power of a chi-squared test to reject one if the
other is true. The powers are averaged, with every plausible rule equally likely to be the truth.
This approximates the search's own test, so the order of the candidates is surer than their numbers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from igsslab.errors import InputError, ModelError
from igsslab.methods.rules.measures import Measures
from igsslab.methods.rules.outputs import flatten_outputs
from igsslab.methods.rules.setups import changed_stations
from igsslab.methods.run_search import Options, run_search
from igsslab.models import StationSim
from igsslab.models.rule import Rule
from igsslab.models.station.replay import FIELDS
from igsslab.runs.evaluation import ON_NEXT_CALL, Outcome, Task
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.runner import Runner
from igsslab.seeds import derive_seed, evaluation_seed

# Rules of thumb.
MOST_RULES = 20  # of more plausible rules, this many are taken, evenly spaced from simple to large
RUNS = 60  # of each rule in each set-up, twice over
MOST_OUTPUTS = 36  # of a user's model; more are evenly thinned
RIDGE = 1e-3  # keeps a covariance matrix invertible where measures never vary, or vary together
LEVEL = 0.025  # of the test, as in the search

SAME_AGAIN = "More runs of the same set-up"


@dataclass(frozen=True)
class Setup:
    """A model, and for a station the columns that would be recorded of each pedestrian."""

    model: Any
    columns: tuple[str, ...] = ()

    def measure(self, rule: Rule, seed: int) -> np.ndarray:
        """Return two independent samples of the rule's measures: (2, RUNS, measures)."""
        if not isinstance(self.model, StationSim):
            outputs = []
            for run in range(2 * RUNS):
                ON_NEXT_CALL.get()()
                outputs.append(flatten_outputs(self.model(rule, evaluation_seed(seed, run))))
            kept = np.unique(np.linspace(0, len(outputs[0]) - 1, MOST_OUTPUTS).round().astype(int))
            return np.array(outputs)[:, kept].reshape(2, RUNS, -1)
        first = self.model._simulate(rule, RUNS, seed, workers=1)
        second_seed = derive_seed(seed, "second sample")
        if "entry_time" in self.columns:
            # A search would replay the arrivals, so their variation is no noise to it.
            arrivals = first.copy()
            for name in FIELDS.keys() - set(self.columns):
                arrivals[FIELDS[name]] = -1
            second = self.model._replay(rule, arrivals, RUNS, second_seed, workers=1)
        else:
            second = self.model._simulate(rule, RUNS, second_seed, workers=1)
        measures = Measures(self.model, self.columns)
        return np.array([measures.of(first), measures.of(second)])


def candidate_setups(
    given: Sequence[Any] | Mapping[str, Any] | None,
    station: StationSim | None,
    columns: Sequence[str],
) -> dict[str, Setup]:
    """Return the set-ups to rank, by name: those given, or else changes to the station."""
    recorded = tuple(name for name in FIELDS if name in (columns or ("exit", "exit_time")))
    if given is not None:
        return {name: Setup(model, recorded) for name, model in _named(given).items()}
    if station is None:
        raise InputError(
            "For your own model, list the set-ups to compare, each a function (rule, seed): "
            "found.next_observation([model_1, model_2])."
        )
    models = {SAME_AGAIN: station} | changed_stations(station)
    setups = {name: Setup(model, recorded) for name, model in models.items()}
    missing = [name for name in FIELDS if name not in recorded]
    for name in missing:
        setups[f"Also record {name}"] = Setup(station, (*recorded, name))
    if len(missing) > 1:
        setups["Record every column"] = Setup(station, tuple(FIELDS))
    return setups


def _named(given: Any) -> Mapping[str, Any]:
    if isinstance(given, list | tuple):
        given = {
            f"Set-up {number}: {getattr(model, '__name__', type(model).__name__)}": model
            for number, model in enumerate(given)
        }
    are_models = isinstance(given, Mapping) and all(
        callable(model) or isinstance(model, StationSim) for model in given.values()
    )
    if not given or not are_models:
        raise InputError("setups must be a list or dict of stations, or of functions (rule, seed).")
    return given


def rank_setups(
    setups: Mapping[str, Setup], plausible: Sequence[Rule], runs: int, options: Options
) -> pd.DataFrame:
    """Return the table of `Discovery.next_observation`, for `runs` observed runs of each set-up."""
    spaced = np.unique(np.linspace(0, len(plausible) - 1, MOST_RULES).round().astype(int))
    rules = [plausible[index] for index in spaced]

    def rank(runner: Runner) -> pd.DataFrame:
        shares = [
            _share_ruled_out(_samples(setup, rules, runner), runs) for setup in setups.values()
        ]
        separated = len(plausible) * np.array(shares)
        return pd.DataFrame({"separated": separated, "remaining": len(plausible) - separated})

    settings = {"rules": [str(rule) for rule in rules], "runs": runs, "of": len(plausible)}
    inputs = {f"set-up {name!r}": (setup.model, setup.columns) for name, setup in setups.items()}
    description = RunDescription("next_observation", settings | {"setups": list(setups)}, inputs)
    table = run_search(description, rank, options, 2 * RUNS * len(rules) * len(setups))
    table.insert(0, "change", list(setups))
    table["setup"] = [setup.model for setup in setups.values()]
    table["columns"] = [
        ["run", *setup.columns] if isinstance(setup.model, StationSim) else None
        for setup in setups.values()
    ]
    return table.sort_values("separated", ascending=False, kind="stable", ignore_index=True)


def _samples(setup: Setup, rules: Sequence[Rule], runner: Runner) -> list[np.ndarray]:
    """Each rule's `Setup.measure`, all on the same random numbers."""
    common_seed = derive_seed(runner.seed, "set-ups")

    def measure(rule: Rule, _seed: int) -> Outcome:
        measures = setup.measure(rule, common_seed)
        return Outcome(float(measures.mean()), {"measures": measures})

    task = Task(measure, cost=2 * RUNS, releases_gil=isinstance(setup.model, StationSim))
    outcomes = [evaluation.outcome for evaluation in runner.evaluate(task, rules)]
    for rule, outcome in zip(rules, outcomes, strict=True):
        if outcome.failure:
            raise ModelError(f"A set-up failed with {rule}: {outcome.failure}")
    return [outcome.details["measures"] for outcome in outcomes]


def _share_ruled_out(samples: Sequence[np.ndarray], runs: int) -> float:
    """The expected share of the rules that `runs` observed runs would reject."""
    powers = [_power(one, other, runs) for one, other in combinations(samples, 2)]
    return 2 * sum(powers) / len(samples) ** 2


def _power(one: np.ndarray, other: np.ndarray, runs: int) -> float:
    """The chance that `runs` runs of one rule reject the other, from their `Setup.measure`."""
    gaps = (one - other).mean(axis=1)  # (2, measures): one estimate from each sample
    noise = np.vstack([one[0] - one[1], other[0] - other[1]]) / np.sqrt(2)
    scale = np.sqrt((noise**2).mean(axis=0) + (gaps**2).mean(axis=0))
    varies = scale > 0
    count = int(varies.sum())
    gaps = gaps[:, varies] / scale[varies]
    noise = noise[:, varies] / scale[varies]
    covariance = noise.T @ noise / len(noise) + RIDGE * np.eye(count)
    # A product of two independent estimates is free of the noise that would inflate a square.
    distance = gaps[0] @ np.linalg.solve(covariance, gaps[1])
    distance *= 1 - (count + 1) / len(noise)  # the inverse of an estimated covariance is too large
    if distance <= 0:
        return 0.0
    return float(stats.ncx2.sf(stats.chi2.isf(LEVEL, count), count, runs * distance))
