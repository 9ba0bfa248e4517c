"""What a worker does with a rule: score it as the paper does, measure it, or test it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from igsslab.methods.rules.studies import Study
from igsslab.methods.rules.target import Target, overall_error
from igsslab.methods.rules.trees import tree_rule
from igsslab.models.rule import Rule
from igsslab.optimizers.deap_adapter import Tree
from igsslab.runs.evaluation import Outcome, Task

RESAMPLES = 199


@dataclass(frozen=True)
class Scorer:
    """Scores a rule on batches of `runs` runs."""

    study: Study
    runs: int
    cap: float | None

    def task(self, score: Callable[[Rule, int], Outcome], runs: int) -> Task[Rule]:
        """Of one of the methods below, which makes so many runs."""
        return Task(score, runs, self.study.releases_gil, lambda r: {"rule": str(r), "runs": runs})

    def rule(self, rule: Rule, seed: int) -> Outcome:
        """The rule's error in one batch of runs."""
        parts = self._errors(self.study.target, self.study.simulate(rule, self.runs, seed))
        return Outcome(
            overall_error(parts, self.cap), dict(zip(self.study.parts, parts, strict=True))
        )

    def tree(self, tree: Tree, seed: int) -> Outcome:
        """The error of the rule that the tree spells."""
        return self.rule(tree_rule(tree, self.study.factors), seed)

    def measure(self, runs: int, rule: Rule, seed: int) -> Outcome:
        """Each of so many runs' measures, with their error together."""
        outcomes = self.study.simulate(rule, runs, seed)
        return Outcome(self._error(outcomes), {"measures": self.study.measures(outcomes)})

    def batches(self, batches: int, shared_seed: int | None, rule: Rule, seed: int) -> Outcome:
        """The error of each of several batches. Rules that share a seed meet the same luck."""
        pool = self.study.simulate(
            rule, batches * self.runs, seed if shared_seed is None else shared_seed
        )
        errors = np.array([self._error(batch) for batch in np.split(pool, batches)])
        return Outcome(float(errors.mean()), {"errors": errors})

    def check(self, batches: int, rule: Rule, seed: int) -> Outcome:
        """The rule's mean error over fresh batches, and whether it could have made the target.

        The test is a bootstrap. It asks how often a target drawn from the rule's own runs lies as
        far from them as the real target does, and so allows for the noise on both sides.
        """
        target, pool = self.study.target, self.study.simulate(rule, batches * self.runs, seed)
        errors = [self._error(batch) for batch in np.split(pool, batches)]
        generator = np.random.default_rng(seed)
        # A target of very many runs is nearly exact, and resampling it in full would only be slow.
        target_runs = min(target.runs, 10 * len(pool))
        observed, as_far = overall_error(self._errors(target, pool)), 0
        for _ in range(RESAMPLES):
            imagined = self.study.summarise(generator.choice(pool, target_runs))
            parts = self._errors(target.observing(imagined), generator.choice(pool, len(pool)))
            as_far += overall_error(parts) >= observed
        details = {
            "standard_error": float(np.std(errors, ddof=1) / np.sqrt(batches)),
            "p_value": (as_far + 1) / (RESAMPLES + 1),
        }
        return Outcome(float(np.mean(errors)), details)

    def _errors(self, target: Target, outcomes: np.ndarray) -> tuple[float, float]:
        return target.errors(self.study.summarise(outcomes))

    def _error(self, outcomes: np.ndarray) -> float:
        return overall_error(self._errors(self.study.target, outcomes), self.cap)
