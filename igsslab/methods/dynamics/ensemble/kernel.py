"""Score one stock's equations: anneal their constants, with the other stocks as observed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel, substream, uniform
from igsslab.models.simd import VECTOR_SIZE, absolute, broadcast, load, store, total, where
from igsslab.optimizers.cartesian_gp import CONSTANTS, FIRST_NODE, MOST_SYMBOLS, NODES, OUTPUT, SIGN

REFINEMENT = 1000  # a move's length is log-uniform, down to this fraction of the longest


class Member(NamedTuple):
    """The runs strung together, on the grid of the Euler steps."""

    series: np.ndarray  # (nodes, variables): all the symbols' observed values
    lengths: np.ndarray  # (nodes,): the step that leads to each node, 0 at a run's start
    seen: np.ndarray  # (nodes,): whether the stock was observed there
    stock: int
    symbols: np.ndarray  # (terms, MOST_SYMBOLS): each term's variables
    complexity: float  # of the stock's observed series, by equation 5
    limit: float  # a run that passes this has diverged


class Tuning(NamedTuple):
    low: float
    high: float
    perturbation: float
    temperature: float
    cooling: float
    levels: int
    moves: int


@helper
def _register(member: Member, term: int, address: int) -> int:
    """Registers are the variables, then each term's constants and nodes."""
    if address < MOST_SYMBOLS:
        return member.symbols[term, address]
    return member.series.shape[1] + term * (CONSTANTS + NODES) + address - MOST_SYMBOLS


@helper
def _decode(member: Member, genes: np.ndarray, code: np.ndarray, active: np.ndarray) -> int:
    """Write each term's active nodes, then a line that adds it up. Return the lines' count."""
    lines = 0
    for term in range(len(genes)):
        active[:] = False
        active[genes[term, OUTPUT]] = True
        for node in range(NODES - 1, -1, -1):
            if active[FIRST_NODE + node]:
                active[genes[term, 3 * node + 1]] = active[genes[term, 3 * node + 2]] = True
        for node in range(NODES):
            if active[FIRST_NODE + node]:
                code[lines, 0], code[lines, 1] = (
                    genes[term, 3 * node],
                    _register(member, term, FIRST_NODE + node),
                )
                code[lines, 2] = _register(member, term, genes[term, 3 * node + 1])
                code[lines, 3] = _register(member, term, genes[term, 3 * node + 2])
                lines += 1
        code[lines, 0], code[lines, 1] = 4, genes[term, SIGN]
        code[lines, 2] = code[lines, 3] = _register(member, term, genes[term, OUTPUT])
        lines += 1
    return lines


@helper
def _distances(member: Member, code: np.ndarray, registers: np.ndarray, errors: np.ndarray) -> None:
    """The complexity-invariant distance (equations 2 to 5) of each lane's run."""
    level = last = squares = roughness = broadcast(0)
    for node in range(len(member.lengths)):
        observed = member.series[node, member.stock]
        if member.lengths[node] == 0:
            level = last = broadcast(observed)
            continue
        for variable in range(member.series.shape[1]):
            store(registers, variable, 0, broadcast(member.series[node - 1, variable]))
        store(registers, member.stock, 0, level)
        rate = broadcast(0)
        for line in range(len(code)):
            operator, result = code[line, 0], code[line, 1]
            a, b = load(registers, code[line, 2], 0), load(registers, code[line, 3], 0)
            if operator == 2:
                store(registers, result, 0, a * b)
            elif operator == 4:
                rate = rate + result * a
            elif operator == 3:  # protected division, as is usual in genetic programming
                store(registers, result, 0, where(b, a / b, 1))
            else:
                store(registers, result, 0, a + b if operator == 0 else a - b)
        level = level + member.lengths[node] * rate
        if member.seen[node]:
            squares = squares + (level - observed) * (level - observed)
            roughness, last = roughness + (level - last) * (level - last), level
        if node % 8 == 0 and total(absolute(level) <= member.limit) == 0:
            errors[0] = math.inf
            return
    store(errors, 0, 0, squares)
    store(errors, 1, 0, roughness)
    for lane in range(VECTOR_SIZE):
        own = math.sqrt(errors[1, lane])
        ratio = max(own, member.complexity) / min(own, member.complexity)
        distance = math.sqrt(errors[0, lane]) * ratio
        errors[0, lane] = distance if distance < math.inf else math.inf


