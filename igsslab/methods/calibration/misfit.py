"""Judge whether a fitted model could have produced the data, and say where it could not.

A noisy model is judged by its runs. If the model is right, the data are just one more run, so they
should lie no further from the runs' mean than the runs themselves do. Distance is measured in
several ways, since a model can be wrong in level, over a stretch of time, in shape, or in how much
it jumps about.

A model with no noise has no such yardstick. Its residuals are judged instead: measurement errors
scatter at random, whereas a wrong model stays too high or too low for many rows together.

The limits were checked on right and wrong models in benchmarks/misfit.py.
"""

from __future__ import annotations

from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from igsslab.tables.headers import unit_of

CHANCE = 0.004  # of a right model being refused, by each measure of distance
STRETCHES = 6  # residuals are averaged over a sixth of the series
SMALLEST_SD = 0.1  # of a series' typical SD; for rows where the runs happen to agree
MANY_RUNS = 50  # enough to cover the shapes that a model makes
PATTERN_LIMIT = 2.0  # standard errors of the residuals' correlation with their neighbours
NEGLIGIBLE = 0.02  # residuals this small beside the data's spread come from the search itself
FEWEST_ROWS = 8  # for a pattern to show
SHORT_TOLERANCE = 0.1  # with fewer rows, the relative error that still counts as a fit
MOST_PLACES = 3  # named in a note
LONG_MISS = 3  # rows together beyond every run, which are worth a note even if the model passes


class Verdict(NamedTuple):
    """Whether the model fits, and sentences on where it does not or on what was judged."""

    fits: bool
    notes: list[str]


def judge_fit(observed: pd.DataFrame, runs: np.ndarray) -> Verdict:
    """Compare the data (rows, series) with a fitted model's runs (runs, rows, series)."""
    series = []
    for at, (_, values) in enumerate(observed.items()):
        seen = values.notna().to_numpy()
        series.append((values[seen], runs[:, seen, at]))
    noisy = [_vary(own) for _, own in series]
    places = []
    for (values, own), is_noisy in zip(series, noisy, strict=True):
        data = values.to_numpy()
        if is_noisy and len(own) > 2:
            wrong = _unlike_the_runs(data, own, CHANCE / len(series))
        elif len(data) < FEWEST_ROWS:
            wrong = _is_far_off(values, own.mean(axis=0))
        else:
            wrong = _has_a_pattern(data, own.mean(axis=0))
        if wrong:
            name = f"in {values.name}, " if len(series) > 1 else ""
            places.append(name + _where(values, own, is_noisy))
    notes = [f"The model does not fit: {'; '.join(places)}."] if places else []
    if not all(noisy):
        notes.append(
            "The model's runs do not vary, so the fit was judged by the pattern of its residuals, "
            "not by their size."
            if len(observed) >= FEWEST_ROWS
            else "The model's runs do not vary, and the residuals are too few to show a pattern, "
            f"so it counts as fitting if it is within {SHORT_TOLERANCE:.0%} of the data."
        )
    return Verdict(not places, notes)


def long_misses(observed: pd.DataFrame, runs: np.ndarray) -> list[str]:
    """A caution for a model that passed, though the data leave its runs for several rows together.

    A few wild runs, such as outbreaks that die out, widen every measure of distance so much that a
    wrong model can pass. Arguments are as in `judge_fit`.
    """
    places = []
    for at, (name, column) in enumerate(observed.items()):
        values, own = column.dropna(), runs[:, column.notna().to_numpy(), at]
        if not _vary(own):
            continue
        sides = np.sign(values - values.clip(own.min(axis=0), own.max(axis=0))).to_numpy()
        for side, group in groupby(range(len(values)), sides.__getitem__):
            rows = list(group)
            if side and len(rows) >= LONG_MISS:
                series = f"in {name}, " if observed.shape[1] > 1 else ""
                where = "above" if side > 0 else "below"
                places.append(f"{series}{_name_rows(values.index[rows])} {where} every run")
    if not places:
        return []
    return [
        f"The model passed the check, but {', and '.join(places[:MOST_PLACES])}. Its runs differ "
        "too much to rule out chance, so look at the band before you trust it."
    ]


def _vary(runs: np.ndarray) -> bool:
    return bool(np.ptp(runs, axis=0).max() > 1e-9 * abs(runs).max())


