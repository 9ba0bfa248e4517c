"""Parts that many figures share: legends, bands, boxes and axes."""

from __future__ import annotations

import string
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from igsslab.plots.style import GREY, INK


def letter_panels(panels: Iterable[Axes]) -> None:
    """Put (a), (b), ... before the titles."""
    for letter, axes in zip(string.ascii_lowercase, panels, strict=False):
        title = axes.get_title("left") + axes.get_title("center")  # 3D axes centre theirs
        axes.set_title("", loc="center")
        axes.set_title(f"({letter}) {title}", loc="left")


def legend_below(figure: Figure, *panels: Axes, columns: int = 4, markerscale: float = 1) -> None:
    """One legend outside the panels, where it can hide nothing."""
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=columns,
        markerscale=markerscale,
    )


def band(
    axes: Axes,
    x: Any,
    mean: Any,
    sd: Any,
    tint: Any,
    label: str | None = None,
    band_label: str | None = None,
    floor: float = 0,
    **line: Any,
) -> None:
    """A line with one SD either side, though not below `floor`."""
    low = np.maximum(mean - sd, floor)
    axes.plot(x, mean, color=tint, label=label, **line)
    axes.fill_between(x, low, mean + sd, color=tint, alpha=0.2, lw=0, label=band_label)


def boxes(
    axes: Axes, groups: Mapping[str, Any], *, sideways: bool = False, outliers: bool = True
) -> None:
    """A box plot, drawn by Matplotlib because seaborn's calls it with a deprecated argument."""
    axes.boxplot(
        [np.asarray(values) for values in groups.values()],
        positions=range(len(groups)),
        tick_labels=list(groups),
        orientation="horizontal" if sideways else "vertical",
        widths=0.55,
        showfliers=outliers,
        patch_artist=True,
        boxprops={"facecolor": "#CFE5F3"},
        medianprops={"color": INK, "linewidth": 1.6},
        flierprops={"markersize": 2.5, "markeredgecolor": GREY},
    )
    if sideways:
        axes.invert_yaxis()


def log_axis(axis: Any) -> None:
    """A logarithmic axis labelled in plain numbers."""
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = sorted(axis.get_view_interval())
    span = high / low
    steps = (1,) if span > 1e3 else (1, 2, 5) if span > 8 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axis.set_major_locator(mpl.ticker.LogLocator(subs=steps))
    axis.set_major_formatter(mpl.ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(mpl.ticker.NullFormatter())


def date_axis(axis: Any) -> None:
    """Dates that do not run into each other."""
    locator = AutoDateLocator(maxticks=8)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))


def jitter(count: int, width: float) -> np.ndarray:
    """Evenly scattered offsets that use no random numbers."""
    return ((np.arange(count) * 0.6180339887 + 0.5) % 1 - 0.5) * width
