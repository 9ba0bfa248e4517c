"""Whether a rule could have made the target, given the noise in both.

The target is a vector of means and SDs. A leading rule's runs give that vector's covariance, so its
distance from any rule has a known distribution. Most directions hold only noise and would drown a
real difference, so the main test looks along the few in which the nearer rules differ.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.stats import chi2
from scipy.stats import t as student

from igsslab.methods.rules.studies import Study
from igsslab.models.rule import Rule

MOST_DIRECTIONS = 6
RIDGES = (0.02, 0.5)  # of means and of SDs, whose covariances are far less certain
RUNS_FOR_OWN_NOISE = 20
RUNS_FOR_SDS = 20  # with fewer, an observed SD is too far from normal to test
HEAVY_TAILS = 1.15  # counts and their SDs are not quite normal
SEPARATED = 11  # the squared distance at which one test in five would still miss a difference


def _floor(measures: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Added variance, so that a measure which the leader hardly varies does not count as exact."""
    variance, (means, sds) = measures.var(axis=0), np.nan_to_num(observed)
    floor = 0.005 * variance + np.maximum(sds**2 - 2 * variance, 0) + (1e-4 * means) ** 2 + 1e-30
    return floor + 0.03 * _whole(measures)


def _whole(measures: np.ndarray) -> np.ndarray:
    return np.all(measures % 1 == 0, axis=0)