@kernel
def tune_and_score(
    member: Member, tuning: Tuning, stream: np.uint64, genes: np.ndarray, constants: np.ndarray
) -> np.ndarray:
    """Anneal each individual's constants in place, and return its lowest distance.

    Up to eight individuals with the same equation are simulated at once, each on its own chain.
    """
    size, terms, _ = genes.shape
    code, lines = np.zeros((size, terms * (NODES + 1), 4), np.int64), np.empty(size, np.int64)
    active, errors = np.empty(FIRST_NODE + NODES, np.bool_), np.empty((2, VECTOR_SIZE))
    for individual in range(size):
        lines[individual] = _decode(member, genes[individual], code[individual], active)
    registers = np.ones((member.series.shape[1] + terms * (CONSTANTS + NODES), VECTOR_SIZE))
    scores, current = np.full(size, -1.0), np.empty((VECTOR_SIZE, terms, CONSTANTS))
    group, energy = np.empty(VECTOR_SIZE, np.int64), np.empty(VECTOR_SIZE)
    for first in range(size):
        count = 0
        for other in range(first, size if scores[first] < 0 else 0):
            if (
                count < VECTOR_SIZE
                and scores[other] < 0
                and _alike(code[first], code[other], lines[first])
            ):
                group[count], scores[other], energy[count], count = (
                    other,
                    math.inf,
                    math.inf,
                    count + 1,
                )
        for move in range(tuning.levels * tuning.moves + 1 if count else 0):
            temperature = tuning.temperature * tuning.cooling ** ((move - 1) // tuning.moves)
            for lane in range(VECTOR_SIZE):
                own, chain = substream(stream, group[lane % count]), lane % count
                for slot in range(terms * CONSTANTS):
                    term, index = divmod(slot, CONSTANTS)
                    value = (
                        current[chain, term, index]
                        if move
                        else constants[group[chain], term, index]
                    )
                    if lane >= count:
                        value = registers[_register(member, term, MOST_SYMBOLS + index), chain]
                    elif move:
                        value = _perturbed(
                            tuning, value, uniform(own, move * (terms * CONSTANTS + 1) + slot)
                        )
                    registers[_register(member, term, MOST_SYMBOLS + index), lane] = value
            _distances(member, code[first, : lines[first]], registers, errors)
            for lane in range(count):
                error, individual = errors[0, lane], group[lane]
                chance = uniform(substream(stream, individual), move * (terms * CONSTANTS + 1) - 1)
                accepted = error <= energy[lane] or chance < math.exp(
                    (energy[lane] - error) / temperature
                )
                for slot in range(terms * CONSTANTS if accepted else 0):
                    term, index = divmod(slot, CONSTANTS)
                    current[lane, term, index] = registers[
                        _register(member, term, MOST_SYMBOLS + index), lane
                    ]
                    if error < scores[individual]:
                        constants[individual, term, index] = current[lane, term, index]
                if accepted:
                    energy[lane], scores[individual] = error, min(error, scores[individual])
    return scores


@helper
def _alike(one: np.ndarray, other: np.ndarray, lines: int) -> bool:
    differences = 0
    for line in range(lines):
        for column in range(4):
            differences += one[line, column] != other[line, column]
    return differences == 0


@helper
def _perturbed(tuning: Tuning, value: float, chance: float) -> float:
    length = tuning.perturbation * math.exp(-math.log(REFINEMENT) * abs(2 * chance - 1))
    return min(max(value + math.copysign(length, chance - 0.5), tuning.low), tuning.high)
