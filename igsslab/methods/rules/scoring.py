"""What a worker does with a rule: score it as the paper does, or test it against the target."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from igsslab.methods.rules.target import Target, overall_error
from igsslab.methods.rules.trees import tree_rule
from igsslab.models import StationSim
from igsslab.models.rule import Rule
from igsslab.optimizers.deap_adapter import Tree
from igsslab.runs.evaluation import Outcome

RESAMPLES = 199


@dataclass(frozen=True)
class Scorer:
    """Scores a rule on `runs` runs of the station."""

    station: StationSim
    target: Target
    runs: int
    cap: float | None

    def rule(self, rule: Rule, seed: int) -> Outcome:
        """The rule's error in one batch of runs."""
        parts = self._errors(self.target, self.station._departures(rule, self.runs, seed))
        details = {"cumulative_error": parts[0], "flow_error": parts[1]}
        return Outcome(overall_error(parts, self.cap), details)

    def tree(self, tree: Tree, seed: int) -> Outcome:
        """The error of the rule that the tree spells."""
        return self.rule(tree_rule(tree), seed)

    def check(self, batches: int, rule: Rule, seed: int) -> Outcome:
        """The rule's mean error over fresh batches, and whether it could have made the target.

        The test is a bootstrap. It asks how often a target drawn from the rule's own runs lies as
        far from them as the real target does, and so allows for the noise on both sides.
        """
        pool = self.station._departures(rule, batches * self.runs, seed)
        errors = [
            overall_error(self._errors(self.target, batch), self.cap)
            for batch in np.split(pool, batches)
        ]
        generator = np.random.default_rng(seed)
        # A target of very many runs is nearly exact, and resampling it in full would only be slow.
        target_runs = min(self.target.runs, 10 * len(pool))
        observed, as_far = overall_error(self._errors(self.target, pool)), 0
        for _ in range(RESAMPLES):
            imagined = self.station._curves(generator.choice(pool, target_runs))
            parts = self._errors(self.target.observing(imagined), generator.choice(pool, len(pool)))
            as_far += overall_error(parts) >= observed
        details = {
            "standard_error": float(np.std(errors, ddof=1) / np.sqrt(batches)),
            "p_value": (as_far + 1) / (RESAMPLES + 1),
        }
        return Outcome(float(np.mean(errors)), details)

    def _errors(self, target: Target, departures: np.ndarray) -> tuple[float, float]:
        return target.errors(self.station._curves(departures))
