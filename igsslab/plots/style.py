"""The one look of all figures, applied without touching the user's Matplotlib settings."""

from __future__ import annotations

import contextlib
import functools
import io
import string
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Number
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from PIL import Image

Arguments = ParamSpec("Arguments")

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9",
)  # fmt: skip
INK, GREY = "#222222", "#999999"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")

LONG_TABLE = 50_000  # rows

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

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with our_style():
            super().savefig(*args, **kwargs)

    def save(self, stem: str | Path) -> None:
        """Write STEM.png, STEM.pdf and STEM.csv. Several tables go to STEM_NAME.csv."""
        Path(stem).parent.mkdir(parents=True, exist_ok=True)
        Path(f"{stem}.png").write_bytes(self._png(200))
        self.savefig(f"{stem}.pdf", dpi=150, metadata={"CreationDate": None})
        for name, table in self.data.items():
            write_csv(table, f"{stem}_{name}.csv" if len(self.data) > 1 else f"{stem}.csv")

    def picture(self) -> bytes:
        """A PNG for the screen, made quickly."""
        self.savefig(
            stream := io.BytesIO(), format="png", dpi=110, pil_kwargs={"compress_level": 1}
        )
        return stream.getvalue()

    def _repr_png_(self) -> bytes:
        return self._png(100)

    def _png(self, dpi: int) -> bytes:
        """In 256 colours, which looks the same at a third of the size."""
        full, small = io.BytesIO(), io.BytesIO()
        self.savefig(full, format="png", dpi=dpi, pil_kwargs={"compress_level": 0})
        image = Image.open(full).convert("RGB")
        image.quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "png", dpi=(dpi, dpi))
        return small.getvalue()


def write_csv(table: pd.DataFrame, path: str | Path, exact: bool = False) -> None:
    """The index is written if it has a name. A very long table is compressed, to PATH.gz."""
    long = len(table) > LONG_TABLE
    table = pd.DataFrame(table).reset_index(drop=not any(table.index.names), allow_duplicates=True)
    for at in np.flatnonzero([kind.kind == "O" for kind in table.dtypes]):
        table.isetitem(at, table.iloc[:, at].map(_as_text))
    table.rename(columns=_as_text).to_csv(
        f"{path}.gz" if long else path,
        index=False,
        float_format=None if exact else "%.4g" if long else "%.6g",
        lineterminator="\n",
        compression={"method": "gzip", "mtime": 0} if long else None,
    )


def _as_text(cell: Any) -> Any:
    """Spreadsheets run text that starts like a formula, unless an apostrophe leads it."""
    if isinstance(cell, Number) or not str(cell).startswith(("=", "+", "-", "@", "\t", "\r")):
        return cell
    return f"'{cell}"


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]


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
    **line: Any,
) -> None:
    """A line with one SD either side, though not below 0 if the line never is."""
    low = np.maximum(mean - sd, -np.inf if (mean < 0).any() else 0)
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
