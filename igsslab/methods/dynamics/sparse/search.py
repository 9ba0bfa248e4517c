"""The default search: integral matching proposes, least squares tunes, and simulation decides."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.sparse.assembly import assemble
from igsslab.methods.dynamics.sparse.candidate import Candidate, fit_structure, is_chaotic
from igsslab.methods.dynamics.sparse.linearise import linearise
from igsslab.methods.dynamics.sparse.prior import Demands, Prior
from igsslab.methods.dynamics.sparse.proposals import Drafts, Neighbours
from igsslab.methods.dynamics.sparse.shooting import Problem, Scheme, Solution
from igsslab.methods.dynamics.sparse.smoothing import smooth
from igsslab.methods.dynamics.sparse.structure import Structure
from igsslab.methods.dynamics.sparse.terms import build_library
from igsslab.runs.evaluation import Task
from igsslab.runs.runner import Runner

SHORT_PIECE = 12  # rows
SHORT_SERIES = 26  # observations
EULER_EVIDENCE = 15.0
FITS_A_STOCK = 200  # roughly, for the time left
MOST_STEPS = 32  # of RK4, between rows


class SparseSearch:
    """A best-first search over structures. `pool` has all that were fitted to `problem`."""

    def __init__(
        self, data: Data, functions: Collection[str], demands: Demands, runner: Runner
    ) -> None:
        self.smoothed, self._runner = smooth(data), runner
        self._smooth_path = np.vstack(
            [self.smoothed.at(n, run.index.to_numpy()) for n, run in enumerate(data.runs)]
        )
        self.whole = Problem.of(data, self.smoothed, Scheme(False, data.interval / 2))
        values = np.hstack([self._smooth_path, self.whole.timeline.inputs])
        self.prior = Prior(data, build_library(values, data.never_negative, functions), demands)
        runner.share(self.prior)
        runner.expect(FITS_A_STOCK * (len(data.stocks) + 1))
        self._announced: Any = None
        self.problem = self.whole.cut(SHORT_PIECE)
        self.pool: dict[Any, Candidate] = {}
        self._tried: set[Any] = set()
        self._expanded: set[Any] = set()

    def run(self, scheme: Scheme | None) -> None:
        """Search under the given scheme, or else also find out if the data are an Euler run."""
        self._start(scheme or self.problem.scheme)
        if scheme is None and self.problem.data.evenly_spaced:
            self._consider_euler()
        self._improve(rounds=6, patience=1)
        if scheme is None and self.problem.data.evenly_spaced and self._change_scheme():
            self._improve(rounds=4, patience=1)
        self._lengthen()
        self._improve(rounds=12, patience=5)
        if neighbours := self._neighbours(self.winner):
            self._try(neighbours.equals(24), self.winner.solution.path)

    @property
    def inflation(self) -> float:
        """How many observations count as one, as the best model's errors follow each other."""
        best = min(self.pool.values(), key=Candidate.score).solution
        errors = (
            (self.problem.observed - best.path)
            * self.problem.weights
            / np.sqrt(self.problem.variances(best.path))
        )
        likeness = (errors[1:] * errors[:-1]).sum() / self.problem.counts.sum()
        likeness = min(max(likeness - 2 / math.sqrt(errors.size), 0), 0.95)
        seen = min((1 + likeness) / (1 - likeness), len(errors) / 8)
        # In a short series a flexible model absorbs such errors, so some are assumed.
        return float(max(seen, 1 + (SHORT_SERIES / np.count_nonzero(self.problem.weights)) ** 2))

    @property
    def winner(self) -> Candidate:
        return min(self.pool.values(), key=partial(Candidate.score, inflation=self.inflation))

    def front(self) -> list[Candidate]:
        """The best of each number of constants, where that improves on all with fewer."""
        front: list[Candidate] = []
        inflation = self.inflation
        for candidate in sorted(
            self.pool.values(), key=lambda c: (len(c.structure.constants), c.score(inflation))
        ):
            larger = not front or len(candidate.structure.constants) > len(
                front[-1].structure.constants
            )
            if larger and (
                not front
                or candidate.score() - candidate.complexity
                < front[-1].score() - front[-1].complexity
            ):
                front.append(candidate)
        return front

    def _fitted(
        self, problem: Problem, structures: list[Structure], guess: np.ndarray
    ) -> list[Candidate]:
        task = Task(partial(fit_structure, problem, self.prior, guess), describe=self._describe)
        found = []
        for each in self._runner.evaluate(task, structures):
            if details := each.outcome.details:
                structure = each.candidate.with_constants(details["constants"])
                solution = Solution(structure, details["path"], each.score, details["covariance"])
                found.append(
                    Candidate(solution, self.prior.complexity(structure), details["objections"])
                )
        return found

    def _try(
        self, structures: Iterable[Structure], guess: np.ndarray, most: int | None = None
    ) -> None:
        new: dict[Any, Structure] = {}
        for structure in structures:
            if structure.key not in self._tried and len(new) != most:
                new.setdefault(structure.key, structure)
        self._tried |= new.keys()
        self._keep(self._fitted(self.problem, list(new.values()), guess))
        self._announce()

    def _describe(self, structure: Structure) -> dict[str, Any]:
        names = self.whole.data.variables
        flows = (
            f"{direction} {shape.text(names)}"
            for shape, ways in structure.key
            for direction in ways
        )
        return {"flows": "; ".join(flows)}

    def _announce(self) -> None:
        if self.pool and (winner := self.winner).structure.key != self._announced:
            self._announced, problem = winner.structure.key, self.problem
            gaps = np.where(problem.weights > 0, problem.observed - winner.solution.path, 0)
            error = (np.sqrt((gaps**2).sum(axis=0) / problem.counts) / problem.scale).mean()
            self._runner.lead(assemble(problem, winner.solution, 1)[0], error)

    def _keep(self, candidates: Iterable[Candidate]) -> None:
        self.pool |= {candidate.structure.key: candidate for candidate in candidates}

    def _move_to(self, problem: Problem, candidates: Iterable[Candidate]) -> None:
        self.problem, self.pool, self._expanded = problem, {}, set()
        self._keep(candidates)
        self._tried = set(self.pool)

    def _carried(self, problem: Problem, candidates: Iterable[Candidate]) -> list[Candidate]:
        """Refitted to another problem, each from its own path."""
        return [
            new
            for old in candidates
            for new in self._fitted(problem, [old.structure], old.solution.path)
        ]

    def _leaders(self, count: int) -> list[Candidate]:
        ranked = sorted(self.pool.values(), key=Candidate.score)[:count]
        return list(dict.fromkeys([self.winner, *ranked, *self.front()]))

    def _start(self, scheme: Scheme) -> None:
        self._move_to(replace(self.problem, scheme=scheme), [])
        drafts = Drafts(self.problem, self.prior, self.smoothed)
        self._try(drafts.whole_models(), self._smooth_path)
        self._sharpen_steps()
        self._try(drafts.variations(self.winner.structure), self._smooth_path)
        self._merge()

    def _merge(self) -> None:
        for leader in self._leaders(3)[:4]:
            self._try(leader.structure.merged(), leader.solution.path, most=6)

    def _consider_euler(self) -> None:
        """With one Euler step a row, even the drafts differ, so start again and compare."""
        problem, candidates = self.problem, list(self.pool.values())
        smooth_score = self.winner.score()
        self._move_to(replace(problem, scheme=Scheme(True, problem.data.interval)), [])
        self._try(Drafts(self.problem, self.prior, self.smoothed).whole_models(), self._smooth_path)
        self._merge()
        if self.winner.score() + EULER_EVIDENCE > smooth_score:
            self._move_to(problem, candidates)

    def _change_scheme(self) -> bool:
        """Move to another scheme if a model on the front is clearly better under it."""
        interval, size = self.problem.data.interval, len(self.winner.structure.constants)
        gaps = (self.problem.observed - self.winner.solution.path)[self.problem.weights > 0]
        nearly_exact = np.median(np.abs(gaps)) < 2e-3 * self.problem.scale.max()
        divisions = (1, 2, 4, 5, 8, 10, 16) if nearly_exact else (1,)
        schemes = [Scheme(False, interval / 4), *(Scheme(True, interval / n) for n in divisions)]
        plain = [
            c for c in self.pool.values() if all(p.term.shape.plain for p in c.structure.pieces)
        ]
        plain.sort(key=lambda c: c.score(20))
        simple = plain[:3] + [c for c in self.front() if len(c.structure.constants) <= size]
        scores = {self.problem.scheme: self.winner.score()}
        for scheme in schemes:
            if scheme.euler or self.problem.scheme.euler:
                refitted = self._carried(replace(self.problem, scheme=scheme), simple)
                scores.setdefault(scheme, min((c.score() for c in refitted), default=math.inf))
        best = min(scores, key=lambda scheme: scores[scheme] + EULER_EVIDENCE * scheme.euler)
        if best == self.problem.scheme:
            return False
        problem = replace(self.problem, scheme=best)
        self._move_to(problem, self._carried(problem, simple + self._leaders(8)))
        return True

    def _sharpen_steps(self) -> None:
        """Halve RK4's step until the winner's path moves by much less than its errors."""
        problem, solution = self.problem, self.winner.solution
        program = solution.structure.program(len(problem.data.inputs))
        arrays = solution.structure.constants[:, None], solution.path[problem.firsts, :, None]
        path, allowed = solution.path, 0.01 * problem.variances(solution.path) * problem.counts
        while not problem.scheme.euler and problem.scheme.step > problem.data.interval / MOST_STEPS:
            finer = replace(problem, scheme=Scheme(False, problem.scheme.step / 2))
            paths = finer.simulate(program, *arrays)
            if (
                paths is None
                or ((((paths[..., 0] - path) * problem.weights) ** 2).sum(axis=0) <= allowed).all()
            ):
                break
            problem, path = finer, paths[..., 0]
        if problem is not self.problem and (carried := self._carried(problem, self._leaders(6))):
            self._move_to(problem, carried)

    def _lengthen(self) -> None:
        """Use the longest pieces over which the winner still fits, and errors do not blow up."""
        rows, chosen, leaders = SHORT_PIECE, self.problem, self._leaders(12)
        while len(chosen.firsts) > len(chosen.data.runs):
            longer = chosen.cut(rows := 3 * rows)
            leader = self._carried(longer, leaders[:1])
            if not leader or is_chaotic(longer, leader[0].solution):
                break
            worse = longer.variances(leader[0].solution.path) / self.problem.variances(
                self.winner.solution.path
            )
            if worse.max() > 4:
                break
            chosen, leaders = longer, leader + self._carried(longer, leaders[1:])
        if chosen is not self.problem:
            self._move_to(chosen, leaders)

    def _neighbours(self, candidate: Candidate) -> Neighbours | None:
        with np.errstate(all="ignore"):
            regression = linearise(self.problem, self.prior.library, candidate.solution)
        if regression is None or not np.isfinite(regression.effects).all():
            return None
        return Neighbours(self.problem, self.prior, candidate.solution, regression)

    def _improve(self, rounds: int, patience: int) -> None:
        """Explore around the most promising structure not yet explored, while that helps."""
        idle = 0
        for turn in range(rounds):
            self._sharpen_steps()
            before = self.winner
            # Every third turn favours small structures, which a poor fit elsewhere may be hiding.
            inflation = self.inflation * (4 if turn % 3 == 2 else 1)
            ranked = sorted(self.pool.values(), key=partial(Candidate.score, inflation=inflation))
            chosen = next((c for c in ranked if c.structure.key not in self._expanded), None)
            if chosen is None or idle == patience:
                return
            self._expanded.add(chosen.structure.key)
            if neighbours := self._neighbours(chosen):
                for structures in neighbours.best(6):
                    self._try(structures, chosen.solution.path, most=6)
            self._merge()
            idle = idle + 1 if self.winner is before else 0
