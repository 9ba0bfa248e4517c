"""Lay the runs at posterior samples out beside the data, with a row for each period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from igsslab.methods.calibration.alignment import Aligned
from igsslab.methods.calibration.observations import Observations

DAYS_IN_A_MONTH = 365.25 / 12


def data_on_the_models_rows(run: Aligned, observations: Observations) -> pd.DataFrame:
    """The observations with a row for each row of the output, and NaN where there are none."""
    table = observations.table
    values = np.full(run.whole.shape, np.nan)
    values[run.rows[run.rows >= 0]] = table.to_numpy()[run.rows >= 0]
    return pd.DataFrame(values, _row_labels(run, observations), table.columns)


def _row_labels(run: Aligned, observations: Observations) -> pd.Index:
    index, axis = observations.table.index, observations.axis
    if run.labels is not None:
        return run.labels
    if axis is None or (len(run.whole) == len(index) and not axis.is_dated):
        return index
    if len(run.whole) == len(index):
        return axis.times.rename(index.name)
    # The model has periods that the data lack, so their times continue the data's spacing.
    first, last = run.rows.argmin(), run.rows.argmax()
    periods = np.arange(len(run.whole)) - run.rows[first]
    span = run.rows[last] - run.rows[first]
    step = (axis.times[last] - axis.times[first]) / span if span else 1
    if axis.is_dated and str(axis.period).rstrip("s").endswith(("month", "quarter", "year")):
        months = round(step / pd.Timedelta(days=DAYS_IN_A_MONTH))
        times = [axis.times[first] + pd.DateOffset(months=int(n * months)) for n in periods]
        return pd.Index(times, name=index.name)
    times = pd.Index(axis.times[first] + periods * step, name=index.name)
    return times.astype(int) if axis.is_count else times
