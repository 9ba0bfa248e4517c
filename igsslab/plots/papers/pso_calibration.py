"""Figures of the paper on calibrating an influenza model by particle swarm optimization."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from scipy.spatial import ConvexHull

from igsslab.methods.calibration.hull import Hull
from igsslab.models import Town
from igsslab.optimizers.pso import Swarm
from igsslab.plots.figure import Plot
from igsslab.plots.marks import boxes, legend_below, letter_panels, log_axis, needs_log_axis
from igsslab.plots.style import BLUE, GREY, INK, LIGHT_GREY, ORANGE, RED, by_group, styled

# Rules of thumb for the clouds of evaluations, which keep them quick to draw.
MOST_POINTS = 40_000
MOST_SIDE_POINTS = 4_000  # in a side view of a hull, where more would merge into a blot
ERROR_SHADES = 12

Bounds = Mapping[str, Sequence[float]]


@styled
def surfaces(functions: Mapping[str, Callable[[np.ndarray, np.ndarray], np.ndarray]]) -> Plot:
    """Draw functions of x and y, each from -2 to 2, as surfaces side by side.

    Args:
        functions: By title, functions that take arrays x and y and return heights of their shape.

    Returns:
        The figure, with the table `surfaces`.
    """
    steps = np.linspace(-2, 2, 61)
    x, y = np.meshgrid(steps, steps)
    heights = {name: function(x, y) for name, function in functions.items()}
    columns = {"x": x, "y": y, **heights}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    plot = Plot(3.9 * len(heights), 3.5, surfaces=table)
    panels = plot.subplots(1, len(heights), subplot_kw={"projection": "3d"}, squeeze=False)[0]
    for axes, (name, z) in zip(panels, heights.items(), strict=True):
        axes.plot_surface(x, y, z, cmap="viridis", rstride=1, cstride=1, rasterized=True)
        axes.set(title=name, xlabel="x", ylabel="y", zlabel="f(x, y)")
        axes.set_box_aspect(None, zoom=0.85)
    letter_panels(panels)
    return plot


@styled
def topologies(swarms: Mapping[str, Swarm]) -> Plot:
    """Draw which particles are neighbours in each swarm. The links of particle 0 are in red.

    Args:
        swarms: The settings of each swarm, by title.

    Returns:
        The figure, with the table `links`.
    """
    links = pd.DataFrame(
        {"swarm": name, "particle": particle, "hears": neighbour}
        for name, swarm in swarms.items()
        for particle, *neighbours in swarm.neighbours()
        for neighbour in neighbours
    )
    plot = Plot(2.7 * len(swarms), 2.9, links=links)
    panels = plot.subplots(1, len(swarms), squeeze=False)[0]
    for axes, (name, swarm) in zip(panels, swarms.items(), strict=True):
        each_link_once = links[(links["swarm"] == name) & (links["particle"] < links["hears"])]
        _draw_swarm(axes, swarm, each_link_once)
        axes.set_title(name)
    panels[0].plot([], "o-", color=RED, label="One particle and its links")
    letter_panels(panels)
    legend_below(plot, panels[0])
    return plot


def _draw_swarm(axes: Axes, swarm: Swarm, links: pd.DataFrame) -> None:
    """Draw the particles on a grid for the von Neumann topology, and otherwise on a circle."""
    particles = np.arange(swarm.particles)
    on_grid = swarm.topology == "von_neumann"
    if on_grid:
        rows, columns = np.divmod(particles, swarm.grid[1])
        places = np.column_stack([columns, -rows])
    else:
        angles = np.pi / 2 - 2 * np.pi * particles / swarm.particles
        places = np.column_stack([np.cos(angles), np.sin(angles)])

    for one, other in zip(links["particle"], links["hears"], strict=True):
        # A link between opposite edges of the grid is bent, or the short links would hide it.
        wraps_around = on_grid and np.abs(places[one] - places[other]).sum() > 1
        bend = 0.13 if wraps_around else 0
        line = {"color": RED, "zorder": 2} if one == 0 else {"color": GREY, "lw": 0.5, "zorder": 1}
        curve = {"arrowstyle": "-", "connectionstyle": f"arc3,rad={bend}", **line}
        axes.annotate("", places[one], places[other], arrowprops=curve, zorder=line["zorder"])
    axes.scatter(*places.T, s=45, color=np.where(particles == 0, RED, BLUE), zorder=3)
    axes.set(aspect="equal", adjustable="datalim")
    axes.margins(0.12)
    axes.axis("off")


@styled
def case_map(town: Town, infections: pd.DataFrame) -> Plot:
    """Draw the town, and beside it the homes with a case, coloured by the week of their first.

    Args:
        town: The town of the influenza model.
        infections: A table from `Influenza.infections`.

    Returns:
        The figure, with the table `homes`.
    """
    homes = infections.groupby(["home_x", "home_y"], as_index=False).agg(
        first_week=("week", "min"), cases=("week", "size")
    )
    plot = Plot(8.4, 4.4, homes=homes)
    town_axes, case_axes = plot.subplots(1, 2, sharex=True, sharey=True)
    centre = town.homes.mean(axis=0)

    def kilometres(points: np.ndarray) -> np.ndarray:
        return ((points - centre) / 1000).T

    dots = {"s": 1.5, "linewidths": 0, "rasterized": True}
    for axes in (town_axes, case_axes):
        axes.scatter(*kilometres(town.homes), color=LIGHT_GREY, label="Home", **dots)
        axes.set(xlabel="East of the centre (km)", aspect="equal")
    # Keep the view on the homes, even if some workplaces lie far away.
    around_homes = {"xlim": town_axes.get_xlim(), "ylim": town_axes.get_ylim()}
    workplaces = kilometres(town.workplaces)
    schools = kilometres(town.schools)
    town_axes.plot(*workplaces, ".", color=BLUE, ms=1.5, label="Workplace", rasterized=True)
    town_axes.plot(*schools, "^", color=ORANGE, mec=INK, mew=0.2, ms=3, label="School")
    town_axes.set(title=town.name, ylabel="North of the centre (km)", **around_homes)

    # The few early cases are drawn last, so that the many later ones do not cover them.
    latest_first = homes.sort_values("first_week", ascending=False, kind="stable")
    places = kilometres(latest_first[["home_x", "home_y"]].to_numpy())
    drawn = case_axes.scatter(*places, c=latest_first["first_week"], cmap="viridis", **dots)
    case_axes.set_title(f"{len(infections):,} cases among {town.population:,} people")
    plot.colorbar(drawn, ax=case_axes, label="Week of the home's first case", shrink=0.8)
    letter_panels([town_axes, case_axes])
    legend_below(plot, town_axes, markerscale=3)
    return plot


@styled
def method_errors(results: pd.DataFrame, columns: Mapping[str, str]) -> Plot:
    """Draw a box of errors for each method and size of search.

    Args:
        results: A row for each calibration, with its `method` and `size` as text, and its errors.
        columns: The columns of errors to draw, a panel each, mapped to their axis labels.

    Returns:
        The figure, with the table `results`.
    """
    plot = Plot(2.6 + 3 * len(columns), 4, results=results)
    panels = plot.subplots(1, len(columns), sharex=True, squeeze=False)[0]
    names = results["method"] + ", " + results["size"]
    errors = results[list(columns)].to_numpy()
    for axes, (column, label) in zip(panels, columns.items(), strict=True):
        boxes(axes, dict(list(results[column].groupby(names, sort=False))), sideways=True)
        axes.set_xlabel(label)
        if needs_log_axis(errors):
            axes.set_xlim(0.9 * errors.min(), 1.1 * errors.max())
            log_axis(axes.xaxis)
        axes.tick_params(labelleft=axes is panels[0])
    if len(panels) > 1:
        letter_panels(panels)
    return plot


@styled
def cost_against_error(results: pd.DataFrame, column: str, label: str) -> Plot:
    """Draw each calibration's error against its number of evaluations, marked by method.

    Args:
        results: A row for each calibration, with its `method`, its `evaluations` and its error.
        column: The column that holds the error.
        label: The label of the error's axis.

    Returns:
        The figure, with the table `results`.
    """
    plot = Plot(6.6, 4, results=results)
    axes = plot.subplots()
    groups = by_group("method", results["method"])
    sns.scatterplot(
        results, x="evaluations", y=column, **groups, s=16, alpha=0.75, linewidth=0, ax=axes
    )
    axes.set(xlabel="Evaluations of the model", ylabel=label)
    legend_below(plot, axes)
    return plot


@styled
def parameter_space(evaluations: Mapping[str, pd.DataFrame], bounds: Bounds) -> Plot:
    """Draw where searches evaluated the model in a space of three parameters, coloured by error.

    Args:
        evaluations: By title, tables with a column for each parameter, and `error`.
        bounds: The (low, high) of each of the three parameters, by name.

    Returns:
        The figure, with a table for each search, and statistics of their errors in `errors`.
    """
    tables = {
        name.lower().replace(" ", "_"): rows[[*bounds, "error"]]
        for name, rows in evaluations.items()
    }
    statistics = pd.DataFrame(
        {name: rows["error"].describe() for name, rows in evaluations.items()}
    )
    plot = Plot(0.8 + 4 * len(tables), 4, errors=statistics.rename_axis("statistic"), **tables)
    panels = plot.subplots(1, len(tables), subplot_kw={"projection": "3d"}, squeeze=False)[0]
    colours = _error_colours(pd.concat(rows["error"] for rows in tables.values()))
    for axes, (name, rows) in zip(panels, evaluations.items(), strict=True):
        _draw_cloud(axes, rows, bounds, colours)
        axes.set_title(f"{name}: {len(rows):,} evaluations")
    _finish_clouds(plot, panels, colours)
    return plot


@styled
def hull(evaluations: pd.DataFrame, good: Hull, name: str) -> Plot:
    """Draw the hull of a search's good evaluations: in the whole space, and close up from 3 sides.

    Args:
        evaluations: A table with a column for each of three parameters, and `error`.
        good: The convex hull of the evaluations whose error is below a threshold.
        name: The name of the search, for the title.

    Returns:
        The figure, with the hull's `corners` as a table.
    """
    plot = Plot(7.4, 6.6, corners=good.corners)
    space = plot.add_subplot(2, 2, 1, projection="3d")
    _frame_space(space, good.bounds)
    space.set_title("The hull in the whole space")
    if len(good.edges):
        space.add_collection(Line3DCollection(good.edges, colors=RED, linewidths=0.4))

    close_up = _bounds_around(good)
    near = evaluations
    for parameter, (low, high, *_) in close_up.items():
        near = near[near[parameter].between(low, high)]
    sides = [plot.add_subplot(2, 2, number) for number in (2, 3, 4)]
    for axes, (x, y) in zip(sides, combinations(close_up, 2), strict=True):
        _draw_side(axes, near, good, [x, y])
        axes.set(title="Close up", xlabel=x, ylabel=y, xlim=close_up[x][:2], ylim=close_up[y][:2])
        axes.locator_params(nbins=5)

    outcome = "" if len(good.edges) else " (too few for a hull)"
    counts = f"{good.count:,} of {len(evaluations):,} errors are below {good.threshold:.1f}"
    plot.suptitle(f"{name}: {counts}{outcome}", size=10)
    letter_panels([space, *sides])
    legend_below(plot, sides[0], markerscale=2)
    return plot


def _draw_side(axes: Axes, evaluations: pd.DataFrame, good: Hull, pair: list[str]) -> None:
    """Draw the good and the other evaluations, and the hull's outline, on two parameters."""
    every = len(evaluations) // MOST_SIDE_POINTS + 1
    is_good = evaluations["error"] < good.threshold
    # Both kinds are thinned alike, so that the share of good points stays true.
    kinds = [(~is_good, LIGHT_GREY, "Higher error"), (is_good, BLUE, "Below the threshold")]
    for chosen, color, label in kinds:
        points = evaluations.loc[chosen, pair].to_numpy()[::every]
        label += f" (1 in {every} drawn)" if every > 1 else ""
        axes.plot(*points.T, "o", color=color, ms=2.2, mew=0, label=label, rasterized=True)
    if len(good.edges):
        corners = good.corners[pair].to_numpy()
        outline = corners[ConvexHull(corners / np.ptp(corners, axis=0)).vertices]
        axes.fill(*outline.T, fill=False, edgecolor=RED, zorder=3, label="Outline of the hull")


