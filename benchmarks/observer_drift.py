"""Why the paper's observers shift the clot and widen its spread: rules are frozen one at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

import igsslab
from igsslab.models import Coagulation, Orders
from igsslab.models.delegation import OWN

RULES = list(Coagulation.rules)
WAIT, STEPS = 350, 1000
SEGMENTS = 10
SHIFT_SEEDS, SPREAD_SEEDS = 20, 100


def advance(blood: Coagulation, stop: int, chances: pd.Series, watched: bool) -> pd.Series:
    """Run up to `stop` with these chances. Return those that the agents showed, if watched."""
    no_partners = np.zeros(len(RULES), np.int64)
    orders = Orders(np.array(chances), no_partners, np.full(len(RULES), watched), 0.0, np.uint64(0))
    log = blood.advance(blood.step, stop, orders)
    executions = pd.Series(np.bincount(log.executed[:, 2], minlength=len(RULES)), RULES)
    return executions / (executions + log.not_executed.sum(axis=0))


def true_chances(*stops: int) -> list[pd.Series]:
    """The chances in a large vessel with no observers, from each stop to the next."""
    blood = Coagulation(200, seed=0)
    return [advance(blood, stop, pd.Series(OWN, RULES), watched=True) for stop in stops]


def clots(frozen: Sequence[str], seeds: int, known: pd.Series | None = None) -> np.ndarray:
    """The last clots when these rules keep the chance of the wait: each run's own, or `known`."""
    sizes = []
    for seed in range(seeds):
        blood, chances = Coagulation(SEGMENTS, seed=seed), pd.Series(OWN, RULES)
        learned = advance(blood, WAIT, chances, watched=True)
        chances[list(frozen)] = (learned if known is None else known)[list(frozen)]
        advance(blood, STEPS, chances, watched=False)
        sizes.append(blood.history["clot"].iloc[-1])
    return np.array(sizes)


def compare_revoking(segments: int = 100, seeds: int = 8) -> None:
    """Print the shift in a large vessel, with and without revocation, and what validations saw."""
    full = [Coagulation(segments, seed=seed).run(STEPS).history["clot"] for seed in range(seeds)]
    for confidence in (0, igsslab.Observers().confidence):
        settings, shifts, revoked, seen = igsslab.Observers(confidence=confidence), [], [], []
        for seed in range(seeds):
            blood = Coagulation(segments, seed=seed)
            observation = igsslab.observe_rules(blood, STEPS, settings, seed=seed)
            shifts.append(blood.history["clot"].iloc[-1] / full[seed].iloc[-1] - 1)
            revoked += list(observation.patterns.dropna(subset="revoked")["rule"])
            late = "rule == 'adhere' and step >= 900"
            executions = len(observation.executed.query(late))
            misses = observation.not_executed.query(late)["count"].sum()
            seen.append(executions / (executions + misses))
        print(f"{segments} segments, revoking below {confidence}: shift {np.mean(shifts):+.1%};")
        print(f"  revoked {dict(Counter(revoked))}; adhere seen at the end {np.mean(seen):.2g}")


if __name__ == "__main__":
    early, _, late = true_chances(WAIT, 900, STEPS)
    full = clots([], SPREAD_SEEDS)
    for rule in ("adhere", "self-activation", "make fibrin", "activate", "enmesh"):
        shifts = (clots([rule], SHIFT_SEEDS, early) - full[:SHIFT_SEEDS]) / full.mean()
        error = shifts.std(ddof=1) / np.sqrt(SHIFT_SEEDS)
        print(
            f"{rule}: chance {early[rule]:.2g} in the wait, {late[rule]:.2g} at the end;", end=" "
        )
        print(f"frozen alone, it shifts the clot by {shifts.mean():+.1%} ± {error:.1%}")

    for name, frozen, known in (
        ("all rules, at each run's own chances", RULES, None),
        ("all but supply and enmesh", [r for r in RULES if r not in ("supply", "enmesh")], None),
        ("all rules, at the large vessel's chances", RULES, early),
    ):
        sizes = clots(frozen, SPREAD_SEEDS, known)
        print(f"{name}: shift {sizes.mean() / full.mean() - 1:+.1%},", end=" ")
        print(f"spread {sizes.std() / full.std():.2f} times")

    compare_revoking()