def _unlike_the_runs(data: np.ndarray, runs: np.ndarray, chance: float) -> bool:
    # Each run, and the data too, is compared with the mean and SD of all the others.
    everything = np.vstack([data, runs])
    count = len(everything)
    deviations = everything - everything.mean(axis=0)
    squares = (deviations**2).sum(axis=0) - deviations**2 * count / (count - 1)
    variances = np.maximum(squares, 0) / (count - 2)
    floor = SMALLEST_SD**2 * np.maximum(variances.mean(axis=1, keepdims=True), 1e-300)
    scores = deviations / np.sqrt(variances + floor)

    level = (scores**2).mean(axis=1)
    distances = [level]
    if len(data) >= FEWEST_ROWS:
        averaged = ndimage.uniform_filter1d(scores, max(len(data) // STRETCHES, 2), axis=1)
        stretch = (averaged**2).mean(axis=1)
        distances += [stretch, (np.diff(scores) ** 2).mean(axis=1)]
        # A model may hide a wrong shape under too much noise. Its residuals are then too smooth.
        if level[0] >= np.median(level[1:]) / 3:
            distances.append(stretch / np.maximum(level, 1e-300))
    if len(runs) >= MANY_RUNS and len(data) >= FEWEST_ROWS:
        distances.append(_to_nearest_run(everything))
    return any(_is_an_outlier(distance[0], distance[1:], chance) for distance in distances)


def _to_nearest_run(runs: np.ndarray) -> np.ndarray:
    """Each run's mean square distance from the run most like it.

    Runs that differ widely, as when some outbreaks die out, widen every distance from their mean.
    They do not widen this one, so a shape that the model never makes still stands out.
    """
    from sklearn.neighbors import NearestNeighbors  # slow to load, and most fits have few runs

    # Noise usually grows with the level, and a root keeps the largest runs from dominating.
    values = np.sqrt(runs) if runs.min() >= 0 else runs
    values = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    distances, _ = NearestNeighbors(n_neighbors=1).fit(values).kneighbors()
    return distances[:, 0] ** 2 / runs.shape[1]


def _is_an_outlier(value: float, others: np.ndarray, chance: float) -> bool:
    """By its rank, and since the runs may be few, also by a t test on the cube roots.

    The cube root of a mean square is nearly normal (Wilson and Hilferty, 1931).
    """
    roots, count = np.cbrt(others), len(others)
    spread = roots.std(ddof=1) * np.sqrt(1 + 1 / count)
    limit = roots.mean() + stats.t.isf(chance, count - 1) * spread
    return bool(value > np.quantile(others, 1 - chance) and np.cbrt(value) > limit)


def _is_far_off(values: pd.Series, fitted: np.ndarray) -> bool:
    data = values.to_numpy()
    sizes = np.full(len(data), abs(data).mean())
    # Named rows, like "peak" and "peak_week", may each have a unit of their own.
    if all(isinstance(label, str) and label[:1].isalpha() for label in values.index):
        sizes = np.where(data == 0, sizes, abs(data))
    relative = (data - fitted) / np.where(sizes > 0, sizes, 1)
    return bool(np.sqrt(np.mean(relative**2)) > SHORT_TOLERANCE)


def _has_a_pattern(data: np.ndarray, fitted: np.ndarray) -> bool:
    residuals = data - fitted
    size = np.sqrt(np.mean(residuals**2))
    if size <= NEGLIGIBLE * (data.std() or abs(data).mean()):
        return False
    # Signed ranks, so that noise which grows with the level does not pass for a pattern.
    ranks = np.sign(residuals) * stats.rankdata(abs(residuals))
    products = ranks[1:] * ranks[:-1]
    return bool(products.sum() > PATTERN_LIMIT * np.linalg.norm(products))


def _where(values: pd.Series, runs: np.ndarray, noisy: bool) -> str:
    """The stretches that miss by most, like "weeks 14 to 19 are above every run"."""
    data = values.to_numpy()
    for share, yardstick in ((0, "every run"), (0.05, "95% of the runs"), (0.5, "the median run")):
        low, high = np.quantile(runs, (share, 1 - share), axis=0)
        misses = data - np.clip(data, low, high)
        yardstick = yardstick if noisy else "the model"
        if np.count_nonzero(misses) >= min(2, len(data)):
            break
    stretches = [list(rows) for _, rows in groupby(range(len(data)), np.sign(misses).__getitem__)]
    stretches = [rows for rows in stretches if misses[rows[0]]]
    stretches.sort(key=lambda rows: -abs(misses[rows].sum()))
    places = []
    for rows in sorted(stretches[:MOST_PLACES]):
        side = "above" if misses[rows[0]] > 0 else "below"
        places.append(f"{_name_rows(values.index[rows])} {side} {yardstick}")
    return ", and ".join(places)


def _name_rows(labels: pd.Index) -> str:
    first, last = (str(label).removesuffix(" 00:00:00") for label in labels[[0, -1]])
    noun = ""
    if labels.dtype.kind in "iuf":
        noun = unit_of(labels.name) or ("time" if labels.dtype.kind == "f" else "row")
    if len(labels) == 1:
        return f"{noun} {first} is".strip()
    return f"{noun}s {first} to {last} are" if noun else f"{first} to {last} are"
