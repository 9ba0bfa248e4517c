"""What a worker does with one rule: run the model, and compare the runs with the target."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import sem

from igsslab.methods.rules.studies import Study
from igsslab.methods.rules.target import overall_error
from igsslab.methods.rules.trees import tree_rule
from igsslab.models.rule import Rule
from igsslab.optimizers.deap_adapter import Tree
from igsslab.runs.evaluation import Outcome, Task

RESAMPLES = 199  # a customary number for a bootstrap test: p-values are multiples of 1/200
# A target of very many runs is nearly exact, and resampling it in full would only be slow. So a
# resampled target has at most this many times the rule's runs. A rule of thumb.
LARGEST_RESAMPLE = 10


@dataclass(frozen=True)
class Scorer:
    """The ways of scoring a rule against a target.

    Attributes:
        study: The model and its target.
        runs: The runs of the model in a batch. Each batch gives one error.
        error_cap: A limit on each of the error's two parts, or None.
    """

    study: Study
    runs: int
    error_cap: float | None

    def task(self, score: Callable[[Rule, int], Outcome], runs: int) -> Task[Rule]:
        """Return a task for the runner, from a method of this class that makes `runs` runs."""
        return Task(
            score,
            cost=runs,
            releases_gil=self.study.releases_gil,
            describe=lambda rule: {"rule": str(rule), "runs": runs},
        )

    def score_rule(self, rule: Rule, seed: int) -> Outcome:
        """Return the rule's error in one batch, with its two uncapped parts as details."""
        parts = self._error_parts(self.study.simulate(rule, self.runs, seed))
        details = dict(zip(self.study.error_names, parts, strict=True))
        return Outcome(overall_error(parts, self.error_cap), details)

    def score_tree(self, tree: Tree, seed: int) -> Outcome:
        """Return `score_rule` of the rule that the tree stands for."""
        return self.score_rule(tree_rule(tree, self.study.factors), seed)

    def measure(self, rule: Rule, seed: int, *, runs: int) -> Outcome:
        """Return the error of `runs` runs together, with their (runs, measures) as a detail."""
        outputs = self.study.simulate(rule, runs, seed)
        return Outcome(self._error(outputs), {"measures": self.study.measures(outputs)})

    def score_batches(
        self, rule: Rule, seed: int, *, batches: int, common_seed: int | None
    ) -> Outcome:
        """Return the mean error of several batches, with each batch's error as a detail.

        A `common_seed` replaces `seed`, so that rules are compared on common random numbers.
        """
        if common_seed is not None:
            seed = common_seed
        outputs = self.study.simulate(rule, batches * self.runs, seed)
        errors = self._batch_errors(outputs)
        return Outcome(float(errors.mean()), {"errors": errors})

    def score_and_test(self, rule: Rule, seed: int, *, batches: int) -> Outcome:
        """Return the mean error of several batches, with a `standard_error` and a `p_value`."""
        outputs = self.study.simulate(rule, batches * self.runs, seed)
        errors = self._batch_errors(outputs)
        details = {
            "standard_error": float(sem(errors)),
            "p_value": self._bootstrap_p_value(outputs, seed),
        }
        return Outcome(float(errors.mean()), details)

    def _bootstrap_p_value(self, outputs: np.ndarray, seed: int) -> float:
        """How often a target drawn from a rule's own runs is as far from them as the real target.

        Both the target and the rule's runs are resampled, which allows for the noise in each.
        """
        target, summarise = self.study.target, self.study.summarise
        generator = np.random.default_rng(seed)
        target_runs = min(target.runs, LARGEST_RESAMPLE * len(outputs))
        real_error = overall_error(self._error_parts(outputs))
        as_far = 0
        for _ in range(RESAMPLES):
            drawn_target = target.with_curves(summarise(generator.choice(outputs, target_runs)))
            drawn_curves = summarise(generator.choice(outputs, len(outputs)))
            if overall_error(drawn_target.errors(drawn_curves)) >= real_error:
                as_far += 1
        return (as_far + 1) / (RESAMPLES + 1)

    def _error_parts(self, outputs: np.ndarray) -> tuple[float, float]:
        return self.study.target.errors(self.study.summarise(outputs))

    def _error(self, outputs: np.ndarray) -> float:
        return overall_error(self._error_parts(outputs), self.error_cap)

    def _batch_errors(self, outputs: np.ndarray) -> np.ndarray:
        batches = np.split(outputs, len(outputs) // self.runs)
        return np.array([self._error(batch) for batch in batches])
