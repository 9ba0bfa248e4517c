"""Draw the README's picture: a real flu season in the predictive band of a fitted model."""

from __future__ import annotations

from pathlib import Path

import igsslab
from igsslab.models import ReportedInfluenza
from igsslab.plots import Plot
from igsslab.plots.marks import date_axis
from igsslab.plots.style import BLUE, INK, our_style

file = igsslab.example_data("boston_ili_2024_25")
cases = igsslab.read_series(file)
flu = ReportedInfluenza(weeks=len(cases))
posterior = igsslab.infer_parameters(flu, file, flu.priors(cases), seed=1)
band = posterior.predict(0.9)
weeks = band.index

with our_style():
    plot = Plot(6.4, 2.5)
    axes = plot.subplots()
    axes.plot(weeks, cases, "o", color=INK, ms=3, zorder=3, label="Observed")
    axes.plot(weeks, band["median"], color=BLUE, label="The fitted model's median")
    axes.fill_between(
        weeks, band["low"], band["high"], color=BLUE, alpha=0.2, lw=0, label="Its 90% band"
    )
    axes.set_title("Influenza-like illness in Boston, 2024-25")
    axes.set(ylabel="Weekly visits per 100,000", ylim=0)
    axes.legend(loc="upper left")
    date_axis(axes.xaxis)
plot.savefig(Path(__file__).with_suffix(".png"), dpi=120)
