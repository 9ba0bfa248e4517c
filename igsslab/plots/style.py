"""The one look of all figures, applied without touching the user's Matplotlib settings."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
from matplotlib.rcsetup import cycler

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"

INK = "#222222"
GREY = "#999999"
LIGHT_GREY = "#C8C8C8"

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
    "text.parse_math": False,  # a $ in a user's label does not start a formula
    "figure.facecolor": "white",
}
# Matplotlib's settings are global, so only one thread at a time may change them.
_SETTINGS_LOCK = threading.RLock()


@contextlib.contextmanager
def our_style() -> Iterator[None]:
    """Apply our Matplotlib settings inside a `with` block, and restore the user's after it."""
    with _SETTINGS_LOCK, mpl.rc_context(_STYLE):
        yield


def styled(function: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Decorate a function that builds a figure, so that it runs under `our_style`."""

    @functools.wraps(function)
    def build(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawn:
        with our_style():
            return function(*args, **kwargs)

    return build


def colour(index: int) -> str:
    """The colour of the series with this number. The palette repeats when it runs out."""
    return COLOURS[index % len(COLOURS)]


def dash(index: int) -> str:
    """The line style of the series with this number."""
    return DASHES[index % len(DASHES)]


def marker(index: int) -> str:
    """The marker of the series with this number."""
    return MARKERS[index % len(MARKERS)]


def by_group(column: str, groups: Iterable[Any]) -> dict[str, Any]:
    """Seaborn's arguments that give each group in `column` its own colour and marker.

    Both differ, so that the groups can still be told apart when printed in grey.

    Args:
        column: The name of the column that says which group a row is in.
        groups: The groups, in the order of the legend. Repeats are ignored.
    """
    order = list(dict.fromkeys(groups))
    return {
        "hue": column,
        "hue_order": order,
        "palette": {group: colour(index) for index, group in enumerate(order)},
        "style": column,
        "style_order": order,
        "markers": {group: marker(index) for index, group in enumerate(order)},
    }
