"""Find every set of parameters that could have produced the data, and how probable each is."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, ModelError, one_of, whole_number
from igsslab.methods.calibration.alignment import Aligned
from igsslab.methods.calibration.fit import failure_notes
from igsslab.methods.calibration.misfit import Verdict, judge_fit, long_misses
from igsslab.methods.calibration.objective import Model, check_model
from igsslab.methods.calibration.observations import read_observations
from igsslab.methods.calibration.short_runs import alignment_notes
from igsslab.methods.posterior.calls import Calls, Simulator
from igsslab.methods.posterior.known_likelihood import sample_posterior
from igsslab.methods.posterior.noise import SPREADS, NoisyLikelihood
from igsslab.methods.posterior.notes import parameter_notes
from igsslab.methods.posterior.prediction import data_on_the_models_rows
from igsslab.methods.posterior.priors import Priors, read_priors
from igsslab.methods.posterior.result import Posterior
from igsslab.methods.posterior.rounds import learn_posterior
from igsslab.methods.posterior.sampler import Draws
from igsslab.methods.reporting import at_observed_times
from igsslab.methods.run_search import Options, run_search
from igsslab.runs.journal.description import RunDescription, plain_values
from igsslab.runs.journal.run_folder import RunDir
from igsslab.runs.runner import Runner, Watcher
from igsslab.runs.workers.pool import Workers
from igsslab.seeds import derive_seed

SAMPLES = 10_000
USUAL_BUDGET, LEAST_BUDGET = 10_000, 100
FRESH_SHARE, FEWEST_FRESH, MOST_FRESH = 0.04, 20, 1000  # of the calls, for the predictions
NOISY_RUNS = 2000  # measurement noise is free, so each fresh run is given it several times
PROBES = 8  # points that are run twice, to see whether the model is random
HISTORY_COLUMNS = ("stage", "seed", "failure")


def infer_parameters(
    model: Model,
    observed: Any,
    priors: Mapping[str, Any],
    noise: str | None = None,
    budget: int | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    time: str | None = None,
    seed: int | None = None,
    run_dir: RunDir = None,
    workers: Workers = None,
    time_limit: float | None = None,
    progress: Watcher = None,
) -> Posterior:
    """Infer the posterior of a model's parameters, and check that the model fits.

    Args:
        model: A function `(parameters, seed)` that returns an array, a Series or a DataFrame.
        observed: The same, or the path of a table, as in `calibrate`. NaN is a gap.
        priors: For each parameter `(low, high)`, with "log" or "integer" as an optional third
            item, or a frozen `scipy.stats` distribution.
        noise: None if the model's own randomness explains the data's scatter. Otherwise "normal",
            "lognormal", "poisson" or "negative_binomial": the output is the mean of such noise,
            whose spread is inferred too.
        budget: The most calls of the model. By default 10,000, or the model's `posterior_budget`.
        fixed: Further parameters, passed to the model unchanged.
        time: The column of `observed` that holds the times. By default it is found.
        seed: Fixes the result, whatever the workers. By default a new one, kept in the result.
        run_dir: A folder that keeps every finished call. The same call resumes from it.
        workers: A number of cores, an executor or a Dask client, as in `calibrate`.
        time_limit: The seconds that one call of the model may take.
        progress: Whether to show a bar, or a function to call with a `Partial`.

    Returns:
        A `Posterior`, with samples, intervals, predictions, and whether the model fits.

    Example:
        >>> def line(parameters, seed):
        ...     return parameters["slope"] * np.arange(8)
        >>> heights = [0.1, 0.9, 2.1, 3.0, 3.9, 5.1, 6.0, 6.9]
        >>> post = infer_parameters(line, heights, {"slope": (0, 5)}, "normal", 2000, seed=1)
        >>> post.interval(0.9).round(1).to_numpy().tolist(), post.fits
        ([[1.0, 1.0, 1.0]], True)
    """
    checked = read_priors(priors)
    fixed = check_model(model, checked.by_name, fixed, HISTORY_COLUMNS)
    reporting, observations = at_observed_times(model, read_observations(observed, time), fixed)
    seen = observations.table.notna().to_numpy()
    simulator = Simulator(reporting, fixed, observations, seen, observations.table.to_numpy()[seen])
    if noise is not None:
        one_of("noise", noise, SPREADS)
    if budget is None:
        budget = USUAL_BUDGET if noise else getattr(model, "posterior_budget", USUAL_BUDGET)
    budget = whole_number("budget", budget, least=LEAST_BUDGET)
    settings = {
        "priors": checked.described(),
        "fixed": plain_values(fixed),
        "noise": noise,
        "budget": budget,
    }
    inputs = {"model": model, "the observed data": observations.table, "fixed": fixed}
    found = run_search(
        RunDescription("infer_parameters", settings, inputs),
        lambda runner: _Inference(simulator, checked, noise, runner).run(),
        Options(seed, run_dir, workers, time_limit, progress),
        budget,
    )
    # A stored result may have read the same numbers from a file that was laid out differently.
    notes = [note for note in found.notes if note not in found.reading]
    return replace(found, reading=observations.reading, notes=[*notes, *observations.notes])


class _Inference:
    """Draw the samples in the way that suits the model, then run the model at some of them."""

    def __init__(
        self, simulator: Simulator, priors: Priors, noise: str | None, runner: Runner
    ) -> None:
        self._priors, self._noise, self._runner = priors, noise, runner
        self._observations, self._calls = simulator.observations, Calls(simulator, priors, runner)
        self._generator = np.random.default_rng(derive_seed(runner.seed, "posterior"))
        self._fresh = int(np.clip(FRESH_SHARE * runner.remaining, FEWEST_FRESH, MOST_FRESH))
        self._likelihood = noise and NoisyLikelihood(
            noise, self._observations.table, self._generator
        )
        self._spreads: dict[bytes, np.ndarray] = {}  # of the noise, at each point that was run

    def run(self) -> Posterior:
        if self._noise:
            method, draws = f"{self._noise} noise", self._sample(self._noisy_log_likelihood)
        elif hasattr(self._calls.simulator.model, "batch_log_likelihood"):
            method, draws = "the model's likelihood", self._sample(self._own_log_likelihood())
        else:
            method, draws = "learned likelihood", self._learn()
        points = self._generator.permutation(draws.points)
        spreads = np.array([self._spreads.get(point.tobytes(), []) for point in points])
        observed, runs = self._predict(points, spreads)

        verdict = self._judge_noise(judge_fit(observed, runs), spreads)
        history = self._calls.history
        notes = long_misses(observed, runs) if verdict.fits else []
        notes += verdict.notes
        if draws.doubt:
            notes.append(f"The budget was too small to trust this posterior: {draws.doubt}.")
        notes += parameter_notes(self._priors, points)
        notes += [*self._observations.notes, *alignment_notes(self._calls.full, self._observations)]
        notes += [*self._runner.cautions, *failure_notes(history)]
        return Posterior(
            samples=pd.DataFrame(self._priors.values(points)),
            noise=self._noise_table(spreads),
            fits=verdict.fits,
            notes=notes,
            observed=observed,
            runs=runs,
            history=history,
            calls=self._runner.spent,
            logarithmic=self._priors.logarithmic,
            reading=self._observations.reading,
            method=method,
            seed=self._runner.seed,
        )

    def _judge_noise(self, verdict: Verdict, spreads: np.ndarray) -> Verdict:
        """Add what the noise's spreads (samples, series) show. Enough noise hides any misfit."""
        if not self._likelihood or not SPREADS[str(self._noise)]:
            return verdict
        noises = zip(self._likelihood.noises, spreads.T, strict=True)
        if any(noise.is_at_its_limit(drawn) for noise, drawn in noises):
            note = (
                "The model is so far from the data that the noise's spread is the largest allowed. "
                "Check the output's units and sign, and the priors."
            )
            return Verdict(False, [*verdict.notes, note])
        values = len(self._calls.simulator.observed)
        if values <= len(self._priors.by_name):
            note = (
                f"{values} observed value(s) are too few to show the noise's spread, so the "
                "intervals' widths mean little. Add noise of a known size inside the model instead."
            )
            return Verdict(verdict.fits, [*verdict.notes, note])
        return verdict

    def _calls_left(self) -> int:
        return int(self._runner.remaining) - self._fresh

    def _sample(self, log_likelihood: Any) -> Draws:
        return sample_posterior(
            log_likelihood, self._priors, self._calls_left, SAMPLES, self._generator
        )

    def _noisy_log_likelihood(self, points: np.ndarray) -> np.ndarray:
        assert self._likelihood
        log_likelihoods, spreads = self._likelihood(self._calls.simulate(points))
        self._spreads |= {p.tobytes(): spread for p, spread in zip(points, spreads, strict=True)}
        return log_likelihoods

    def _own_log_likelihood(self) -> Any:
        """The model's likelihood takes data on its own rows, which one ordinary run shows."""
        data = data_on_the_models_rows(self._one_run(), self._observations).to_numpy()
        return partial(self._calls.log_likelihoods, data)

    def _one_run(self) -> Aligned:
        """A run at a draw from the priors. They may reach where the model fails, so try several."""
        try:
            runs = self._calls.simulate_whole(self._priors.draw(1, self._generator))
        except ModelError:
            runs = self._calls.simulate_whole(self._priors.draw(PROBES, self._generator))
        return next(run for run in runs if run)

    def _learn(self) -> Draws:
        probes = self._priors.draw(PROBES, self._generator)
        first, second = np.split(self._calls.simulate(np.vstack([probes, probes])), 2)
        both_worked = np.isfinite(first + second).all(axis=1)
        first, second = first[both_worked], second[both_worked]
        if (first == second).all() and len(np.unique(first, axis=0)) > PROBES / 2:
            raise InputError(
                "The model gives the same output for every seed, so it cannot explain any scatter "
                "in the data. Say what the scatter is like, with noise='normal', 'lognormal', "
                "'poisson' or 'negative_binomial'."
            )
        return learn_posterior(
            self._calls.simulate,
            self._calls.simulator.observed,
            self._priors,
            self._calls_left(),
            SAMPLES,
            self._generator,
        )

    def _predict(self, points: np.ndarray, spreads: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        """The data, and new runs (runs, periods, series), on the rows of the longest run."""
        fresh = self._calls.simulate_whole(points[: self._fresh])
        worked = {at: run for at, run in enumerate(fresh) if run}
        if not worked:
            cause = self._calls.history["failure"].iloc[-1]
            raise ModelError(f"The model failed in every run at the posterior's samples: {cause}")
        longest = max(worked.values(), key=lambda run: len(run.whole))
        runs = np.full((len(worked), *longest.whole.shape), np.nan)
        for padded, run in zip(runs, worked.values(), strict=True):
            if run.labels is None or longest.labels is None:
                padded[: len(run.whole)] = run.whole
            else:
                padded[:] = pd.DataFrame(run.whole, run.labels).reindex(longest.labels)
        if self._likelihood:
            repeats = -(-NOISY_RUNS // len(runs))
            runs, spreads = runs.repeat(repeats, 0), spreads[list(worked)].repeat(repeats, 0)
            for at, noise in enumerate(self._likelihood.noises):
                runs[:, :, at] = noise.add_to(runs[:, :, at], spreads[:, [at]], self._generator)
        return data_on_the_models_rows(longest, self._observations), runs

    def _noise_table(self, spreads: np.ndarray) -> pd.DataFrame:
        spread = self._noise and SPREADS[self._noise]
        if not spread:
            return pd.DataFrame(index=range(len(spreads)))
        series = self._observations.table.columns
        names = [f"noise_{spread} of {name}" for name in series]
        return pd.DataFrame(spreads, columns=names if len(series) > 1 else [f"noise_{spread}"])
