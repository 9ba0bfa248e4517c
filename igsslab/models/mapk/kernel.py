"""Two integrators with error control, so that a step too long to be stable is subdivided.

The explicit one is the Runge-Kutta pair of Dormand and Prince (1980). The implicit one, for stiff
models, is the Rosenbrock method Rodas3 (Sandu and others, 1997). They are written out, and not
taken from SciPy, so that a whole simulation runs in compiled code. Arrays are copied in loops,
because helpers may not allocate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel
from igsslab.models.mapk.cascades import Kinetics, fill_rates, michaelis_menten

# Dormand-Prince: the weights of the earlier slopes in each stage. The last row is the step itself.
_STAGES = np.array([
    [1 / 5, 0, 0, 0, 0, 0],
    [3 / 40, 9 / 40, 0, 0, 0, 0],
    [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
])  # fmt: skip
# The weights of the seven slopes in the estimate of the error.
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# Their weights in the interpolation within a step, of order 4
# (Hairer, Norsett and Wanner, 1993, section II.6).
_DENSE = np.array([
    -12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072,
    701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
])  # fmt: skip
# Rodas3: the weights of the earlier stages in each stage's state, and in its right-hand side.
_RODAS_STATE = np.array([[0, 0, 0], [0, 0, 0], [2, 0, 0], [2, 0, 1.0]])
_RODAS_SIDE = np.array([[0, 0, 0], [4, 0, 0], [1, -1, 0], [1, -1, -8 / 3]])

# Rules of thumb for the control of the step's length, of the kind that most solvers use.
_FIRST_STEP = 1e-4  # seconds
_SAFETY = 0.9  # aim a little below the allowed error
_LEAST_GROWTH, _MOST_GROWTH = 0.2, 5  # from one step to the next
_LEAST_ERROR, _MOST_ERROR = 1e-10, 1e10  # as multiples of the allowed error
_NEGLIGIBLE = 1e-10  # a concentration, as a share of the largest one at the start
_RELATIVE_NUDGE, _ABSOLUTE_NUDGE = 1e-7, 1e-9  # for the Jacobian's finite differences


class Solver(NamedTuple):
    """How to integrate."""

    implicit: bool
    tolerance: float  # the error allowed in a step, as a share of each species' peak so far
    longest_step: float  # seconds
    most_steps: int


class _Work(NamedTuple):
    """Working memory. A step reads `state` and `slopes[0]`, and fills the rest."""

    state: np.ndarray  # (species,) at the start of the step
    new: np.ndarray  # (species,) at its end
    errors: np.ndarray  # (species,) the estimated errors of `new`
    slopes: np.ndarray  # (7, species): the rates at `state`, the stages, and the rates at `new`
    matrix: np.ndarray  # (species, species), for the implicit method


@helper
def _explicit_step(kinetics: Kinetics, work: _Work, length: float) -> None:
    state, new, errors, slopes, _ = work
    for stage in range(6):
        for species in range(len(state)):
            change = 0.0
            for earlier in range(stage + 1):
                change += _STAGES[stage, earlier] * slopes[earlier, species]
            new[species] = state[species] + length * change
        fill_rates(kinetics, new, slopes[stage + 1])
    for species in range(len(state)):
        errors[species] = 0
        for stage in range(7):
            errors[species] += length * _ERROR[stage] * slopes[stage, species]


@helper
def _fill_matrix(kinetics: Kinetics, work: _Work, length: float) -> None:
    """Set `work.matrix` to (2 / length) x identity - Jacobian, by finite differences."""
    state, nudged, nudged_rates, slopes, matrix = work  # `new` and `errors` are free at this point
    for column in range(len(state)):
        for species in range(len(state)):
            nudged[species] = state[species]
        nudge = _RELATIVE_NUDGE * abs(state[column]) + _ABSOLUTE_NUDGE
        nudged[column] += nudge
        fill_rates(kinetics, nudged, nudged_rates)
        for row in range(len(state)):
            diagonal = 2 / length if row == column else 0.0
            matrix[row, column] = diagonal - (nudged_rates[row] - slopes[0, row]) / nudge


@helper
def _lu_factor(matrix: np.ndarray) -> None:
    """Factorise in place, without pivoting.

    A poor pivot gives a large error, so the step is refused. A shorter step has a larger diagonal.
    """
    size = len(matrix)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            matrix[row, pivot] /= matrix[pivot, pivot]
            if matrix[row, pivot]:
                for column in range(pivot + 1, size):
                    matrix[row, column] -= matrix[row, pivot] * matrix[pivot, column]


@helper
def _lu_solve(matrix: np.ndarray, vector: np.ndarray) -> None:
    """Replace `vector` by the solution of the factorised system that has it as right-hand side."""
    size = len(matrix)
    for row in range(size):
        for column in range(row):
            vector[row] -= matrix[row, column] * vector[column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]


@helper
def _implicit_step(kinetics: Kinetics, work: _Work, length: float) -> None:
    state, new, errors, slopes, matrix = work
    _fill_matrix(kinetics, work, length)
    _lu_factor(matrix)
    for stage in range(4):  # they go into rows 1 to 4 of `slopes`
        for species in range(len(state)):
            new[species] = state[species]
            for earlier in range(stage):
                new[species] += _RODAS_STATE[stage, earlier] * slopes[1 + earlier, species]
        side = slopes[1 + stage]
        fill_rates(kinetics, new, side)
        for species in range(len(state)):
            for earlier in range(stage):
                side[species] += _RODAS_SIDE[stage, earlier] * slopes[1 + earlier, species] / length
        _lu_solve(matrix, side)
    for species in range(len(state)):
        new[species] += slopes[4, species]
        errors[species] = slopes[4, species]
    fill_rates(kinetics, new, slopes[6])


@helper
def _interpolate(work: _Work, length: float, share: float, out: np.ndarray) -> None:
    """Fill `out` with the state at this share of the way through an explicit step."""
    state, new, _, slopes, _ = work
    for species in range(len(state)):
        # The coefficients of a polynomial of degree 4, in nested form.
        linear = new[species] - state[species]
        quadratic = length * slopes[0, species] - linear
        cubic = linear - length * slopes[6, species] - quadratic
        quartic = 0.0
        for stage in range(7):
            quartic += length * _DENSE[stage] * slopes[stage, species]
        curvature = quadratic + share * (cubic + (1 - share) * quartic)
        out[species] = state[species] + share * (linear + (1 - share) * curvature)


@helper
def _error_ratio(work: _Work, peaks: np.ndarray, tolerance: float, negligible: float) -> float:
    """The step's largest error, as a multiple of what is allowed. NaN counts as a huge error."""
    worst = _LEAST_ERROR
    for species in range(len(peaks)):
        allowed = tolerance * (max(peaks[species], abs(work.new[species])) + negligible)
        ratio = abs(work.errors[species]) / allowed
        worst = max(worst, ratio) if ratio < _MOST_ERROR else _MOST_ERROR
    return worst


