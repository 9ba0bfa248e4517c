"""Score candidate equations for one stock, tuning their constants by simulated annealing.

Only that stock is simulated, in Euler steps. The other variables follow their observed values,
which lets the paper search for each stock's equation on its own. The score is the paper's
complexity-invariant distance (equations 2 to 5 of doi:10.3390/systems7040047).

An equation is decoded into instructions on registers, which are the rows of an array. One SIMD
instruction computes all the columns, so each simulation tries several sets of constants:

- A population soon fills up with copies of a few equations. Copies are annealed as one *batch*.
- A small batch uses its spare columns to try its next moves too. It guesses that each will be
  accepted if the last one was, and discards those that follow a wrong guess.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel, substream, uniform
from igsslab.methods.dynamics.ensemble.decoding import ADD_TERM, TERM_REGISTERS, Decoded, decode
from igsslab.models.simd import VECTOR_SIZE, absolute, broadcast, load, store, total, where
from igsslab.optimizers.cartesian_gp import ADD, CONSTANTS, DIVIDE, MOST_SYMBOLS, MULTIPLY

DECIDING_SLOT = -1  # of a move's random draws; see `_draw`
CACHE_LINE = 64  # bytes. A vector that lies across two lines is slow to load and store.

# Rules of thumb.
MOVE_RANGE = 1000  # a move's length is log-uniform, from the longest down to this many times less
DIVERGENCE_CHECK_STEPS = 8  # how often to look whether all the simulations have diverged


class StockData(NamedTuple):
    """What one stock's equations are scored against: all runs, with a row for each Euler step.

    Attributes:
        series: Shape (rows, variables): the values of all stocks, inputs and constants.
        step_lengths: Shape (rows,): the step that leads to each row, or 0 where a run starts.
        observed: Shape (rows,): whether the stock was observed at that time.
        stock: The stock's column in `series`.
        symbols: Shape (terms, MOST_SYMBOLS): the columns of the variables in each term.
        complexity: The roughness of the stock's observed series, by the paper's equation 5.
        limit: A simulation that passes this size has diverged.
    """

    series: np.ndarray
    step_lengths: np.ndarray
    observed: np.ndarray
    stock: int
    symbols: np.ndarray
    complexity: float
    limit: float


class Tuning(NamedTuple):
    """The settings for annealing the constants.

    Attributes:
        low: The lowest value of a constant.
        high: Its highest value.
        perturbation: The longest move.
        temperature: The first temperature.
        cooling: The factor from each temperature to the next.
        levels: The number of temperatures.
        moves: The number of moves at each.
    """

    low: float
    high: float
    perturbation: float
    temperature: float
    cooling: float
    levels: int
    moves: int


class _Chains(NamedTuple):
    """The annealing chain of every individual.

    Attributes:
        constants: Shape (individuals, terms, CONSTANTS): where it is now, in the active constants.
        accepted: Shape (individuals, moves): whether each move was taken.
        distances: Shape (individuals, moves): the chain's distance once that was decided.
    """

    constants: np.ndarray
    accepted: np.ndarray
    distances: np.ndarray


class _Work(NamedTuple):
    """The arrays of one simulation, each with VECTOR_SIZE columns.

    In a batch of `count` individuals, column `ahead * count + member` holds that member's trial of
    the move that is `ahead` moves after the next.

    Attributes:
        registers: The variables, and then each term's constants and nodes.
        sums: Two rows, for the squared errors and the squared changes of the simulated stock.
        in_bounds: One row, of 1 where the stock has not diverged.
    """

    registers: np.ndarray
    sums: np.ndarray
    in_bounds: np.ndarray


def tune_and_score(
    data: StockData, tuning: Tuning, stream: np.uint64, genes: np.ndarray, constants: np.ndarray
) -> np.ndarray:
    """Anneal the constants of every individual in a population.

    Args:
        data: What to score against.
        tuning: The settings of the annealing.
        stream: The seed of the random draws.
        genes: Shape (individuals, terms, genes).
        constants: Shape (individuals, terms, CONSTANTS). The best found are written back here.

    Returns:
        Each individual's lowest distance, which is infinite if it always diverged.
    """
    size, terms, _ = genes.shape
    variables = data.series.shape[1]
    decoded = decode(genes, data.symbols, variables)
    moves = tuning.levels * tuning.moves + 1  # move 0 scores the constants as they came
    chains = _Chains(constants.copy(), np.empty((size, moves), bool), np.empty((size, moves)))
    rows = _aligned_rows(3 + variables + terms * TERM_REGISTERS)
    work = _Work(sums=rows[:2], in_bounds=rows[2:3], registers=rows[3:])

    _anneal(data, tuning, stream, decoded, chains, work)
    _repeat_moves(tuning, stream, chains.accepted, chains.distances.argmin(axis=1), constants)
    return chains.distances.min(axis=1)


def _aligned_rows(rows: int) -> np.ndarray:
    """Ones of shape (rows, VECTOR_SIZE), which begin at the start of a cache line."""
    memory = np.ones(rows * VECTOR_SIZE + CACHE_LINE)
    start = -memory.ctypes.data % CACHE_LINE // memory.itemsize
    return memory[start : start + rows * VECTOR_SIZE].reshape(rows, VECTOR_SIZE)


@kernel
def _anneal(
    data: StockData,
    tuning: Tuning,
    stream: np.uint64,
    decoded: Decoded,
    chains: _Chains,
    work: _Work,
) -> None:
    """Run all the chains to their end, one batch after another."""
    moves = chains.accepted.shape[1]
    term_registers = work.registers[data.series.shape[1] :]
    for leader in range(len(decoded.batches)):
        count = decoded.batch_sizes[leader]
        members = decoded.batches[leader]
        code = decoded.code[leader, : decoded.line_counts[leader]]
        move = 0
        while count > 0 and move < moves:
            trials = min(VECTOR_SIZE // count, moves - move)
            for member in range(count):
                columns = range(member, trials * count, count)
                individual = members[member]
                active = decoded.active[individual]
                _propose(tuning, stream, chains, individual, move, active, term_registers, columns)
            _simulate(data, code, work, count, trials)

            for ahead in range(trials):
                guesses_hold = True
                for member in range(count):
                    individual = members[member]
                    column = ahead * count + member
                    errors, changes = work.sums[0, column], work.sums[1, column]
                    distance = _distance(errors, changes, data.complexity)
                    is_accepted = _decide(tuning, stream, chains, individual, move, distance)
                    if is_accepted:
                        _read_constants(term_registers, column, chains.constants[individual])
                    guesses_hold &= is_accepted == _guess(chains, individual, move)
                move += 1
                if not guesses_hold:
                    break


@helper
def _guess(chains: _Chains, individual: int, move: int) -> bool:
    """Whether a move is expected to be accepted. Move 0 always is."""
    return move == 0 or chains.accepted[individual, move - 1]


@helper
def _draw(stream: np.uint64, individual: int, terms: int, move: int, slot: int) -> float:
    """A uniform draw for a move: each constant has a slot, and one more decides on the move."""
    return uniform(substream(stream, individual), move * (terms * CONSTANTS + 1) + slot)


@helper
def _propose(
    tuning: Tuning,
    stream: np.uint64,
    chains: _Chains,
    individual: int,
    first_move: int,
    active: np.ndarray,
    term_registers: np.ndarray,
    columns: range,
) -> None:
    """Put an individual's active constants into these columns, for one move after another."""
    terms = len(active)
    expects_acceptance = _guess(chains, individual, first_move)
    for term in range(terms):
        for index in range(CONSTANTS):
            if not active[term, MOST_SYMBOLS + index]:
                continue
            value = chains.constants[individual, term, index]
            for move, column in enumerate(columns, first_move):
                chance = _draw(stream, individual, terms, move, term * CONSTANTS + index)
                trial = _perturbed(tuning, value, chance) if move > 0 else value
                term_registers[term * TERM_REGISTERS + index, column] = trial
                if expects_acceptance:
                    value = trial


