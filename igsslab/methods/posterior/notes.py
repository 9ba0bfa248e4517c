"""What a posterior's samples say about the parameters, in sentences."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy import ndimage, signal, special, stats

from igsslab.methods.posterior.priors import Priors

# Rules of thumb.
UNINFORMED = 0.12  # the largest gap between the prior's and the posterior's cumulative curves
TRADE_OFF = 0.75  # a rank correlation, plain or with the other parameters held still
MOST_TRADE_OFFS = 4
NEAR_BOUND, PILED_UP = 0.03, 0.3  # a share of the prior, and of the samples within it
MODE_PROMINENCE = 0.3  # of the highest peak, that a second one must rise above the valley
FEWEST_FOR_MODES = 300  # distinct points; a histogram of fewer has peaks by chance


def parameter_notes(priors: Priors, points: np.ndarray) -> list[str]:
    """Which parameters trade off, learned nothing, have several modes, or press on a bound."""
    names = list(priors.by_name)
    snapped = priors.snap(points)
    enough_for_modes = len(np.unique(points, axis=0)) >= FEWEST_FOR_MODES
    pairs = _trade_offs(snapped)
    notes = [
        f"{names[a]} and {names[b]} trade off: a change in one can be made up by the other."
        for a, b in pairs[:MOST_TRADE_OFFS]
    ]
    if len(pairs) > MOST_TRADE_OFFS:
        notes.append(f"{len(pairs) - MOST_TRADE_OFFS} more pair(s) trade off.")
    # Under the prior, these shares would be uniform from 0 to 1.
    shares = np.where(priors.bounded, points, special.ndtr(points))
    uninformed: dict[bool, list[str]] = {False: [], True: []}  # by whether they trade off
    for axis, name in enumerate(names):
        own = shares[:, axis]
        varies = np.ptp(snapped[:, axis]) > 0
        if stats.kstest(own, "uniform").statistic < UNINFORMED:
            uninformed[any(axis in pair for pair in pairs)].append(name)
        elif enough_for_modes and varies and _has_several_modes(points[:, axis]):
            notes.append(f"{name} has several separate values that fit, which its interval spans.")
        elif priors.bounded[axis]:
            # A whole number at its bound fills the whole of the last cell.
            levels = getattr(priors.by_name[name], "levels", 0)
            near = 1 / levels if levels > 2 else NEAR_BOUND
            notes += _piled_up(name, own, near, "lower") + _piled_up(name, 1 - own, near, "upper")
    for trades_off, these in uninformed.items():
        if these:
            listed = ", ".join(these) + (", taken alone" if trades_off else "")
            notes.append(f"The data did not inform {listed}: the posterior is like the prior.")
    return notes


def _trade_offs(points: np.ndarray) -> list[tuple[int, int]]:
    """Pairs of axes, the most strongly linked first."""
    axes = np.flatnonzero(np.ptp(points, axis=0))  # one that has a single value trades with none
    size = len(axes)
    if size < 2:
        return []
    plain = np.corrcoef(stats.rankdata(points[:, axes], axis=0), rowvar=False)
    precision = np.linalg.inv(plain + 0.01 * np.eye(size))
    partial = precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    strength = np.maximum(abs(plain), abs(partial))
    pairs = [pair for pair in combinations(range(size), 2) if strength[pair] > TRADE_OFF]
    pairs.sort(key=lambda pair: -strength[pair])
    return [(axes[one], axes[other]) for one, other in pairs]


def _has_several_modes(values: np.ndarray) -> bool:
    density = ndimage.gaussian_filter1d(np.histogram(values, 40)[0].astype(float), 1.5)
    peaks, _ = signal.find_peaks(np.pad(density, 1), prominence=MODE_PROMINENCE * density.max())
    return len(peaks) > 1 and density[peaks[0] - 1 : peaks[-1]].min() < 0.4 * density.max()


def _piled_up(name: str, distances: np.ndarray, near: float, side: str) -> list[str]:
    reaches_it = distances.min() < np.ptp(distances) / 100
    if not reaches_it or (distances < near).mean() < near + PILED_UP:
        return []
    return [f"{name} presses on its {side} bound. Values beyond it may fit as well or better."]
