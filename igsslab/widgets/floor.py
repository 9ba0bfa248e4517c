"""The station's floor at one step, as SVG, which is quick enough to animate."""

from __future__ import annotations

import numpy as np

from igsslab.models import StationRun, StationSim
from igsslab.plots.style import GREY, INK, colour


class Floor:
    def __init__(self, station: StationSim, run: StationRun) -> None:
        trails = run.trails.sort_values("step", kind="stable")
        self._steps, self._exits = trails["step"].to_numpy(), trails["exit"].fillna(-1).to_numpy()
        self._places = np.column_stack([trails["x"], station.height - trails["y"]])
        self._unit = unit = max(station.width / 150, station.height / 100)
        marks = [
            f'<rect width="{station.width}" height="{station.height}" fill="white" stroke="{INK}" '
            f'stroke-width="{0.4 * unit}"/>'
        ]
        gates = [(point, "in", GREY) for point in station.entrance_points]
        gates += [(point, str(n), colour(n)) for n, point in enumerate(station.exit_points)]
        for (x, y), label, tint in gates:
            marks.append(
                f'<g transform="translate({x} {station.height - y}) scale({unit})">'
                f'<rect x="-5" y="-5" width="10" height="10" fill="{tint}"/>'
                f'<text y="2.6" font-size="7.5" text-anchor="middle" fill="white">{label}</text>'
                "</g>"
            )
        view = f"{-6 * unit} {-6 * unit} {station.width + 12 * unit} {station.height + 12 * unit}"
        self._scene = f'<svg viewBox="{view}" style="height:210px;max-width:100%">{"".join(marks)}'

    def at(self, step: int) -> str:
        rows = slice(*np.searchsorted(self._steps, [step, step + 1]))
        people = (
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{1.4 * self._unit:.2g}" '
            f'fill="{GREY if gate < 0 else colour(int(gate))}"/>'
            for (x, y), gate in zip(self._places[rows], self._exits[rows], strict=True)
        )
        return f"{self._scene}{''.join(people)}</svg>"