class Evidence:
    """`pools` has each rule's measures so far, as (runs, measures)."""

    def __init__(self, study: Study, pools: Mapping[Rule, np.ndarray], leader: Rule) -> None:
        self._pools, self._runs, self._observed = pools, study.target.runs, study.observed
        self._seen = ~np.isnan(study.observed.ravel())
        self._seen[study.observed.shape[1] :] &= self._runs >= RUNS_FOR_SDS
        variance, floor = pools[leader].var(axis=0), _floor(pools[leader], study.observed)
        self._usual_variance = variance + floor
        self._target = self._vector(study.observed[0], study.observed[1] ** 2)
        self._whiten = self._whitening(pools[leader], floor)
        self.ranking = self._ranked(list(pools))
        # From a set this wide, the directions hardly change as the race narrows.
        self._directions = self._telling_directions(self.ranking[: max(len(pools) // 6, 30)])

    def _vector(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """A plain SD of rare counts is badly biased in few runs, and a variance is skewed."""
        return np.concatenate([mean, np.sqrt(variance + self._usual_variance)])[self._seen]

    def _influence(self, measures: np.ndarray) -> np.ndarray:
        """What each run adds to the vector, to first order."""
        offsets, variance = measures - measures.mean(axis=0), measures.var(axis=0)
        slope = 0.5 / np.sqrt(variance + self._usual_variance)
        return np.hstack([offsets, (offsets**2 - variance) * slope])[:, self._seen]

    def _whitening(self, measures: np.ndarray, floor: np.ndarray) -> np.ndarray:
        influence = self._influence(measures)
        covariance = influence.T @ influence / len(measures)
        # Lean on the diagonal, most of all while runs are few.
        borrowed = min(len(covariance) / len(measures), 1) ** 2
        added = borrowed + np.repeat(RIDGES, len(floor))[self._seen]
        diagonal = added * np.diag(covariance) + np.concatenate([floor, floor / 2])[self._seen]
        covariance = (1 - borrowed) * covariance + np.diag(diagonal)
        return np.linalg.inv(np.linalg.cholesky(covariance / self._runs)).T

    def _excess(self, rule: Rule) -> np.ndarray:
        """How much more than the leader a rule varies: along each direction, and then in all."""
        if len(self._pools[rule]) < RUNS_FOR_OWN_NOISE:
            return np.ones(self._directions.shape[1] + 1)
        runs = self._influence(self._pools[rule]) @ self._whiten
        variances = np.append((runs @ self._directions).var(axis=0), runs.var(axis=0).mean())
        return np.maximum(variances / self._runs, 1)

    def _gaps(self, rules: Sequence[Rule]) -> tuple[np.ndarray, np.ndarray]:
        """Each rule's whitened gap from the target, and its noise as a multiple of the target's."""
        pools = [self._pools[rule] for rule in rules]
        vectors = np.array([self._vector(p.mean(axis=0), p.var(axis=0, ddof=1)) for p in pools])
        noise = self._runs / np.array([len(pool) for pool in pools])
        return (vectors - self._target) @ self._whiten, noise

    def _ranked(self, rules: Sequence[Rule]) -> list[Rule]:
        """Nearest first. A rule with few runs may be near by luck, so it starts further back."""
        gaps, noise = self._gaps(rules)
        luck = 3 * noise * np.sqrt(2 * gaps.shape[1])
        distances = (gaps**2).sum(axis=1) - noise * gaps.shape[1] + luck
        return [rules[index] for index in np.argsort(distances, kind="stable")]

    def _telling_directions(self, contenders: Sequence[Rule]) -> np.ndarray:
        gaps, noise = self._gaps(contenders)
        weights = 1 / np.sqrt(noise)
        offsets = (gaps - np.average(gaps, axis=0, weights=weights**2)) * weights[:, None]
        _, singular, axes = np.linalg.svd(offsets, full_matrices=False)
        # Noise alone gives singular values up to about the sum of these roots.
        telling = np.count_nonzero(singular > 1.25 * np.sqrt(gaps.shape).sum())
        return axes[: min(max(telling, 1), MOST_DIRECTIONS)].T

    def distances(self, rules: Sequence[Rule]) -> np.ndarray:
        """Squared, in all directions, less what the rule's own noise adds."""
        gaps, noise = self._gaps(rules)
        return (gaps**2).sum(axis=1) - noise * gaps.shape[1]

    def p_values(self, rules: Sequence[Rule]) -> np.ndarray:
        """Of the main test, or ten times that of the test in all directions if that is lower."""
        gaps, noise = self._gaps(rules)
        excess = np.array([self._excess(rule) for rule in rules])
        # A mean of very few runs is far from normal.
        gaps = gaps / np.sqrt((1 + noise) * (HEAVY_TAILS + 0.7 / self._runs))[:, None]
        along = (gaps @ self._directions) ** 2 / excess[:, :-1]
        main = chi2.sf(along.sum(axis=1), along.shape[1])
        overall = chi2.sf((gaps**2).sum(axis=1) / excess[:, -1], gaps.shape[1])
        p_values = np.minimum(main, 10 * overall)
        if self._runs < RUNS_FOR_SDS:
            p_values = np.minimum(p_values, [self._gross_miss(rule) for rule in rules])
        return p_values

    def _gross_miss(self, rule: Rule) -> float:
        """A p-value for the worst mean, by the rule's own spread and with heavy tails.

        With no SDs to match, the leader may vary so wildly that its covariance excuses anything.
        """
        pool = self._pools[rule]
        if len(pool) < RUNS_FOR_OWN_NOISE:
            return 1.0
        variance = pool.var(axis=0, ddof=1) + _floor(pool, self._observed) + _whole(pool)
        error = np.sqrt(variance * (1 / self._runs + 1 / len(pool)))
        worst = np.nanmax(np.abs(pool.mean(axis=0) - self._observed[0]) / error)
        return float(10 * pool.shape[1] * student.sf(worst, 10))

    def comparison(self, study: Study, rule: Rule) -> pd.DataFrame:
        """A row per measure: its mean and SD as observed, and under the rule."""
        columns = ["observed_mean", "observed_sd", "simulated_mean", "simulated_sd"]
        pool = self._pools[rule]
        values = np.vstack([study.observed, pool.mean(axis=0), pool.std(axis=0, ddof=1)])
        return pd.DataFrame(values.T, pd.Index(study.labels, name="measure"), columns)

    def runs_to_separate(self, one: Rule, other: Rule) -> float:
        """Roughly the observed runs that would tell two rules apart; inf if ours cannot."""
        gaps, noise = self._gaps([one, other])
        distance = (((gaps[0] - gaps[1]) @ self._directions) ** 2).sum()
        directions = self._directions.shape[1]
        if chi2.sf(distance / noise.sum(), directions) > 0.01:
            return np.inf
        return float(f"{self._runs * SEPARATED / (distance - noise.sum() * directions):.2g}")
