"""Monte Carlo search: draw points uniformly, and keep the best.

It learns nothing as it goes, which makes it the baseline that other searches should beat.
"""

from __future__ import annotations

import numpy as np

from igsslab.optimizers.box import BoxSearch
from igsslab.optimizers.stepwise import Steps

BATCH = 1000  # points asked for at once; any number gives the same result


class MonteCarlo(BoxSearch):
    """Spends the whole budget on uniform points."""

    def _steps(self) -> Steps[np.ndarray]:
        while self._left:
            yield from self._try(self._generator.random((min(self._left, BATCH), self._cube.size)))
