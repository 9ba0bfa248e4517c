"""Tables with a row for each pedestrian, to and from the kernel's JOURNEY records."""

from __future__ import annotations

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.models.station.records import JOURNEY

# The field of JOURNEY behind each column of a table of records.
FIELDS = {
    "entrance": "entrance",
    "entry_time": "entered",
    "exit": "exit",
    "exit_time": "left",
    "age": "age",
    "gender": "gender",
    "speed": "top_speed",
}


def records_table(journeys: np.ndarray) -> pd.DataFrame:
    """Return a row for each agent that entered, from JOURNEY records of shape (runs, agents)."""
    run, agent = np.nonzero(journeys["entered"] >= 0)
    rows = journeys[run, agent]
    table = pd.DataFrame({"run": run} | {name: rows[field] for name, field in FIELDS.items()})
    for name in ("exit", "exit_time"):
        table[name] = table[name].astype("Int64").mask(table[name] < 0)
    return table.sort_values(["run", "entry_time"], kind="stable", ignore_index=True)


def as_journeys(table: pd.DataFrame) -> np.ndarray:
    """Return a table of records as JOURNEY records, with shape (runs, most rows of any run).

    Whatever the table lacks is -1. That includes every field of the places that pad a short run.
    """
    run = np.zeros(len(table), int)
    if "run" in table:
        run = pd.factorize(table["run"], use_na_sentinel=False)[0]
    place = pd.Series(run).groupby(run).cumcount().to_numpy()
    journeys = np.full((run.max() + 1, place.max() + 1), -1, JOURNEY)
    for name, field in FIELDS.items():
        if name in table:
            journeys[field][run, place] = table[name].to_numpy(float, na_value=-1)
    return journeys


def check_arrivals(table: pd.DataFrame, limits: dict[str, tuple[float, float]]) -> None:
    """Raise `InputError` unless each column that is there is within its (lowest, highest)."""
    if not isinstance(table, pd.DataFrame) or "entry_time" not in table or table.empty:
        raise InputError(
            "arrivals must be a DataFrame with a row for each pedestrian and a column entry_time. "
            "igsslab.read_records makes one from your file."
        )
    for name, (lowest, highest) in limits.items():
        if name in table:
            values = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
            wrong = ~((values >= lowest) & (values <= highest))
            if wrong.any():
                raise InputError(
                    f"arrivals has {name} {table[name].iloc[wrong.argmax()]} in row "
                    f"{wrong.argmax() + 1}, but this station needs a number from {lowest:g} to "
                    f"{highest:g}. Correct it, or change the station."
                )
