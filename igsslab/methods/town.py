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

EARTH_RADIUS = 6_371_009  # the mean radius, in metres
OLDEST = 99  # closes an open-ended age band
# Rules of thumb: more than 20 homes within 2 "metres" means that x and y are really degrees.
_SUSPECT_HOMES = 20
_SUSPECT_EXTENT = 2

_LONGITUDE = ("longitude", "lon", "lng", "long")
_LATITUDE = ("latitude", "lat")
_WEIGHT = ("share", "weight", "count", "households", "people", "population", "percent")
_SITES = ("homes", "schools", "workplaces")
_TABLES = (*_SITES, "ages", "household_sizes")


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
        homes: A file or DataFrame with a row for each home, and the columns `x` and `y` in
            metres, or `longitude` and `latitude` in degrees.
        schools: A row for each school, with the same columns.
        workplaces: A row for each workplace, with the same columns.
        ages: Columns `age_min`, `age_max` (inclusive; empty for "and over") and `share`, or just
            `age` and `share`. Optional.
        household_sizes: Columns `size` and `share`. Optional. Shares need not sum to 1.
        name: The label for figures. By default the folder's.
        seed: Fixes the households and ages.

    Returns:
        The town, for `Influenza(town=...)`. Its positions are in metres.

    Example:
        >>> import pandas as pd
        >>> sites = pd.DataFrame({"x": [0, 300, 900], "y": [0, 400, 100]})
        >>> couples = pd.DataFrame({"size": [2], "share": [1]})
        >>> build_town(homes=sites, schools=sites[:1], workplaces=sites, household_sizes=couples)
        <Town: 6 people, 3 homes, 1 schools, 3 workplaces>
    """
    given = dict(zip(_TABLES, (homes, schools, workplaces, ages, household_sizes), strict=True))
    sources = {} if folder is None else _files_in(Path(folder))
    sources |= {table: source for table, source in given.items() if source is not None}
    for table in _SITES:
        if table not in sources:
            raise InputError(f"A town needs a table of {table}: a {table}.csv, or {table}=.")
    tables = {table: read_table(source) for table, source in sources.items()}

    home_points, school_points, workplace_points = _positions(tables)
    age_bands, sizes = AGES, HOUSEHOLD_SIZES
    if "ages" in tables:
        age_bands = _read(tables, "ages", _age_bands)
    if "household_sizes" in tables:
        sizes = _read(tables, "household_sizes", _sizes)
    if not name:
        name = Path(folder).resolve().name if folder else "Town"
    seed = whole_number("seed", seed, least=0)
    return populate(name, home_points, school_points, workplace_points, age_bands, sizes, seed)


def _read(
    tables: dict[str, pd.DataFrame], name: str, reader: Callable[[pd.DataFrame], np.ndarray]
) -> np.ndarray:
    """Apply `reader` to one table, and name that table in any error."""
    try:
        return reader(tables[name])
    except InputError as error:
        raise InputError(f"In the table of {name}: {error}") from None


def _positions(tables: dict[str, pd.DataFrame]) -> list[np.ndarray]:
    """The (n, 2) positions in metres of the homes, of the schools and of the workplaces."""
    headers = [tables[name].columns for name in _SITES]
    all_have_x = all(match_name("x", header) for header in headers)
    any_has_longitude = any(match_name(word, header) for header in headers for word in _LONGITUDE)
    # Metres and degrees cannot be mixed. If one table needs degrees, all are read in degrees.
    in_degrees = any_has_longitude and not all_have_x
    sites = [_read(tables, name, _radians if in_degrees else _metres) for name in _SITES]
    homes = sites[0]
    whole_number("The number of homes", len(homes))
    if in_degrees:
        return [_project(points, homes) for points in sites]
    if len(homes) > _SUSPECT_HOMES and np.ptp(homes, axis=0).max() < _SUSPECT_EXTENT:
        raise InputError(
            f"All homes lie within {_SUSPECT_EXTENT} metres of each other. If x and y are degrees, "
            "name the columns longitude and latitude."
        )
    return sites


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


def _radians(table: pd.DataFrame) -> np.ndarray:
    """Read longitudes and latitudes in degrees, and return them in radians."""
    points = np.column_stack([_column(table, *_LONGITUDE), _column(table, *_LATITUDE)])
    if (np.abs(points) > (360, 90)).any():
        raise InputError("Latitudes must be within ±90. Check whether the columns are swapped.")
    return np.radians(points)


def _project(points: np.ndarray, homes: np.ndarray) -> np.ndarray:
    """Metres east and north of the homes' centre; true to 1% across 100 km at mid-latitudes."""
    # Longitudes are handled as points on a circle, so that a town may span the date line.
    centre_longitude = np.angle(np.exp(1j * homes[:, 0]).mean())
    centre_latitude = homes[:, 1].mean()
    east = np.angle(np.exp(1j * (points[:, 0] - centre_longitude))) * np.cos(centre_latitude)
    north = points[:, 1] - centre_latitude
    return EARTH_RADIUS * np.column_stack([east, north])


def _weighted(table: pd.DataFrame, *columns: np.ndarray) -> np.ndarray:
    """Stack these columns of whole numbers, with the table's shares as the last column."""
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
    wrong = np.isnan(oldest) | (oldest < youngest)
    if wrong.any():
        raise InputError(f"Data row {wrong.argmax() + 1} needs an age_max of at least its age_min.")
    return _weighted(table, youngest, oldest)


def _sizes(table: pd.DataFrame) -> np.ndarray:
    return _weighted(table, _column(table, "size", "household_size", least=1))
