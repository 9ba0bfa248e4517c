"""A structure that has been fitted and scored, and what a worker does to fit one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from igsslab.methods.dynamics.sparse.least_squares import Solution, solve
from igsslab.methods.dynamics.sparse.prior import Prior
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.methods.dynamics.sparse.structure import Structure
from igsslab.runs.evaluation import Outcome

# Large enough to outweigh any difference in fit, yet finite, so that they are not failed calls.
UNMET_LINK_PENALTY = 1e7
DIVERGED_SCORE = 1e14

# Rules of thumb.
MOST_DRIFT = 0.15  # the mean distance of a fitted path from its first guess, in SDs of the stock
RETRY_SEGMENT_ROWS = 3
RETRY_ITERATIONS = 6
CHAOS_NUDGE = 1e-8  # in SDs of the stock
CHAOTIC_GROWTH = 100  # how many times larger that nudge must become within a segment


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted structure with its costs, all in units of deviance.

    Attributes:
        solution: The fit.
        complexity: The cost of its flows and terms.
        penalty: The cost of lacking a required link, or of running away.
    """

    solution: Solution
    complexity: float
    penalty: float

    @property
    def structure(self) -> Structure:
        """The structure, with its fitted constants."""
        return self.solution.structure

    def score(self, inflation: float = 1.0) -> float:
        """What the search minimises. A larger variance `inflation` favours simpler models."""
        return self.solution.deviance / inflation + self.complexity + self.penalty


def fit_structure(
    shooting: MultipleShooting, prior: Prior, guess: np.ndarray, structure: Structure, _seed: int
) -> Outcome:
    """Fit a structure, starting from the path `guess`, and give the result as plain arrays."""
    with np.errstate(all="ignore"):
        solution = _solve_with_retry(shooting, structure, guess)
        if solution is None:
            return Outcome(DIVERGED_SCORE)
        return outcome_of(shooting, prior, solution)


def outcome_of(
    shooting: MultipleShooting, prior: Prior, solution: Solution, penalty: float = 0.0
) -> Outcome:
    """A fit as plain arrays. The penalties that need a simulation are added to `penalty`."""
    penalty += UNMET_LINK_PENALTY * len(prior.unmet_links(shooting, solution))
    penalty += prior.runaway_cost(shooting, solution)
    details = {  # stored runs hold these keys, so they may not change
        "constants": solution.structure.constants,
        "path": solution.path,
        "covariance": solution.covariance,
        "objections": penalty,
    }
    return Outcome(solution.deviance, details)


def read_candidate(structure: Structure, outcome: Outcome, prior: Prior) -> Candidate:
    """Rebuild the candidate from an outcome of `fit_structure` that has details."""
    details = outcome.details
    structure = structure.with_constants(details["constants"])
    solution = Solution(structure, details["path"], outcome.score, details["covariance"])
    return Candidate(solution, prior.complexity(structure), details["objections"])


def _solve_with_retry(
    shooting: MultipleShooting, structure: Structure, guess: np.ndarray
) -> Solution | None:
    solution = solve(shooting, structure, guess)
    if solution is not None and not _drifts_from(guess, solution.path, shooting.scale):
        return solution
    # A poor fit may come from poor starting values. Retry on short segments, where errors cannot
    # build up, and use that result to start the real fit again.
    rough = solve(shooting.cut(RETRY_SEGMENT_ROWS), structure, guess, RETRY_ITERATIONS)
    retried = None if rough is None else solve(shooting, rough.structure, rough.path)
    fits = [fit for fit in (solution, retried) if fit is not None]
    return min(fits, key=lambda fit: fit.deviance, default=None)


def _drifts_from(guess: np.ndarray, path: np.ndarray, scale: np.ndarray) -> bool:
    return bool((np.abs(path - guess).mean(axis=0) > MOST_DRIFT * scale).any())


def is_chaotic(shooting: MultipleShooting, solution: Solution) -> bool:
    """Whether a change at the start of a typical segment has grown a hundredfold by its end."""
    structure = solution.structure
    stocks = structure.stock_count
    # Set 0 is the fitted path. Each other set nudges one stock.
    nudges = CHAOS_NUDGE * shooting.scale[:, None] * np.eye(stocks, stocks + 1, 1)
    constants = np.tile(structure.constants[:, None], stocks + 1)
    initial = solution.path[shooting.first_rows, :, None] + nudges
    paths = shooting.simulate_sets(shooting.program(structure), constants, initial)
    if paths is None:
        return True
    last_rows = np.append(shooting.first_rows[1:], len(paths)) - 1
    ends = paths[last_rows]
    separation = np.abs((ends[..., 1:] - ends[..., :1]) / shooting.scale[:, None])
    growth = separation.max(axis=(1, 2)) / CHAOS_NUDGE
    return bool(np.median(growth) > CHAOTIC_GROWTH)
