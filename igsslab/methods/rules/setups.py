"""A station as plain values that a result can keep, and the changes to it that are worth trying."""

from __future__ import annotations

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from igsslab.models import Pedestrians, StationSim

# The sizes of the changes are rules of thumb.
WIDER = 3
CROWD_FACTORS = {"Half": 0.5, "Twice": 2}
MOST_EXITS_CHANGED = 3  # the first few exits are each widened and moved


def station_settings(station: StationSim) -> dict[str, Any]:
    """Return the station's arguments as numbers, lists and dicts."""
    settings = {field.name: getattr(station, field.name) for field in fields(StationSim)}
    own_factors = dict(settings.pop("own_factors") or {})
    people = asdict(settings.pop("pedestrians"))
    return _plain(settings) | {"own_factors": _plain(own_factors), "pedestrians": _plain(people)}


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in values.items()}


def station_from(settings: dict[str, Any]) -> StationSim:
    """Return the station that has these `station_settings`."""
    arguments = dict(settings)
    arguments["pedestrians"] = Pedestrians(**settings["pedestrians"])
    return StationSim(**arguments)


def changed_stations(station: StationSim) -> dict[str, StationSim]:
    """Return stations with other exit widths, exit places and crowds, by a description of each."""
    exits = np.array(station.exit_points)
    shares = station._gates[1]["width_share"]
    widths = shares / shares.min() if station.exit_widths is None else np.array(station.exit_widths)
    widths = widths.round(9)
    changes = {}
    if len(set(widths)) > 1:
        changes["Make all exits equally wide"] = replace(station, exit_widths=[1] * len(widths))
        changes["Reverse the exits' widths"] = replace(station, exit_widths=widths[::-1].tolist())
    for number, gate in enumerate(station._gates[1][:MOST_EXITS_CHANGED]):
        wider = np.where(np.arange(len(widths)) == number, WIDER * widths, widths).tolist()
        changes[f"Make exit {number} {WIDER} times as wide"] = replace(station, exit_widths=wider)
        # To the middle of the nearer of the two walls that meet its own.
        if gate["out_x"]:
            place = (station.width / 2, station.height * (gate["y"] > station.height / 2))
        else:
            place = (station.width * (gate["x"] > station.width / 2), station.height / 2)
        moved = exits.copy()
        moved[number] = place
        changes[f"Move exit {number} to ({place[0]:g}, {place[1]:g})"] = replace(
            station, exits=moved.tolist(), exit_widths=widths.tolist()
        )
    for word, factor in CROWD_FACTORS.items():
        agents = max(round(factor * station.agents), 1)
        changes[f"{word} the crowd: {agents:,} agents"] = replace(station, agents=agents)
    return changes
