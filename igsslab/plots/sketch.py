"""Labels and curved arrows, for both kinds of diagram."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.spatial.distance import cdist

from igsslab.models.stockflow.diagram import Diagram

Places = dict[str, np.ndarray]


def cut(name: str, most: int) -> str:
    """Without its middle, if it is too long: names often differ only at their ends."""
    half = most // 2
    return name if len(name) <= most else f"{name[: half - 1]}\N{HORIZONTAL ELLIPSIS}{name[-half:]}"


def wrapped(name: str, width: int = 13) -> str:
    """On a few lines, broken at spaces and after underscores where there are any."""
    lines = [""]
    for word in re.findall(rf"[^ _]{{1,{width + 2}}}[ _]*|[ _]+", cut(name, 3 * width)):
        if lines[-1] and len(lines[-1] + word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return "\n".join(line.rstrip() for line in lines)


def label(axes: Axes, place: Any, text: str, **look: Any) -> Any:
    """Write a name, and return the patch around it, at which arrows stop."""
    box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    return axes.text(*place, text, ha="center", va="center", bbox=box, **look).get_bbox_patch()


def along(start: np.ndarray, end: np.ndarray, bend: float) -> np.ndarray:
    """Points on the curve that `arrow` draws."""
    (dx, dy), share = end - start, np.linspace(0, 1, 25)[:, None]
    control = (start + end) / 2 + bend * np.array([dy, -dx])
    return (1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end


def arrow(
    axes: Axes, start: Any, end: Any, bend: float, behind: Any, ahead: Any, **look: Any
) -> None:
    """A curved arrow from the edge of the patch `behind` to that of the patch `ahead`."""
    shape = {
        "arrowstyle": "-|>",
        "connectionstyle": f"arc3,rad={bend}",
        "patchA": behind,
        "patchB": ahead,
    }
    axes.annotate(
        "", end, start, arrowprops={"lw": 0.9} | shape | look, zorder=5, annotation_clip=False
    )


def clearance(spots: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Each spot's distance to the nearest point that is taken."""
    return cdist(spots, taken).min(axis=1)


def links_table(diagram: Diagram) -> pd.DataFrame:
    rows = [(cause, effect, polarity) for (cause, effect), polarity in diagram.links.items()]
    return pd.DataFrame(rows, columns=["cause", "effect", "polarity"])
