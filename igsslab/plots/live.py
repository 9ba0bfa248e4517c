"""A figure that is drawn again and again, for the panels."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from PIL import Image

from igsslab.plots.style import our_style

DPI = 120
LEFT, RIGHT, ABOVE, BELOW, LEGEND = 0.68, 0.14, 0.28, 0.48, 0.3  # inches


def _tick(value: float, _: int) -> str:
    """Short enough for the fixed margins, and with no factor that would run into the title."""
    if 1e-3 <= abs(value) < 1e5 or not value:
        text = f"{value:.6g}"
    else:
        text = np.format_float_scientific(value, 4, trim="-", exp_digits=1).replace("+", "")
    return text.replace(".e", "e").replace("-", "\N{MINUS SIGN}")


class LiveFigure:
    """Keeps its axes and margins: making ticks and laying them out is most of a figure's time.

    Fixed margins also keep the axes from jumping as a slider moves. `png` is the last drawing.
    """

    def __init__(
        self, panels: int, columns: int, height: float, width: float = 6.0, legend_rows: int = 1
    ) -> None:
        rows, under = -(-panels // columns), LEGEND + 0.18 * (legend_rows - 1)
        total, cell = rows * height + under, width / columns
        self.png = b""
        with our_style():
            self._figure = Figure((width, total), DPI)
            self._canvas = FigureCanvasAgg(self._figure)
            self._panels = [
                self._figure.add_axes(
                    (
                        (n % columns * cell + LEFT) / width,
                        ((rows - 1 - n // columns) * height + under + BELOW) / total,
                        (cell - LEFT - RIGHT) / width,
                        (height - ABOVE - BELOW) / total,
                    )
                )
                for n in range(panels)
            ]
            for axes in self._panels:
                for axis in (axes.xaxis, axes.yaxis):
                    axis.set_major_formatter(FuncFormatter(_tick))
                axes.locator_params(nbins=5)

    @contextlib.contextmanager
    def drawing(self, legend_columns: int = 4) -> Iterator[list[Axes]]:
        """The panels, emptied. Labelled artists go into one legend below."""
        with our_style():
            for axes in self._panels:
                for artist in [*axes.lines, *axes.collections, *axes.images, *axes.patches]:
                    artist.remove()
                axes.relim()
                axes.set_autoscale_on(True)
            yield self._panels
            entries: dict[str, Any] = {}
            for axes in self._panels:
                handles, labels = axes.get_legend_handles_labels()
                entries |= zip(labels, handles, strict=True)
            self._figure.legends.clear()
            self._figure.legend(
                entries.values(),
                entries,
                loc="lower center",
                ncols=legend_columns,
                borderaxespad=0.1,
                columnspacing=1.2,
            )
            self._canvas.draw()
        picture, stream = Image.fromarray(np.asarray(self._canvas.buffer_rgba())), io.BytesIO()
        picture.convert("RGB").save(stream, "png", compress_level=1)
        self.png = stream.getvalue()


def heading(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(title, y=1.0)  # with a height given, Matplotlib does not search for one
    axes.set(xlabel=x, ylabel=y)
