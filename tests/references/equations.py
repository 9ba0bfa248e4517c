"""One candidate equation, scored in plain Python: a tree walked at every Euler step."""

import math

from igsslab.optimizers.cartesian_gp import FIRST_NODE, MOST_SYMBOLS, OUTPUT, SIGN


def value(genes, constants, symbols, address):
    if address < MOST_SYMBOLS:
        return symbols[address]
    if address < FIRST_NODE:
        return constants[address - MOST_SYMBOLS]
    at = 3 * (address - FIRST_NODE)
    a, b = (
        value(genes, constants, symbols, genes[at + 1]),
        value(genes, constants, symbols, genes[at + 2]),
    )
    if genes[at] == 3:
        return a / b if b else 1.0
    return a + b if genes[at] == 0 else a - b if genes[at] == 1 else a * b


def distance(spec, genes, constants, rows, step):
    """`rows` are dicts of observed values. The other stocks follow them; this one is simulated."""
    observed = [row[spec.stock] for row in rows]
    simulated = observed[:1]
    for row in rows[:-1]:
        state, rate = row | {spec.stock: simulated[-1]}, 0
        for (names, _), own, numbers in zip(spec.terms, genes, constants, strict=True):
            rate += own[SIGN] * value(own, numbers, [state[name] for name in names], own[OUTPUT])
        simulated.append(simulated[-1] + step * rate)
    smoother, rougher = sorted(
        math.dist(series[1:], series[:-1]) for series in (observed, simulated)
    )
    return math.dist(observed, simulated) * rougher / smoother if smoother else math.inf
