"""Test whether a rule could have produced the target, given the noise in both.

The target and each rule's runs are reduced to a vector of statistics: the mean and the SD of every
measure. The leading rule has many runs, which give the covariance of that vector. Whitening with
this covariance turns the difference between a true rule and the target into independent standard
normal numbers, so its squared length (the Mahalanobis distance) is roughly chi-squared.

Most directions of the vector hold only noise, which would drown a real difference. So the main
test looks along the few principal components in which the nearer rules differ from each other.

The parts are textbook statistics, but their combination is our own, and approximate. The constants
are rules of thumb. benchmarks/rule_search.py measures how often the test loses a true rule.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from igsslab.methods.rules.studies import Study
from igsslab.models.rule import Rule

RUNS_FOR_SDS = 20  # with fewer observed runs, an SD is too far from normal to test
RUNS_FOR_OWN_VARIANCE = 20  # with fewer runs, a rule is assumed to vary as the leader does

# The share of each variance that is added to the diagonal of the covariance matrix.
MEAN_RIDGE = 0.02
SD_RIDGE = 0.5  # larger, because the covariances of SDs are far less certain

# The terms of `_variance_floor`.
FLOOR_SHARE = 0.005  # of the rule's own variance
OBSERVED_VARIANCE_RATIO = 2  # observed variance beyond this multiple of the rule's is added
RELATIVE_PRECISION = 1e-4  # of an observed mean
COUNT_VARIANCE = 0.03  # of a count, which may be 0 in all our runs and yet 1 now and then

# The principal components come from the nearest rules. They are taken from so many rules that they
# hardly change from round to round.
NEAREST_ONE_IN = 6
FEWEST_NEAREST = 30
MOST_COMPONENTS = 6
NOISE_MARGIN = 1.25  # a component counts if it is this many times larger than noise would give

LUCK_SDS = 3  # the ranking adds this many SDs of a rule's own sampling noise to its distance

# Variances are multiplied by HEAVY_TAILS + FEW_RUNS_TAILS / (observed runs).
HEAVY_TAILS = 1.15  # counts and their SDs are not quite normal
FEW_RUNS_TAILS = 0.7  # and a mean of very few runs is far from normal
SIDE_TEST_FACTOR = 10  # multiplies the other tests' p-values, so they add few false rejections
WORST_MEAN_DEGREES = 10  # of freedom, of the t distribution in the test of the worst mean

DISTINCT_P_VALUE = 0.01  # below this, our own runs show that two rules differ
SEPARATED = 11  # the squared distance at which the test finds a difference four times in five


class Evidence:
    """The distances and p-values of rules against a study's target.

    Attributes:
        ranking: The rules that had runs when this object was made, nearest to the target first.
    """

    def __init__(self, study: Study, samples: Mapping[Rule, np.ndarray], leader: Rule) -> None:
        """Estimate the covariance and the principal components.

        Args:
            study: The model and its target.
            samples: Each rule's measures, with shape (runs, measures). It is not copied, so rules
                and runs that are added later can be tested too.
            leader: The rule whose runs give the covariance.
        """
        self._study = study
        self._samples = samples
        self._observed_runs = study.target.runs
        means, sds = study.observed
        sds_are_tested = self._observed_runs >= RUNS_FOR_SDS
        self._is_tested = np.concatenate([~np.isnan(means), ~np.isnan(sds) & sds_are_tested])

        floor = _variance_floor(samples[leader], study.observed)
        self._leader_variance = samples[leader].var(axis=0) + floor
        self._target = self._statistics(means, sds**2)
        self._whitening = self._whitening_matrix(samples[leader], floor)
        self.ranking = self._cautious_ranking(list(samples))
        nearest = self.ranking[: max(len(samples) // NEAREST_ONE_IN, FEWEST_NEAREST)]
        self._components = self._principal_components(nearest)

    def nearest_first(self, rules: Sequence[Rule]) -> list[Rule]:
        """Return the rules in order of their distance from the target."""
        distances = _squared_distances(*self._differences(rules))
        return [rules[index] for index in np.argsort(distances, kind="stable")]

    def p_values(self, rules: Sequence[Rule]) -> np.ndarray:
        """Return, for each rule, the chance of a target this far off if the rule were true.

        The main test looks along the principal components. A second test, in all directions,
        catches a rule that is far off in some other way. With too few observed runs to test SDs, a
        third looks at the worst single mean. The lowest of their p-values is returned.
        """
        differences, noise = self._differences(rules)
        tails = HEAVY_TAILS + FEW_RUNS_TAILS / self._observed_runs
        scores = differences / np.sqrt((1 + noise) * tails)[:, None]
        ratios = np.array([self._variance_ratios(rule) for rule in rules])

        along_components = (scores @ self._components) ** 2 / ratios[:, :-1]
        main = stats.chi2.sf(along_components.sum(axis=1), along_components.shape[1])
        overall = stats.chi2.sf((scores**2).sum(axis=1) / ratios[:, -1], scores.shape[1])
        p_values = np.minimum(main, SIDE_TEST_FACTOR * overall)
        if self._observed_runs < RUNS_FOR_SDS:
            p_values = np.minimum(p_values, [self._worst_mean_p_value(rule) for rule in rules])
        return p_values

    def runs_to_separate(self, one: Rule, other: Rule) -> float:
        """Return roughly how many observed runs would tell two rules apart.

        It is infinite if our own runs of the two rules show no difference.
        """
        differences, noise = self._differences([one, other])
        distance = (((differences[0] - differences[1]) @ self._components) ** 2).sum()
        components = self._components.shape[1]
        if stats.chi2.sf(distance / noise.sum(), components) > DISTINCT_P_VALUE:
            return np.inf
        # Less its sampling noise, the squared distance grows in proportion to the observed runs.
        runs = self._observed_runs * SEPARATED / (distance - noise.sum() * components)
        return float(f"{runs:.2g}")  # two significant digits

    def comparison(self, rule: Rule) -> pd.DataFrame:
        """Return a row for each measure, with its mean and SD as observed and under the rule."""
        means, sds = self._study.observed
        columns = {
            "observed_mean": means,
            "observed_sd": sds,
            "simulated_mean": self._samples[rule].mean(axis=0),
            "simulated_sd": self._samples[rule].std(axis=0, ddof=1),
        }
        return pd.DataFrame(columns, index=pd.Index(self._study.labels, name="measure"))

    def _statistics(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The vector that is tested: the measures' means, and then their spreads.

        A plain SD of rare counts is badly biased in few runs, and a variance is skewed. Adding the
        leader's variance before taking the root gives a spread with less of either fault.
        """
        spread = np.sqrt(variance + self._leader_variance)
        return np.concatenate([mean, spread])[self._is_tested]

    def _influence(self, sample: np.ndarray) -> np.ndarray:
        """What each run adds to each statistic, by the delta method: (runs, statistics)."""
        deviations = sample - sample.mean(axis=0)
        variance = sample.var(axis=0)
        slope = 0.5 / np.sqrt(variance + self._leader_variance)  # of the spread in the variance
        return np.hstack([deviations, (deviations**2 - variance) * slope])[:, self._is_tested]

    def _whitening_matrix(self, sample: np.ndarray, floor: np.ndarray) -> np.ndarray:
        """The matrix that makes the target's noise independent, with a variance of 1."""
        influence = self._influence(sample)
        runs, statistics = influence.shape
        covariance = influence.T @ influence / runs
        # Shrink towards the diagonal, and wholly so with no more runs than statistics.
        shrinkage = min(statistics / runs, 1) ** 2
        ridges = np.repeat([MEAN_RIDGE, SD_RIDGE], len(floor))[self._is_tested]
        # For normal data, an SD has half the sampling variance of a mean.
        floors = np.concatenate([floor, floor / 2])[self._is_tested]
        diagonal = (shrinkage + ridges) * np.diag(covariance) + floors
        covariance = (1 - shrinkage) * covariance + np.diag(diagonal)
        return np.linalg.inv(np.linalg.cholesky(covariance / self._observed_runs)).T

    def _differences(self, rules: Sequence[Rule]) -> tuple[np.ndarray, np.ndarray]:
        """Each rule's whitened difference from the target, and the noise in it.

        The differences have shape (rules, statistics). The noise has shape (rules,): it is the
        sampling variance of a rule's statistics, as a multiple of the target's.
        """
        samples = [self._samples[rule] for rule in rules]
        statistics = np.array(
            [self._statistics(each.mean(axis=0), each.var(axis=0, ddof=1)) for each in samples]
        )
        noise = self._observed_runs / np.array([len(each) for each in samples])
        return (statistics - self._target) @ self._whitening, noise

    def _cautious_ranking(self, rules: Sequence[Rule]) -> list[Rule]:
        """Nearest first, with a penalty for rules with few runs, which may be near by luck."""
        differences, noise = self._differences(rules)
        # A chi-squared number with k degrees of freedom has an SD of sqrt(2 k).
        penalty = LUCK_SDS * noise * np.sqrt(2 * differences.shape[1])
        distances = _squared_distances(differences, noise) + penalty
        return [rules[index] for index in np.argsort(distances, kind="stable")]

    def _principal_components(self, rules: Sequence[Rule]) -> np.ndarray:
        """The directions in which rules differ by more than noise: (statistics, components)."""
        differences, noise = self._differences(rules)
        weights = 1 / np.sqrt(noise)  # so that every rule's noise has a variance of 1
        centred = differences - np.average(differences, axis=0, weights=weights**2)
        _, singular_values, axes = np.linalg.svd(centred * weights[:, None], full_matrices=False)
        # An m by n matrix of noise has singular values up to about sqrt(m) + sqrt(n).
        largest_from_noise = np.sqrt(differences.shape).sum()
        count = np.count_nonzero(singular_values > NOISE_MARGIN * largest_from_noise)
        return axes[: np.clip(count, 1, MOST_COMPONENTS)].T

    def _variance_ratios(self, rule: Rule) -> np.ndarray:
        """A rule's variance over the leader's, but at least 1.

        There is a ratio for each principal component, and a last one for all directions together.
        """
        sample = self._samples[rule]
        if len(sample) < RUNS_FOR_OWN_VARIANCE:
            return np.ones(self._components.shape[1] + 1)
        whitened = self._influence(sample) @ self._whitening
        along_components = (whitened @ self._components).var(axis=0)
        variances = np.append(along_components, whitened.var(axis=0).mean())
        return np.maximum(variances / self._observed_runs, 1)

    def _worst_mean_p_value(self, rule: Rule) -> float:
        """A t-test of the rule's worst mean, by its own variance, with a Bonferroni correction.

        When SDs are not tested, nothing stops a rule that varies wildly from leading. Its wide
        covariance would then let every rule pass the other two tests.
        """
        sample = self._samples[rule]
        runs, measures = sample.shape
        if runs < RUNS_FOR_OWN_VARIANCE:
            return 1.0
        observed = self._study.observed
        # A count gets a further variance of 1, so that a single rare event rejects no rule.
        variance = (
            sample.var(axis=0, ddof=1) + _variance_floor(sample, observed) + _is_count(sample)
        )
        standard_error = np.sqrt(variance * (1 / self._observed_runs + 1 / runs))
        worst = np.nanmax(np.abs(sample.mean(axis=0) - observed[0]) / standard_error)
        return float(SIDE_TEST_FACTOR * measures * stats.t.sf(worst, WORST_MEAN_DEGREES))


def _squared_distances(differences: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each rule's squared distance from the target, less what its own noise adds on average."""
    return (differences**2).sum(axis=1) - noise * differences.shape[1]


def _variance_floor(sample: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """A variance to add to each measure, lest one that hardly varies in `sample` count as exact."""
    variance = sample.var(axis=0)
    means, sds = np.nan_to_num(observed)
    return (
        FLOOR_SHARE * variance
        + np.maximum(sds**2 - OBSERVED_VARIANCE_RATIO * variance, 0)
        + (RELATIVE_PRECISION * means) ** 2
        + 1e-30  # never zero
        + COUNT_VARIANCE * _is_count(sample)
    )


def _is_count(sample: np.ndarray) -> np.ndarray:
    """For each measure, whether it is a whole number in every run."""
    return np.all(sample % 1 == 0, axis=0)
