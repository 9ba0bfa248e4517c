"""Predict an agent's rates from its past true updates, and say how sure the prediction is.

Each true update is a record: what the agent read, and the rates that it gave. A prediction is
Gaussian-process regression (kriging) on the records nearest to what the agent reads now. Keeping
the regression local makes it cheap, and lets its length scale and its variance follow a function
that is smooth in one place and sharp in another. As in in-situ adaptive tabulation (Pope, 1997),
the records are made during the run, only where the run goes.

It is written out, since a library's regression takes longer to predict than the agents that it
would replace. The equations are those of Rasmussen and Williams (2006), Algorithm 2.1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper

# Chosen on the tuning networks of benchmarks/agent_networks.py.
NEIGHBOURS = 20  # the records in one regression
FIRST_LENGTH = 1.0  # the length scale, in ranges of the inputs...
SHORTEST_LENGTH, LONGEST_LENGTH = 0.02, 30.0  # ...and its limits
LENGTH_CHANGE = 1.6  # the factor by which another length scale is tried
JITTER = 2e-15  # added to the variances, for records that almost coincide


class Records(NamedTuple):
    """Each agent's true updates. When there is no more room, the oldest are overwritten."""

    inputs: np.ndarray  # (agents, most inputs, room)
    rates: np.ndarray  # (agents, most numbers, room)
    made: np.ndarray  # (agents,) the records ever made


class Regression(NamedTuple):
    """One agent's regression, as views into the arrays of all agents."""

    centres: np.ndarray  # (inputs, NEIGHBOURS) the inputs of the chosen records
    targets: np.ndarray  # (numbers, NEIGHBOURS) their rates
    scales: np.ndarray  # (inputs,) one over each input's range
    cholesky: np.ndarray  # (NEIGHBOURS, NEIGHBOURS) of the records' correlations, lower triangle
    whitened: np.ndarray  # (numbers, NEIGHBOURS) the targets, less the first, solved by that
    sds: np.ndarray  # (numbers,) of each rate, far from any record


def no_records(agents: int, inputs: int, numbers: int, room: int) -> Records:
    """Return room for the records of agents that read and hold at most so many numbers."""
    return Records(
        inputs=np.zeros((agents, inputs, room)),
        rates=np.zeros((agents, numbers, room)),
        made=np.zeros(agents, np.int64),
    )


def no_regressions(agents: int, inputs: int, numbers: int) -> Regression:
    """Return room for the regressions of all agents, who are the first axis of each array."""
    return Regression(
        centres=np.zeros((agents, inputs, NEIGHBOURS)),
        targets=np.zeros((agents, numbers, NEIGHBOURS)),
        scales=np.zeros((agents, inputs)),
        cholesky=np.zeros((agents, NEIGHBOURS, NEIGHBOURS)),
        whitened=np.zeros((agents, numbers, NEIGHBOURS)),
        sds=np.zeros((agents, numbers)),
    )


@helper
def choose_nearest(
    fit: Regression, inputs: np.ndarray, rates: np.ndarray, now: np.ndarray, distances: np.ndarray
) -> int:
    """Copy the records nearest to `now` into the regression, nearest first. Return their count."""
    for record in range(len(distances)):
        distances[record] = 0
    for column in range(len(now)):
        for record in range(len(distances)):
            distances[record] += ((inputs[column, record] - now[column]) * fit.scales[column]) ** 2
    count = min(len(distances), NEIGHBOURS)
    chosen = fit.cholesky[0]  # free until `solve`, so it holds the numbers of the nearest records
    for record in range(len(distances)):  # an insertion sort that keeps only the first `count`
        place = min(record, count)
        while place > 0 and distances[int(chosen[place - 1])] > distances[record]:
            if place < count:
                chosen[place] = chosen[place - 1]
            place -= 1
        if place < count:
            chosen[place] = record
    for place in range(count):
        for column in range(len(now)):
            fit.centres[column, place] = inputs[column, int(chosen[place])]
        for number in range(len(fit.sds)):
            fit.targets[number, place] = rates[number, int(chosen[place])]
    return count


@helper
def _project(
    fit: Regression, count: int, length: float, point: np.ndarray, weights: np.ndarray
) -> tuple[float, int]:
    """Fill `weights` with the point's correlations to the first records, solved by `cholesky`.

    Return the share of the variance that those records leave, and the place of the nearest.
    """
    for place in range(count):
        weights[place] = 0
    for column in range(len(point)):
        for place in range(count):
            weights[place] += (
                (fit.centres[column, place] - point[column]) * fit.scales[column]
            ) ** 2
    nearest = 0
    for place in range(count):
        if weights[place] < weights[nearest]:
            nearest = place
    left = 1.0
    for place in range(count):
        weight = 1 / (1 + weights[place] / length**2)  # the inverse quadratic correlation
        for earlier in range(place):
            weight -= fit.cholesky[place, earlier] * weights[earlier]
        weights[place] = weight / fit.cholesky[place, place]
        left -= weights[place] ** 2
    return max(left, 0.0), nearest


@helper
def solve(fit: Regression, count: int, length: float) -> float:
    """Fit the chosen records at this length scale. Return the log likelihood, less a constant."""
    log_determinant = 0.0
    for place in range(count):
        row = fit.cholesky[place]
        left, _ = _project(fit, place, length, fit.centres[:, place], row)
        row[place] = math.sqrt(left + JITTER)
        log_determinant += math.log(row[place])
    likelihood = 0.0
    for number in range(len(fit.sds)):
        squares = 0.0
        for place in range(count):
            residual = fit.targets[number, place] - fit.targets[number, 0]
            for earlier in range(place):
                residual -= fit.cholesky[place, earlier] * fit.whitened[number, earlier]
            fit.whitened[number, place] = residual / fit.cholesky[place, place]
            squares += fit.whitened[number, place] ** 2
        fit.sds[number] = math.sqrt(squares / max(count - 1, 1))
        if squares > 0:
            likelihood -= (count - 1) * math.log(fit.sds[number]) + log_determinant
    return likelihood


@helper
def predict(
    fit: Regression,
    count: int,
    length: float,
    now: np.ndarray,
    weights: np.ndarray,
    rates: np.ndarray,
) -> tuple[float, float]:
    """Fill in the rates. Return their SD as a share of `sds`, and the distance to a record."""
    left, nearest = _project(fit, count, length, now, weights)
    for number in range(len(rates)):
        rates[number] = fit.targets[number, 0]
        for place in range(count):
            rates[number] += weights[place] * fit.whitened[number, place]
    distance = 0.0
    for column in range(len(now)):
        distance = max(
            distance, abs(fit.centres[column, nearest] - now[column]) * fit.scales[column]
        )
    return math.sqrt(left + JITTER), distance
