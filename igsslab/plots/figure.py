"""The figure that every plotting function returns."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from igsslab.plots.export import write_csv
from igsslab.plots.fonts import fallback_fonts, without_layout_tables
from igsslab.plots.style import our_style

# Resolutions, in dots per inch.
NOTEBOOK_DPI = 100
PANEL_DPI = 110
PNG_DPI = 2 * NOTEBOOK_DPI
PDF_DPI = 150  # only for the parts of a PDF that are pixels, such as clouds of many points


class Plot(Figure):
    """A Matplotlib figure that shows itself in Jupyter, and keeps the numbers that it shows.

    Args:
        width: The figure's width, in inches.
        height: Its height, in inches.
        **data: The tables that are drawn, by name.

    Attributes:
        data: Those tables, by name. `save` writes each as a CSV file.
    """

    def __init__(self, width: float, height: float, **data: pd.DataFrame) -> None:
        super().__init__(figsize=(width, height), layout="constrained")
        self.data = data
        # `save` leaves a small PNG here, so that showing the figure next need not draw it again.
        self._preview: bytes | None = None

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Write one image file, with our fonts and settings.

        Args:
            *args: As for Matplotlib's `Figure.savefig`, starting with the file's name.
            **kwargs: As for Matplotlib's `Figure.savefig`.
        """
        with our_style(), fallback_fonts(self):
            super().savefig(*args, **kwargs)

    def save(self, stem: str | Path) -> None:
        """Write STEM.png, STEM.pdf and STEM.csv. Several tables go to STEM_NAME.csv.

        Args:
            stem: The path of the files, without an extension. Missing folders are created.
        """
        Path(stem).parent.mkdir(parents=True, exist_ok=True)
        image = self._image(PNG_DPI)
        Path(f"{stem}.png").write_bytes(_small_png(image, PNG_DPI))
        with our_style(), self._frozen_layout(), without_layout_tables():
            # Without a date, the same figure always gives the same file.
            self.savefig(f"{stem}.pdf", dpi=PDF_DPI, metadata={"CreationDate": None})
        self._preview = _small_png(image.reduce(PNG_DPI // NOTEBOOK_DPI), NOTEBOOK_DPI)
        self.stale = False  # Matplotlib sets this to True when the figure is changed
        for name, table in self.data.items():
            write_csv(table, f"{stem}_{name}.csv" if len(self.data) > 1 else f"{stem}.csv")

    def picture(self) -> bytes:
        """Draw the figure for the screen, favouring speed over a small file.

        Returns:
            The bytes of a PNG file.
        """
        return quick_png(self._image(PANEL_DPI))

    def _repr_png_(self) -> bytes:
        preview = self._preview
        self._preview = None
        if preview and not self.stale:
            return preview
        return _small_png(self._image(NOTEBOOK_DPI), NOTEBOOK_DPI)

    def _image(self, dpi: int) -> Image.Image:
        """Draw the figure once. `savefig` would draw it twice, the first time to lay it out."""
        earlier_dpi = self.dpi
        earlier_canvas = self.canvas
        with our_style():
            try:
                self.set_dpi(dpi)
                return render(FigureCanvasAgg(self))
            finally:
                self.set_canvas(earlier_canvas)
                self.set_dpi(earlier_dpi)

    @contextlib.contextmanager
    def _frozen_layout(self) -> Iterator[None]:
        """Keep the panels where the last drawing put them, which saves laying them out again."""
        engine = self.get_layout_engine()
        # Given no engine, Matplotlib would pick one from these two settings.
        no_default = {"figure.autolayout": False, "figure.constrained_layout.use": False}
        with our_style(), mpl.rc_context(no_default):
            self.set_layout_engine(None)
        try:
            yield
        finally:
            self.set_layout_engine(engine)


def render(canvas: FigureCanvasAgg) -> Image.Image:
    """Draw a canvas's figure, under `our_style`, and return its pixels as an RGB image."""
    with fallback_fonts(canvas.figure):
        canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def quick_png(image: Image.Image) -> bytes:
    """Encode an image as a PNG with light compression, which is fast."""
    stream = io.BytesIO()
    image.save(stream, "png", compress_level=1)
    return stream.getvalue()


def _small_png(image: Image.Image, dpi: int) -> bytes:
    """Encode an image as a PNG of 256 colours, which looks the same at a third of the size."""
    stream = io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(stream, "png", dpi=(dpi, dpi))
    return stream.getvalue()
