"""Run a network with stand-ins, to an accuracy that holds over the whole run.

No tolerance on a rate says what the error of a whole run will be: a settling network forgets its
errors, an oscillator gathers them, and chaos multiplies them. So the error is measured. Beside the
run goes a second one, with stand-ins of its own and a tenth of the tolerance, and their gap is the
estimate. If it is too large, the finer run takes over and a yet finer one checks it. If that
stops being cheaper than the true agents, the network is run exactly.

Every decision rests on counts and on the stated cost, never on the clock.
"""

from __future__ import annotations

import math

import numpy as np

from igsslab.methods.abstraction.meta_result import rms_gaps
from igsslab.methods.abstraction.stand_ins import StandInRun
from igsslab.models.network import AgentNetwork
from igsslab.runs.steps import StepWatch

# Seconds, on the machine of the benchmarks.
ASSUMED_COST = 1e-4  # of an update, where the network states none
LEARNING_COST = 2.5e-5  # for each true update
PREDICTION_COST = 5e-8  # for each number that a stand-in reads

# Chosen on the tuning networks of benchmarks/agent_networks.py.
FIRST_TOLERANCE = 0.3  # as a share of the accuracy
FINER = 10  # a checking run's tolerance is this many times smaller...
DEARER = 1.4  # ...which makes it cost about this many times as much
LEAST_TOLERANCE = 1e-8  # below it, rounding decides
MARGIN = 0.6  # the gap must be within this share of the accuracy, as the checking run errs too
CHAOTIC_GROWTH = 3  # of the gap in a quarter of the time; the fourth power of the time gives 3.2
COMPARISONS = 100  # of the two runs, evenly spread over the steps
AUDITS = 60  # each true agent is called at least this often in a run...
SHORTEST_WAIT = 40  # ...but no more often than once in this many steps, unless it is needed
# These two are shares of the exact run's cost.
STAKE = 0.05  # what may be spent on finding out whether stand-ins work
WORTHWHILE = 0.8  # beyond that, the rest of the run must promise to cost less than this


class NoGain(Exception):
    """Stand-ins do not pay on this network. The message says why."""


