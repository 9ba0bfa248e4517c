"""The one look of all figures, applied without touching the user's Matplotlib settings."""

from __future__ import annotations

import contextlib
import functools
import io
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from PIL import Image

from igsslab.plots.export import write_csv

Arguments = ParamSpec("Arguments")

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9",
)  # fmt: skip
INK, GREY = "#222222", "#999999"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK)
DASHES = ("-", "--", ":", "-.")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")


_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#E8E8E8",
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Matplotlib's default Type 3 fonts
    "text.parse_math": False,  # a $ in a user's label is only a $
    "figure.facecolor": "white",
}
# Matplotlib's settings are global, so only one thread at a time may borrow them.
_BORROWING = threading.RLock()


@contextlib.contextmanager
def our_style() -> Iterator[None]:
    with _BORROWING, mpl.rc_context(_STYLE):
        yield


def styled(function: Callable[Arguments, Plot]) -> Callable[Arguments, Plot]:
    """Build a figure in our style."""

    @functools.wraps(function)
    def build(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Plot:
        with our_style():
            return function(*args, **kwargs)

    return build


class Plot(Figure):
    """A Matplotlib figure that shows itself in Jupyter. `data` has its numbers, as tables."""

    def __init__(self, width: float, height: float, **data: pd.DataFrame) -> None:
        super().__init__(figsize=(width, height), layout="constrained")
        self.data = data
        self._preview: bytes | None = None  # from saving; good until the figure is changed

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with our_style():
            super().savefig(*args, **kwargs)

    def save(self, stem: str | Path) -> None:
        """Write STEM.png, STEM.pdf and STEM.csv. Several tables go to STEM_NAME.csv."""
        Path(stem).parent.mkdir(parents=True, exist_ok=True)
        image = self._image(200)
        Path(f"{stem}.png").write_bytes(_small_png(image, 200))
        with self._layout_kept():
            self.savefig(f"{stem}.pdf", dpi=150, metadata={"CreationDate": None})
        self._preview, self.stale = _small_png(image.reduce(2), 100), False
        for name, table in self.data.items():
            write_csv(table, f"{stem}_{name}.csv" if len(self.data) > 1 else f"{stem}.csv")

    def picture(self) -> bytes:
        """A PNG for the screen, made quickly."""
        self._image(110).save(stream := io.BytesIO(), "png", compress_level=1)
        return stream.getvalue()

    def _repr_png_(self) -> bytes:
        preview, self._preview = self._preview, None
        return preview if preview and not self.stale else _small_png(self._image(100), 100)

    def _image(self, dpi: int) -> Image.Image:
        """Drawn directly: `savefig` would draw it twice, the first time only to lay it out."""
        before, canvas = self.dpi, self.canvas
        with our_style():
            try:
                self.set_dpi(dpi)
                (pixels := FigureCanvasAgg(self)).draw()
                return Image.fromarray(np.asarray(pixels.buffer_rgba())).convert("RGB")
            finally:
                self.set_canvas(canvas)
                self.set_dpi(before)

    @contextlib.contextmanager
    def _layout_kept(self) -> Iterator[None]:
        engine = self.get_layout_engine()
        with (
            our_style(),
            mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}),
        ):
            self.set_layout_engine(None)
        try:
            yield
        finally:
            self.set_layout_engine(engine)


def _small_png(image: Image.Image, dpi: int) -> bytes:
    """In 256 colours, which looks the same at a third of the size."""
    stream = io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(stream, "png", dpi=(dpi, dpi))
    return stream.getvalue()


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def dash(index: int) -> str:
    return DASHES[index % len(DASHES)]


def marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]
