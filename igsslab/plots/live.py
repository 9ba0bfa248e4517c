"""A figure that is redrawn whenever a control in a panel moves."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from igsslab.plots.figure import quick_png, render
from igsslab.plots.marks import shared_legend
from igsslab.plots.style import our_style

DPI = 120
# The margins around each axes, and the room for the legend, in inches. Chosen by eye.
LEFT_MARGIN = 0.68
RIGHT_MARGIN = 0.14
TOP_MARGIN = 0.28
BOTTOM_MARGIN = 0.48
FIRST_LEGEND_ROW = 0.3
FURTHER_LEGEND_ROW = 0.18


class LiveFigure:
    """A figure that keeps its axes and margins from one drawing to the next.

    Making ticks and laying them out takes most of the time of an ordinary figure. Fixed margins
    also keep the axes from jumping as a slider moves.

    Args:
        panels: The number of axes.
        columns: How many of them stand side by side.
        height: The height of one row of axes, in inches.
        width: The width of the figure, in inches.
        legend_rows: The lines to leave free for the legend.

    Attributes:
        png: The last drawing, as the bytes of a PNG file.
    """

    def __init__(
        self, panels: int, columns: int, height: float, width: float = 6.0, legend_rows: int = 1
    ) -> None:
        rows = math.ceil(panels / columns)
        legend_height = FIRST_LEGEND_ROW + FURTHER_LEGEND_ROW * (legend_rows - 1)
        figure_height = rows * height + legend_height
        column_width = width / columns
        self.png = b""
        self._panels = []
        with our_style():
            self._figure = Figure((width, figure_height), DPI)
            self._canvas = FigureCanvasAgg(self._figure)
            for index in range(panels):
                row, column = divmod(index, columns)
                left = column * column_width + LEFT_MARGIN
                bottom = (rows - 1 - row) * height + legend_height + BOTTOM_MARGIN
                shares_of_figure = (
                    left / width,
                    bottom / figure_height,
                    (column_width - LEFT_MARGIN - RIGHT_MARGIN) / width,
                    (height - TOP_MARGIN - BOTTOM_MARGIN) / figure_height,
                )
                axes = self._figure.add_axes(shares_of_figure)
                for axis in (axes.xaxis, axes.yaxis):
                    axis.set_major_formatter(FuncFormatter(_tick_label))
                axes.locator_params(nbins=5)
                self._panels.append(axes)

    @contextlib.contextmanager
    def drawing(self, legend_columns: int = 4) -> Iterator[list[Axes]]:
        """Hand out the emptied axes. After the `with` block, add one legend and renew `png`."""
        with our_style():
            for axes in self._panels:
                for artist in [*axes.lines, *axes.collections, *axes.images, *axes.patches]:
                    artist.remove()
                axes.relim()
                axes.set_autoscale_on(True)
            yield self._panels
            self._figure.legends.clear()
            shared_legend(
                self._figure,
                self._panels,
                loc="lower center",
                ncols=legend_columns,
                borderaxespad=0.1,
                columnspacing=1.2,
            )
            image = render(self._canvas)
        self.png = quick_png(image)


def heading(axes: Axes, title: str, x: str, y: str) -> None:
    """Set the title of an axes, and the labels of its x and y axis."""
    axes.set_title(title, y=1.0)  # with a height given, Matplotlib saves searching for one
    axes.set(xlabel=x, ylabel=y)


def _tick_label(value: float, _position: int) -> str:
    """Write a number in full, but short enough for the fixed margins.

    By default Matplotlib puts a common factor above the axis, where it would overlap the title.
    """
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        text = f"{value:.6g}"
    else:
        text = np.format_float_scientific(value, 4, trim="-", exp_digits=1).replace("+", "")
    return text.replace(".e", "e").replace("-", "\N{MINUS SIGN}")
