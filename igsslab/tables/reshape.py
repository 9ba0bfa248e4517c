"""Give each series a column of its own, whichever way round the table was."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.columns import is_text, match_name, tidy_name
from igsslab.tables.headers import names_a_group, names_a_run, unit_of
from igsslab.tables.notation.counters import read_count
from igsslab.tables.notation.dates import is_date
from igsslab.tables.notation.numbers import is_number
from igsslab.tables.notation.periods import is_period
from igsslab.tables.time.find import holds_calendar_labels

FEWEST_PERIODS_ACROSS = 3
MOST_KEYS = 3  # columns of names that together tell the series apart


class Reshaped(NamedTuple):
    """A table that now has a column for each series.

    Attributes:
        table: The time and the series.
        aliases: Each series' other names, such as a country's code.
        note: What was done, in sentences.
        measures: The number of columns of values that each species or place had.
    """

    table: pd.DataFrame
    aliases: dict[str, list[str]]
    note: str
    measures: int = 1


def from_wide(table: pd.DataFrame, time: str | None) -> Reshaped | None:
    """Turn a table with the periods across the top and a row for each place."""
    periods = [name for name in table if _names_a_period(name)]
    others = [name for name in table if name not in periods]
    keys = [name for name in others if table[name].dtype.kind == "O"]
    if len(periods) < FEWEST_PERIODS_ACROSS:
        return None
    down = [name for name in others if unit_of(name) or holds_calendar_labels(table[name])]
    if down:  # a time runs down the rows as well
        if unit_of(down[0]) == "year" and len(others) == 1:
            return _from_calendar_grid(table, down[0], periods)
        if time is not None or any(table[name].nunique() > 1 for name in down):
            return None
    if time is not None and len(table) > 1 and match_name(time, others) is not None:
        return None  # the user says that the time runs down a column
    dated = all(is_period(str(name)) or is_date(str(name)) for name in periods)
    if not (keys or (dated and len(table) == 1)):
        return None
    return _turned(table, periods, keys, time)


def _turned(table: pd.DataFrame, periods: list[Any], keys: list[Any], time: str | None) -> Reshaped:
    """The columns `periods` as rows. The columns `keys` hold text, which names the series."""
    table = table[table[periods].notna().any(axis=1)]  # footnotes have no values
    naming = _fewest_keys(table, [], keys) if keys else []
    if naming is None:
        raise InputError(
            f"The periods are across the top, but the columns {keys} do not tell the rows apart. "
            "Give each row a name of its own."
        )
    names = [_joined(row) or "value" for row in table[naming].to_numpy()]
    turned = table[periods].set_axis(names).T.reset_index(drop=True).infer_objects()
    # The labels' own words may say what they count; else the name over the first column may.
    time_name = time or next((n for n in keys[:1] if unit_of(n) and n not in naming), "time")
    turned.insert(0, time_name, pd.Series(periods, dtype=object), allow_duplicates=True)
    aliases = dict(zip(names, (_words(row) for row in table[keys].to_numpy()), strict=True))
    note = "The periods are across the top, so each row was read as a series."
    if unused := [str(name) for name in table if name not in periods + keys]:
        note += f" Dropped: {', '.join(unused)} (not periods)."
    return Reshaped(turned, aliases, note)


def from_long(table: pd.DataFrame, time_columns: Sequence[Any]) -> Reshaped | None:
    """Spread a table like `year, species, count`. None unless names explain the repeated times."""
    if not table.duplicated(time_columns).any():
        return None
    others = [name for name in table if name not in time_columns]
    labels = [name for name in others if is_text(table[name]) or names_a_run(name)]
    keys = _fewest_keys(table, time_columns, labels)
    codes = []
    if not keys:  # the species or sites may be numbered
        codes = [name for name in others if names_a_group(name) and table[name].dtype.kind in "iu"]
        labels += codes
        keys = _fewest_keys(table, time_columns, labels)
    if not keys:
        return None
    rest = [name for name in others if name not in labels]
    like_times = [name for name in rest if unit_of(name) or table[name].dtype.kind == "M"]
    other_times = [name for name in like_times if _is_fixed_by(table, name, time_columns)]
    measures = [name for name in rest if name not in other_times and table[name].notna().any()]
    synonyms = [name for name in labels if _is_fixed_by(table, name, keys)]
    # A bare number would make a poor name, so these series are called "run 1" or "site 3".
    prefixes = {name: "run" for name in keys if names_a_run(name)} | {name: name for name in codes}

    row_of = table.groupby(list(time_columns), sort=False, dropna=False).ngroup()
    columns = dict(
        table.drop_duplicates(time_columns)[[*time_columns, *other_times]]
        .reset_index(drop=True)
        .items()
    )
    aliases = {}
    for key, rows in table.groupby(keys, sort=False, dropna=False, observed=True):
        words = [
            f"{prefixes[column]} {value}" if column in prefixes else value
            for column, value in zip(keys, key, strict=True)
        ]
        for measure in measures:
            name = _joined([*words, measure] if len(measures) > 1 else words) or str(measure)
            columns[name] = rows[measure].set_axis(row_of[rows.index])
            also = _words([*words, *rows[synonyms].iloc[0]])
            aliases[name] = [*also, str(measure), *(f"{word} {measure}" for word in also)]
    note = f"Each {' and '.join(map(str, keys))} was read as a series of its own."
    if unused := [str(name) for name in labels if name not in synonyms]:
        note += f" Dropped: {', '.join(unused)} (text)."
    return Reshaped(pd.DataFrame(columns), aliases, note, len(measures))


def without_agents(table: pd.DataFrame, time_columns: Sequence[Any]) -> Reshaped | None:
    """Mesa's `batch_run` repeats the model's variables in a row for each agent."""
    if match_name("AgentID", table.columns) is None or not table.duplicated(time_columns).any():
        return None
    moment = [*filter(names_a_run, table.columns), *time_columns]
    own = [name for name in table if not _is_fixed_by(table, name, moment)]
    note = f"Dropped: {', '.join(map(str, own))} (they differ between agents)."
    return Reshaped(table.drop(columns=own).drop_duplicates(moment), {}, note)


def _from_calendar_grid(table: pd.DataFrame, year: Any, periods: list[Any]) -> Reshaped | None:
    """A row for each year, and a column for each month or quarter."""
    counts = [read_count(str(name)) for name in periods]
    units = {count[1] if count else None for count in counts}
    if units not in ({"month"}, {"quarter"}):
        return None
    unit = units.pop()
    cells = table.melt(year, periods, var_name=unit, ignore_index=False).sort_index(kind="stable")
    filled = np.flatnonzero(cells["value"].notna())
    with contextlib.suppress(IndexError):  # the first and last year may be incomplete
        cells = cells.iloc[filled[0] : filled[-1] + 1]
    return Reshaped(cells, {}, f"The {unit}s of all years were read as one series.")


def _names_a_period(name: Any) -> bool:
    text = str(name)
    return is_number(text) or is_date(text) or is_period(text) or bool(read_count(text))


def _fewest_keys(
    table: pd.DataFrame, time_columns: Sequence[Any], labels: list[Any]
) -> list[Any] | None:
    """The first few of the columns `labels` which, with the time, tell all rows apart."""
    labels = sorted(labels, key=lambda name: str(name).lower().endswith(("code", "id")))
    for count in range(1, MOST_KEYS + 1):
        for keys in combinations(labels, count):
            # A remark that differs in every row tells the rows apart too, but names no series.
            repeats = not time_columns or table.duplicated(keys).mean() >= 0.5
            if repeats and not table.duplicated([*time_columns, *keys]).any():
                return list(keys)
    return None


def _is_fixed_by(table: pd.DataFrame, name: Any, keys: Sequence[Any]) -> bool:
    """Whether rows that agree in the columns `keys` also agree in the column `name`."""
    return len(table.drop_duplicates([*keys, name])) == len(table.drop_duplicates(keys))


def _words(cells: Any) -> list[str]:
    return [tidy_name(cell) for cell in cells if not pd.isna(cell)]


def _joined(cells: Any) -> str:
    return " ".join(_words(cells))
