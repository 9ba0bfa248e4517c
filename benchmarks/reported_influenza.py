"""`ReportedInfluenza` on real seasons: how well it fits, and how well it looks four weeks ahead."""

from __future__ import annotations

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import igsslab
from igsslab.bundled import bundled
from igsslab.models import ReportedInfluenza

OUTSIDE = Path(__file__).parents[2] / "shared" / "data" / "flu"
CUTS, AHEAD = (12, 18, 24), 4  # weeks seen, and weeks predicted


def band(cases: pd.Series, budget: int | None = None) -> tuple[pd.DataFrame, bool]:
    model = ReportedInfluenza(weeks=len(cases))
    found = igsslab.infer_parameters(model, cases, model.priors(cases), budget=budget, seed=1)
    return found.predict(0.9), found.fits


def inside(cases: pd.Series, predicted: pd.DataFrame) -> float:
    return float(cases.between(predicted["low"], predicted["high"]).mean())


def error(cases: pd.Series, guess: pd.Series | float) -> float:
    return float((cases - guess).abs().sum() / cases.sum())


def fit(cases: pd.Series) -> dict[str, float]:
    started = time.process_time()
    predicted, fits = band(cases)
    seconds = time.process_time() - started
    scores = {"inside": inside(cases, predicted), "error": error(cases, predicted["median"])}
    return scores | {"fits": fits, "seconds": seconds}


def look_ahead(cases: pd.Series) -> dict[str, float]:
    rows = []
    for cut in (cut for cut in CUTS if cut + AHEAD <= len(cases)):
        predicted = band(cases.where(cases.index < cut), budget=300_000)[0][cut : cut + AHEAD]
        later = cases[cut : cut + AHEAD]
        errors = error(later, predicted["median"]), error(later, cases[cut - 1])
        rows.append((inside(later, predicted), *errors))
    names = "inside, ahead", "error, ahead", "error, last week repeated"
    return dict(zip(names, np.mean(rows, axis=0), strict=True))


if __name__ == "__main__":
    files = [*sorted(bundled("data").glob("boston_*.csv")), *sorted(OUTSIDE.glob("*.csv"))]
    results = {}
    for file in (file for file in files if all(word in file.stem for word in sys.argv[1:])):
        series = igsslab.read_series(file)
        results[file.stem] = fit(series) | look_ahead(series)
    table = pd.DataFrame(results).T.astype(float)
    print(pd.concat([table, table.mean().to_frame("mean").T]).round(3).to_string())
