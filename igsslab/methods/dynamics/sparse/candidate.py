"""A structure that has been fitted, and what a worker does to fit one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from igsslab.methods.dynamics.sparse.prior import BREACH, Prior
from igsslab.methods.dynamics.sparse.shooting import Problem, Solution, solve
from igsslab.methods.dynamics.sparse.structure import Structure
from igsslab.runs.evaluation import Outcome


@dataclass(frozen=True, eq=False)
class Candidate:
    solution: Solution
    complexity: float
    objections: float  # for breaking a demand, or running away

    @property
    def structure(self) -> Structure:
        return self.solution.structure

    def score(self, inflation: float = 1.0) -> float:
        return self.solution.deviance / inflation + self.complexity + self.objections


def fit_structure(
    problem: Problem, prior: Prior, guess: np.ndarray, structure: Structure, _: int
) -> Outcome:
    with np.errstate(all="ignore"):
        solution = solve(problem, structure, guess)
        # A fit this poor may only have started badly, which the shortest pieces forgive.
        if (
            solution is None
            or (np.abs(solution.path - guess).mean(axis=0) > 0.15 * problem.scale).any()
        ):
            rough = solve(problem.cut(3), structure, guess, iterations=6)
            again = rough and solve(problem, rough.structure, rough.path)
            solution = min(filter(None, (solution, again)), key=lambda s: s.deviance, default=None)
        if solution is None:
            return Outcome(BREACH**2)
        objections = BREACH * len(prior.breaches(problem, solution))
        objections += prior.misbehaviour(problem, solution)
    details = {
        "constants": solution.structure.constants,
        "path": solution.path,
        "covariance": solution.covariance,
        "objections": objections,
    }
    return Outcome(solution.deviance, details)


def is_chaotic(problem: Problem, solution: Solution) -> bool:
    """Whether a change at the start of a typical piece has grown a hundredfold by its end."""
    structure, size = solution.structure, len(problem.scale)
    nudges = 1e-8 * problem.scale[:, None] * np.eye(size, size + 1, 1)
    constants = np.tile(structure.constants[:, None], size + 1)
    starts = solution.path[problem.firsts, :, None] + nudges
    paths = problem.simulate(structure.program(len(problem.data.inputs)), constants, starts)
    if paths is None:
        return True
    ends = paths[np.append(problem.firsts[1:], len(paths)) - 1]
    growth = (
        np.abs((ends[..., 1:] - ends[..., :1]) / problem.scale[:, None]).max(axis=(1, 2)) / 1e-8
    )
    return bool(np.median(growth) > 100)
