"""Two small models, written as a user would. The your_data notebooks run them by default."""

from __future__ import annotations

import numpy as np

from igsslab import Rule

SIDE, HOUSEHOLDS, ROUNDS, MOVERS, VIEWINGS = 12, 100, 6, 20, 4
ROWS, COLUMNS = np.divmod(np.arange(SIDE**2), SIDE)
ADJACENT = 1.0 * (np.maximum(abs(ROWS - ROWS[:, None]), abs(COLUMNS - COLUMNS[:, None])) == 1)
CENTRALITY = 1 - np.hypot(ROWS - ROWS.mean(), COLUMNS - COLUMNS.mean()) / (SIDE / np.sqrt(2))


def schelling(rule: Rule, seed: int) -> dict[str, float]:
    """Schelling's residential choice: movers view a few empty homes, and the rule picks one.

    The factors are `alike` (neighbours of one's own group), `quiet` (empty plots next door) and
    `central`, each from 0 to 1.
    """
    generator = np.random.default_rng(seed)
    homes = generator.permutation(SIDE**2)[:HOUSEHOLDS]
    groups = np.arange(HOUSEHOLDS) % 2

    def surroundings() -> np.ndarray:
        """For each plot, the share of the plots next door that each group holds."""
        return ADJACENT[:, homes] @ np.eye(2)[groups] / ADJACENT.sum(axis=1, keepdims=True)

    for _ in range(ROUNDS):
        shares = surroundings()
        empty = np.flatnonzero(np.bincount(homes, minlength=SIDE**2) == 0)
        movers = generator.permutation(HOUSEHOLDS)[:MOVERS]
        viewed = generator.choice(empty, (MOVERS, VIEWINGS))
        scores = {
            "alike": shares[viewed, groups[movers, None]],
            "quiet": np.maximum(1 - shares.sum(axis=1), 0)[viewed],
            "central": CENTRALITY[viewed],
        }
        wanted = viewed[np.arange(MOVERS), rule.choose(scores, generator)]
        taken, first = np.unique(wanted, return_index=True)  # the first to ask gets the home
        homes[movers[first]] = taken
    shares = surroundings()
    return {
        "segregation": shares[homes, groups].sum() / shares[homes].sum(),
        "crowding": shares[homes].sum(axis=1).mean(),
        "centrality": CENTRALITY[homes].mean(),
    }


def outbreak(parameters: dict[str, float], seed: int) -> np.ndarray:
    """Daily new cases of a stochastic SIR epidemic among 5,000 people, over 60 days."""
    generator, people = np.random.default_rng(seed), 5000
    susceptible, infected, cases = people - 30, 30, []
    for _ in range(60):
        force = parameters["contacts"] * parameters["chance"] * infected / people
        cases.append(generator.binomial(susceptible, 1 - np.exp(-force)))
        susceptible -= cases[-1]
        infected += cases[-1] - generator.binomial(infected, 1 / parameters["days_ill"])
    return np.array(cases)
