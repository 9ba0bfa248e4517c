"""The stock-and-flow simulator. It runs one program for many sets of parameters at once."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel
from igsslab.models.simd import VECTOR_SIZE, load, store
from igsslab.models.stockflow.program import (
    ADD,
    COS,
    DIVIDE,
    EXP,
    LOG,
    MULTIPLY,
    POWER,
    SUBTRACT,
    Program,
)


class Timeline(NamedTuple):
    """The times at which to report. It may string several runs, or pieces of runs, together."""

    times: np.ndarray  # (rows,)
    starts: np.ndarray  # (rows,): the number of the piece that starts at this row, or -1
    inputs: np.ndarray  # (rows, inputs)
    held: np.ndarray  # (inputs,): whether an input keeps its value until the next row, or ramps


@helper
def calculate(operation: int, left: float, right: float) -> float:
    if operation == MULTIPLY:
        return left * right
    if operation <= SUBTRACT:
        return left + right if operation == ADD else left - right
    if operation <= POWER:
        return left / right if operation == DIVIDE else np.power(left, right)
    if operation <= LOG:
        return np.exp(left) if operation == EXP else np.log(left)
    return np.cos(left) if operation == COS else np.sin(left)


@helper
def _execute(code: np.ndarray, registers: np.ndarray, used: int) -> None:
    for line in range(len(code)):
        operation, result, left, right = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        if operation > DIVIDE:
            for lane in range(used):
                value = calculate(operation, registers[left, lane], registers[right, lane])
                registers[result, lane] = value
            continue
        for start in range(0, used, VECTOR_SIZE):
            a, b = load(registers, left, start), load(registers, right, start)
            if operation == MULTIPLY:
                store(registers, result, start, a * b)
            elif operation == DIVIDE:
                store(registers, result, start, a / b)
            else:
                store(registers, result, start, a + b if operation == ADD else a - b)


@helper
def _advance(
    program: Program,
    timeline: Timeline,
    registers: np.ndarray,
    work: np.ndarray,
    used: int,
    row: int,
    steps: int,
    euler: bool,
) -> None:
    """From the time of the row before to that of `row`, in equal steps."""
    stocks, length = len(program.rates), (timeline.times[row] - timeline.times[row - 1]) / steps
    # Each stage's place in the step, its weight, and how far the next stage looks ahead.
    places, weights, ahead = (
        (0.0, 0.5, 0.5, 1.0),
        (1 / 6, 1 / 3, 1 / 3, 1 / 6),
        (0.5, 0.5, 1.0, 0.0),
    )
    for step in range(steps):
        for stage in range(1 if euler else 4):
            for index in range(len(timeline.held)):
                before, after = timeline.inputs[row - 1, index], timeline.inputs[row, index]
                share = 0.0 if timeline.held[index] else (step + places[stage]) / steps
                registers[stocks + index] = before + share * (after - before)
            _execute(program.code, registers, used)
            for stock in range(stocks):  # first read every rate, since one may be a stock itself
                for start in range(0, used, VECTOR_SIZE):
                    change = length * load(registers, program.rates[stock], start)
                    if stage == 0:
                        store(work, stock, start, load(registers, stock, start))
                    so_far = load(work, stocks + stock if stage else stock, start)
                    store(
                        work,
                        stocks + stock,
                        start,
                        so_far + (1.0 if euler else weights[stage]) * change,
                    )
                    store(
                        work,
                        2 * stocks + stock,
                        start,
                        load(work, stock, start) + ahead[stage] * change,
                    )
            source = stocks if euler or stage == 3 else 2 * stocks
            for stock in range(stocks):
                for start in range(0, used, VECTOR_SIZE):
                    store(registers, stock, start, load(work, source + stock, start))


@helper
def _prepare(program: Program, parameters: np.ndarray, first: int, registers: np.ndarray) -> None:
    for index in range(len(registers)):
        registers[index] = program.registers[index]
    for index in range(len(parameters)):
        for lane in range(parameters.shape[1]):
            registers[first + index, lane] = parameters[index, lane]


@kernel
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
    """Fill `paths` (rows, stocks, sets), given (parameters, sets) and (pieces, stocks, sets).

    It stops as soon as a stock of the first set passes its limit, and returns the rows filled.
    """
    rows, stocks, sets = paths.shape
    registers = np.empty((len(program.registers), sets + -sets % VECTOR_SIZE))
    work = np.zeros((3 * stocks, registers.shape[1]))
    _prepare(program, parameters, stocks + len(timeline.held), registers)
    for row in range(rows):
        if timeline.starts[row] >= 0:
            for stock in range(stocks):
                registers[stock] = initial[timeline.starts[row], stock, 0]
                for lane in range(sets):
                    registers[stock, lane] = initial[timeline.starts[row], stock, lane]
        else:
            steps = max(math.ceil((timeline.times[row] - timeline.times[row - 1]) / step - 1e-3), 1)
            _advance(program, timeline, registers, work, sets, row, steps, euler)
        for stock in range(stocks):
            if not abs(registers[stock, 0]) <= limits[stock]:
                return row
            for lane in range(sets):
                paths[row, stock, lane] = registers[stock, lane]
    return rows


@kernel
def evaluate(program: Program, variables: np.ndarray) -> np.ndarray:
    """The program's outputs (outputs, points), given its variables (variables, points)."""
    points = variables.shape[1]
    registers = np.empty((len(program.registers), points + -points % VECTOR_SIZE))
    outputs = np.empty((len(program.rates), points))
    _prepare(program, variables, 0, registers)
    _execute(program.code, registers, points)
    for index in range(len(outputs)):
        for point in range(points):
            outputs[index, point] = registers[program.rates[index], point]
    return outputs
