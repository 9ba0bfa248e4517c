"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983).

The search takes one random step at a time. It always accepts a better point, and accepts a worse
one with a chance that shrinks as the temperature falls. So it can leave a local minimum early on,
and settles in one later.
"""

from __future__ import annotations

import math

import numpy as np

from igsslab.optimizers.box import BoxSearch
from igsslab.optimizers.stepwise import Steps

# These are rules of thumb.
CALLS_FOR_EACH_START = 20  # so a twentieth of the budget goes on finding where to start
FIRST_STEP = 0.3  # the SD of a step, as a share of the axis
FINAL_TEMPERATURE = 1e-4  # as a share of the first
TARGET_ACCEPTANCE = 0.35  # the share of steps that should be accepted
ADAPTATION = 0.4  # how quickly a step's length moves towards that target


def accepts(current: float, proposed: float, temperature: float, chance: float) -> bool:
    """Whether Metropolis's rule accepts the `proposed` score. `chance` is uniform on [0, 1)."""
    if proposed <= current:
        return True
    return temperature > 0 and chance < math.exp((current - proposed) / temperature)


class Annealing(BoxSearch):
    """Moves along one axis at a time, and cools by the same factor at every step.

    The first temperature comes from the spread of a random sample's scores. Each axis has its own
    step length, which grows when a step is accepted and shrinks when it is not.
    """

    def _steps(self) -> Steps[np.ndarray]:
        generator, size = self._generator, self._cube.size
        sample = generator.random((max(self._left // CALLS_FOR_EACH_START, 2), size))
        scores = yield from self._try(sample)
        point, score = sample[scores.argmin()], scores.min()
        finite = scores[np.isfinite(scores)]
        first_temperature = float(np.median(finite) - score) / size if len(finite) else 0.0

        moves = self._left
        lengths = np.full(size, FIRST_STEP)
        for move in range(moves):
            axis = move % size
            length = max(lengths[axis], self._cube.cells[axis])
            shifted = point[axis] + length * generator.normal()
            proposal = point.copy()
            proposal[axis] = abs((shifted + 1) % 2 - 1)  # reflected at the bounds
            (proposed,) = yield from self._try(proposal[None])

            temperature = first_temperature * FINAL_TEMPERATURE ** (move / moves)
            accepted = accepts(score, proposed, temperature, generator.random())
            if accepted:
                point, score = proposal, proposed
            growth = math.exp(ADAPTATION * (accepted - TARGET_ACCEPTANCE))
            lengths[axis] = min(lengths[axis] * growth, 1)
