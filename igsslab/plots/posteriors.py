"""The figure of a posterior."""

from __future__ import annotations

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from igsslab.methods.calibration.misfit import long_misses
from igsslab.methods.posterior.result import Posterior
from igsslab.plots.figure import Plot
from igsslab.plots.marks import date_axis, legend_below, letter_panels, log_axis
from igsslab.plots.style import BLUE, INK, styled

MOST_SERIES, MOST_PARAMETERS = 4, 6
MOST_BARS = 8  # named rows that are drawn apart
MOST_DOTS = 2000  # in each panel of pairs


@styled
def posterior(found: Posterior, parameters: list[str] | None = None) -> Plot:
    """The data in the predicted band, and the parameters singly and in pairs.

    Args:
        found: What `infer_parameters` returned.
        parameters: Those to show. By default the first six.

    Returns:
        A `Plot`, whose `data` has the `prediction` and the `intervals`.
    """
    names = parameters or list(found.samples)[:MOST_PARAMETERS]
    series = list(found.observed)[:MOST_SERIES]
    side = min(2.3 * len(names), 7.8)
    plot = Plot(8.4, 3.1 + side, prediction=found.predict(0.9), intervals=found.interval(0.9))
    top, bottom = plot.subfigures(2, 1, height_ratios=[3.1, side])

    bands = top.subplots(1, len(series), squeeze=False)[0]
    for axes, name in zip(bands, series, strict=True):
        _draw_prediction(axes, found, name)
    bands[0].set_title(_verdict(found) + _left_out(len(series), found.observed.shape[1], "series"))
    legend_below(top, bands[0])

    grid = bottom.subplots(len(names), len(names), squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
        else:
            _draw_samples(axes, found, names[column], names[row])
            axes.set_xlabel(names[column] if row == len(names) - 1 else "")
            axes.set_ylabel("" if column else names[row] if row else "Density")
            axes.tick_params(labelbottom=row == len(names) - 1, labelleft=column == 0 < row)
            if len(names) > 4:  # the panels are too narrow for level labels
                axes.tick_params(axis="x", labelrotation=45)
    shown = _left_out(len(names), found.samples.shape[1], "parameters")
    grid[0, 0].set_title(f"The posterior{shown}").set_in_layout(len(names) < 3)
    bottom.suptitle(" ")  # room for that title, which is wider than its panel
    letter_panels([bands[0], grid[0, 0]])
    return plot


def _verdict(found: Posterior) -> str:
    if not found.fits:
        return "The model does not fit"
    return "The model may not fit" if long_misses(found.observed, found.runs) else "The model fits"


def _left_out(shown: int, total: int, noun: str) -> str:
    return f" ({shown} of {total} {noun})" if shown < total else ""


def _draw_prediction(axes: Axes, found: Posterior, name: object) -> None:
    observed, index = found.observed[name], found.observed.index
    x = index if index.dtype.kind in "iufM" else index.map(str)
    # A band joins its rows, which is wrong for a single one, or for names like "peak" and "total".
    joined = len(x) > 1 and (index.dtype.kind in "iufM" or len(x) > MOST_BARS)
    for share, shade in ((0.9, 0.18), (0.5, 0.35)):
        band = found.predict(share)
        band = band.loc[name] if found.observed.shape[1] > 1 else band
        style = {"color": BLUE, "alpha": shade, "label": f"{share:.0%} of predictions"}
        if joined:
            axes.fill_between(x, band["low"], band["high"], lw=0, **style)
        else:
            axes.vlines(x, band["low"], band["high"], lw=8, **style)
    axes.plot(x, band["median"], "-" if joined else "_", color=BLUE, label="Their median")
    axes.plot(x, observed, "o", color=INK, ms=3, label="Observed")
    axes.set(xlabel=index.name or "Row", ylabel=name if isinstance(name, str) else "Output")
    if index.dtype.kind == "M":
        date_axis(axes.xaxis)
    elif index.dtype.kind != "f":
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    if not joined:
        axes.margins(x=0.2)


def _draw_samples(axes: Axes, found: Posterior, x: str, y: str) -> None:
    """A histogram if `x` is `y`, and otherwise the samples as dots."""
    samples = found.samples
    if x == y:
        whole = pd.api.types.is_integer_dtype(samples[x]) and samples[x].nunique() <= 40
        options = {"bins": 30, "discrete": whole, "log_scale": x in found.logarithmic}
        sns.histplot(x=samples[x], stat="density", color=BLUE, linewidth=0, ax=axes, **options)
        axes.set_yticks([])
    else:
        dots = samples[:MOST_DOTS]
        axes.plot(dots[x], dots[y], ".", color=BLUE, ms=2, mew=0, alpha=0.35, rasterized=True)
    for name, axis in [(x, axes.xaxis), (y, axes.yaxis)][: 1 if x == y else 2]:
        low, high = samples[name].min(), samples[name].max()
        whole = pd.api.types.is_integer_dtype(samples[name])
        if whole:  # or the outermost bars would be cut in half, and their dots hidden by the frame
            low, high = low - 0.5, high + 0.5
        if name in found.logarithmic and high > 10 * low:
            log_axis(axis)
            # Within two decades, the powers of ten alone may give a single tick.
            multiples = (1,) if high > 100 * low else (1, 3)
            axis.get_major_locator().set_params(subs=multiples, numticks=4)
        else:
            axes.set(**{f"{axis.axis_name}scale": "linear"})
            axis.set_major_locator(MaxNLocator(3, integer=whole, min_n_ticks=1 if whole else 2))
        if low < high:
            axes.set(**{f"{axis.axis_name}lim": (low, high)})
