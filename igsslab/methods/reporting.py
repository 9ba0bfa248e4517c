"""Ask a model for only the outputs and the times that a job needs, if it can be asked.

Such a model has `outputs`, `start`, `stop` and `time_unit`, and takes `times=` and `outputs=` when
it is called. Model files and `StockFlow` do.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.calibration.objective import Model
from igsslab.methods.calibration.observations import Observations
from igsslab.models.adapters.names import unknown_name
from igsslab.models.reporting import checked_times
from igsslab.tables.columns import match_name

# In the Gregorian calendar's mean year.
DAYS_IN = {
    "second": 1 / 86_400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1,
    "week": 7,
    "month": 365.2425 / 12,
    "quarter": 365.2425 / 4,
    "year": 365.2425,
}


def can_be_asked(model: Any) -> bool:
    """Return whether the model takes `times=` and `outputs=`."""
    return all(hasattr(model, name) for name in ("outputs", "start", "stop", "time_unit"))


def output_named(model: Any, name: object) -> str:
    """Return the model's output that `name` means. A table's header has lost any quotes."""
    unquoted = {output.replace('"', ""): output for output in model.outputs}
    found = match_name(str(name).replace('"', ""), unquoted)
    if found is None:
        raise unknown_name("output", name, model.outputs)
    return unquoted[found]


@dataclass(frozen=True, eq=False)
class _LikeObservations:
    """A model whose output has the rows and columns of the observations."""

    model: Any
    outputs: list[str]
    columns: pd.Index
    times: np.ndarray | None = None  # in order, on the model's clock; None for its own times
    labels: pd.Index | None = None  # the observations' labels for those times

    def __call__(self, parameters: Mapping[str, Any], seed: int) -> pd.DataFrame:
        table = self.model(parameters, seed, times=self.times, outputs=self.outputs)
        table.columns = self.columns
        if self.labels is not None:
            table.index = self.labels
        return table


def at_observed_times(
    model: Any, observations: Observations, fixed: Mapping[str, Any]
) -> tuple[Model, Observations]:
    """Return the model set to report what was observed, and the observations with any new note."""
    if not can_be_asked(model):
        return model, observations
    table, axis = observations.table, observations.axis
    if observations.named:
        outputs = [output_named(model, name) for name in table]
    elif len(model.outputs) == table.shape[1]:
        outputs = list(model.outputs)
    else:
        raise InputError(
            "The observations do not say which of the model's outputs they are. Give them as a "
            f"table or a Series with its name, such as {model.outputs[0]!r}."
        )
    if axis is None or observations.only_rows:
        return _LikeObservations(model, outputs, table.columns), observations

    if axis.is_dated:
        times, note = _dates_on_the_models_clock(model, observations)
        observations = replace(
            observations, reading=(*observations.reading, note), notes=(*observations.notes, note)
        )
    else:
        times = axis.times.to_numpy(float)
    order = times.argsort()
    times = checked_times(times[order], model.start)
    sets_the_end = any(match_name(name, ["FINAL TIME"]) for name in fixed)
    if model.stop is not None and times[0] > model.stop and not sets_the_end:
        raise InputError(
            f"The model runs from {model.start:g} to {model.stop:g}, but the observations begin "
            f"at {times[0]:g}. Count their times as the model does, or make the model end later."
        )
    return _LikeObservations(model, outputs, table.columns, times, table.index[order]), observations


def _dates_on_the_models_clock(model: Any, observations: Observations) -> tuple[np.ndarray, str]:
    """The model's time at each observed date, and a sentence that says how it was found."""
    assert observations.axis
    dates = observations.axis.times
    elapsed, unit = observations.axis.elapsed()
    models_unit = str(model.time_unit).lower().removesuffix("s")
    if models_unit in DAYS_IN and unit in DAYS_IN:
        elapsed = elapsed * (DAYS_IN[unit] / DAYS_IN[models_unit])
        unit = models_unit
    first = dates.min()
    start = model.start
    if models_unit == "year" and model.stop is not None and start <= first.year <= model.stop:
        start = first.year + (first.month - 1) / 12  # its clock is the calendar
    note = (
        f"{first:%Y-%m-%d} was taken as the model's time {start:g}, and later dates were counted "
        f"in {unit}s. If that is wrong, give the observations a column of the model's own times."
    )
    return start + elapsed, note
