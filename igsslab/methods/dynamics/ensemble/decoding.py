"""Turn a population's genes into instructions, and find the individuals that have the same ones.

Instructions work on registers, which are the rows of an array. The variables come first, and then
the constants and nodes of each term.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel
from igsslab.models.simd import VECTOR_SIZE
from igsslab.optimizers.cartesian_gp import CONSTANTS, FIRST_NODE, MOST_SYMBOLS, NODES, OUTPUT, SIGN

ADD_TERM = 4  # the instruction, besides the four operators, that adds a term to the rate of change
TERM_REGISTERS = CONSTANTS + NODES


class Decoded(NamedTuple):
    """A population's instructions. Each array has a row for each individual.

    Attributes:
        code: Shape (individuals, lines, 4). A line is (operator, result, left, right), and each
            term ends with (ADD_TERM, sign, value, value).
        line_counts: Shape (individuals,): how many of the lines are in use.
        active: Shape (individuals, terms, addresses): whether the term's value depends on it.
        batches: Shape (individuals, VECTOR_SIZE): the members of the batch that this individual
            leads. A batch has up to VECTOR_SIZE individuals with the same code.
        batch_sizes: Shape (individuals,): the size of that batch, or 0 if it leads none.
    """

    code: np.ndarray
    line_counts: np.ndarray
    active: np.ndarray
    batches: np.ndarray
    batch_sizes: np.ndarray


def decode(genes: np.ndarray, symbols: np.ndarray, variables: int) -> Decoded:
    """Decode a population.

    Args:
        genes: Shape (individuals, terms, genes).
        symbols: Shape (terms, MOST_SYMBOLS): the number of the variable that each symbol means.
        variables: How many variables there are.

    Returns:
        The instructions and the batches.
    """
    size, terms, _ = genes.shape
    code = np.empty((size, terms * (NODES + 1), 4), np.int64)
    line_counts = np.empty(size, np.int64)
    active = np.zeros((size, terms, FIRST_NODE + NODES), bool)
    _write_code(genes, symbols, variables, active, code, line_counts)
    batches = np.empty((size, VECTOR_SIZE), np.int64)
    batch_sizes = np.zeros(size, np.int64)
    _form_batches(code, line_counts, np.zeros(size, bool), batches, batch_sizes)
    return Decoded(code, line_counts, active, batches, batch_sizes)


@helper
def _register(symbols: np.ndarray, variables: int, term: int, address: int) -> int:
    """The register of a term's address."""
    if address < MOST_SYMBOLS:
        return symbols[term, address]
    return variables + term * TERM_REGISTERS + address - MOST_SYMBOLS


@kernel
def _write_code(
    genes: np.ndarray,
    symbols: np.ndarray,
    variables: int,
    active: np.ndarray,
    code: np.ndarray,
    line_counts: np.ndarray,
) -> None:
    """Fill `active`, `code` and `line_counts`."""
    for individual in range(len(genes)):
        lines = code[individual]
        line = 0
        for term in range(len(symbols)):
            row = genes[individual, term]
            is_active = active[individual, term]
            is_active[row[OUTPUT]] = True
            for node in range(NODES - 1, -1, -1):
                if is_active[FIRST_NODE + node]:
                    is_active[row[3 * node + 1]] = is_active[row[3 * node + 2]] = True
            for node in range(NODES):
                if is_active[FIRST_NODE + node]:
                    lines[line, 0] = row[3 * node]
                    lines[line, 1] = _register(symbols, variables, term, FIRST_NODE + node)
                    lines[line, 2] = _register(symbols, variables, term, row[3 * node + 1])
                    lines[line, 3] = _register(symbols, variables, term, row[3 * node + 2])
                    line += 1
            lines[line, 0] = ADD_TERM
            lines[line, 1] = row[SIGN]
            lines[line, 2] = lines[line, 3] = _register(symbols, variables, term, row[OUTPUT])
            line += 1
        line_counts[individual] = line


@kernel
def _form_batches(
    code: np.ndarray,
    line_counts: np.ndarray,
    is_placed: np.ndarray,
    batches: np.ndarray,
    batch_sizes: np.ndarray,
) -> None:
    """Fill `batches` and `batch_sizes`. `is_placed` is scratch space, and begins all False."""
    for leader in range(len(code)):
        if is_placed[leader]:
            continue
        for other in range(leader, len(code)):
            if is_placed[other] or line_counts[other] != line_counts[leader]:
                continue
            differences = 0
            for line in range(line_counts[leader]):
                for column in range(4):
                    differences += code[leader, line, column] != code[other, line, column]
            if differences == 0:
                is_placed[other] = True
                batches[leader, batch_sizes[leader]] = other
                batch_sizes[leader] += 1
                if batch_sizes[leader] == VECTOR_SIZE:
                    break
