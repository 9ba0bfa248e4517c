"""Recorded choices as arrays: from a table of options, or from records of a station's crowd."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from igsslab.errors import InputError, one_of
from igsslab.methods.rules.departures import with_index_as_columns
from igsslab.methods.rules.pedestrians import read_records
from igsslab.models import StationSim
from igsslab.models.rule import PAPER_FACTORS
from igsslab.tables.columns import find_column, is_text, numbers_in
from igsslab.tables.read import TableSource

# The columns of records from which each of the factors of the crowd can be worked out.
_TIMES = {"entrance", "entry_time", "exit_time"}
_CROWD_NEEDS = {"Fc": _TIMES, "Fg": _TIMES | {"gender"}, "Fa": _TIMES | {"age"}}


class Choices(NamedTuple):
    """One choice by each of some agents.

    Attributes:
        scores: Shape (agents, options, factors).
        is_open: Whether each agent could take each option, with shape (agents, options).
        chosen: The number of the option that each took, with shape (agents,).
        options: The name of each option.
        factors: The name of each factor.
    """

    scores: np.ndarray
    is_open: np.ndarray
    chosen: np.ndarray
    options: list[Any]
    factors: list[str]

    def of(self, agents: np.ndarray) -> Choices:
        """Return the choices of some of the agents, given by their numbers."""
        return self._replace(
            scores=self.scores[agents], is_open=self.is_open[agents], chosen=self.chosen[agents]
        )


def read_choices(
    source: TableSource, station: StationSim | None, factors: Sequence[str] | None
) -> Choices:
    """Return the choices in a table that `fit_logit` takes. By default all factors are read."""
    if isinstance(factors, str):
        factors = [factors]
    if station is None:
        return _from_options(with_index_as_columns(source), factors)
    if not isinstance(station, StationSim):
        raise InputError(f"station must be a StationSim(...), not {type(station).__name__}.")
    return _from_records(read_records(source, station), station, factors)


def _from_options(table: pd.DataFrame, factors: Sequence[str] | None) -> Choices:
    """Read a table with a row for each option of each choice."""
    if "exit" in table and "chosen" not in table:
        raise InputError("For a table with a row for each pedestrian, pass station= as well.")
    labels = [
        find_column(table, "agent", "choice", "person", "pedestrian", "id"),
        find_column(table, "option", "alternative", "exit"),
        find_column(table, "chosen"),
    ]
    if table[labels[:2]].isna().any(axis=None) or table.duplicated(labels[:2]).any():
        raise InputError(
            f"Each row needs its own pair of {labels[0]} and {labels[1]}. If an agent chooses "
            f"several times, give each choice its own number under {labels[0]}."
        )
    if factors is None:
        factors = [name for name in table if name not in labels and not is_text(table[name])]
    for name in factors:
        if not str(name).isidentifier():
            raise InputError(f"A factor's name must be one word. Rename the column {name!r}.")
    agent, agents = pd.factorize(table[labels[0]])
    option, options = pd.factorize(table[labels[1]], sort=True)
    is_open = np.zeros((len(agents), len(options)), bool)
    is_open[agent, option] = True
    taken = np.zeros(is_open.shape)
    taken[agent, option] = numbers_in(table, labels[2], gaps=False, least=0)
    if (wrong := (taken.sum(axis=1) != 1) | (taken.max(axis=1) != 1)).any():
        raise InputError(
            f"{labels[2]} must be 1 in one row of each choice, and 0 in the others. It is not so "
            f"for {labels[0]} {agents[wrong.argmax()]}."
        )
    scores = np.zeros((*is_open.shape, len(factors)))
    for index, name in enumerate(factors):
        scores[agent, option, index] = numbers_in(table, find_column(table, name), gaps=False)
    return Choices(scores, is_open, taken.argmax(axis=1), list(options), list(factors))


def _from_records(
    records: pd.DataFrame, station: StationSim, factors: Sequence[str] | None
) -> Choices:
    """The exits as each pedestrian saw them on entering. Those who had not left are passed over."""
    if "entrance" not in records:
        raise InputError("To fit a logit rule, the records need each pedestrian's entrance.")
    records = records.dropna(subset="exit").reset_index(drop=True)
    entrance = records["entrance"].to_numpy(int)
    chosen = records["exit"].to_numpy(int)
    is_open = station._open_exits[entrance]
    if not is_open[np.arange(len(chosen)), chosen].all():
        raise InputError("Some pedestrians leave where they came in. Set leave_by_entrance=True.")

    own_names = station.factors[len(PAPER_FACTORS) :]
    known = dict(zip(own_names, station._own_scores[:, entrance], strict=True))
    known["Fw"] = np.broadcast_to(station._gates[1]["width_share"], is_open.shape)
    if station._distances.all():  # or else the gate just behind a pedestrian would take all of Fd
        known["Fd"] = _shares(1 / station._distances[entrance])
    possible = [name for name, needs in _CROWD_NEEDS.items() if needs <= set(records)]
    if factors is None:
        factors = [name for name in station.factors if name in known or name in possible]
    for name in factors:
        if one_of("factor", name, station.factors) not in [*known, *possible]:
            raise InputError(
                f"{name} cannot be worked out from these records. Fc, Fg and Fa need both times, "
                "Fg the gender, Fa the age, and Fd entrances that are not exits too."
            )
    if set(factors) & set(possible):
        known |= _crowd_factors(records, station)
    scores = np.zeros((*is_open.shape, len(factors)))
    for index, name in enumerate(factors):
        scores[..., index] = known[name]
    return Choices(scores, is_open, chosen, list(range(is_open.shape[1])), list(factors))


def _crowd_factors(records: pd.DataFrame, station: StationSim) -> dict[str, np.ndarray]:
    """Fc, Fg and Fa at each entry, (pedestrians, exits), if all walk straight and steadily."""
    people = station.pedestrians
    exits = np.array(station.exit_points)
    start = np.array(station.entrance_points)[records["entrance"].to_numpy(int)]
    way = exits[records["exit"].to_numpy(int)] - start
    entered, left, gender, age = (
        records.reindex(columns=["entry_time", "exit_time", "gender", "age"]).fillna(0).to_numpy().T
    )
    crowd, same_gender, mean_age = np.zeros((3, len(records), len(exits)))
    for run in records.groupby("run").indices.values():
        for step in np.unique(entered[run]):
            choosing = run[entered[run] == step]
            walking = run[(entered[run] <= step) & (step < left[run])]
            progress = (step - entered[walking]) / (left[walking] - entered[walking])
            places = start[walking] + progress[:, None] * way[walking]
            is_near = np.linalg.norm(places[:, None] - exits, axis=2) <= people.crowd_radius
            crowd[choosing] = is_near.sum(axis=0)
            same_gender[choosing] = 1.0 * (gender[choosing, None] == gender[walking]) @ is_near
            mean_age[choosing] = age[walking] @ is_near / np.maximum(is_near.sum(axis=0), 1)
    return {
        "Fc": _shares(1 / np.where(crowd > 0, crowd, people.empty_crowd)),
        "Fg": _shares(same_gender),
        "Fa": _shares(max(people.ages[1], age.max()) - np.abs(age[:, None] - mean_age)),
    }


def _shares(scores: np.ndarray) -> np.ndarray:
    """Each row scaled to sum to 1. A row of zeros becomes equal shares."""
    scores = np.where(scores.any(axis=1, keepdims=True), scores, 1)
    return scores / scores.sum(axis=1, keepdims=True)
