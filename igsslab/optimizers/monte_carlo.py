"""Monte Carlo search: uniform points, and the best one wins."""

from __future__ import annotations

import numpy as np

from igsslab.optimizers.box import BoxSearch
from igsslab.optimizers.stepwise import Steps

BATCH = 1000


class MonteCarlo(BoxSearch):
    def _steps(self) -> Steps[np.ndarray]:
        while self._left:
            yield from self._try(self._generator.random((min(self._left, BATCH), self._cube.size)))
