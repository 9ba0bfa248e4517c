"""The default search, for a model whose flows are a few terms from a large library.

Regression alone, as in SINDy (Brunton, Proctor and Kutz, 2016), is fast but easily misled by noise.
Simulation is reliable but too slow to try every model. So regression proposes, and simulation
decides:

1. Integral matching on the smoothed data proposes the first structures (`matching.py`).
2. Each is fitted by simulating it over short segments (`shooting.py`, `least_squares.py`), and
   scored by its fit plus its cost (`prior.py`).
3. A regression around the best structure so far proposes changes to it (`neighbours.py`). That is
   repeated while it helps, first on short segments and then on the longest that work.

On the way, the search finds out whether the data were made by Euler steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from igsslab.methods.dynamics.constraints import LinkConstraints
from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.sparse.assembly import assemble
from igsslab.methods.dynamics.sparse.candidate import (
    Candidate,
    fit_structure,
    is_chaotic,
    read_candidate,
)
from igsslab.methods.dynamics.sparse.evolving import TermEvolution
from igsslab.methods.dynamics.sparse.least_squares import Solution
from igsslab.methods.dynamics.sparse.library import Library, build_library
from igsslab.methods.dynamics.sparse.linearise import Regression, linearise_model
from igsslab.methods.dynamics.sparse.matching import IntegralMatching, without_stock
from igsslab.methods.dynamics.sparse.neighbours import Neighbours
from igsslab.methods.dynamics.sparse.prior import Prior
from igsslab.methods.dynamics.sparse.ranking import Ranking
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting, Scheme
from igsslab.methods.dynamics.sparse.smoothing import smooth
from igsslab.methods.dynamics.sparse.structure import Structure
from igsslab.runs.evaluation import Outcome, Task
from igsslab.runs.runner import Runner
from igsslab.seeds import derive_seed


class Stage(NamedTuple):
    """Explore for up to `rounds` rounds, or until `patience` in a row bring no new winner."""

    rounds: int
    patience: int


# All the constants here are rules of thumb. First, how much to try.
ON_SHORT_SEGMENTS = Stage(rounds=6, patience=1)
AFTER_A_NEW_SCHEME = Stage(rounds=4, patience=1)
ON_LONG_SEGMENTS = Stage(rounds=12, patience=5)
AFTER_EVOLVING = Stage(rounds=6, patience=2)
FITS_A_BATCH = 6  # of the neighbours of one size, or the merges of one candidate
MOST_DISTANT_FITS = 12
SIMPLICITY_BOOST = 4  # the extra inflation in every third round
FITS_A_STOCK = 200  # roughly; only for the estimate of the time left

# Segments.
SHORT_SEGMENT_ROWS = 12
SEGMENT_GROWTH = 3
MOST_VARIANCE_GROWTH = 4  # longer segments may raise a stock's mean square error by this factor

# Schemes of integration.
EULER_EVIDENCE = 15.0  # how much lower a model in Euler steps must score than a smooth one
EULER_STEPS_A_ROW = (1, 2, 4, 5, 8, 10, 16)
NEARLY_EXACT = 2e-3  # a median error, in SDs. Noisier data cannot show several steps a row.
STRONG_INFLATION = 20  # ranks the simplest models first, when trying other schemes
MOST_RK4_STEPS_A_ROW = 32
NEGLIGIBLE_STEP_ERROR = 0.01  # as a share of the fit's sum of squares


class SparseSearch:
    """A best-first search over structures.

    Attributes:
        smoothed: The smoothed data.
        whole_runs: The data with each run as one segment.
        prior: The costs of structures.
        ranking: The candidates under the present segments and scheme. After `run`, the result.
    """

    def __init__(
        self, data: Data, functions: Collection[str], constraints: LinkConstraints, runner: Runner
    ) -> None:
        self._data = data
        self._functions = functions
        self._runner = runner
        self.smoothed = smooth(data)
        self._smoothed_path = np.vstack(
            [self.smoothed.at(number, run.index.to_numpy()) for number, run in enumerate(data.runs)]
        )
        first_scheme = Scheme(euler=False, step=data.interval / 2)
        self.whole_runs = MultipleShooting.of_whole_runs(data, self.smoothed, first_scheme)
        variables = np.hstack([self._smoothed_path, self.whole_runs.timeline.inputs])
        library = build_library(variables, data.never_negative, functions)
        self.prior = Prior(data, library, constraints)
        self.ranking = Ranking(self.whole_runs.cut(SHORT_SEGMENT_ROWS))
        self._fit_structure: Callable[..., Outcome] = fit_structure
        self._reported_key: Hashable = None
        runner.share(self.prior)
        runner.expect(runner.spent + FITS_A_STOCK * (len(data.stocks) + 1))

    def run(self, euler_step: float | None) -> None:
        """Search, in Euler steps of this length if it is given, and else in whatever fits best."""
        if euler_step is not None:
            scheme = Scheme(euler=True, step=euler_step)
            self.ranking = Ranking(replace(self._shooting, scheme=scheme))
        detect_euler = euler_step is None and self._data.evenly_spaced

        self._start()
        if detect_euler:
            self._try_one_euler_step_a_row()
        self._improve(ON_SHORT_SEGMENTS)
        if detect_euler and self._switch_to_best_scheme():
            self._improve(AFTER_A_NEW_SCHEME)
        self._lengthen_segments()
        self._improve(ON_LONG_SEGMENTS)
        self._try_equivalents()
        self._try_distant_thetas()

    def _try_distant_thetas(self) -> None:
        """Look for rivals of a winner that has a theta, since a fit only finds the nearest optimum.

        A saturating term can mimic quite another one, with the help of the other flows.
        """
        winner = self.ranking.winner
        if not winner.structure.theta_terms:
            return
        if neighbours := self._neighbours(winner):
            self._try(neighbours.with_other_thetas(), winner.solution.path, most=MOST_DISTANT_FITS)
        if self.ranking.winner is not winner:
            self._try_equivalents()

    def try_evolved_terms(self, stocks: Iterable[int]) -> None:
        """After `run`, evolve equations for these stocks, and search on if one of them wins."""
        short_segments = self._shooting.cut(SHORT_SEGMENT_ROWS)
        old_winner = self.ranking.winner
        for stock in stocks:
            evolution = TermEvolution(
                short_segments, self.prior, self.smoothed, self._functions, stock
            )
            proposals = evolution.proposals(derive_seed(self._runner.seed, f"terms {stock}"))
            terms = [proposal.flows[-1].term for proposal in proposals]
            costs = {term.shape: evolution.cost(term.shape) for term in terms}
            library = self.prior.library
            self.prior = self.prior.with_library(
                Library(library.terms + terms, library.cost | costs)
            )
            winner = self.ranking.winner.structure
            others = without_stock(winner.flows, stock)
            structures = [replace(winner, flows=others + each.flows) for each in proposals]
            self._try(structures, self._smoothed_path)
        if self.ranking.winner is not old_winner:
            self._improve(AFTER_EVOLVING)
            self._lengthen_segments()
            self._try_equivalents()

    def _try_equivalents(self) -> None:
        """Fit the winner's closest rivals too, so that the result can list them as alternatives."""
        winner = self.ranking.winner
        if neighbours := self._neighbours(winner):
            self._try(neighbours.equivalents(), winner.solution.path)

    @property
    def _shooting(self) -> MultipleShooting:
        return self.ranking.shooting

    def _start(self) -> None:
        """Fill the ranking with what integral matching proposes."""
        matching = IntegralMatching(self._shooting, self.prior, self.smoothed)
        self._try(matching.whole_models(), self._smoothed_path)
        self._shorten_rk4_step()
        self._try(matching.variations(self.ranking.winner.structure), self._smoothed_path)
        self._try_merges()

    def _improve(self, stage: Stage) -> None:
        """In each round, try the neighbours of the best candidate that is not yet explored."""
        idle_rounds = 0
        for round_number in range(stage.rounds):
            self._shorten_rk4_step()
            ranking = self.ranking
            old_winner = ranking.winner
            inflation = ranking.inflation
            if round_number % 3 == 2:
                # A small structure may be right for most stocks, yet rank low because it fits one
                # stock badly. So every third round favours small structures.
                inflation *= SIMPLICITY_BOOST
            unexplored = [
                candidate
                for candidate in ranking.ranked(inflation)
                if candidate.structure.key not in ranking.explored
            ]
            if not unexplored or idle_rounds == stage.patience:
                return
            chosen = unexplored[0]
            ranking.explored.add(chosen.structure.key)
            if neighbours := self._neighbours(chosen):
                for structures in neighbours.by_size():
                    self._try(structures, chosen.solution.path, most=FITS_A_BATCH)
            self._try_merges()
            idle_rounds = idle_rounds + 1 if ranking.winner is old_winner else 0

    def _linearise(self, solution: Solution) -> Regression | None:
        return linearise_model(self._shooting, self.prior.library, solution)

    def _neighbours(self, candidate: Candidate) -> Neighbours | None:
        regression = self._linearise(candidate.solution)
        if regression is None:
            return None
        return Neighbours(self._shooting, self.prior, candidate.solution, regression)

    def _try_merges(self) -> None:
        """Try the four leading structures with their like flows merged."""
        for leader in self.ranking.leaders(3)[:4]:
            merges = [leader.structure.fully_merged(), *leader.structure.single_merges()]
            self._try(merges, leader.solution.path, most=FITS_A_BATCH)

    def _try_one_euler_step_a_row(self) -> None:
        """Start afresh with one Euler step a row, and keep that if it is clearly better.

        Refitting would not do: such long steps change which terms integral matching proposes.
        """
        smooth_ranking = self.ranking
        scheme = Scheme(euler=True, step=self._data.interval)
        self.ranking = Ranking(replace(self._shooting, scheme=scheme))
        matching = IntegralMatching(self._shooting, self.prior, self.smoothed)
        self._try(matching.whole_models(), self._smoothed_path)
        self._try_merges()
        if self.ranking.winner.score() + EULER_EVIDENCE > smooth_ranking.winner.score():
            self.ranking = Ranking(smooth_ranking.shooting, smooth_ranking.candidates.values())

    def _switch_to_best_scheme(self) -> bool:
        """Refit the simple candidates under other schemes, and say whether one of those won."""
        shooting = self._shooting
        simple = self._simple_candidates()
        scores = {shooting.scheme: self.ranking.winner.score()}
        for scheme in self._rival_schemes():
            refitted = self._refit(replace(shooting, scheme=scheme), simple)
            best_score = min((candidate.score() for candidate in refitted), default=math.inf)
            scores.setdefault(scheme, best_score)
        best = min(scores, key=lambda each: scores[each] + (EULER_EVIDENCE if each.euler else 0))
        if best == shooting.scheme:
            return False
        shooting = replace(shooting, scheme=best)
        self.ranking = Ranking(shooting, self._refit(shooting, simple + self.ranking.leaders(8)))
        return True

    def _simple_candidates(self) -> list[Candidate]:
        """The three best with only plain terms, and the front up to the winner's size.

        Under the wrong scheme, the winner has extra terms that make up for that scheme's error.
        """
        plain = [
            candidate
            for candidate in self.ranking.ranked(STRONG_INFLATION)
            if all(flow.term.shape.plain for flow in candidate.structure.flows)
        ]
        size = self.ranking.winner.structure.size
        return plain[:3] + [each for each in self.ranking.front() if each.structure.size <= size]

    def _rival_schemes(self) -> list[Scheme]:
        """The Euler steps that the data could reveal, and RK4 unless that is in use."""
        shooting = self._shooting
        interval = self._data.interval
        residuals = (shooting.observed - self.ranking.winner.solution.path)[shooting.weights > 0]
        nearly_exact = np.median(np.abs(residuals)) < NEARLY_EXACT * shooting.scale.max()
        divisions = EULER_STEPS_A_ROW if nearly_exact else (1,)
        schemes = [Scheme(euler=True, step=interval / steps) for steps in divisions]
        if shooting.scheme.euler:
            schemes.insert(0, Scheme(euler=False, step=interval / 4))
        return schemes

    def _shorten_rk4_step(self) -> None:
        """Halve RK4's step until that moves the winner's path by much less than its errors."""
        shooting = self._shooting
        if shooting.scheme.euler:
            return
        winner = self.ranking.winner.solution
        initial = winner.path[shooting.first_rows]
        negligible = NEGLIGIBLE_STEP_ERROR * shooting.variances(winner.path) * shooting.counts
        path = winner.path
        while shooting.scheme.step > self._data.interval / MOST_RK4_STEPS_A_ROW:
            finer = replace(shooting, scheme=Scheme(euler=False, step=shooting.scheme.step / 2))
            finer_path = finer.simulate(winner.structure, initial)
            if finer_path is None:
                break
            movement = (((finer_path - path) * shooting.weights) ** 2).sum(axis=0)
            if (movement <= negligible).all():
                break
            shooting = finer
            path = finer_path
        if shooting is not self._shooting:
            refitted = self._refit(shooting, self.ranking.leaders(6))
            if refitted:
                self.ranking = Ranking(shooting, refitted)

    def _lengthen_segments(self) -> None:
        """Move to the longest segments over which the winner still fits, and is not chaotic."""
        shooting = self._shooting
        short_variances = shooting.variances(self.ranking.winner.solution.path)
        leaders = self.ranking.leaders(12)
        rows = SHORT_SEGMENT_ROWS
        while len(shooting.first_rows) > len(self._data.runs):
            rows *= SEGMENT_GROWTH
            longer = shooting.cut(rows)
            if len(longer.first_rows) > len(shooting.first_rows):
                continue  # they were lengthened before
            refitted = self._refit(longer, leaders[:1])
            if not refitted or is_chaotic(longer, refitted[0].solution):
                break
            growth = longer.variances(refitted[0].solution.path) / short_variances
            if growth.max() > MOST_VARIANCE_GROWTH:
                break
            shooting = longer
            leaders = refitted + self._refit(longer, leaders[1:])
        if shooting is not self._shooting:
            self.ranking = Ranking(shooting, leaders)

    def _try(
        self, structures: Iterable[Structure], guess: np.ndarray, most: float = math.inf
    ) -> None:
        """Fit up to `most` of the structures that are new, from the path `guess`, and rank them."""
        new: dict[Hashable, Structure] = {}
        for structure in structures:
            if structure.key not in self.ranking.tried and len(new) < most:
                new.setdefault(structure.key, structure)
        self.ranking.tried |= new.keys()
        self.ranking.add(self._fit(self._shooting, list(new.values()), guess))
        self._report_winner()

    def _refit(self, shooting: MultipleShooting, candidates: list[Candidate]) -> list[Candidate]:
        """Fit the candidates under other segments or another scheme, each from its own path."""
        refitted = []
        for candidate in candidates:
            refitted += self._fit(shooting, [candidate.structure], candidate.solution.path)
        return refitted

    def _fit(
        self, shooting: MultipleShooting, structures: list[Structure], guess: np.ndarray
    ) -> list[Candidate]:
        """Fit the structures on the workers. Those that diverge are left out."""
        fit = partial(self._fit_structure, shooting, self.prior, guess)
        task = Task(fit, describe=self._describe)
        evaluations = self._runner.evaluate(task, structures)
        return [
            read_candidate(each.candidate, each.outcome, self.prior)
            for each in evaluations
            if each.outcome.details
        ]

    def _describe(self, structure: Structure) -> dict[str, Any]:
        """A structure as text. A journal knows a candidate by this, so it may not change."""
        flows = (
            f"{direction} {shape.text(self._data.variables)}"
            for shape, directions in structure.key
            for direction in directions
        )
        return {"flows": "; ".join(flows)}

    def _report_winner(self) -> None:
        """Give the runner a new winner, for its progress reports, with its mean error in SDs."""
        if not self.ranking.candidates:
            return
        winner = self.ranking.winner
        if winner.structure.key == self._reported_key:
            return
        self._reported_key = winner.structure.key
        shooting = self._shooting
        residuals = np.where(shooting.weights > 0, shooting.observed - winner.solution.path, 0)
        errors = np.sqrt((residuals**2).sum(axis=0) / shooting.counts) / shooting.scale
        model = assemble(shooting, winner.solution, inflation=1).model
        self._runner.lead(model, errors[: len(self._data.columns)].mean())
