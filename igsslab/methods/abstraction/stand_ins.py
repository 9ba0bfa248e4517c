"""A run in which each agent's stand-in gives its rate where it is sure, and the agent elsewhere.

The compiled loop takes steps until some stand-in is unsure. Python then calls those true agents,
records their answers, and enters the loop again. A stand-in can be sure and wrong, as before a
threshold that it has never seen. So every agent is also called at intervals, and an answer that is
far from the prediction sends the run back, to take the steps since its previous call with the true
agent.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from igsslab.kernels import helper, kernel
from igsslab.methods.abstraction import kriging
from igsslab.methods.abstraction.kriging import NEIGHBOURS, Records, Regression
from igsslab.methods.abstraction.trajectory import Trajectory
from igsslab.models.network import INTEGRATORS, AgentNetwork

# Chosen on the tuning networks of benchmarks/agent_networks.py.
REACH = 0.4  # a stand-in is unsure further than this from the nearest record, in any input's range
OTHERS_WEIGHT = 0.5  # in that distance, of other agents' numbers beside the agent's own
SURPRISE = 30  # a rate that is off by this many tolerances sends the run back
NEAR_ZERO = 0.02  # below this share of its range, a positive number's tolerance shrinks with it...
LEAST_SHRINK = 0.01  # ...but by no more than this factor
NEGLIGIBLE = 1e-7  # a change by this share of a number's first value need not be followed

MOST_RECORDS = 2000  # for each agent
MOST_STORED = 20_000_000  # numbers in all records together, which is 160 MB


class _Settings(NamedTuple):
    tolerance: float
    longest_wait: int  # steps between two calls of a true agent
    duration: float  # of the whole run, in the network's time
    weight_now: float  # of this step's rate in the change of a value
    weight_before: float  # of the last step's


class _State(NamedTuple):
    """What the compiled loop reads and changes."""

    values: np.ndarray  # these three are the trajectory's
    rates: np.ndarray
    starts: np.ndarray
    columns: np.ndarray  # (agents, most inputs) the columns that each agent reads
    inputs: np.ndarray  # (agents,) how many those are
    lowest: np.ndarray  # (numbers,) each number's range so far
    highest: np.ndarray
    negligible: np.ndarray  # (numbers,) a change that is too small to matter
    travelled: np.ndarray  # (numbers,) the sum of the size of its rate over the steps so far
    predicted: np.ndarray  # (numbers,) the stand-ins' rates for this step
    unsure: np.ndarray  # (agents,) whether the true agent is needed for this step
    last_called: np.ndarray  # (agents,) the step of its last true update
    distrusted_until: np.ndarray  # (agents,) the step of its last surprise
    counts: np.ndarray  # (agents,) the records in its regression
    lengths: np.ndarray  # (agents,) the length scale of that
    fitted: np.ndarray  # (agents,) how many records had been made when that was fitted
    now: np.ndarray  # the last three are working memory
    weights: np.ndarray
    distances: np.ndarray


class StandInRun(Trajectory):
    """A run with stand-ins, which start with no records.

    Args:
        network, steps: As for `Trajectory`.
        tolerance: The SD allowed in a predicted rate, as a share of the rate's mean size so far.
        longest_wait: The most steps between two calls of a true agent.

    Attributes:
        taken: The steps taken, counting again those that were taken again after a surprise.
        inputs: How many numbers the stand-ins read at a step, all together.
    """

    def __init__(
        self, network: AgentNetwork, steps: int, tolerance: float, longest_wait: int
    ) -> None:
        super().__init__(network, steps)
        self._may_change_values = False  # a stand-in would not do the same
        self.tolerance = tolerance
        self.taken = 0
        now, before = INTEGRATORS[network.integrator]
        self._settings = _Settings(
            tolerance=float(tolerance),
            longest_wait=longest_wait,
            duration=float(steps * network.step),
            weight_now=now * network.step,
            weight_before=before * network.step,
        )

        agents = len(self.names)
        read = [self.columns_read_by(agent) for agent in range(agents)]
        self.inputs = sum(map(len, read))
        inputs = max(map(len, read))
        numbers = int(np.diff(self.starts).max())
        room = max(min(MOST_STORED // (agents * (inputs + numbers)), MOST_RECORDS), NEIGHBOURS)
        self._records = kriging.no_records(agents, inputs, numbers, room)
        self._fits = kriging.no_regressions(agents, inputs, numbers)
        self._state = _State(
            values=self.values,
            rates=self.rates,
            starts=self.starts,
            columns=np.array([each + [0] * (inputs - len(each)) for each in read]),
            inputs=np.array([len(each) for each in read]),
            lowest=self.values[0].copy(),
            highest=self.values[0].copy(),
            negligible=NEGLIGIBLE * _sizes(self.values[0]),
            travelled=np.zeros(self.values.shape[1]),
            predicted=np.zeros(self.values.shape[1]),
            unsure=np.zeros(agents, bool),
            last_called=np.zeros(agents, np.int64),
            distrusted_until=np.ones(agents, np.int64),  # a regression needs two records
            counts=np.zeros(agents, np.int64),
            lengths=np.full(agents, kriging.FIRST_LENGTH),
            fitted=np.zeros(agents, np.int64),
            now=np.zeros(inputs),
            weights=np.zeros(NEIGHBOURS),
            distances=np.zeros(room),
        )

    def run_towards(self, stop: int) -> None:
        """Take steps until `stop` are done, or until true agents have been called once."""
        state = self._state
        step = _take_steps(state, self._records, self._fits, self._settings, self.done, stop)
        self.taken += step - self.done
        self.done = step
        if step == stop:
            return
        agents = state.unsure.nonzero()[0].tolist()
        self.update(agents, self.values[step], self.rates[step])
        self.updates[step] += len(agents)
        last_good = _record(state, self._records, self._settings, step)
        if last_good < step:
            state.travelled[:] = np.maximum(
                state.travelled - abs(self.rates[last_good:step]).sum(0), 0
            )
            state.unsure[:] = False
            np.minimum(state.last_called, last_good - 1, out=state.last_called)
            self.done = last_good


def _sizes(first_values: np.ndarray) -> np.ndarray:
    """Each number's size at the start. One that starts at 0 takes the smallest of the others."""
    sizes = np.abs(first_values)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1)) + 1e-100


