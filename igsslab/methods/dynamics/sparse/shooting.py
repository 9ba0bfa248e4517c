"""Fit a structure's constants by simulation, with multiple shooting and Levenberg-Marquardt.

The runs are cut into pieces that each start from a fitted state. Short pieces forgive a poor first
guess, and chaos; long ones tell structures apart better.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.sparse.smoothing import FINEST, Smoothed
from igsslab.methods.dynamics.sparse.structure import Structure
from igsslab.models.stockflow.kernel import Timeline, integrate
from igsslab.models.stockflow.program import Program

NUDGE = 1e-7
RUNAWAY = 1e3  # times a stock's largest value


class Scheme(NamedTuple):
    euler: bool
    step: float


@dataclass(frozen=True, eq=False)
class Problem:
    """The runs strung together. Rows with no observation have weight 0."""

    data: Data
    timeline: Timeline
    run_of: np.ndarray  # (rows,)
    observed: np.ndarray  # (rows, stocks)
    weights: np.ndarray  # (rows, stocks): 1 / noise SD
    scale: np.ndarray  # (stocks,)
    scheme: Scheme

    @staticmethod
    def of(data: Data, smoothed: Smoothed, scheme: Scheme) -> Problem:
        """With each run in one piece."""
        rows = np.vstack([run.to_numpy() for run in data.runs])
        observed, inputs = np.hsplit(rows, [len(data.stocks)])
        run_of = np.repeat(np.arange(len(data.runs)), [len(run) for run in data.runs])
        times = np.concatenate([run.index for run in data.runs]).astype(float)
        starts = np.where(np.diff(run_of, prepend=-1), run_of, -1)
        held = np.array([name in data.held for name in data.inputs], dtype=bool)
        weights = np.where(np.isnan(observed), 0, 1 / np.vstack(smoothed.noise))
        timeline = Timeline(times, starts, np.ascontiguousarray(inputs), held)
        return Problem(data, timeline, run_of, np.nan_to_num(observed), weights, data.scale, scheme)

    def cut(self, rows: float) -> Problem:
        """In pieces of about this many rows."""
        first = np.zeros(len(self.run_of), dtype=bool)
        for run in range(len(self.data.runs)):
            own = np.flatnonzero(self.run_of == run)
            first[[part[0] for part in np.array_split(own, max(round(len(own) / rows), 1))]] = True
        starts = np.where(first, np.cumsum(first) - 1, -1)
        return replace(self, timeline=self.timeline._replace(starts=starts))

    @cached_property
    def firsts(self) -> np.ndarray:
        """The row at which each piece starts."""
        return np.flatnonzero(self.timeline.starts >= 0)

    @cached_property
    def piece_of(self) -> np.ndarray:
        return np.maximum.accumulate(self.timeline.starts)

    @cached_property
    def counts(self) -> np.ndarray:
        """Each stock's observations, less those spent on starting states."""
        return np.maximum(np.count_nonzero(self.weights, axis=0) - len(self.firsts), 1)

    @cached_property
    def floor(self) -> np.ndarray:
        """Each stock's weighted mean square error when it is as good as exact."""
        return (FINEST * self.scale) ** 2 * (self.weights**2).sum(axis=0) / self.counts

    @cached_property
    def limits(self) -> np.ndarray:
        return RUNAWAY * np.maximum(np.abs(self.observed).max(axis=0), self.scale)

    def simulate(
        self,
        program: Program,
        constants: np.ndarray,
        initial: np.ndarray,
        timeline: Timeline | None = None,
    ) -> np.ndarray | None:
        """The paths as `integrate` gives them, or None if they diverge."""
        timeline = self.timeline if timeline is None else timeline
        paths = np.empty((len(timeline.times), *initial.shape[1:]))
        arrays = np.ascontiguousarray(constants), np.ascontiguousarray(initial)
        filled = integrate(
            program, timeline, *arrays, self.scheme.step, self.scheme.euler, self.limits, paths
        )
        return paths if filled == len(paths) and np.isfinite(paths).all() else None

    def variances(self, path: np.ndarray) -> np.ndarray:
        """Each stock's weighted mean square error."""
        return (((self.observed - path) * self.weights) ** 2).sum(axis=0) / self.counts + self.floor

    def deviance(self, path: np.ndarray) -> float:
        """Twice the negative log-likelihood, with each stock's noise at its best-fitting size."""
        return float(self.counts @ np.log(self.variances(path)))


