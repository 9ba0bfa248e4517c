"""The stock-and-flow simulator. It runs one program for many sets of parameters at once.

It integrates by Euler's method or by the classical Runge-Kutta method (RK4), in fixed steps. The
registers are an array with a row per register and a column per set of parameters. Several columns
are computed by one SIMD instruction, so the extra sets that a finite difference needs cost little.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel
from igsslab.models.simd import VECTOR_SIZE, broadcast, load, store
from igsslab.models.stockflow.program import (
    ADD,
    COS,
    DIVIDE,
    EXP,
    LOG,
    MULTIPLY,
    POWER,
    Program,
)

# For each stage of RK4: its time, as a share of the step; its weight in the step's result; and how
# far along its slope the next stage is evaluated.
RK4_TIMES = (0.0, 0.5, 0.5, 1.0)
RK4_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
RK4_ADVANCES = (0.5, 0.5, 1.0, 0.0)

STEP_SLACK = 1e-3  # in steps: a gap that is longer only by rounding gets no extra step


class Timeline(NamedTuple):
    """The times at which to report, in segments that each begin from initial values of their own.

    A segment is a whole run, or a part of one.

    Attributes:
        times: Shape (rows,).
        starts: Shape (rows,): the number of the segment that starts at this row, or -1 for none.
        inputs: Shape (rows, inputs).
        held: Shape (inputs,): True if an input keeps its value until the next row; else it ramps.
    """

    times: np.ndarray
    starts: np.ndarray
    inputs: np.ndarray
    held: np.ndarray

    @staticmethod
    def unbroken(times: np.ndarray, inputs: np.ndarray, held: np.ndarray) -> Timeline:
        """A timeline of one segment."""
        starts = np.full(len(times), -1)
        starts[0] = 0
        return Timeline(times, starts, inputs, held)


@helper
def _apply_function(operation: int, left: float, right: float) -> float:
    """The operations that have no SIMD instruction. Only a power uses `right`."""
    if operation == POWER:
        return np.power(left, right)
    if operation == EXP:
        return np.exp(left)
    if operation == LOG:
        return np.log(left)
    if operation == COS:
        return np.cos(left)
    return np.sin(left)


@helper
def _execute(code: np.ndarray, registers: np.ndarray, sets: int) -> None:
    """Run the instructions on the first `sets` columns of the registers."""
    for line in range(len(code)):
        operation, result, left, right = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        if operation > DIVIDE:
            for column in range(sets):
                value = _apply_function(
                    operation, registers[left, column], registers[right, column]
                )
                registers[result, column] = value
            continue
        for column in range(0, sets, VECTOR_SIZE):
            a = load(registers, left, column)
            b = load(registers, right, column)
            if operation == MULTIPLY:
                store(registers, result, column, a * b)
            elif operation == DIVIDE:
                store(registers, result, column, a / b)
            else:
                store(registers, result, column, a + b if operation == ADD else a - b)


@helper
def _advance(
    program: Program,
    timeline: Timeline,
    registers: np.ndarray,
    work: np.ndarray,
    sets: int,
    row: int,
    steps: int,
    euler: bool,
) -> None:
    """Move the stocks in `registers` from the time of the row before to that of `row`.

    `work` has three blocks, each with a row per stock: the stocks at the start of the step, the
    step's result as summed so far, and the point at which the next stage is evaluated.
    """
    stocks = len(program.rates)
    result_block = stocks
    next_stage_block = 2 * stocks
    length = (timeline.times[row] - timeline.times[row - 1]) / steps
    for step in range(steps):
        for stage in range(1 if euler else 4):
            for index in range(len(timeline.held)):
                before = timeline.inputs[row - 1, index]
                after = timeline.inputs[row, index]
                share = 0.0 if timeline.held[index] else (step + RK4_TIMES[stage]) / steps
                value = broadcast(before + share * (after - before))
                for column in range(0, sets, VECTOR_SIZE):
                    store(registers, stocks + index, column, value)
            _execute(program.code, registers, sets)

            # Read every rate before changing any stock: in dx/dt = y, the rate's register is y's.
            weight = 1.0 if euler else RK4_WEIGHTS[stage]
            for stock in range(stocks):
                for column in range(0, sets, VECTOR_SIZE):
                    change = length * load(registers, program.rates[stock], column)
                    if stage == 0:
                        store(work, stock, column, load(registers, stock, column))
                    so_far = load(work, stock if stage == 0 else result_block + stock, column)
                    store(work, result_block + stock, column, so_far + weight * change)
                    next_point = load(work, stock, column) + RK4_ADVANCES[stage] * change
                    store(work, next_stage_block + stock, column, next_point)

            block = result_block if euler or stage == 3 else next_stage_block
            for stock in range(stocks):
                for column in range(0, sets, VECTOR_SIZE):
                    store(registers, stock, column, load(work, block + stock, column))


def _new_registers(program: Program, values: np.ndarray, first: int) -> np.ndarray:
    """The program's own numbers, with the rows of `values` in the registers from `first` on.

    The columns are padded to a whole number of SIMD vectors.
    """
    rows, columns = values.shape
    registers = np.empty((len(program.registers), columns + -columns % VECTOR_SIZE))
    registers[:] = program.registers[:, None]
    registers[first : first + rows, :columns] = values
    return registers


def integrate(
    program: Program,
    timeline: Timeline,
    parameters: np.ndarray,
    initial: np.ndarray,
    step: float,
    euler: bool,
    limits: np.ndarray,
    paths: np.ndarray,
) -> int:
    """Simulate every set of parameters along the timeline.

    Args:
        program: Computes the stocks' rates of change.
        timeline: The times to report, with the inputs at those times.
        parameters: Shape (parameters, sets).
        initial: Shape (segments, stocks, sets): the stocks at the start of each segment.
        step: The longest step. The time between two rows is divided into equal steps.
        euler: True for Euler's method, and False for RK4.
        limits: Shape (stocks,). The run stops once a stock of the first set is larger in size.
        paths: Shape (rows, stocks, sets), to be filled.

    Returns:
        The number of rows that were filled.
    """
    stocks = paths.shape[1]
    registers = _new_registers(program, parameters, stocks + len(timeline.held))
    work = np.zeros((3 * stocks, registers.shape[1]))
    return _integrate(program, timeline, registers, work, initial, step, euler, limits, paths)


@kernel
def _integrate(
    program: Program,
    timeline: Timeline,
    registers: np.ndarray,
    work: np.ndarray,
    initial: np.ndarray,
    step: float,
    euler: bool,
    limits: np.ndarray,
    paths: np.ndarray,
) -> int:
    """The loop of `integrate`. Its arrays are made outside, so that it compiles faster."""
    rows, stocks, sets = paths.shape
    for row in range(rows):
        segment = timeline.starts[row]
        if segment >= 0:
            for stock in range(stocks):
                for column in range(registers.shape[1]):
                    source = column if column < sets else 0  # so that the padding has a value too
                    registers[stock, column] = initial[segment, stock, source]
        else:
            gap = timeline.times[row] - timeline.times[row - 1]
            steps = max(math.ceil(gap / step - STEP_SLACK), 1)
            _advance(program, timeline, registers, work, sets, row, steps, euler)
        for stock in range(stocks):
            if not abs(registers[stock, 0]) <= limits[stock]:  # also true of NaN
                return row
            for column in range(sets):
                paths[row, stock, column] = registers[stock, column]
    return rows


def evaluate(program: Program, variables: np.ndarray) -> np.ndarray:
    """The program's outputs (outputs, points), given its variables (variables, points)."""
    points = variables.shape[1]
    registers = _new_registers(program, variables, 0)
    _execute_once(program.code, registers, points)
    return np.ascontiguousarray(registers[program.rates, :points])


@kernel
def _execute_once(code: np.ndarray, registers: np.ndarray, points: int) -> None:
    """`_execute`, for Python to call."""
    _execute(code, registers, points)
