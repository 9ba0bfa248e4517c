"""Labels and curved arrows, shared by causal loop diagrams and stock-and-flow diagrams."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.spatial.distance import cdist

from igsslab.models.stockflow.diagram import Diagram

Places = dict[str, np.ndarray]  # the (x, y) of each variable, by name

LINE_LENGTH = 13  # characters in a line of a variable's name
CURVE_POINTS = 25


def cut(name: str, most: int) -> str:
    """Shorten a name to `most` characters by cutting its middle, as the ends often differ."""
    if len(name) <= most:
        return name
    half = most // 2
    return f"{name[: half - 1]}\N{HORIZONTAL ELLIPSIS}{name[-half:]}"


def wrapped(name: str, width: int = LINE_LENGTH) -> str:
    """Break a name into lines of about `width` characters, after spaces or underscores if any."""
    # A word with the separators after it. A word that is far too long for a line is split.
    word_pattern = rf"[^ _]{{1,{width + 2}}}[ _]*|[ _]+"
    lines = [""]
    for word in re.findall(word_pattern, cut(name, 3 * width)):
        if lines[-1] and len(lines[-1] + word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return "\n".join(line.rstrip() for line in lines)


def label(axes: Axes, place: Any, text: str, **font: Any) -> Patch:
    """Write text centred at `place`, and return the box around it, at which arrows can stop."""
    box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    return axes.text(*place, text, ha="center", va="center", bbox=box, **font).get_bbox_patch()


def to_the_right(direction: np.ndarray) -> np.ndarray:
    """The vector (x, y) turned clockwise by a right angle."""
    return np.array([direction[1], -direction[0]])


def curve_points(start: np.ndarray, end: np.ndarray, bend: float = 0) -> np.ndarray:
    """Points along the quadratic Bézier curve that `arrow` draws, of shape (CURVE_POINTS, 2).

    A positive `bend` bulges to the right of the way from `start` to `end`, and 0 is straight.
    """
    control = (start + end) / 2 + bend * to_the_right(end - start)
    t = np.linspace(0, 1, CURVE_POINTS)[:, None]
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end


def arrow(
    axes: Axes, start: Any, end: Any, bend: float, boxes: tuple[Patch, Patch], **line: Any
) -> None:
    """Draw a curved arrow, leaving out the parts inside the `boxes` around its start and end."""
    properties = {
        "arrowstyle": "-|>",
        "connectionstyle": f"arc3,rad={bend}",
        "patchA": boxes[0],
        "patchB": boxes[1],
        **line,
    }
    axes.annotate("", end, start, arrowprops=properties, zorder=5, annotation_clip=False)


def offset_grid(reach: float, count: int) -> np.ndarray:
    """A square grid from -reach to reach around the origin, of shape (count * count, 2)."""
    steps = np.linspace(-reach, reach, count)
    return np.reshape(np.meshgrid(steps, steps), (2, -1)).T


def clearance(spots: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """Each spot's distance to the nearest occupied point. Both arrays have a row (x, y) a point."""
    return cdist(spots, occupied).min(axis=1)


def links_table(diagram: Diagram) -> pd.DataFrame:
    """A row for each link of a diagram, with its `cause`, `effect` and `polarity`."""
    rows = [(cause, effect, polarity) for (cause, effect), polarity in diagram.links.items()]
    return pd.DataFrame(rows, columns=["cause", "effect", "polarity"])