@helper
def _decide(
    tuning: Tuning, stream: np.uint64, chains: _Chains, individual: int, move: int, distance: float
) -> bool:
    """Accept or reject a move by Metropolis's rule, and record the outcome."""
    before = chains.distances[individual, move - 1] if move > 0 else math.inf
    is_accepted = distance <= before
    if not is_accepted:
        temperature = tuning.temperature * tuning.cooling ** ((move - 1) // tuning.moves)
        chance = _draw(stream, individual, chains.constants.shape[1], move, DECIDING_SLOT)
        is_accepted = chance < math.exp((before - distance) / temperature)
    chains.accepted[individual, move] = is_accepted
    chains.distances[individual, move] = distance if is_accepted else before
    return is_accepted


@helper
def _read_constants(term_registers: np.ndarray, column: int, constants: np.ndarray) -> None:
    """Copy the constants in one column of the registers into `constants` (terms, CONSTANTS)."""
    for term in range(len(constants)):
        for index in range(CONSTANTS):
            constants[term, index] = term_registers[term * TERM_REGISTERS + index, column]


@kernel
def _repeat_moves(
    tuning: Tuning,
    stream: np.uint64,
    accepted: np.ndarray,
    best_moves: np.ndarray,
    constants: np.ndarray,
) -> None:
    """Make each individual's accepted moves up to its best one, on all its `constants`.

    Those that are not active move too, since a mutation may yet bring them into use. Moving them
    only now is quicker, because most individuals were best as they came.
    """
    size, terms, _ = constants.shape
    for individual in range(size):
        for move in range(1, best_moves[individual] + 1):
            if accepted[individual, move]:
                for slot in range(terms * CONSTANTS):
                    place = individual, slot // CONSTANTS, slot % CONSTANTS
                    chance = _draw(stream, individual, terms, move, slot)
                    constants[place] = _perturbed(tuning, constants[place], chance)


@helper
def _perturbed(tuning: Tuning, value: float, chance: float) -> float:
    """Move a constant, within its range. One uniform draw gives both direction and length."""
    length = tuning.perturbation * math.exp(-math.log(MOVE_RANGE) * abs(2 * chance - 1))
    return min(max(value + math.copysign(length, chance - 0.5), tuning.low), tuning.high)


@helper
def _distance(squared_errors: float, squared_changes: float, observed_complexity: float) -> float:
    """The complexity-invariant distance, which is infinite in place of NaN."""
    complexity = math.sqrt(squared_changes)
    ratio = max(complexity, observed_complexity) / min(complexity, observed_complexity)
    distance = math.sqrt(squared_errors) * ratio
    return distance if distance < math.inf else math.inf


@helper
def _simulate(data: StockData, code: np.ndarray, work: _Work, count: int, trials: int) -> None:
    """Simulate the stock with each column's constants, and fill `work.sums`."""
    registers = work.registers
    level = broadcast(0)
    previous_level = broadcast(0)  # at the last observation
    squared_errors = broadcast(0)
    squared_changes = broadcast(0)
    store(work.sums, 0, 0, broadcast(0))
    for row in range(len(data.step_lengths)):
        observation = data.series[row, data.stock]
        if data.step_lengths[row] == 0:
            level = previous_level = broadcast(observation)
            continue
        for variable in range(data.series.shape[1]):
            store(registers, variable, 0, broadcast(data.series[row - 1, variable]))
        store(registers, data.stock, 0, level)
        rate = broadcast(0)
        value = level
        latest = data.stock  # the register that `value` holds; loading it would mean a wait
        for line in range(len(code)):
            operator = code[line, 0]
            result = code[line, 1]
            a = value if code[line, 2] == latest else load(registers, code[line, 2], 0)
            if operator == ADD_TERM:
                sign = result
                rate = rate + sign * a
                value = level
                latest = data.stock
                continue
            b = value if code[line, 3] == latest else load(registers, code[line, 3], 0)
            if operator == MULTIPLY:
                value = a * b
            elif operator == DIVIDE:  # a / 0 is 1, as is usual in genetic programming
                value = where(b, a / b, 1)
            else:
                value = a + b if operator == ADD else a - b
            store(registers, result, 0, value)
            latest = result
        level = level + data.step_lengths[row] * rate
        if data.observed[row]:
            squared_errors = squared_errors + (level - observation) * (level - observation)
            squared_changes = squared_changes + (level - previous_level) * (level - previous_level)
            previous_level = level
        if row % DIVERGENCE_CHECK_STEPS == 0:
            in_bounds = absolute(level) <= data.limit
            if total(in_bounds) < VECTOR_SIZE:
                store(work.in_bounds, 0, 0, in_bounds)
                if _all_have_diverged(work, count, trials):
                    return
    store(work.sums, 0, 0, load(work.sums, 0, 0) + squared_errors)
    store(work.sums, 1, 0, squared_changes)


@helper
def _all_have_diverged(work: _Work, count: int, trials: int) -> bool:
    """Give an infinite error to each move that has no member in bounds. Say if all now have one."""
    diverged = 0
    for first in range(0, trials * count, count):
        members_in_bounds = 0.0
        for column in range(first, first + count):
            members_in_bounds += work.in_bounds[0, column]
        if members_in_bounds == 0:
            for column in range(first, first + count):
                work.sums[0, column] = math.inf
        diverged += work.sums[0, first] == math.inf
    return diverged == trials
