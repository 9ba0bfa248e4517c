"""A sheet of cells that each run Kholodenko's cascade, and stimulate their neighbours.

The coupling is ours, and is not from a paper. It gives a network whose agents hold several numbers
and are expensive, as the cells of a multiscale model are.
"""

from __future__ import annotations

import itertools

import numpy as np

from igsslab.errors import number, positive, whole_number
from igsslab.models.mapk.cascades import CASCADES, INHIBITOR
from igsslab.models.mapk.simulation import simulate
from igsslab.models.network import AgentNetwork

TOTAL_MAPK = 300  # nM, in all three forms
VARIATION = 0.15  # the SD of the logarithm of a cell's own stimulus, V1
COST = 1e-4  # seconds for a call of `simulate` and its table, on the machine of the benchmarks


def tissue(
    rows: int = 10, columns: int = 10, *, coupling: float = 0.5, step: float = 1.0, seed: int = 0
) -> AgentNetwork:
    """A grid of unlike cells, each of which integrates its own oscillating cascade at every step.

    Args:
        rows: The cells down the grid.
        columns: The cells across it.
        coupling: By how much a cell's stimulus rises, as a share, when all the MAPK in its
            neighbours is active.
        step: The seconds between exchanges of signal. A cycle takes about 1,300 s.
        seed: For each cell's own stimulus.

    Returns:
        A network for `abstract_agents`. Each agent holds eight concentrations, in nM.

    Example:
        >>> tissue(2, 2).reads["cell 1, 1"]
        ['cell 1, 2', 'cell 2, 1']
    """
    rows, columns = whole_number("rows", rows), whole_number("columns", columns)
    coupling, step = number("coupling", coupling, least=0), positive("step", step)
    places = list(itertools.product(range(rows), range(columns)))
    names = [f"cell {row + 1}, {column + 1}" for row, column in places]
    neighbours = [
        [other for other, (y, x) in enumerate(places) if abs(y - row) + abs(x - column) == 1]
        for row, column in places
    ]
    cascade = CASCADES["kholodenko"]
    random = np.random.default_rng(whole_number("seed", seed, least=0))
    stimuli = cascade.constants["V1"] * random.lognormal(0, VARIATION, len(places))

    def rate(cell: int, values: np.ndarray) -> np.ndarray:
        active = values[neighbours[cell], INHIBITOR].sum() / max(len(neighbours[cell]), 1)
        start = dict(zip(cascade.species, values[cell].tolist(), strict=True))
        stimulus = stimuli[cell] * (1 + coupling * active / TOTAL_MAPK)
        after = simulate("kholodenko", [step], start | {"V1": stimulus}).to_numpy()[0]
        return (after - values[cell]) / step

    return AgentNetwork(
        initial={name: dict(cascade.species) for name in names},
        reads={
            name: [names[other] for other in near]
            for name, near in zip(names, neighbours, strict=True)
        },
        rate=rate,
        step=step,
        integrator="euler",
        cost=COST,
    )
