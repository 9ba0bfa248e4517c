"""pyswarms' backend, kept away from the user's logging, folder and random state."""

from __future__ import annotations

import os
import threading
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from igsslab.optimizers.rebind import rebound

_IMPORTING = threading.Lock()


@cache
def _backend() -> Any:
    """Importing pyswarms writes report.log and replaces the log handlers, unless LOG_CFG is set."""
    with _IMPORTING:
        before = os.environ.get("LOG_CFG")
        os.environ["LOG_CFG"] = str(Path(__file__).with_name("pyswarms_quiet.yaml"))
        try:
            from pyswarms import backend
        finally:
            if before is None:
                del os.environ["LOG_CFG"]
            else:
                os.environ["LOG_CFG"] = before
    return backend


def _unclamped(velocity: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
    """pyswarms demands a handler for velocities, but the standard swarm does not limit them."""
    return velocity


class Particles:
    """Positions, velocities and personal bests, with neighbourhoods of our own.

    pyswarms' topologies pick neighbours by position, and its handlers cannot leave a particle
    outside the bounds, so neither is used.
    """

    def __init__(
        self,
        position: np.ndarray,
        velocity: np.ndarray,
        weights: dict[str, float],
        generator: np.random.Generator,
    ) -> None:
        backend = _backend()
        # pyswarms calls np.random directly, so its functions get a stand-in for NumPy.
        numpy = SimpleNamespace(random=generator, repeat=np.repeat, where=np.where, newaxis=None)
        self._operators = rebound(backend.operators, np=numpy)
        self._swarm = backend.Swarm(position, velocity, options=weights)
        self._swarm.pbest_cost = np.full(len(position), np.inf)

    @property
    def position(self) -> np.ndarray:
        """Where each particle is, as (particles, axes)."""
        return self._swarm.position

    def fly(self, costs: np.ndarray, neighbours: np.ndarray) -> None:
        """Take the present costs, and move. Each row of `neighbours` starts with its own number."""
        swarm, operators = self._swarm, self._operators
        swarm.current_cost = costs
        swarm.pbest_pos, swarm.pbest_cost = operators.compute_pbest(swarm)
        leaders = neighbours[np.arange(len(costs)), swarm.pbest_cost[neighbours].argmin(axis=1)]
        swarm.best_pos = swarm.pbest_pos[leaders]
        swarm.velocity = operators.compute_velocity(swarm, None, _unclamped)
        swarm.position = operators.compute_position(swarm, None, None)
