"""Compare a structure with the data by multiple shooting.

The runs are cut into segments, and each segment is simulated from a starting state of its own,
which is fitted with the constants. Over a short segment errors cannot build up, so the fit works
from a poor first guess, and for chaotic systems. Long segments tell structures apart better. Unlike
in the classical method, the segments are not made to join up.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.sparse.smoothing import NEGLIGIBLE_ERROR, Smoothed
from igsslab.methods.dynamics.sparse.structure import Structure
from igsslab.models.stockflow.kernel import Timeline, evaluate, integrate
from igsslab.models.stockflow.program import Program

NUDGE = 1e-7  # the relative step of a finite difference: near the root of a float's precision
DIVERGED = 1e3  # times a stock's largest value; a rule of thumb
# Where a series spans decades, its small values have huge weights. Only up to this ratio of weights
# do they raise the error that counts as none. A rule of thumb.
WIDEST_WEIGHTS = 300


class Scheme(NamedTuple):
    """How to integrate: by Euler's method or else by RK4, in steps of at most `step`."""

    euler: bool
    step: float


@dataclass(frozen=True, eq=False)
class MultipleShooting:
    """The rows of all runs, one after another, cut into segments and ready to compare with a path.

    A path is an array of simulated stocks, with shape (rows, stocks).

    Attributes:
        data: The runs as they were read.
        timeline: Each row's time and inputs, and where the segments start.
        run_of_row: The number of the run that each row belongs to.
        observed: Shape (rows, stocks), with 0 for a missing value.
        weights: Shape (rows, stocks): 1 / the noise SD, or 0 for a missing value.
        scale: Each stock's SD.
        scheme: How to integrate.
    """

    data: Data
    timeline: Timeline
    run_of_row: np.ndarray
    observed: np.ndarray
    weights: np.ndarray
    scale: np.ndarray
    scheme: Scheme

    @staticmethod
    def of_whole_runs(data: Data, smoothed: Smoothed, scheme: Scheme) -> MultipleShooting:
        """Set up with each run as one segment."""
        rows = np.vstack([run.to_numpy() for run in data.runs])
        observed, inputs = np.hsplit(rows, [len(data.stocks)])
        run_of_row = np.repeat(np.arange(len(data.runs)), [len(run) for run in data.runs])
        starts_a_run = np.diff(run_of_row, prepend=-1) != 0
        timeline = Timeline(
            times=np.concatenate([run.index for run in data.runs]).astype(float),
            starts=np.where(starts_a_run, run_of_row, -1),
            inputs=np.ascontiguousarray(inputs),
            held=np.array([name in data.held for name in data.inputs], dtype=bool),
        )
        weights = np.where(np.isnan(observed), 0, 1 / np.vstack(smoothed.noise))
        return MultipleShooting(
            data, timeline, run_of_row, np.nan_to_num(observed), weights, data.scale, scheme
        )

    def cut(self, rows: float) -> MultipleShooting:
        """A copy with segments of about this many rows."""
        is_first = np.zeros(len(self.run_of_row), dtype=bool)
        for run in range(len(self.data.runs)):
            run_rows = np.flatnonzero(self.run_of_row == run)
            for segment in np.array_split(run_rows, max(round(len(run_rows) / rows), 1)):
                is_first[segment[0]] = True
        starts = np.where(is_first, np.cumsum(is_first) - 1, -1)
        return replace(self, timeline=self.timeline._replace(starts=starts))

    def with_observed(self, observed: np.ndarray) -> MultipleShooting:
        """A copy with other values in place of the data. It keeps what is cached about them."""
        resampled = copy.copy(self)
        object.__setattr__(resampled, "observed", observed)
        return resampled

    @cached_property
    def first_rows(self) -> np.ndarray:
        """The row at which each segment starts."""
        return np.flatnonzero(self.timeline.starts >= 0)

    @cached_property
    def segment_of_row(self) -> np.ndarray:
        """The number of the segment that each row belongs to."""
        return np.maximum.accumulate(self.timeline.starts)

    @cached_property
    def counts(self) -> np.ndarray:
        """Each stock's number of observations, less one for each segment's fitted start.

        The runs in which a stock is absent or unobserved do not count.
        """
        is_observed = (self.weights > 0) & self.free_starts[self.segment_of_row]
        starts = self.free_starts & self.data.seen[self.run_of_row[self.first_rows]]
        return np.maximum(is_observed.sum(axis=0) - starts.sum(axis=0), 1)

    @cached_property
    def free_starts(self) -> np.ndarray:
        """Shape (segments, stocks): whether a start is fitted. That of an absent stock stays 0."""
        return ~self.data.absent[self.run_of_row[self.first_rows]]

    @cached_property
    def flow_columns(self) -> list[int]:
        """The columns of a path that hold an observed flow, and not a stock."""
        return [self.data.stocks.index(name) for name in self.data.flows]

    @cached_property
    def variance_floor(self) -> np.ndarray:
        """Each stock's weighted mean square error when the fit is as good as exact.

        For a hidden stock it is 1, which adds nothing to the deviance.
        """
        least = np.where(self.weights > 0, self.weights, np.inf).min(axis=0)
        squares = (np.minimum(self.weights, WIDEST_WEIGHTS * least) ** 2).sum(axis=0)
        floor = (NEGLIGIBLE_ERROR * self.scale) ** 2 * squares / self.counts
        return np.where(self.weights.any(axis=0), floor, 1)

    @cached_property
    def limits(self) -> np.ndarray:
        """The size of each stock at which a simulation is given up."""
        limits = DIVERGED * np.maximum(np.abs(self.observed).max(axis=0), self.scale)
        limits[self.flow_columns] = np.inf  # a running total may grow to any size
        return limits

    def program(self, structure: Structure) -> Program:
        """The structure's instructions, for these data's inputs."""
        return structure.program(len(self.data.inputs))

    def simulate_sets(
        self,
        program: Program,
        constants: np.ndarray,
        initial: np.ndarray,
        timeline: Timeline | None = None,
    ) -> np.ndarray | None:
        """Simulate several sets of constants and starts at once.

        Args:
            program: A structure's instructions.
            constants: Shape (constants, sets).
            initial: Shape (segments, stocks, sets).
            timeline: Other times and segments than those of the data.

        Returns:
            The paths, with shape (rows, stocks, sets), or None if any diverges.
        """
        paths = self.integrate_sets(program, constants, initial, timeline or self.timeline)
        return paths if np.isfinite(paths).all() else None

    def integrate_sets(
        self, program: Program, constants: np.ndarray, initial: np.ndarray, timeline: Timeline
    ) -> np.ndarray:
        """Like `simulate_sets`, but a set that diverges is not finite. If the first does, all."""
        paths = np.empty((len(timeline.times), *initial.shape[1:]))
        constants = np.ascontiguousarray(constants)
        initial = np.ascontiguousarray(initial)
        euler, step = self.scheme
        filled = integrate(program, timeline, constants, initial, step, euler, self.limits, paths)
        paths[filled:] = np.nan
        if self.flow_columns:
            rows, stocks, sets = paths.shape
            first_constant = stocks + len(timeline.held)
            variables = np.empty((first_constant + len(constants), rows, sets))
            variables[:stocks] = paths.swapaxes(0, 1)
            variables[stocks:first_constant] = timeline.inputs.T[..., None]
            variables[first_constant:] = constants[:, None]
            rates = evaluate(program, variables.reshape(len(variables), -1))
            for column in self.flow_columns:
                paths[:, column] = rates[column].reshape(rows, sets)
        return paths

    def simulate(
        self, structure: Structure, initial: np.ndarray, timeline: Timeline | None = None
    ) -> np.ndarray | None:
        """The structure's path from `initial` (segments, stocks), or None if it diverges."""
        paths = self.simulate_sets(
            self.program(structure), structure.constants[:, None], initial[..., None], timeline
        )
        return None if paths is None else paths[..., 0]

    def variances(self, path: np.ndarray) -> np.ndarray:
        """Each stock's weighted mean square error."""
        squares = ((self.observed - path) * self.weights) ** 2
        return squares.sum(axis=0) / self.counts + self.variance_floor

    def deviance(self, path: np.ndarray) -> float:
        """Twice the negative log-likelihood, with each stock's noise at its best-fitting size."""
        return float(self.counts @ np.log(self.variances(path)))


def jacobians(structure: Structure, path: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """How each rate of change depends on each stock and input, by finite differences.

    Args:
        structure: The model.
        path: The stocks, with shape (points, stocks).
        inputs: The inputs, with shape (points, inputs).

    Returns:
        The slopes, with shape (points, stocks, variables). One that is not finite is given as 0.
    """
    program = structure.program(inputs.shape[1])
    points = np.vstack([path.T, inputs.T, np.tile(structure.constants[:, None], len(path))])
    rates = evaluate(program, points)
    slopes = []
    for variable in range(path.shape[1] + inputs.shape[1]):
        nudge = NUDGE * (np.abs(points[variable]).max() or 1)
        nudged = points.copy()
        nudged[variable] += nudge
        slopes.append((evaluate(program, nudged) - rates) / nudge)
    return np.nan_to_num(np.transpose(slopes), posinf=0, neginf=0)
