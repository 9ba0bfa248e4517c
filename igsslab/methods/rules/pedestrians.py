"""Read a user's table with a row for each pedestrian, into the form of `StationSim.records`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from igsslab.errors import InputError, positive
from igsslab.methods.rules.departures import (
    ENTERED,
    EXIT,
    LEFT,
    STEP,
    column_named,
    exit_and_entry_times,
    run_numbers,
    whole_numbers,
    with_index_as_columns,
)
from igsslab.models import StationSim
from igsslab.tables.columns import find_column
from igsslab.tables.read import TableSource

# The names that each optional column may have.
ENTRANCE = ("entrance", "entry_gate", "gate_in", "origin")
SPEED = ("speed", "top_speed", "speed_m_s")
_TRAITS = {"entrance": ENTRANCE, "age": ("age",), "gender": ("gender", "sex"), "speed": SPEED}


def lists_pedestrians(table: pd.DataFrame) -> bool:
    """Return whether the table has a row for each pedestrian, and not counts or a summary."""
    if column_named(table, LEFT):
        return True
    has_traits = any(column_named(table, names) for names in (ENTERED, *_TRAITS.values()))
    return has_traits and column_named(table, STEP) is None


def read_records(
    source: TableSource, station: StationSim, *, step_length: float = 1.0
) -> pd.DataFrame:
    """Turn a table with a row for each pedestrian into one like that of `StationSim.records`.

    Args:
        source: A path or a DataFrame with the column `exit`, and any of `run`, `entrance`,
            `entry_time`, `exit_time`, `age`, `gender` and `speed`. Gates are numbered from 0. The
            exit or its time is empty for someone who had not left when the observation ended.
        station: The model that has those gates, and enough steps.
        step_length: The time that one step takes, in the unit of the times and speeds. That is
            seconds for dates and clock times, which count from each run's first entry or exit.

    Returns:
        The columns that can be used, with times in steps. `attrs["notes"]` says what was left out
        or changed, and `attrs["reading"]` what was read.

    Example:
        >>> seen = pd.DataFrame({"Entry time": [0.5, 3], "Exit": [1, 0], "Exit time": [70, 95.5]})
        >>> read_records(seen, StationSim(), step_length=0.5)["exit_time"].tolist()
        [140.0, 191.0]
    """
    table = with_index_as_columns(source)
    step_length = positive("step_length", step_length)
    notes = list(table.attrs.get("notes", []))
    records = pd.DataFrame({"run": run_numbers(table)})
    for name, times in exit_and_entry_times(table).items():
        records[name] = np.floor(times / step_length + 1e-9)
    _check_times(records, station.steps)
    records["exit"] = _exits(table, records, len(station.exit_points))

    # Those who never came, as in `StationRun.agents`, are no gap in the entry times.
    came = records.filter(["entry_time", "exit"]).notna().any(axis=1)
    if "entry_time" not in records or records["entry_time"].isna().all():
        came[:] = True
    for name, spellings in _TRAITS.items():
        if column := column_named(table, spellings):
            records[name] = _trait(table, name, column, station)
    records = records[came].reset_index(drop=True)
    for name in records.columns.drop(["exit", "exit_time"], errors="ignore"):
        if records[name].isna().any():
            notes.append(
                f"The column {name} has gaps, or values that the station cannot take, so it is "
                "left out."
            )
            del records[name]
    if "speed" in records:
        records["speed"] *= step_length

    used = ", ".join(records.columns.drop("run"))
    reading = f"Read {len(records):,} pedestrians in {records['run'].nunique():,} run(s): {used}."
    records.attrs = {"notes": notes, "reading": " ".join([reading, *notes])}
    return records


def _check_times(records: pd.DataFrame, steps: int) -> None:
    for name, verb in (("exit_time", "leaves"), ("entry_time", "enters")):
        if name in records and (late := records[name] >= steps).any():
            raise InputError(
                f"The pedestrian in data row {late.argmax() + 1} {verb} at step "
                f"{records[name][late].iloc[0]:g}, but the model runs {steps:,}. Raise steps, or "
                "set step_length in igsslab.read_records."
            )
    times = records.reindex(columns=["entry_time", "exit_time"])
    if (backwards := times["exit_time"] < times["entry_time"]).any():
        raise InputError(
            f"The pedestrian in data row {backwards.argmax() + 1} leaves before entering. "
            "Give both times on the same clock."
        )


def _exits(table: pd.DataFrame, records: pd.DataFrame, count: int) -> np.ndarray:
    """The number of each pedestrian's exit, or NaN for one who has not left."""
    column = find_column(table, *EXIT)
    has_left = records.get("exit_time", table[column]).notna().to_numpy()
    if not has_left.any():
        raise InputError("The exits or their times are empty, so nobody has left. Fill them in.")
    filled = table.assign(**{column: table[column].where(has_left, 0)})
    exits = whole_numbers(filled, column, count, f"the model has {count} exits")
    return np.where(has_left, exits, np.nan)


def _trait(table: pd.DataFrame, name: str, column: str, station: StationSim) -> np.ndarray:
    """One of the `_TRAITS` as numbers, with NaN where the station has no use for the value."""
    cells = table[column]
    if name == "gender":
        codes = pd.factorize(cells, sort=True)[0]
        return np.where((codes == 0) | (codes == 1), codes, np.nan)  # the station knows two
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    is_usable = np.isfinite(values) & (values >= 0)
    if name == "entrance":
        is_usable = np.isin(values, range(len(station.entrance_points)))
    values = np.where(is_usable, values, np.nan)
    return np.floor(values) if name == "age" else values
