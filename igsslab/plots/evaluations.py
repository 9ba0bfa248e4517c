"""Evaluations in a space of three parameters, and the hull of the good ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from igsslab.methods.calibration.hull import Hull
from igsslab.plots.marks import letter_panels
from igsslab.plots.style import RED, Plot, styled

MOST_DRAWN, SHADES = 40_000, 12
_LABEL = f"Error (up to {MOST_DRAWN:,} points drawn)"

Bounds = Mapping[str, Sequence[float]]


def _scatter(axes: Any, evaluations: pd.DataFrame, bounds: Bounds, scale: Normalize) -> Any:
    points, colours = (
        evaluations[:: len(evaluations) // MOST_DRAWN + 1],
        colormaps["viridis"].resampled(SHADES),
    )
    shades = np.clip(
        np.nan_to_num(SHADES * scale(points["error"].to_numpy())), 0, SHADES - 1
    ).astype(int)
    style = {
        "ms": float(np.clip(250 / (len(points) + 1) ** 0.5, 1.3, 3)),
        "mew": 0,
        "rasterized": True,
    }
    for shade in reversed(range(SHADES)):  # the best last, or those few would be buried
        axes.plot(*(points[n][shades == shade] for n in bounds), "o", color=colours(shade), **style)
    for axis, (name, limits) in zip("xyz", bounds.items(), strict=True):
        axes.set(**{f"{axis}label": name, f"{axis}lim": limits[:2]})
    axes.locator_params(nbins=4)
    axes.locator_params(axis="x", nbins=3)
    for wall in (axes.xaxis, axes.yaxis, axes.zaxis):
        wall.pane.set_visible(False)
    axes.figure.get_layout_engine().set(rect=(0.03, 0, 0.97, 1))  # the layout overlooks z's label
    axes.computed_zorder = False
    axes.view_init(20, -130)
    axes.set_box_aspect(None, zoom=0.85)
    return ScalarMappable(scale, colours)


def _scale(*tables: pd.DataFrame) -> Normalize:
    errors = pd.concat(table["error"] for table in tables).replace(np.inf, np.nan)
    return Normalize(errors.min(), errors.max())


@styled
def parameter_space(evaluations: Mapping[str, pd.DataFrame], bounds: Bounds) -> Plot:
    """A panel for each table of evaluations, coloured by `error`."""
    tables = {
        name.lower().replace(" ", "_"): rows[[*bounds, "error"]]
        for name, rows in evaluations.items()
    }
    spread = pd.DataFrame({name: rows["error"].describe() for name, rows in evaluations.items()})
    plot = Plot(0.8 + 4 * len(tables), 4, errors=spread.rename_axis("statistic"), **tables)
    panels = plot.subplots(1, len(tables), subplot_kw={"projection": "3d"}, squeeze=False)[0]
    for axes, (name, rows) in zip(panels, evaluations.items(), strict=True):
        drawn = _scatter(axes, rows, bounds, _scale(*tables.values()))
        axes.set_title(f"{name}: {len(rows):,} evaluations")
    plot.colorbar(drawn, ax=panels, label=_LABEL, shrink=0.7, pad=0.06)
    letter_panels(panels)
    return plot


@styled
def hull(evaluations: pd.DataFrame, good: Hull, name: str) -> Plot:
    """The evaluations with the edges of a hull, in the whole space and close up."""
    plot = Plot(8.8, 4.2, corners=good.corners)
    panels = plot.subplots(1, 2, subplot_kw={"projection": "3d"})
    close = dict(good.bounds)
    if len(good.corners):
        for parameter, (low, high, *_) in good.bounds.items():
            first, last = good.corners[parameter].min(), good.corners[parameter].max()
            close[parameter] = (
                max(first - (last - first) / 4, low),
                min(last + (last - first) / 4, high),
            )
    for axes, bounds, title in zip(panels, (good.bounds, close), ("All", "Close up"), strict=True):
        inside = np.all(
            [evaluations[n].between(*limits[:2]) for n, limits in bounds.items()], axis=0
        )
        drawn = _scatter(axes, evaluations[inside], bounds, _scale(evaluations))
        axes.set_title(title)
        if len(good.edges):
            axes.add_collection(Line3DCollection(good.edges, colors=RED, linewidths=0.6, zorder=9))
    outcome = "hull in red" if len(good.edges) else "too few for a hull"
    plot.suptitle(f"{name}: {good.count:,} errors below {good.threshold:.1f} ({outcome})", size=10)
    plot.colorbar(drawn, ax=panels, label=_LABEL, shrink=0.7, pad=0.06)
    letter_panels(panels)
    return plot
