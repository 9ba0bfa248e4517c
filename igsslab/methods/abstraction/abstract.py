"""Run a network of agents exactly, with the paper's meta-agents, or to a given accuracy."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from igsslab.cores import one_blas_thread
from igsslab.errors import InputError, whole_number
from igsslab.methods.abstraction.meta_result import Abstraction
from igsslab.methods.abstraction.meta_settings import MetaAgents
from igsslab.methods.abstraction.trajectory import Trajectory
from igsslab.models.network import AgentNetwork, named_numbers
from igsslab.runs.journal.description import plain_values, versions
from igsslab.runs.runner import Watcher
from igsslab.runs.steps import StepWatch
from igsslab.seeds import resolve_seed

MOST_VALUES = 50_000_000  # steps times numbers; one run's values and rates then take 800 MB
CHEAPEST = 1e-5  # seconds; an update that takes less is not worth replacing. A rule of thumb
SLOW_START = 2  # seconds; loading code that is already compiled takes less


def abstract_agents(
    network: AgentNetwork,
    steps: int,
    meta_agents: MetaAgents | None = MetaAgents(),
    *,
    seed: int | None = None,
    time_limit: float | None = None,
    progress: Watcher = None,
) -> Abstraction:
    """Run a network while learned stand-ins take over from its agents.

    Args:
        network: The agents, and the function that gives their rates.
        steps: The number of steps to run. Each takes the time `network.step`.
        meta_agents: `MetaAgents(accuracy=0.01)` saves time within that error. The default is the
            paper's method, which need not. None gives the exact run to compare with.
        seed: For the paper's learners. By default a new one is drawn, and reported in the result.
        time_limit: The seconds that the whole run may take. It then ends with a warning, and the
            result holds the steps so far. A call of `rate` is never cut short.
        progress: Whether to show a bar. Or a function, which gets a `Partial` whose `calls` are
            the steps so far, up to ten times a second.

    Returns:
        An `Abstraction`, with the agents' `values` and the share of updates that were `replaced`.
        With an `accuracy`, it also has an `estimated_error` and a `speedup`.

    Example:
        >>> import igsslab
        >>> from igsslab.models import AgentNetwork
        >>> def rate(tank, level):
        ...     return -level[0] / 9 if tank == 0 else level[0] / 9 - level[1] / 4
        >>> tanks = AgentNetwork(
        ...     initial={"upper": 10, "lower": 8}, reads={"lower": ["upper"]}, rate=rate, step=0.02
        ... )
        >>> run = igsslab.abstract_agents(tanks, 2000, igsslab.MetaAgents(accuracy=0.01))
        >>> run.replaced > 0.9, run.estimated_error < 0.01
        (True, True)
    """
    if not isinstance(network, AgentNetwork):
        raise InputError(
            f"network must be an AgentNetwork, such as mapk.agents(...), not {network!r:.80}."
        )
    if not isinstance(meta_agents, MetaAgents | None):
        raise InputError(f"meta_agents must be a MetaAgents(...) or None, not {meta_agents!r:.80}.")
    numbers = sum(len(named_numbers(held)) for held in network.initial.values())
    steps = whole_number("steps", steps, most=MOST_VALUES // numbers)
    seed = resolve_seed(seed)
    settings = {"steps": steps} | plain_values(_in_use(meta_agents))
    watch = StepWatch(
        "abstract_agents",
        steps,
        seed=seed,
        settings=settings,
        time_limit=time_limit,
        progress=progress,
    )

    # Values that overflow are reported as a ModelError, so NumPy need not warn of them.
    with watch, one_blas_thread, np.errstate(over="ignore", invalid="ignore"):
        if meta_agents is None:
            run = Trajectory(network, steps)
            run.run_exactly(watch)
            found: dict[str, Any] = {"method": "none", "estimated_error": 0.0, "speedup": 1.0}
        elif meta_agents.accuracy is None:
            from igsslab.methods.abstraction.meta_agents import MetaAgentRun  # slow to load

            run = MetaAgentRun(network, steps, meta_agents, seed)
            run.run(watch)
            found = {"method": "meta_agents"}
        else:
            run, found = _run_to_accuracy(network, steps, meta_agents.accuracy, watch)
            settings["cost"] = network.cost
        watch.go_on(run.done)
    work = {"agents": run.agents[: run.done], "updates": run.updates[: run.done]}
    return Abstraction(
        values=run.table(),
        work=pd.DataFrame(work).rename_axis("step"),
        events=pd.DataFrame(run.events, columns=["step", "event", "members"]),
        seed=seed,
        settings=settings,
        versions=dict(versions()),
        cautions=found.pop("cautions", ()) + watch.cautions(run.done),
        **found,
    )


def _in_use(settings: MetaAgents | None) -> dict[str, Any]:
    if settings is None:
        return {}
    if settings.accuracy is not None:
        return {"accuracy": settings.accuracy}
    return {name: value for name, value in vars(settings).items() if name != "accuracy"}


def _run_to_accuracy(
    network: AgentNetwork, steps: int, accuracy: float, watch: StepWatch
) -> tuple[Trajectory, dict[str, Any]]:
    """Return the run, and the fields of its result that depend on how it was made."""
    started = time.perf_counter()
    updates: Any = 0
    loading = 0.0
    if network.cost is not None and network.cost < CHEAPEST:
        reason = f"at {network.cost:.2g} s an update, they are too cheap for stand-ins to pay"
    else:
        from igsslab.methods.abstraction.accuracy import CheckedRun, NoGain  # loads Numba

        timer = _UpdateTimer(network)
        checked = CheckedRun(replace(network, rate=timer), steps, accuracy, watch)
        checked.answer.run_towards(0)  # compiles, on the first use
        loading = time.perf_counter() - started
        try:
            error = checked.run()
        except NoGain as cause:
            reason, updates = str(cause), checked.updates
        else:
            checked.answer.updates = checked.updates
            speedup = timer.seconds_a_step * checked.answer.done / (time.perf_counter() - started)
            return checked.answer, {
                "method": "accuracy",
                "estimated_error": error,
                "speedup": speedup,
                "cautions": timer.advice() + _note_on_compiling(loading),
            }
    wasted = time.perf_counter() - started
    run = Trajectory(network, steps)
    run.run_exactly(watch)
    run.updates += updates
    return run, {
        "method": "none",
        "estimated_error": 0.0,
        "speedup": 1 - wasted / (time.perf_counter() - started),
        "cautions": (f"The agents were run exactly: {reason}.", *_note_on_compiling(loading)),
    }


def _note_on_compiling(seconds: float) -> tuple[str, ...]:
    if seconds < SLOW_START:
        return ()
    return (f"The time includes {seconds:.0f} s of compiling, which later runs do not need.",)


class _UpdateTimer:
    """A network's `rate`, timed. The times are only reported, and never decide anything."""

    def __init__(self, network: AgentNetwork) -> None:
        self._network = network
        self._seconds = [0.0] * len(network.initial)
        self._calls = [0] * len(network.initial)

    def __call__(self, agent: int, values: Any) -> Any:
        started = time.perf_counter()
        rate = self._network.rate(agent, values)
        self._seconds[agent] += time.perf_counter() - started
        self._calls[agent] += 1
        return rate

    @property
    def seconds_a_step(self) -> float:
        """What one update of every agent takes."""
        return float(np.sum(self._seconds / np.maximum(self._calls, 1)))

    def advice(self) -> tuple[str, ...]:
        """A sentence, if the agents turned out to be too cheap for stand-ins."""
        cost = self.seconds_a_step / len(self._calls)
        if not 0 < cost < CHEAPEST:
            return ()
        return (
            f"An update took only {cost:.2g} s, which is too cheap for stand-ins to pay. Give the "
            f"network cost={cost:.2g}, and it is run exactly.",
        )