@kernel
def integrate(
    kinetics: Kinetics, solver: Solver, initial: np.ndarray, times: np.ndarray, path: np.ndarray
) -> bool:
    """Fill `path` (times, species), starting at time 0. Return whether the steps sufficed."""
    size = len(initial)
    work = _Work(
        np.empty(size), np.empty(size), np.empty(size), np.empty((7, size)), np.empty((size, size))
    )
    peaks = np.empty(size)
    negligible = 1e-300  # above 0, even if every species starts at 0
    for species in range(size):
        work.state[species] = initial[species]
        peaks[species] = abs(initial[species])
        negligible = max(negligible, _NEGLIGIBLE * peaks[species])
    fill_rates(kinetics, work.state, work.slopes[0])
    error_order = 3 if solver.implicit else 5  # the error grows as this power of the step's length

    now = 0.0
    wanted_length = min(_FIRST_STEP, solver.longest_step)
    row = 0
    for _ in range(solver.most_steps):
        while row < len(times) and times[row] <= now:
            for species in range(size):
                path[row, species] = work.state[species]
            row += 1
        if row == len(times):
            return True

        # The implicit method cannot interpolate, so its steps end at each time that is asked for.
        goal = times[row] if solver.implicit else times[-1]
        length = min(wanted_length, goal - now)
        cut_short = length < wanted_length
        if solver.implicit:
            _implicit_step(kinetics, work, length)
        else:
            _explicit_step(kinetics, work, length)
        error = _error_ratio(work, peaks, solver.tolerance, negligible)

        accepted = error <= 1
        if accepted:
            end = goal if cut_short else now + length
            while row < len(times) and times[row] < end:
                _interpolate(work, length, (times[row] - now) / length, path[row])
                row += 1
            now = end
            for species in range(size):
                work.state[species] = work.new[species]
                work.slopes[0, species] = work.slopes[6, species]
                peaks[species] = max(peaks[species], abs(work.new[species]))
        # A good step that was cut short says nothing about how long the next one may be.
        if not (accepted and cut_short):
            growth = _SAFETY * error ** (-1 / error_order)
            growth = min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
            wanted_length = min(length * growth, solver.longest_step)
    return False


@kernel
def substrate_rate(
    reactions: np.ndarray, values: np.ndarray, species: int, state: np.ndarray
) -> float:
    """Return the rate of change of one of Kholodenko's species, from only its own steps.

    It takes the two arrays of `Kinetics` apart, because a tuple would slow each call from Python.
    """
    kinetics = Kinetics(reactions, values)
    rate = 0.0
    for step in range(len(reactions)):
        if reactions[step, 0] == species:
            rate -= michaelis_menten(kinetics, state, step)
        elif reactions[step, 1] == species:
            rate += michaelis_menten(kinetics, state, step)
    return rate
