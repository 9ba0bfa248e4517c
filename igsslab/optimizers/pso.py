"""The standard particle swarm (Bratton and Kennedy, 2007), as in doi:10.18564/jasss.4796.

Each particle flies through the cube, pulled towards the best point that it has seen and the best
that its neighbours have seen. Small neighbourhoods spread news slowly, which keeps the swarm from
settling on the first minimum that it finds.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from igsslab.errors import InputError, one_of, positive, whole_number
from igsslab.optimizers.box import BoxSearch, Cube
from igsslab.optimizers.pyswarms_adapter import Particles
from igsslab.optimizers.stepwise import Steps

TOPOLOGIES = ("full", "ring", "von_neumann")
# A swarm with no limit on its generations gives up after this many in a row with nobody in bounds.
LONGEST_ABSENCE = 1000


@dataclass(frozen=True, kw_only=True)
class Swarm:
    """Settings of the particle swarm. The defaults are the standard ones.

    Attributes:
        topology: Whom a particle hears: everyone ("full"), the two with adjacent numbers ("ring"),
            or the four beside it on a torus ("von_neumann").
        particles: The size of the swarm.
        generations: How often each particle moves. By default until the budget is spent.
        cognitive: The pull towards a particle's own best point.
        social: The pull towards its neighbours' best point.
        sobol: Start from a Sobol sequence instead of uniform draws.
    """

    topology: str = "ring"
    particles: int = 20
    generations: int | None = None
    cognitive: float = 2.05
    social: float = 2.05
    sobol: bool = False

    def __post_init__(self) -> None:
        one_of("topology", self.topology, TOPOLOGIES)
        whole_number("particles", self.particles, least=2, most=5_000)
        if self.generations is not None:
            whole_number("generations", self.generations)
        if positive("cognitive", self.cognitive) + positive("social", self.social) <= 4:
            raise InputError("cognitive + social must be above 4, or there is no constriction.")

    @property
    def constriction(self) -> float:
        """The factor k of the paper's equation 4."""
        phi = self.cognitive + self.social
        return 2 / abs(2 - phi - math.sqrt(phi**2 - 4 * phi))

    @property
    def grid(self) -> tuple[int, int]:
        """The rows and columns of the torus, as near to square as the particles allow."""
        rows = max(r for r in range(1, math.isqrt(self.particles) + 1) if self.particles % r == 0)
        return rows, self.particles // rows

    def neighbours(self) -> np.ndarray:
        """Who hears whom.

        Returns:
            Particles' numbers, with a row for each particle: itself, then those that it hears.
        """
        own = np.arange(self.particles)
        if self.topology == "von_neumann":
            torus = own.reshape(self.grid)
            beside = [np.roll(torus, way, axis).ravel() for axis in (0, 1) for way in (1, -1)]
            return np.column_stack([own, *beside])
        offsets = (0, 1, -1) if self.topology == "ring" else own
        return (own[:, None] + offsets) % self.particles


class ParticleSwarm(BoxSearch):
    """Particles may fly out of the cube. They are not evaluated there, and cost no budget."""

    def __init__(self, cube: Cube, budget: int, seed: int, settings: Swarm | None = None) -> None:
        super().__init__(cube, budget, seed)
        self._settings = settings or Swarm()

    def _steps(self) -> Steps[np.ndarray]:
        settings, generator = self._settings, self._generator
        k = settings.constriction
        shape = settings.particles, self._cube.size
        start = self._cube.sobol(shape[0], generator) if settings.sobol else generator.random(shape)
        weights = {"w": k, "c1": k * settings.cognitive, "c2": k * settings.social}  # equation 2
        particles = Particles(start, generator.uniform(-1, 1, shape), weights, generator)
        neighbours = settings.neighbours()
        absence = 0  # generations in a row with no particle inside the cube
        for _ in itertools.islice(itertools.count(), settings.generations):
            inside = ((particles.position >= 0) & (particles.position <= 1)).all(axis=1)
            costs = np.full(settings.particles, np.inf)
            costs[inside] = yield from self._try(particles.position[inside])
            absence = 0 if inside.any() else absence + 1
            if not self._left or absence == LONGEST_ABSENCE:
                return
            particles.fly(costs, neighbours)
