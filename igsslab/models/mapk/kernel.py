"""Integrators with error control, so that a step too long to be stable is always subdivided."""

from __future__ import annotations

import numpy as np

from igsslab.kernels import helper, kernel
from igsslab.models.mapk.cascades import fill_rates, michaelis_menten

# Dormand and Prince (1980): each stage's weights, the last being the step itself, and the error's.
_STAGES = np.array([
    [1 / 5, 0, 0, 0, 0, 0],
    [3 / 40, 9 / 40, 0, 0, 0, 0],
    [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
])  # fmt: skip
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# Its dense output, of order 4 (Hairer, Norsett and Wanner, 1993, section II.6).
_DENSE = np.array([
    -12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072,
    701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
])  # fmt: skip
# Rodas3 (Sandu and others, 1997): the stages' weights in the state, and in the right-hand side.
_RODAS_STATE = np.array([[0, 0, 0], [0, 0, 0], [2, 0, 0], [2, 0, 1.0]])
_RODAS_SIDE = np.array([[0, 0, 0], [4, 0, 0], [1, -1, 0], [1, -1, -8 / 3]])


@helper
def _explicit_step(
    reactions: np.ndarray,
    values: np.ndarray,
    state: np.ndarray,
    length: float,
    slopes: np.ndarray,
    new: np.ndarray,
    errors: np.ndarray,
) -> None:
    """`slopes[0]` holds the rates at `state`, and `slopes[6]` gets those at `new`."""
    for stage in range(6):
        for species in range(len(state)):
            change = 0.0
            for earlier in range(stage + 1):
                change += _STAGES[stage, earlier] * slopes[earlier, species]
            new[species] = state[species] + length * change
        fill_rates(reactions, values, new, slopes[stage + 1])
    for species in range(len(state)):
        errors[species] = 0
        for stage in range(7):
            errors[species] += length * _ERROR[stage] * slopes[stage, species]


@helper
def _implicit_step(
    reactions: np.ndarray,
    values: np.ndarray,
    state: np.ndarray,
    length: float,
    slopes: np.ndarray,
    new: np.ndarray,
    errors: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """As `_explicit_step`, but stable at any length. Rows 1 to 4 of `slopes` get the stages."""
    size = len(state)
    for column in range(size):  # 2 / length - Jacobian
        for species in range(size):
            new[species] = state[species]
        nudge = 1e-7 * abs(state[column]) + 1e-9
        new[column] += nudge
        fill_rates(reactions, values, new, errors)
        for row in range(size):
            matrix[row, column] = (row == column) * 2 / length - (
                errors[row] - slopes[0, row]
            ) / nudge
    for pivot in range(size):  # a poor pivot only gets the step refused, and a shorter one has none
        for row in range(pivot + 1, size):
            matrix[row, pivot] /= matrix[pivot, pivot]
            for column in range(pivot + 1, size if matrix[row, pivot] else 0):
                matrix[row, column] -= matrix[row, pivot] * matrix[pivot, column]
    for stage in range(4):
        for species in range(size):
            new[species] = state[species]
            for earlier in range(stage):
                new[species] += _RODAS_STATE[stage, earlier] * slopes[1 + earlier, species]
        solved = slopes[1 + stage]
        fill_rates(reactions, values, new, solved)
        for row in range(size):
            for earlier in range(stage):
                solved[row] += _RODAS_SIDE[stage, earlier] * slopes[1 + earlier, row] / length
            for column in range(row):
                solved[row] -= matrix[row, column] * solved[column]
        for row in range(size - 1, -1, -1):
            for column in range(row + 1, size):
                solved[row] -= matrix[row, column] * solved[column]
            solved[row] /= matrix[row, row]
    for species in range(size):
        new[species], errors[species] = new[species] + slopes[4, species], slopes[4, species]
    fill_rates(reactions, values, new, slopes[6])


@helper
def _interpolate(
    state: np.ndarray,
    new: np.ndarray,
    slopes: np.ndarray,
    length: float,
    at: float,
    out: np.ndarray,
) -> None:
    """The state at this share of the way through an explicit step."""
    for species in range(len(state)):
        change, bend = new[species] - state[species], 0.0
        for stage in range(7):
            bend += length * _DENSE[stage] * slopes[stage, species]
        early = length * slopes[0, species] - change
        late = change - length * slopes[6, species] - early
        out[species] = state[species] + at * (
            change + (1 - at) * (early + at * (late + (1 - at) * bend))
        )


@kernel
def integrate(
    reactions: np.ndarray,
    values: np.ndarray,
    initial: np.ndarray,
    times: np.ndarray,
    longest: float,
    tolerance: float,
    implicit: bool,
    most_steps: int,
    path: np.ndarray,
) -> bool:
    """Fill `path` (times, species), starting at time 0. Return whether `most_steps` sufficed."""
    size = len(initial)
    state, new, errors, peaks = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    slopes, matrix, floor = np.empty((7, size)), np.empty((size, size)), 1e-300
    for species in range(size):
        state[species], peaks[species] = initial[species], abs(initial[species])
        floor = max(floor, 1e-10 * peaks[species])
    fill_rates(reactions, values, state, slopes[0])
    now, wanted, row = 0.0, min(1e-4, longest), 0
    for _ in range(most_steps):
        while row < len(times) and times[row] <= now:
            for species in range(size):
                path[row, species] = state[species]
            row += 1
        if row == len(times):
            return True
        # The implicit method cannot interpolate, so its steps end at each time that is asked for.
        goal = times[row] if implicit else times[-1]
        length = min(wanted, goal - now)
        if implicit:
            _implicit_step(reactions, values, state, length, slopes, new, errors, matrix)
        else:
            _explicit_step(reactions, values, state, length, slopes, new, errors)
        excess = 1e-10
        for species in range(size):
            allowed = tolerance * (max(peaks[species], abs(new[species])) + floor)
            ratio = abs(errors[species]) / allowed
            excess = max(excess, ratio) if ratio < 1e10 else 1e10
        if excess <= 1:
            end = goal if length < wanted else now + length
            while row < len(times) and times[row] < end:
                _interpolate(state, new, slopes, length, (times[row] - now) / length, path[row])
                row += 1
            now = end
            for species in range(size):
                state[species], slopes[0, species] = new[species], slopes[6, species]
                peaks[species] = max(peaks[species], abs(new[species]))
        if excess > 1 or length == wanted:
            growth = 0.9 * excess ** (-1 / 3 if implicit else -0.2)
            wanted = min(length * min(max(growth, 0.2), 5), longest)
    return False


@kernel
def substrate_rate(
    reactions: np.ndarray, values: np.ndarray, species: int, state: np.ndarray
) -> float:
    """One of Kholodenko's species' rate of change, from only the steps that it takes part in."""
    rate = 0.0
    for step in range(len(reactions)):
        sign = int(reactions[step, 1] == species) - int(reactions[step, 0] == species)
        if sign:
            rate += sign * michaelis_menten(reactions, values, state, step)
    return rate
