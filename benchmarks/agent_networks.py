"""Networks of agents that settle, switch and oscillate. Each function gives one and its steps.

The constants of the stand-ins were chosen on TUNING. Nothing was chosen on HELD_OUT.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from igsslab.models import AgentNetwork, mapk

Random = np.random.Generator
Case = tuple[AgentNetwork, int]


def network(initial: Any, reads: Any, rate: Any, step: float) -> AgentNetwork:
    """From lists, in which agents are known by their numbers."""
    return AgentNetwork(
        initial={f"a{agent}": value for agent, value in enumerate(initial)},
        reads={f"a{agent}": [f"a{other}" for other in read] for agent, read in enumerate(reads)},
        rate=rate,
        step=step,
    )


def ring(size: int) -> list[list[int]]:
    return [[(agent - 1) % size, (agent + 1) % size] for agent in range(size)]


def small_world(size: int, random: Random) -> list[list[int]]:
    graph = nx.connected_watts_strogatz_graph(size, 4, 0.3, seed=int(random.integers(1000)))
    return [list(graph[agent]) for agent in range(size)]


def cascade_settles(random: Random) -> Case:
    agents = mapk.agents("kholodenko_no_feedback", {"V1": random.uniform(2, 3)})
    return replace(agents, cost=None), 3000


def cascade_oscillates(random: Random) -> Case:
    return replace(mapk.agents("kholodenko", {"V1": random.uniform(2, 3)}), cost=None), 8000


def van_der_pol(random: Random) -> Case:
    """Five unlike oscillators on a ring. Position and velocity are agents of their own."""
    stiffness = random.uniform(0.8, 1.2, 5)

    def rate(agent: int, v: np.ndarray) -> Any:
        unit = agent // 2
        if agent % 2 == 0:
            return v[agent + 1]
        x, pull = v[agent - 1], v[(agent + 1) % 10] + v[(agent - 3) % 10] - 2 * v[agent - 1]
        return (1 - x * x) * v[agent] - stiffness[unit] * x + 0.3 * pull

    reads = [[a + 1] if a % 2 == 0 else [a - 1, (a + 1) % 10, (a - 3) % 10] for a in range(10)]
    return network(random.uniform(-2, 2, 10), reads, rate, 0.02), 5000


def long_steps(random: Random) -> Case:
    """The same ring, with so few steps to a cycle that there is little to save."""
    agents, _ = van_der_pol(random)
    return replace(agents, step=0.06), 2000


def toggles(random: Random) -> Case:
    """A rising signal flips a chain of genetic toggle switches, one after the other."""
    strength = random.uniform(3.5, 4.5, 9)

    def rate(agent: int, v: np.ndarray) -> Any:
        if agent == 0:
            return 0.03
        rival = v[agent + 1] if agent % 2 else v[agent - 1]
        push = 0.5 * v[max(agent - 2, 0)] if agent % 2 else 0
        return strength[agent] / (1 + rival**3) + push - v[agent]

    reads = [[]] + [[a + 1, max(a - 2, 0)] if a % 2 else [a - 1] for a in range(1, 9)]
    return network([0.0] + [0.1, 4.0] * 4, reads, rate, 0.03), 4000


def epidemic(random: Random) -> Case:
    """An outbreak spreads round a ring of towns, which hold their susceptible and infected."""
    near, contacts = ring(12), random.uniform(0.3, 0.5, 12)

    def rate(town: int, v: np.ndarray) -> Any:
        new = contacts[town] * v[town, 0] * (v[town, 1] + 0.01 * v[near[town], 1].sum())
        return [-new, new - 0.15 * v[town, 1]]

    return network([[0.999, 0.001]] + [[1.0, 0.0]] * 11, near, rate, 0.05), 4000


def kuramoto(random: Random) -> Case:
    """Phases, which grow without end, so that no input ever recurs."""
    near, speeds = small_world(16, random), random.normal(1, 0.2, 16)

    def rate(agent: int, v: np.ndarray) -> Any:
        return speeds[agent] + 0.15 * sum(math.sin(v[other] - v[agent]) for other in near[agent])

    return network(random.uniform(0, 6, 16), near, rate, 0.02), 4000


def predators(random: Random) -> Case:
    """Neutral cycles, which never forget an error."""

    def rate(agent: int, v: np.ndarray) -> Any:
        return v[0] * (1 - v[1]) if agent == 0 else v[1] * (v[0] - 1)

    return network([random.uniform(3, 5), 1.0], [[1], [0]], rate, 0.01), 6000


def thresholds(random: Random) -> Case:
    """Each agent's rate jumps when its neighbour passes a threshold."""
    levels = random.uniform(0.4, 0.8, 8)

    def rate(agent: int, v: np.ndarray) -> Any:
        return (agent == 0 or v[agent - 1] > levels[agent]) - v[agent]

    return network([0.0] * 8, [[max(a - 1, 0)] for a in range(8)], rate, 0.005), 3000


