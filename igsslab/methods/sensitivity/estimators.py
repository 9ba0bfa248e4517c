"""SALib's designs and estimators, with a place in each for the model's own noise.

Both designs come in blocks of points that are compared with each other, so a block with a failed
call is left out whole. Every call has a seed of its own, and each block runs one point twice. Half
the mean squared difference between those two runs is the variance of the noise.

Sobol's indices use the design and estimators of Saltelli et al. (2010), "Variance based sensitivity
analysis of model output". Morris's are from Morris (1991), "Factorial sampling plans for
preliminary computational experiments", with the mean absolute effect of Campolongo et al. (2007).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

FEWEST_BLOCKS = 4  # a rule of thumb; a bootstrap of fewer says nothing
LEVEL = 0.95  # of the intervals
RESAMPLES = 100  # of the bootstrap, which is SALib's default
ROUNDING = 1e-12  # an output whose range is a smaller share of its size counts as constant


class Effects(NamedTuple):
    """The indices (a row for each parameter), the noise's share, and the variance of one output."""

    table: pd.DataFrame
    noise: float
    variance: float


class Estimator(ABC):
    """A design of at most `budget` points, and the indices that follow from the outputs there.

    Attributes:
        points: The design in the unit cube, as (calls, parameters).
    """

    columns: tuple[str, ...]

    def __init__(self, names: list[str], budget: int, seed: int) -> None:
        self._names = pd.Index(names, name="parameter")
        self._seed = seed
        self._blocks = self._design(budget // self.block_size(len(names)))
        self.points = self._blocks.reshape(-1, len(names)).clip(0, 1)

    @staticmethod
    @abstractmethod
    def block_size(parameters: int) -> int:
        """Return the number of calls in a block."""

    def estimate(self, outputs: np.ndarray) -> Effects | None:
        """Return the effects on the `outputs` (calls,), or None if too many of them are NaN."""
        blocks = outputs.reshape(self._blocks.shape[:2])
        whole = np.isfinite(blocks).all(axis=1)
        if whole.sum() < FEWEST_BLOCKS:
            return None
        blocks = blocks[whole]
        if np.ptp(blocks) <= ROUNDING * abs(blocks).max():
            return Effects(pd.DataFrame(0.0, self._names, self.columns), 0.0, 0.0)
        columns, noise = self._indices(self._blocks[whole], blocks)
        table = pd.DataFrame(np.column_stack(columns), self._names, self.columns)
        return Effects(table, min(float(noise), 1.0), float(blocks.var()))

    @abstractmethod
    def _design(self, blocks: int) -> np.ndarray:
        """The points, as (blocks, calls in a block, parameters)."""

    @abstractmethod
    def _indices(self, points: np.ndarray, outputs: np.ndarray) -> tuple[list[np.ndarray], float]:
        """The table's columns and the noise's share, from outputs (blocks, calls in a block)."""


class Sobol(Estimator):
    """Shares of variance. The design has one more parameter, which the model never sees.

    Changing only that one repeats a point with another seed, so its total index is the noise's
    share. The same share is part of every other total index, and is taken off them.
    """

    columns = ("first", "first_low", "first_high", "total", "total_low", "total_high")

    @staticmethod
    def block_size(parameters: int) -> int:
        """Return the calls in a block: two points, a mix for each parameter, and a repeat."""
        return parameters + 3

    def _design(self, blocks: int) -> np.ndarray:
        from SALib.sample import sobol  # slow to load, and workers import this file

        count = len(self._names)
        power_of_two = 2 ** math.ceil(math.log2(blocks))  # SciPy warns of any other number
        points = sobol.sample(
            _unit_cube(count + 1), power_of_two, calc_second_order=False, seed=self._seed
        )
        return points.reshape(power_of_two, -1, count + 1)[:blocks, :, :count]

    def _indices(self, points: np.ndarray, outputs: np.ndarray) -> tuple[list[np.ndarray], float]:
        from SALib.analyze import sobol

        found = sobol.analyze(
            _unit_cube(len(self._names) + 1),
            outputs.ravel(),
            calc_second_order=False,
            num_resamples=RESAMPLES,
            conf_level=LEVEL,
            keep_resamples=True,
            seed=self._seed,
        )
        noise = found["ST"][-1]
        first = _with_interval(found["S1"][:-1], found["S1_conf"][:-1])
        resampled_totals = found["ST_conf_all"][:, :-1] - found["ST_conf_all"][:, -1:]
        margin = NormalDist().inv_cdf((1 + LEVEL) / 2) * resampled_totals.std(axis=0, ddof=1)
        return [*first, *_with_interval(found["ST"][:-1] - noise, margin)], noise


class Morris(Estimator):
    """Elementary effects: the change in the output for a step in one parameter, per whole range."""

    columns = ("mu_star", "mu_star_low", "mu_star_high", "mu", "sigma")

    @staticmethod
    def block_size(parameters: int) -> int:
        """Return the calls in a block: a start, a step for each parameter, and the start again."""
        return parameters + 2

    def _design(self, blocks: int) -> np.ndarray:
        from SALib.sample import morris

        count = len(self._names)
        paths = morris.sample(_unit_cube(count), blocks, seed=self._seed).reshape(blocks, -1, count)
        return np.concatenate([paths, paths[:, :1]], axis=1)

    def _indices(self, points: np.ndarray, outputs: np.ndarray) -> tuple[list[np.ndarray], float]:
        from SALib.analyze import morris

        count = len(self._names)
        found = morris.analyze(
            _unit_cube(count),
            points[:, :-1].reshape(-1, count),
            outputs[:, :-1].ravel(),
            num_resamples=RESAMPLES,
            conf_level=LEVEL,
            seed=self._seed,
        )
        noise = np.mean((outputs[:, 0] - outputs[:, -1]) ** 2) / 2 / outputs.var()
        mu_star = _with_interval(found["mu_star"], found["mu_star_conf"])
        return [*mu_star, found["mu"], found["sigma"]], noise


METHODS: dict[str, type[Sobol | Morris]] = {"sobol": Sobol, "morris": Morris}


def _unit_cube(dimensions: int) -> dict[str, Any]:
    """SALib's description of parameters that each range from 0 to 1."""
    names = [f"x{axis}" for axis in range(dimensions)]
    return {"num_vars": dimensions, "names": names, "bounds": [[0.0, 1.0]] * dimensions}


def _with_interval(estimate: np.ndarray, margin: np.ndarray) -> list[np.ndarray]:
    return [estimate, estimate - margin, estimate + margin]
