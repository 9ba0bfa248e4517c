"""Call the model at points, through the runner, and keep the history of those calls."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.calibration.alignment import Aligned
from igsslab.methods.calibration.objective import Model, run_and_align
from igsslab.methods.calibration.observations import Observations
from igsslab.methods.calibration.short_runs import (
    fail_short_runs,
    full_run,
    short_model_as_bad_input,
)
from igsslab.methods.posterior.priors import Priors
from igsslab.runs.evaluation import Evaluation, Outcome, Task
from igsslab.runs.runner import Runner


@dataclass(frozen=True, eq=False)
class Simulator:
    """What a worker needs to run the model and line its output up with the data."""

    model: Model
    fixed: Mapping[str, Any]
    observations: Observations
    seen: np.ndarray  # where the observations (rows, series) have a value
    observed: np.ndarray  # those values, in one row

    def run(self, parameters: Mapping[str, Any], seed: int, whole: bool = False) -> Outcome:
        """The output where there are data, or the `whole` of it. The score is its distance."""
        parameters = {**self.fixed, **parameters}
        aligned = run_and_align(self.model, parameters, seed, self.observations, self.seen)
        if isinstance(aligned, Outcome):
            return aligned
        values = aligned.values[self.seen]
        kept = [np.array(aligned.whole), aligned.rows, aligned.labels] if whole else values
        distance = float(abs(values - self.observed).mean())
        return Outcome(distance, {"output": kept, "rows": aligned.extent})

    def run_likelihood(self, data: np.ndarray, batch: Mapping[str, Any], _seed: int) -> Outcome:
        """The log likelihoods of a batch of parameters, from a model that knows its own."""
        found = self.model.batch_log_likelihood({**self.fixed, **batch}, data)  # type: ignore[attr-defined]
        found = np.nan_to_num(found, nan=-np.inf, neginf=-np.inf)
        return Outcome(min(-found.max(), 1e300), {"log_likelihoods": found})


class Calls:
    """Every call of the model in one inference."""

    def __init__(self, simulator: Simulator, priors: Priors, runner: Runner) -> None:
        self.simulator, self.runner = simulator, runner
        self.full: tuple[int, bool] | None = None  # the extent of the longest output so far
        self._priors = priors
        self._history: list[dict[str, Any]] = []
        runner.share(simulator)

    @property
    def history(self) -> pd.DataFrame:
        """A row for each run of the model: the parameters, `stage`, `seed` and `failure`."""
        return pd.DataFrame(self._history)

    def simulate(self, points: np.ndarray) -> np.ndarray:
        """The outputs (points, observed values). A failed run's are NaN."""
        outputs = np.full((len(points), len(self.simulator.observed)), np.nan)
        for row, call in enumerate(self._run(points, whole=False)):
            if call.outcome.failure is None:
                outputs[row] = call.outcome.details["output"]
        return outputs

    def simulate_whole(self, points: np.ndarray) -> list[Aligned | None]:
        """The whole outputs, also where there are no data. None for a failed run."""
        return [
            None if call.outcome.failure else Aligned(*call.outcome.details["output"])
            for call in self._run(points, whole=True)
        ]

    def log_likelihoods(self, data: np.ndarray, points: np.ndarray) -> np.ndarray:
        """From the model's `batch_log_likelihood`. The batch is one task, as each call is quick."""
        score = partial(self.simulator.run_likelihood, data)
        task = Task(score, cost=len(points), releases_gil=True, describe=_means)
        (call,) = self.runner.evaluate(task, [self._priors.values(points)])
        if call.outcome.failure:
            raise InputError(f"The model's likelihood failed: {call.outcome.failure}")
        return call.outcome.details["log_likelihoods"]

    def _run(self, points: np.ndarray, whole: bool) -> list[Evaluation[Any]]:
        candidates = pd.DataFrame(self._priors.values(points)).to_dict("records")
        task = Task(
            partial(self.simulator.run, whole=whole),
            releases_gil=bool(getattr(self.simulator.model, "releases_gil", False)),
            describe=dict,
            answer=dict,
        )
        with short_model_as_bad_input(self.runner):
            calls = self.runner.evaluate(task, candidates)
            self.runner.insist_on_a_success()
        self.full = max(filter(None, [self.full, full_run(calls)]), default=None)
        calls = fail_short_runs(calls, self.full, self.simulator.observations)
        stage = "fresh" if whole else "search"
        self._history += [
            {**values, "stage": stage, "seed": call.seed, "failure": call.outcome.failure}
            for values, call in zip(candidates, calls, strict=True)
        ]
        return calls


def _means(batch: Mapping[str, np.ndarray]) -> dict[str, float]:
    return {name: float(values.mean()) for name, values in batch.items()}
