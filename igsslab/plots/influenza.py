"""The map of an influenza season."""

from __future__ import annotations

import numpy as np
import pandas as pd

from igsslab.models import Town
from igsslab.plots.marks import legend_below, letter_panels
from igsslab.plots.style import BLUE, INK, ORANGE, Plot, styled


@styled
def case_map(town: Town, infections: pd.DataFrame) -> Plot:
    """The town, and beside it the homes with a case, coloured by the week of the first."""
    homes = infections.groupby(["home_x", "home_y"], as_index=False).agg(
        first_week=("week", "min"), cases=("week", "size")
    )
    plot = Plot(8.4, 4.4, homes=homes)
    places, cases = plot.subplots(1, 2, sharex=True, sharey=True)
    centre = town.homes.mean(axis=0)

    def kilometres(points: np.ndarray) -> np.ndarray:
        return ((points - centre) / 1000).T

    dots = {"s": 1.5, "linewidths": 0, "rasterized": True}
    for axes in (places, cases):
        axes.scatter(*kilometres(town.homes), color="#C8C8C8", label="Home", **dots)
        axes.set(xlabel="East of the centre (km)", aspect="equal")
    limits = {"xlim": places.get_xlim(), "ylim": places.get_ylim()}
    places.plot(
        *kilometres(town.workplaces), ".", color=BLUE, ms=1.5, label="Workplace", rasterized=True
    )
    places.plot(
        *kilometres(town.schools), "^", color=ORANGE, mec=INK, mew=0.2, ms=3, label="School"
    )
    places.set(title=town.name, ylabel="North of the centre (km)", **limits)
    late_first = homes.sort_values("first_week", ascending=False, kind="stable")
    position = kilometres(late_first[["home_x", "home_y"]].to_numpy())
    drawn = cases.scatter(*position, c=late_first["first_week"], cmap="viridis", **dots)
    cases.set_title(f"{len(infections):,} cases among {town.population:,} people")
    plot.colorbar(drawn, ax=cases, label="Week of the home's first case", shrink=0.8)
    letter_panels([places, cases])
    legend_below(plot, places, markerscale=3)
    return plot