@dataclass(frozen=True, eq=False)
class Solution:
    structure: Structure
    path: np.ndarray  # (rows, stocks)
    deviance: float
    covariance: np.ndarray  # of the constants


def solve(
    problem: Problem, structure: Structure, guess: np.ndarray, iterations: int = 25
) -> Solution | None:
    """Start from the structure's constants and the path `guess`. None if that diverges."""
    program, count = structure.program(len(problem.data.inputs)), len(structure.constants)
    is_theta = np.arange(count) >= len(structure.pieces)
    constants, initial, damping = structure.constants, guess[problem.firsts], 1e-6

    def run(values: np.ndarray, starts: np.ndarray) -> tuple[float, np.ndarray | None]:
        # Set 0 is the point itself. The others nudge one constant, or one stock's starts.
        nudges = NUDGE * np.eye(count + structure.stocks, count + structure.stocks + 1, 1)
        shifts = problem.scale[:, None] * nudges[count:]
        paths = problem.simulate(
            program, values[:, None] * (1 + nudges[:count]), starts[..., None] + shifts
        )
        return (math.inf, None) if paths is None else (problem.deviance(paths[..., 0]), paths)

    deviance, paths = run(constants, initial)
    if paths is None:
        return None
    normal = _Normal(problem, paths, count)
    for _ in range(iterations):
        relative, shift = normal.step(damping)
        trial = constants * np.where(is_theta, np.exp(np.clip(relative, -1.5, 1.5)), 1 + relative)
        trial_initial = initial + shift * problem.scale
        new_deviance, new_paths = run(trial, trial_initial)
        gain = deviance - new_deviance
        if new_paths is not None and gain > 0:
            constants, initial, deviance, paths = trial, trial_initial, new_deviance, new_paths
            normal = _Normal(problem, paths, count)
        if abs(gain) < 0.03 and (gain > 0 or damping > 1e-4):
            break
        damping = max(damping / 30, 1e-13) if gain > 0 else max(damping * 15, 1e-7)
    covariance = normal.covariance() * np.outer(constants, constants)
    return Solution(structure.with_constants(constants), paths[..., 0].copy(), deviance, covariance)


class _Normal:
    """The normal equations. A piece's start affects only its own rows, so it is eliminated."""

    def __init__(self, problem: Problem, paths: np.ndarray, count: int) -> None:
        weights = problem.weights / np.sqrt(problem.variances(paths[..., 0]))
        columns = (paths - paths[..., :1]) / NUDGE
        columns[..., 0] = problem.observed - paths[..., 0]
        columns *= weights[..., None]
        pieces = (
            part.reshape(-1, part.shape[-1]) for part in np.split(columns, problem.firsts[1:])
        )
        self._grams, self._count = np.array([part.T @ part for part in pieces]), count

    def _eliminate(self, damping: float) -> tuple[np.ndarray, np.ndarray]:
        cut, grams = self._count + 1, self._grams.copy()
        diagonal = np.arange(1, grams.shape[1])
        grams[:, diagonal, diagonal] *= 1 + damping
        grams[:, diagonal, diagonal] += 1e-6
        followed = np.linalg.solve(grams[:, cut:, cut:], grams[:, cut:, :cut])
        return (grams[:, :cut, :cut] - grams[:, :cut, cut:] @ followed).sum(axis=0), followed

    def step(self, damping: float) -> tuple[np.ndarray, np.ndarray]:
        """The relative change in the constants, and that in the starts in units of `scale`."""
        reduced, followed = self._eliminate(damping)
        relative = _inverse(reduced[1:, 1:]) @ reduced[1:, 0]
        return relative, followed[..., 0] - followed[..., 1:] @ relative

    def covariance(self) -> np.ndarray:
        return _inverse(self._eliminate(1e-13)[0][1:, 1:])


def _inverse(matrix: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.abs(np.diag(matrix))) + 1e-150
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    return vectors / np.maximum(values, 1e-14) @ vectors.T / np.outer(sizes, sizes)