def _bounds_around(good: Hull) -> Bounds:
    """The box around a hull, a quarter wider on each side, but within the hull's own bounds."""
    if not len(good.corners):
        return good.bounds
    bounds = {}
    for parameter, (low, high, *_) in good.bounds.items():
        corners = good.corners[parameter]
        margin = (corners.max() - corners.min()) / 4
        bounds[parameter] = (max(corners.min() - margin, low), min(corners.max() + margin, high))
    return bounds


def _error_colours(errors: pd.Series) -> ScalarMappable:
    """A scale of a few shades, from the lowest error to the highest finite one."""
    finite = errors.replace(np.inf, np.nan)
    shades = colormaps["viridis"].resampled(ERROR_SHADES)
    return ScalarMappable(Normalize(finite.min(), finite.max()), shades)


def _draw_cloud(
    axes: Any, evaluations: pd.DataFrame, bounds: Bounds, colours: ScalarMappable
) -> None:
    """Draw evaluations in 3D axes. One `plot` for each shade is much faster than `scatter`."""
    every = len(evaluations) // MOST_POINTS + 1
    points = evaluations[::every]
    scaled_errors = np.nan_to_num(ERROR_SHADES * colours.norm(points["error"].to_numpy()))
    shades = np.clip(scaled_errors, 0, ERROR_SHADES - 1).astype(int)
    size = float(np.clip(250 / (len(points) + 1) ** 0.5, 1.3, 3))  # smaller in a denser cloud
    # The few best points are drawn last, so that the many poor ones do not cover them.
    axes.computed_zorder = False
    for shade in reversed(range(ERROR_SHADES)):
        x, y, z = (points[parameter][shades == shade] for parameter in bounds)
        axes.plot(x, y, z, "o", color=colours.cmap(shade), ms=size, mew=0, rasterized=True)
    _frame_space(axes, bounds)


def _frame_space(axes: Any, bounds: Bounds) -> None:
    """Label, limit and turn 3D axes, so that all views of the parameter space are alike."""
    for axis, (parameter, limits) in zip("xyz", bounds.items(), strict=True):
        axes.set(**{f"{axis}label": parameter, f"{axis}lim": limits[:2]})
    axes.locator_params(nbins=4)
    axes.locator_params(axis="x", nbins=3)
    for wall in (axes.xaxis, axes.yaxis, axes.zaxis):
        wall.pane.set_visible(False)
    axes.view_init(elev=20, azim=-130)
    axes.set_box_aspect(None, zoom=0.85)


def _finish_clouds(plot: Plot, panels: Sequence[Axes], colours: ScalarMappable) -> None:
    # Matplotlib's layout overlooks the label of a z axis, so leave room for it on the left.
    plot.get_layout_engine().set(rect=(0.03, 0, 0.97, 1))
    label = f"Error (up to {MOST_POINTS:,} points drawn)"
    plot.colorbar(colours, ax=panels, label=label, shrink=0.7, pad=0.06)
    letter_panels(panels)
