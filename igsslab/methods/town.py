"""A town from the user's tables."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from igsslab.errors import InputError, whole_number
from igsslab.models.influenza.town import AGES, HOUSEHOLD_SIZES, Town, populate
from igsslab.tables.columns import find_column, match_name, numbers_in
from igsslab.tables.read import TableSource, read_table

EARTH_RADIUS = 6_371_009  # metres
OLDEST = 99  # closes an open-ended age band
_LONGITUDE, _LATITUDE = ("longitude", "lon", "lng", "long"), ("latitude", "lat")
_WEIGHT = ("share", "weight", "count", "households", "people", "population", "percent")
_TABLES = ("homes", "schools", "workplaces", "ages", "household_sizes")


def build_town(
    folder: str | os.PathLike[str] | None = None,
    *,
    homes: TableSource | None = None,
    schools: TableSource | None = None,
    workplaces: TableSource | None = None,
    ages: TableSource | None = None,
    household_sizes: TableSource | None = None,
    name: str | None = None,
    seed: int = 0,
) -> Town:
    """Put a household in each home, and send its members to the nearest school or workplace.

    Args:
        folder: Holds files named after the tables below, such as homes.csv. A table given as an
            argument takes the place of its file.
        homes, schools, workplaces: Columns `x` and `y` in metres, or `longitude` and `latitude`.
        ages: Columns `age_min`, `age_max` (inclusive; empty for "and over") and `share`, or just
            `age` and `share`. Optional.
        household_sizes: Columns `size` and `share`. Optional. Shares need not sum to 1.
        name: The label for figures. By default the folder's.
        seed: Fixes the households and ages.
    """
    given = dict(zip(_TABLES, (homes, schools, workplaces, ages, household_sizes), strict=True))
    sources = {} if folder is None else _files_in(Path(folder))
    sources |= {table: source for table, source in given.items() if source is not None}
    if missing := [table for table in _TABLES[:3] if table not in sources]:
        raise InputError(
            f"A town needs a table of {missing[0]}: a {missing[0]}.csv, or {missing[0]}=."
        )
    tables = {table: read_table(source) for table, source in sources.items()}

    def read(table: str, reader: Callable[[pd.DataFrame], np.ndarray]) -> np.ndarray:
        try:
            return reader(tables[table])
        except InputError as error:
            raise InputError(f"In the table of {table}: {error}") from None

    # Degrees only where some table has no metres, and then for all, since they cannot be mixed.
    in_degrees = not all(match_name("x", tables[table].columns) for table in _TABLES[:3])
    in_degrees &= any(match_name(n, tables[t].columns) for t in _TABLES[:3] for n in _LONGITUDE)
    sites = [read(table, _degrees if in_degrees else _metres) for table in _TABLES[:3]]
    whole_number("The number of homes", len(sites[0]))
    if in_degrees:
        sites = [_project(points, sites[0]) for points in sites]
    elif np.ptp(sites[0], axis=0).max() < 2 < len(sites[0]) / 10:
        raise InputError(
            "All homes lie within 2 metres of each other. If x and y are degrees, name the columns "
            "longitude and latitude."
        )
    return populate(
        name or (Path(folder).resolve().name if folder else "Town"),
        *(sites[0], sites[1], sites[2]),
        read("ages", _age_bands) if "ages" in tables else AGES,
        read("household_sizes", _sizes) if "household_sizes" in tables else HOUSEHOLD_SIZES,
        whole_number("seed", seed, least=0),
    )


def _files_in(folder: Path) -> dict[str, TableSource]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name single tables, as in homes='homes.csv'.")
    found: dict[str, TableSource] = {}
    for path in sorted(folder.iterdir()):
        table = match_name(path.stem, _TABLES)
        if table and path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
            if table in found:
                raise InputError(f"{folder} has two files of {table}. Keep one.")
            found[table] = path
    return found


def _column(table: pd.DataFrame, *spellings: str, least: float = -np.inf) -> np.ndarray:
    return numbers_in(table, find_column(table, *spellings), gaps=False, least=least)


def _metres(table: pd.DataFrame) -> np.ndarray:
    return np.column_stack([_column(table, "x", "x_m"), _column(table, "y", "y_m")])


def _degrees(table: pd.DataFrame) -> np.ndarray:
    points = np.column_stack([_column(table, *_LONGITUDE), _column(table, *_LATITUDE)])
    if (np.abs(points) > (360, 90)).any():
        raise InputError("Latitudes must be within ±90. Check whether the columns are swapped.")
    return np.radians(points)


def _project(points: np.ndarray, homes: np.ndarray) -> np.ndarray:
    """Metres east and north of the homes' centre; true to 1% across 100 km at mid-latitudes."""
    longitude, latitude = np.angle(np.exp(1j * homes[:, 0]).mean()), homes[:, 1].mean()
    east = np.angle(np.exp(1j * (points[:, 0] - longitude))) * np.cos(latitude)
    return EARTH_RADIUS * np.column_stack([east, points[:, 1] - latitude])


def _weighted(table: pd.DataFrame, *columns: np.ndarray) -> np.ndarray:
    weights = _column(table, *_WEIGHT, least=0)
    if not weights.any():
        raise InputError("Every share is 0. Give at least one row a share.")
    if (np.mod(columns, 1) != 0).any():
        raise InputError("Ages and sizes must be whole numbers.")
    return np.column_stack([*columns, weights])


def _age_bands(table: pd.DataFrame) -> np.ndarray:
    youngest = oldest = _column(table, "age_min", "age", least=0)
    if match_name("age_min", table.columns):
        oldest = numbers_in(table, find_column(table, "age_max"))
        open_ended = np.isnan(oldest) & (youngest == youngest.max(initial=0))
        oldest = np.where(open_ended, np.maximum(youngest, OLDEST), oldest)
    if (wrong := ~(oldest >= youngest)).any():
        raise InputError(f"Data row {wrong.argmax() + 1} needs an age_max of at least its age_min.")
    return _weighted(table, youngest, oldest)


def _sizes(table: pd.DataFrame) -> np.ndarray:
    return _weighted(table, _column(table, "size", "household_size", least=1))
