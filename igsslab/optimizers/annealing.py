"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983)."""

from __future__ import annotations

import math

import numpy as np

from igsslab.optimizers.box import BoxSearch
from igsslab.optimizers.stepwise import Steps

FINAL_TEMPERATURE = 1e-4  # as a share of the first
TARGET_ACCEPTANCE = 0.35


def accepts(current: float, proposed: float, temperature: float, chance: float) -> bool:
    """Metropolis's rule, given a uniform number."""
    if proposed <= current:
        return True
    return temperature > 0 and chance < math.exp((current - proposed) / temperature)


class Annealing(BoxSearch):
    """Cools geometrically from the spread of a first sample, moving along one axis at a time.

    Each axis's step length adapts to keep its moves accepted at a steady rate.
    """

    def _steps(self) -> Steps[np.ndarray]:
        generator, size = self._generator, self._cube.size
        sample = generator.random((max(self._left // 20, 2), size))
        scores = yield from self._try(sample)
        point, score = sample[scores.argmin()], scores.min()
        finite = scores[np.isfinite(scores)]
        heat = float(np.median(finite) - score) / size if len(finite) else 0.0
        moves, lengths = self._left, np.full(size, 0.3)
        for move in range(moves):
            axis, proposal = move % size, point.copy()
            length = max(lengths[axis], self._cube.cells[axis])
            shifted = point[axis] + length * generator.normal()
            proposal[axis] = abs((shifted + 1) % 2 - 1)  # reflected at the bounds
            (proposed,) = yield from self._try(proposal[None])
            temperature = heat * FINAL_TEMPERATURE ** (move / moves)
            if accepted := accepts(score, proposed, temperature, generator.random()):
                point, score = proposal, proposed
            lengths[axis] = min(lengths[axis] * math.exp(0.4 * (accepted - TARGET_ACCEPTANCE)), 1)