@kernel
def _record(state: _State, records: Records, settings: _Settings, step: int) -> int:
    """Record this step's true updates. Return the step to go back to, or `step` if all is well."""
    last_good = step
    for agent in range(len(state.unsure)):
        if not state.unsure[agent]:
            continue
        place = records.made[agent] % records.inputs.shape[2]
        records.made[agent] += 1
        for each in range(state.inputs[agent]):
            records.inputs[agent, each, place] = state.values[step, state.columns[agent, each]]
        for column in range(state.starts[agent], state.starts[agent + 1]):
            rate = state.rates[step, column]
            records.rates[agent, column - state.starts[agent], place] = rate
            usual = max(_usual_rate(state, settings, column, step), abs(rate))
            is_surprise = (
                abs(rate - state.predicted[column]) > SURPRISE * settings.tolerance * usual
            )
            if is_surprise and step > state.distrusted_until[agent]:
                state.distrusted_until[agent] = step
                last_good = min(last_good, state.last_called[agent] + 1)
        state.last_called[agent] = step
    return last_good


@kernel
def _take_steps(
    state: _State, records: Records, fits: Regression, settings: _Settings, start: int, stop: int
) -> int:
    """Take steps, and return the first at which a stand-in is unsure, or else `stop`."""
    values, rates = state.values, state.rates
    for step in range(start, stop):
        was_answered = False  # by the true agents, since this function last returned
        for agent in range(len(state.unsure)):
            was_answered |= state.unsure[agent]
            state.unsure[agent] = False
        if not was_answered:
            any_unsure = False
            for agent in range(len(state.unsure)):
                is_trusted = step > state.distrusted_until[agent]
                is_sure = is_trusted and _stand_in(state, records, fits, settings, agent, step)
                is_due = step - state.last_called[agent] >= settings.longest_wait
                state.unsure[agent] = is_due or not is_sure
                any_unsure |= state.unsure[agent]
            for column in range(values.shape[1]):
                rates[step, column] = state.predicted[column]
            if any_unsure:
                return step
        for column in range(values.shape[1]):
            value = values[step, column] + settings.weight_now * rates[step, column]
            value += settings.weight_before * rates[max(step - 1, 0), column]
            values[step + 1, column] = value
            state.lowest[column] = min(state.lowest[column], value)
            state.highest[column] = max(state.highest[column], value)
            state.travelled[column] += abs(rates[step, column])
    return stop