def pulse(random: Random) -> Case:
    """A clock sets off a brief stimulus, which passes through two tanks."""
    at = random.uniform(10, 20)

    def rate(agent: int, v: np.ndarray) -> Any:
        return (1, 3 * math.exp(-(((v[0] - at) / 0.5) ** 2)) - v[1], v[1] - 0.2 * v[2])[agent]

    return network([0.0] * 3, [[], [0], [1]], rate, 0.01), 4000


def lorenz(random: Random) -> Case:
    """Chaos, in which no stand-in can keep to the exact run."""

    def rate(agent: int, v: np.ndarray) -> Any:
        x, y, z = v
        return (10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z)[agent]

    return network(random.uniform(5, 10, 3), [[1], [0, 2], [0, 1]], rate, 0.005), 8000


def tissue(random: Random) -> Case:
    """The cost of these agents is their own."""
    return mapk.tissue(10, 10, seed=int(random.integers(1000))), 4000


def hopfield(random: Random) -> Case:
    """Neurons with symmetric weights, which settle in a memory."""
    near, weights = small_world(20, random), random.normal(0, 0.6, (20, 20))
    weights += weights.T

    def rate(agent: int, v: np.ndarray) -> Any:
        return weights[agent, near[agent]] @ np.tanh(v[near[agent]]) - v[agent]

    return network(random.normal(0, 1, 20), near, rate, 0.01), 3000


def competitors(random: Random) -> Case:
    """Ten species that all read each other, and settle."""
    harm = random.uniform(0, 0.6, (10, 10))
    np.fill_diagonal(harm, 1)

    def rate(agent: int, v: np.ndarray) -> Any:
        return v[agent] * (1 - harm[agent] @ v)

    return network(random.uniform(0.01, 0.1, 10), [range(10)] * 10, rate, 0.02), 4000


def front(random: Random) -> Case:
    """Bistable patches in a line, through which a switch travels."""
    tipping = random.uniform(0.2, 0.3, 15)
    near = [[max(a - 1, 0), min(a + 1, 14)] for a in range(15)]

    def rate(a: int, v: np.ndarray) -> Any:
        return v[a] * (1 - v[a]) * (v[a] - tipping[a]) + 0.3 * (v[near[a]].sum() - 2 * v[a])

    return network([0.9, 0.8] + [0.05] * 13, near, rate, 0.03), 4000


def opinions(random: Random) -> Case:
    """People move towards neighbours whose opinions are close enough, and split into camps."""
    near = small_world(20, random)

    def rate(agent: int, v: np.ndarray) -> Any:
        gaps = v[near[agent]] - v[agent]
        return (gaps * np.exp(-((gaps / 0.3) ** 2))).sum()

    return network(random.uniform(0, 1, 20), near, rate, 0.01), 3000


def repressilator(random: Random) -> Case:
    """Three genes that repress each other in a ring, each with its RNA and its protein."""
    strength = random.uniform(150, 250)

    def rate(a: int, v: np.ndarray) -> Any:
        if a < 3:
            return strength / (1 + v[3 + (a - 1) % 3] ** 2) + 0.2 - v[a]
        return 0.3 * (v[a - 3] - v[a])

    reads = [[5], [3], [4], [0], [1], [2]]
    return network(random.uniform(1, 30, 6), reads, rate, 0.05), 6000


def neurons(random: Random) -> Case:
    """Spiking FitzHugh-Nagumo neurons on a ring, which hold a voltage and a recovery."""
    near, drive = ring(8), random.uniform(0.5, 0.8, 8)

    def rate(cell: int, v: np.ndarray) -> Any:
        voltage, recovery = v[cell]
        pull = 0.1 * (v[near[cell], 0].sum() - 2 * voltage)
        return [
            voltage - voltage**3 / 3 - recovery + drive[cell] + pull,
            0.08 * (voltage + 0.7 - 0.8 * recovery),
        ]

    return network(random.uniform(-1, 1, (8, 2)), near, rate, 0.05), 6000


def brusselators(random: Random) -> Case:
    """Chemical oscillators on a ring, which exchange one of their two substances."""
    near, feed = ring(6), random.uniform(2.6, 3.0, 6)

    def rate(cell: int, v: np.ndarray) -> Any:
        x, y = v[cell]
        exchange = 0.2 * (v[near[cell], 0].sum() - 2 * x)
        return [1 + x * x * y - (feed[cell] + 1) * x + exchange, feed[cell] * x - x * x * y]

    return network(random.uniform(1, 3, (6, 2)), near, rate, 0.015), 5000


TUNING = (
    cascade_settles, toggles, epidemic, thresholds, pulse, cascade_oscillates, van_der_pol,
    long_steps, kuramoto, predators, lorenz, tissue,
)  # fmt: skip
HELD_OUT = (
    hopfield, competitors, opinions, front, repressilator, neurons, brusselators,
)  # fmt: skip
