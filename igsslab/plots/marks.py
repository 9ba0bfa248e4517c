"""Parts that many figures share: legends, bands, boxes and axes.

Nothing here imports seaborn, so that the panels, which use these parts, need not wait for it.
"""

from __future__ import annotations

import string
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, LogLocator, NullFormatter

from igsslab.plots.style import GREY, INK

# Errors get a log axis if the largest is more than this many times the smallest. A rule of thumb.
LOG_AXIS_RATIO = 3
PLAIN_NUMBERS = (1e-5, 1e7)  # an axis that reaches beyond these has too many zeros to count
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
GOLDEN_FRACTION = 0.6180339887  # its multiples, modulo 1, spread evenly over 0 to 1


def letter_panels(panels: Iterable[Axes]) -> None:
    """Put (a), (b), ... before the titles of the panels."""
    for letter, axes in zip(string.ascii_lowercase, panels, strict=False):
        title = axes.get_title("left") + axes.get_title("center")  # 3D axes centre their titles
        axes.set_title("", loc="center")
        axes.set_title(f"({letter}) {title}", loc="left")


def shared_legend(figure: Figure, panels: Iterable[Axes], **options: Any) -> None:
    """Give the figure one legend for all `panels`, with each label listed once.

    It replaces the legends that seaborn puts inside panels. `options` go to `Figure.legend`.
    """
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    for axes in figure.axes:
        if axes.get_legend():
            axes.get_legend().remove()
    figure.legend(entries.values(), entries, **options)


def legend_below(figure: Figure, *panels: Axes, columns: int = 4, markerscale: float = 1) -> None:
    """Put one legend for these panels below the figure, where it cannot hide any data."""
    shared_legend(
        figure, panels, loc="outside lower center", ncols=columns, markerscale=markerscale
    )


def band(
    axes: Axes,
    x: Any,
    mean: Any,
    sd: Any,
    *,
    color: Any,
    band_label: str | None = None,
    floor: float = 0,
    **line: Any,
) -> None:
    """Draw a line of means, with a band of one standard deviation on either side.

    Seaborn's `lineplot` needs the single runs. This takes statistics that are already computed.

    Args:
        axes: The panel to draw in.
        x: The positions, of shape (points,).
        mean: The mean at each position.
        sd: The standard deviation at each position.
        color: The colour of the line and the band.
        band_label: The band's entry in the legend.
        floor: The band is cut off below this value, since a count cannot be negative.
        **line: Further arguments for `Axes.plot`, such as the line's `label`.
    """
    low = np.maximum(mean - sd, floor)
    axes.plot(x, mean, color=color, **line)
    axes.fill_between(x, low, mean + sd, color=color, alpha=0.2, lw=0, label=band_label)


def boxes(
    axes: Axes, groups: Mapping[str, Any], *, sideways: bool = False, outliers: bool = True
) -> None:
    """Draw a box for each named group of values.

    Seaborn's `boxplot` is not used, because it passes Matplotlib a deprecated argument.
    """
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


def needs_log_axis(values: Any) -> bool:
    """Whether an array or Series is all positive, and too widely spread for a linear axis."""
    return bool(values.min() > 0 and values.max() > LOG_AXIS_RATIO * values.min())


class _LogLabels(Formatter):
    """Writes all the ticks of an axis as plain numbers, or else all as powers of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis
        low, high = sorted(self.axis.get_view_interval())
        if PLAIN_NUMBERS[0] < low and high < PLAIN_NUMBERS[1]:
            return f"{x:,.10f}".rstrip("0").rstrip(".")
        factor, exponent = f"{x:e}".split("e")
        power = "10" + str(int(exponent)).translate(SUPERSCRIPTS)
        return power if float(factor) == 1 else f"{float(factor):g}\N{MULTIPLICATION SIGN}{power}"


def log_axis(axis: Axis) -> None:
    """Make an axis logarithmic, and label it in plain numbers unless they would be too long."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    ticks_per_decade: tuple[float, ...]
    if high / low > 1000:
        ticks_per_decade = (1,)
    elif high / low > 8:
        ticks_per_decade = (1, 2, 5)
    else:
        ticks_per_decade = (1, 1.5, 2, 3, 4, 5, 6, 8)
    axis.set_major_locator(LogLocator(subs=ticks_per_decade))
    axis.set_major_formatter(_LogLabels())
    axis.set_minor_formatter(NullFormatter())


def date_axis(axis: Axis) -> None:
    """Label an axis with few and short dates, so that they do not overlap."""
    # With Matplotlib's default of at least five ticks, no interval suits a span of four days.
    locator = AutoDateLocator(minticks=3, maxticks=8)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))


def jitter(number_in_group: Any) -> Any:
    """Sideways offsets between -0.5 and 0.5 for the points numbered 0, 1, 2, ... of a strip plot.

    Seaborn's `stripplot` draws its offsets from NumPy's global generator. That would change the
    user's random state, and give another figure each time. These offsets use no random numbers.
    """
    return (number_in_group * GOLDEN_FRACTION + 0.5) % 1 - 0.5
