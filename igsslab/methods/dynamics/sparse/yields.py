"""Flows that leave one stock and reach another with a yield, as prey become predators.

The search prefers one shared flow to two, since that saves a constant. But two stocks may be
counted in different units, and then a yield near 1 is chance. So a flow stays shared only if it
conserves a total, or the data show that its yield is close to 1.
"""

from __future__ import annotations

from itertools import permutations

import numpy as np
from scipy.linalg import null_space

from igsslab.methods.dynamics.sparse.least_squares import Solution, solve
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.methods.dynamics.sparse.structure import Structure

CLOSE_TO_ONE = 0.1  # the most that two standard errors of a yield may be; a rule of thumb


def with_open_yields(shooting: MultipleShooting, solution: Solution, inflation: float) -> Solution:
    """The solution, with each shared flow whose yield the data leave open split in two."""
    structure = solution.structure
    if shooting.data.hidden or shooting.data.flows or not structure.flows:
        return solution
    totals = null_space(np.array([flow.direction for flow in structure.flows], dtype=float))
    is_conserved = ~np.isclose(totals, 0).all(axis=1)
    for index in reversed(range(len(structure.flows))):  # so that a split moves none still to come
        flows = solution.structure.flows
        flow = flows[index]
        is_transfer = sorted(flow.direction[stock] for stock in flow.stocks) == [-1, 1]
        if not is_transfer or is_conserved[flow.stocks].all():
            continue
        halves = [
            flow._replace(direction=tuple((row * flow.direction).tolist()))
            for row in np.eye(structure.stock_count, dtype=int)[flow.stocks]
        ]
        split = Structure(structure.stock_count, (*flows[:index], *halves, *flows[index + 1 :]))
        with np.errstate(all="ignore"):
            refit = solve(shooting, split, solution.path)
        if refit is None:
            continue
        pair = slice(index, index + 2)
        slopes = np.array([1, -1]) / refit.structure.constants[pair]  # of the yield's logarithm
        variance = inflation * slopes @ refit.covariance[pair, pair] @ slopes
        if 2 * np.sqrt(abs(variance)) > CLOSE_TO_ONE:
            solution = refit
    return solution


def yield_notes(structure: Structure, names: list[str]) -> list[str]:
    """A sentence for each term that drains one stock and fills another by a different constant."""
    notes = []
    for loss, gain in permutations([flow for flow in structure.flows if len(flow.stocks) == 1], 2):
        (source,), (target,) = loss.stocks, gain.stocks
        drains = loss.sign * loss.direction[source] < 0 and loss.term.shape.vanishes_with(source)
        if loss.term == gain.term and drains and gain.sign * gain.direction[target] > 0:
            notes.append(
                f"What leaves {names[source]} reaches {names[target]} with a yield of "
                f"{abs(gain.coefficient / loss.coefficient):.3g}."
            )
    return notes
