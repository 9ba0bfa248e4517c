"""The station's floor at one step, as SVG, which is quick enough to animate."""

from __future__ import annotations

import numpy as np

from igsslab.models import StationRun, StationSim
from igsslab.plots.style import GREY, INK, colour

NO_EXIT = -1  # for an agent that has not chosen an exit yet


class Floor:
    """Draws the steps of one run of a station. SVG's y axis points down, so heights are flipped."""

    def __init__(self, station: StationSim, run: StationRun) -> None:
        trails = run.trails.sort_values("step", kind="stable")
        self._steps = trails["step"].to_numpy()
        self._exits = trails["exit"].fillna(NO_EXIT).to_numpy()
        self._places = np.column_stack([trails["x"], station.height - trails["y"]])
        # About two pixels, in floor units, so that marks look the same on a floor of any size.
        self._unit = max(station.width / 150, station.height / 100)
        self._background = _walls_and_gates(station, self._unit)

    def at(self, step: int) -> str:
        """The SVG of the floor at this step, with each agent in the colour of its chosen exit."""
        first, end = np.searchsorted(self._steps, [step, step + 1])
        agents = (
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{1.4 * self._unit:.2g}" '
            f'fill="{GREY if gate == NO_EXIT else colour(int(gate))}"/>'
            for (x, y), gate in zip(self._places[first:end], self._exits[first:end], strict=True)
        )
        return f"{self._background}{''.join(agents)}</svg>"


def _walls_and_gates(station: StationSim, unit: float) -> str:
    """The start of the SVG, with all that does not move."""
    margin = 6 * unit
    view = f"{-margin} {-margin} {station.width + 2 * margin} {station.height + 2 * margin}"
    elements = [
        f'<svg viewBox="{view}" style="height:210px;max-width:100%">',
        f'<rect width="{station.width}" height="{station.height}" fill="white" stroke="{INK}" '
        f'stroke-width="{0.4 * unit}"/>',
    ]
    entrances = [(point, "in", GREY) for point in station.entrance_points]
    exits = [(point, str(gate), colour(gate)) for gate, point in enumerate(station.exit_points)]
    for (x, y), label, fill in entrances + exits:
        elements.append(
            f'<g transform="translate({x} {station.height - y}) scale({unit})">'
            f'<rect x="-5" y="-5" width="10" height="10" fill="{fill}"/>'
            f'<text y="2.6" font-size="7.5" text-anchor="middle" fill="white">{label}</text>'
            "</g>"
        )
    return "".join(elements)
