"""Dates as numbered periods."""

from __future__ import annotations

import numpy as np
import pandas as pd


def elapsed(dates: pd.DatetimeIndex) -> tuple[np.ndarray, str]:
    """The time since the first date, in the longest usual unit that counts it in whole numbers."""
    days = ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy()
    if dates.day.nunique() == 1 or dates.is_month_end.all():
        months = (12 * dates.year + dates.month).to_numpy()
        if len(set(months)) == len(set(days)):
            months = months - months.min()
            return (months / 12, "years") if (months % 12 == 0).all() else (months * 1.0, "months")
    return (days / 7, "weeks") if (days % 7 == 0).all() else (days, "days")


def count_periods(index: pd.Index) -> np.ndarray | None:
    """Regular dates, with any gaps, as 0, 1, 2, 4, ... None if they are not such dates."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    times = elapsed(index)[0]
    periods = times / np.diff(np.sort(times)).min()
    return periods.round().astype(int) if np.allclose(periods, periods.round()) else None