class CheckedRun:
    """A run with stand-ins, and the finer run that checks it.

    Attributes:
        answer: The run to report.
        check: The finer run.
    """

    def __init__(
        self, network: AgentNetwork, steps: int, accuracy: float, watch: StepWatch
    ) -> None:
        self._network = network
        self._steps = steps
        self._largest_gap = MARGIN * accuracy
        self._watch = watch
        self._cost = ASSUMED_COST if network.cost is None else network.cost
        self._wait = max(steps // AUDITS, SHORTEST_WAIT)
        self.answer = StandInRun(network, steps, FIRST_TOLERANCE * accuracy, self._wait)
        self.check = self._finer_than(self.answer)
        self._other_updates = np.zeros(steps, np.int64)  # of discarded runs, and of `_check_reads`
        self._discarded_cost = 0.0

    @property
    def updates(self) -> np.ndarray:
        """The true updates at each step, for whatever purpose they were made."""
        return self.answer.updates + self.check.updates + self._other_updates

    def run(self) -> float:
        """Take all steps, or those that there is time for, and return the estimated error.

        Raises:
            NoGain: If the network had better be run exactly.
        """
        stride = math.ceil(self._steps / COMPARISONS)
        for stop in [*range(stride, self._steps, stride), self._steps]:
            self._bring(self.answer, stop)
            if self._watch.out_of_time:
                break
            if stop in (stride, self._steps):
                self._check_reads(stop)
            if stop < self._steps and self._cost_to_finish(stop) > WORTHWHILE:
                if self._spent() > STAKE:
                    raise NoGain("their stand-ins needed the true agents too often to pay")
                continue  # it may yet learn; until then, a check would be wasted
            self._bring(self.check, stop)
            while not self._watch.out_of_time and self._gap(stop) > self._largest_gap:
                self._refine(stop)
                self._bring(self.check, stop)
        self.answer.done = min(self.answer.done, self.check.done)  # only what has been checked
        rows = self.answer.done + 1
        return float(rms_gaps(self.answer.values[:rows], self.check.values[:rows]).max())

    def _finer_than(self, run: StandInRun) -> StandInRun:
        self._wait = max(self._wait * 4 // 5, 1)  # so that the two do not audit the same steps
        return StandInRun(self._network, self._steps, run.tolerance / FINER, self._wait)

    def _bring(self, run: StandInRun, stop: int) -> None:
        """Advance a run to this step, unless the time runs out."""
        while run.done < stop and self._watch.go_on(self.answer.done):
            try:
                run.run_towards(stop)
            except Exception as error:  # the exact run raises it again, if it is the model's fault
                raise NoGain(
                    f"one failed on the values of stand-ins, with {error!r:.200}"
                ) from error
        if not np.isfinite(run.values[run.done]).all():
            raise NoGain("the values diverged with stand-ins")

    def _check_reads(self, step: int) -> None:
        """See that each rate stays the same when the agents that it does not read are reset."""
        run = self.answer
        rates, again = np.zeros((2, run.values.shape[1]))
        allowed = self.check.tolerance * np.abs(run.rates[:step]).mean(axis=0)
        for agent, name in enumerate(run.names):
            reset = run.values[0].copy()
            read = run.columns_read_by(agent)
            reset[read] = run.values[step - 1, read]
            self._other_updates[step - 1] += 2
            try:
                run.update([agent], run.values[step - 1], rates)
                run.update([agent], reset, again)
                differs = (np.abs(rates - again) > allowed).any()
            except Exception:
                differs = True
            if differs:
                raise NoGain(
                    f"the rate of {name!r} depends on more than the agents in its `reads`. Add the "
                    "others there. A rate that is random, or remembers its calls, cannot be learned"
                )

    def _gap(self, stop: int) -> float:
        """The error of the whole run, if the steps after `stop` added none."""
        every = 1 if stop == self._steps else math.ceil(stop / COMPARISONS)
        answer, check = (run.values[: stop + 1 : every] for run in (self.answer, self.check))
        gaps = rms_gaps(answer, check)
        if stop < self._steps:  # a number whose range is still growing fast cannot be judged yet
            gaps = gaps[np.ptp(check, axis=0) < 2 * np.ptp(check[: len(check) // 2 + 1], axis=0)]
        return float(gaps.max(initial=0) * math.sqrt(stop / self._steps))

    def _refine(self, stop: int) -> None:
        """Let the checking run take over, unless the accuracy seems out of reach."""
        refinements = self._refinements_needed(stop)
        whole_check = self._cost_of(self.check) * self._steps / stop
        expected = whole_check * (1 - stop / self._steps + DEARER**refinements)
        is_cheap = self._spent() + DEARER * self._cost_of(self.check) < 1.5 * STAKE
        if self.check.tolerance < LEAST_TOLERANCE or not (is_cheap or expected < WORTHWHILE):
            raise NoGain("small errors grow too fast here for stand-ins to keep the accuracy")
        self._other_updates += self.answer.updates
        self._discarded_cost += self._cost_of(self.answer)
        self.answer, self.check = self.check, self._finer_than(self.check)

    def _refinements_needed(self, stop: int) -> float:
        """Guess from how the gap grew in the last quarter of the steps so far."""
        growth = max(self._gap(stop) / max(self._gap(stop * 3 // 4 + 1), 1e-300), 1)
        if growth < CHAOTIC_GROWTH:  # as a power of the time, like a drift in phase
            repeats = math.log(self._steps / stop, 4 / 3)
        else:  # by the same factor in each such stretch of time
            repeats = 4 * (self._steps - stop) / stop
        return min(max(repeats * math.log(growth, FINER), 1), 20)

    def _cost_to_finish(self, stop: int) -> float:
        """What both runs would still cost, at their recent pace."""
        updates = self.answer.updates
        # The lower of two means, so that neither a burst that is over nor a new one decides.
        pace = min(updates[stop // 2 : stop].mean(), updates[stop * 7 // 8 : stop].mean())
        if self._spent() < 2 * STAKE:  # while little is lost by it, sit out a longer burst too
            stretches = np.array_split(updates[:stop], min(stop, 8))
            pace = min(pace, np.median([stretch.mean() for stretch in stretches]))
        rest = self._as_share(pace * (self._steps - stop), self._steps - stop)
        catching_up = self._cost_of(self.answer) * (1 - self.check.done / stop)
        return rest + DEARER * (rest + catching_up)

    def _spent(self) -> float:
        return self._discarded_cost + self._cost_of(self.answer) + self._cost_of(self.check)

    def _cost_of(self, run: StandInRun) -> float:
        return self._as_share(run.updates.sum(), run.taken)

    def _as_share(self, updates: float, steps: int) -> float:
        """The cost of so many true updates and steps with stand-ins, over that of the exact run."""
        seconds = updates * (self._cost + LEARNING_COST)
        seconds += steps * self.answer.inputs * PREDICTION_COST
        return float(seconds / (self._steps * len(self.answer.names) * self._cost))
