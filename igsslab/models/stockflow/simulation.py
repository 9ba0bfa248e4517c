"""One run of a compiled model, reported at the times that a user asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.models.stockflow.kernel import Timeline, evaluate, integrate
from igsslab.models.stockflow.program import Program

MAX_STEPS = 20_000_000  # a rule of thumb, so that a mistyped time cannot fill the memory
DIVERGED = 1e150  # the square of a larger stock would be near the largest float
ROUNDING = 1e-6  # in steps: a span this close to a whole number of steps counts as whole


@dataclass(frozen=True)
class RunSettings:
    """How a model is integrated.

    Attributes:
        start: The first time of a run, unless other times are asked for.
        stop: The last such time.
        step: The longest step of the integration.
        method: "rk4" or "euler".
        time: The name of the time axis.
    """

    start: float
    stop: float
    step: float
    method: str
    time: str


@dataclass(frozen=True, eq=False)
class Simulation:
    """A compiled model, with all the numbers that a run needs, each in the program's order.

    Attributes:
        program: Computes each stock's rate of change.
        initial: Each stock's first value.
        parameters: The values of the parameters and the constants.
        inputs: Each outside series, indexed by time.
        held: The inputs that keep their value between rows. The others ramp.
    """

    program: Program
    initial: Mapping[str, float]
    parameters: Mapping[str, float]
    inputs: Mapping[str, pd.Series]
    held: tuple[str, ...]

    def run(self, settings: RunSettings, times: Any = None) -> pd.DataFrame:
        """The stocks at `times`, or by default at every step. NaN once the run diverges."""
        if times is None:
            steps = _count_steps(settings.stop - settings.start, settings.step)
            times = settings.start + settings.step * np.arange(math.floor(steps + ROUNDING) + 1)
        else:
            times = _checked(times)
            steps = _count_steps(times[-1] - times[0], settings.step)

        if settings.method == "euler":
            # Euler steps are part of the model, so times between them are interpolated.
            nodes = times[0] + settings.step * np.arange(math.ceil(steps - ROUNDING) + 1)
        else:
            # No step may cross a row of an input, where that input has a corner or a jump.
            input_times = [series.index for series in self.inputs.values()]
            nodes = np.concatenate([times, *input_times]).astype(float)
            nodes = np.unique(nodes[(nodes >= times[0]) & (nodes <= times[-1])])

        path = self._integrate(settings, nodes)
        columns = {
            stock: np.interp(times, nodes, values)
            for stock, values in zip(self.initial, path.T, strict=True)
        }
        return pd.DataFrame(columns, pd.Index(times, name=settings.time))

    def with_values(self, values: Mapping[str, float]) -> Simulation:
        """A copy with other values for some of the parameters and first values."""
        initial = {name: values.get(name, own) for name, own in self.initial.items()}
        parameters = {name: values.get(name, own) for name, own in self.parameters.items()}
        return replace(self, initial=initial, parameters=parameters)

    def outputs(self, program: Program, states: pd.DataFrame) -> np.ndarray:
        """Another program's outputs at each row of `states`, with shape (outputs, rows)."""
        times = states.index.to_numpy(float)
        variables = [states[stock] for stock in self.initial]
        for name, series in self.inputs.items():
            variables.append(sample_input(series, times, name in self.held))
        for value in self.parameters.values():
            variables.append(np.full(len(times), value))
        return evaluate(program, np.array(variables, dtype=float))

    def _integrate(self, settings: RunSettings, nodes: np.ndarray) -> np.ndarray:
        """The stocks at the times `nodes`, with shape (nodes, stocks)."""
        held = np.array([name in self.held for name in self.inputs], dtype=bool)
        inputs = np.empty((len(nodes), len(self.inputs)))
        for column, series in enumerate(self.inputs.values()):
            inputs[:, column] = sample_input(series, nodes, held[column])
        timeline = Timeline.unbroken(nodes, inputs, held)

        # The kernel takes many sets of parameters along the last axis. Here there is one.
        parameters = np.array(list(self.parameters.values()), dtype=float).reshape(-1, 1)
        initial = np.array(list(self.initial.values()), dtype=float).reshape(1, -1, 1)
        paths = np.empty((len(nodes), len(self.initial), 1))
        limits = np.full(len(self.initial), DIVERGED)
        euler = settings.method == "euler"
        filled = integrate(
            self.program, timeline, parameters, initial, float(settings.step), euler, limits, paths
        )
        paths[filled:] = np.nan
        return paths[..., 0]


def sample_input(series: pd.Series, times: np.ndarray, held: bool) -> np.ndarray:
    """An input at these times. Outside its own span it keeps its first or last value."""
    series = series.dropna().sort_index()
    known_times = series.index.to_numpy(float)
    values = series.to_numpy(float)
    if not held:
        return np.interp(times, known_times, values)
    # A time that rounding has put just before a row should get that row's value.
    slack = 1e-9 * np.ptp(known_times)
    latest_row = np.searchsorted(known_times, times + slack, side="right") - 1
    return values[np.maximum(latest_row, 0)]


def _count_steps(duration: float, step: float) -> float:
    steps = duration / step
    if steps > MAX_STEPS:
        raise InputError(
            f"That run takes {steps:.3g} steps, and the limit is {MAX_STEPS:,}. Shorten it."
        )
    return steps


def _checked(times: Any) -> np.ndarray:
    asked = np.asarray(times)
    if asked.dtype.kind not in "iuf" or asked.ndim != 1 or not len(asked):
        raise InputError("times must be a list of numbers. Dates count from the data's first one.")
    if not (np.isfinite(asked).all() and (np.diff(asked) > 0).all()):
        raise InputError("times must be finite, and each later than the one before.")
    return asked.astype(float)