@helper
def _stand_in(
    state: _State, records: Records, fits: Regression, settings: _Settings, agent: int, step: int
) -> bool:
    """Predict the agent's rates at this step, and return whether the prediction can be trusted."""
    first, last = state.starts[agent], state.starts[agent + 1]
    now = state.now[: state.inputs[agent]]
    for each in range(len(now)):
        now[each] = state.values[step, state.columns[agent, each]]
    fit = Regression(
        fits.centres[agent],
        fits.targets[agent],
        fits.scales[agent],
        fits.cholesky[agent],
        fits.whitened[agent],
        fits.sds[agent, : last - first],
    )
    rates = state.predicted[first:last]
    must_refit = state.fitted[agent] != records.made[agent]
    while True:
        if must_refit:
            _refit(state, records, fit, agent, now)
        count, length = state.counts[agent], state.lengths[agent]
        sd, distance = kriging.predict(fit, count, length, now, state.weights, rates)
        is_sure = distance <= REACH
        for number in range(len(rates)):
            is_sure &= sd * fit.sds[number] <= _allowed_error(state, settings, first + number, step)
        if is_sure or must_refit:
            return is_sure
        must_refit = True  # other records may be nearer by now


@helper
def _usual_rate(state: _State, settings: _Settings, column: int, step: int) -> float:
    """The size of a number's rate: its mean so far or its latest, whichever is larger."""
    mean = state.travelled[column] / max(step, 1)
    latest = abs(state.rates[max(step - 1, 0), column])
    return max(mean, latest, state.negligible[column] / settings.duration)


@helper
def _allowed_error(state: _State, settings: _Settings, column: int, step: int) -> float:
    """The SD that a predicted rate may have."""
    allowed = settings.tolerance * _usual_rate(state, settings, column, step)
    # A small population that grows again carries its relative error with it.
    near_zero = NEAR_ZERO * (state.highest[column] - state.lowest[column])
    if state.lowest[column] >= 0 and state.values[step, column] < near_zero:
        allowed *= max(state.values[step, column] / near_zero, LEAST_SHRINK)
    return allowed


@helper
def _refit(state: _State, records: Records, fit: Regression, agent: int, now: np.ndarray) -> None:
    """Fit the nearest records. After a new record, also try another length scale."""
    for each in range(len(now)):
        column = state.columns[agent, each]
        spread = state.highest[column] - state.lowest[column] + state.negligible[column]
        weight = 1.0 if each < len(fit.sds) else OTHERS_WEIGHT
        fit.scales[each] = weight / spread
    made = records.made[agent]
    distances = state.distances[: min(made, len(state.distances))]
    count = kriging.choose_nearest(fit, records.inputs[agent], records.rates[agent], now, distances)
    state.counts[agent] = count

    length = state.lengths[agent]
    other = length * kriging.LENGTH_CHANGE if made % 2 else length / kriging.LENGTH_CHANGE
    other = min(max(other, kriging.SHORTEST_LENGTH), kriging.LONGEST_LENGTH)
    likelihood_of_other = -math.inf
    if made != state.fitted[agent]:
        likelihood_of_other = kriging.solve(fit, count, other)
    if kriging.solve(fit, count, length) < likelihood_of_other:
        state.lengths[agent] = other
        kriging.solve(fit, count, other)
    state.fitted[agent] = made
