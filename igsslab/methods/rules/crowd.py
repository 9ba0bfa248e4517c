"""Build a station from a table of gates and a table of the people who passed through them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from igsslab.errors import InputError, positive
from igsslab.methods.rules.departures import (
    EXIT,
    column_named,
    exit_and_entry_times,
    with_index_as_columns,
)
from igsslab.methods.rules.pedestrians import ENTRANCE, read_records
from igsslab.models import Pedestrians, StationSim
from igsslab.tables.columns import find_column, numbers_in
from igsslab.tables.read import TableSource

# Rules of thumb for people on foot, in metres and seconds.
SEPARATION = 0.5
CROWD_RADIUS = 7.0
USUAL_SPEED = 1.3
USUAL_SPEED_SD = 0.3
SLOWEST_SPEED = 0.2
OFF_WALL = 0.02  # a gate further from every wall than this share of the floor is noted as moved


def read_crowd(
    layout: TableSource, people: TableSource, *, step_length: float = 1.0
) -> tuple[StationSim, pd.DataFrame]:
    """Build the station in which a real crowd was observed, and read the crowd's records.

    The floor is the smallest rectangle around the gates, and every gate is both an entrance and an
    exit. The station gets two factors of its own: `distance`, the straight way from entrance to
    exit as a share of the longest, and `same_side`, which is 1 for an exit on the entrance's wall.

    Args:
        layout: A row for each gate: its centre `x` and `y` in metres, and perhaps its `width` and
            its name under `gate`. The names may end in `_m`.
        people: A row for each pedestrian, as for `read_records`, with `entrance`, `exit` and
            `exit_time`. Gates go by their names in the layout. Speeds are in metres a second.
        step_length: The seconds that a step takes.

    Returns:
        The station, and the records. In both, gates are numbered by their rows in the layout.
    """
    gates = with_index_as_columns(layout)
    step_length = positive("step_length", step_length)
    table = _with_gate_numbers(with_index_as_columns(people), gates)
    times = exit_and_entry_times(table)
    if "exit_time" not in times or np.isnan(times["exit_time"]).all():
        raise InputError(f"The pedestrians need an exit_time. The table has {list(table)}.")
    points, size, notes = _on_walls(gates)
    width_column = column_named(gates, ("width", "width_m"))
    station = StationSim(
        steps=int(np.nanmax(list(times.values())) / step_length) + 2,
        width=float(size[0]),
        height=float(size[1]),
        entrances=points.tolist(),
        exits=points.tolist(),
        exit_widths=numbers_in(gates, width_column).tolist() if width_column else None,
    )
    records = read_records(table, station, step_length=step_length)
    records.attrs["reading"] = " ".join([records.attrs["reading"], *notes])
    walls = station._gates[1][["out_x", "out_y"]]
    station = replace(
        station,
        agents=int(records["run"].value_counts().max()),
        waves=int(records.get("entry_time", records["exit_time"]).max()) + 1,
        mean_delay=0,
        pedestrians=_pedestrians(records, step_length),
        own_factors={
            "distance": (station._distances / station._distances.max()).tolist(),
            "same_side": (1 * (walls[:, None] == walls)).tolist(),
        },
        leave_by_entrance=bool((records.get("entrance") == records["exit"]).any()),
    )
    return station, records


def _with_gate_numbers(people: pd.DataFrame, gates: pd.DataFrame) -> pd.DataFrame:
    """The people's table, with each gate's name replaced by its row in the layout."""
    name_column = column_named(gates, ("gate", "name", "id", "exit"))
    names = pd.Index(gates[name_column] if name_column else range(len(gates)))
    if not names.is_unique:
        raise InputError(f"The layout has gate {names[names.duplicated()][0]} twice. Keep one row.")
    for column in (find_column(people, *ENTRANCE), find_column(people, *EXIT)):
        numbers = people[column].map(dict(zip(names, range(len(names)), strict=True)))
        if (unknown := numbers.isna() & people[column].notna()).any():
            raise InputError(
                f"The {column} {people[column][unknown].iloc[0]} in data row "
                f"{unknown.argmax() + 1} is not in the layout, which has the gates {list(names)}."
            )
        people = people.assign(**{column: numbers})
    return people


def _on_walls(gates: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each gate's place on the nearest wall (gates, 2), the floor's size, and notes of moves."""
    columns = [find_column(gates, axis, f"{axis}_m") for axis in "xy"]
    points = np.column_stack([numbers_in(gates, column, gaps=False) for column in columns])
    points -= points.min(axis=0)
    size = points.max(axis=0)
    if not size.all():
        raise InputError(
            "The gates lie on one line, so they outline no floor. Use StationSim(...)."
        )
    notes = []
    for number, point in enumerate(points):
        gaps = np.concatenate([point, size - point])  # to the left, bottom, right and top
        is_far_wall, axis = divmod(gaps.argmin(), 2)
        point[axis] = is_far_wall * size[axis]
        if gaps.min() > OFF_WALL * size.max():
            notes.append(f"Gate {number} was moved {gaps.min():.3g} m, onto the nearest wall.")
    return points, size, notes


def _pedestrians(records: pd.DataFrame, step_length: float) -> Pedestrians:
    """People who walk at the recorded speeds, or else at usual ones."""
    mean, sd = USUAL_SPEED * step_length, USUAL_SPEED_SD * step_length
    if "speed" in records:
        mean, sd = float(records["speed"].mean()), float(records["speed"].std(ddof=0))
    return Pedestrians(
        speed_mean=mean,
        speed_sd=sd,
        speed_min=min(SLOWEST_SPEED * step_length, mean / 2),
        separation=SEPARATION,
        crowd_radius=CROWD_RADIUS,
    )
