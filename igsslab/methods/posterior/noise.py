"""Measurement noise around a model's output, whose spread is inferred along with the parameters.

Trying another spread needs no new call of the model. So each output is scored at a whole grid of
spreads, and the likelihoods are averaged. The grid is even in logarithms, which is the prior.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from igsslab.errors import InputError

# Each kind's name for its spread. A negative binomial's variance is mean + (dispersion * mean)^2.
SPREADS = {
    "normal": "sd",
    "lognormal": "log_sd",
    "poisson": None,
    "negative_binomial": "dispersion",
}
# A mean of 0 becomes this, so that a near miss still beats a far one. Lognormal data may have any
# unit, so there it is a share of the smallest value.
SMALLEST_MEAN = 1e-10


class Noise:
    """The noise in one observed series.

    Attributes:
        spreads: The grid. Poisson noise has no spread, and a grid of one 0.
    """

    def __init__(self, kind: str, observed: pd.Series) -> None:
        self._kind, self._data = kind, observed.dropna().to_numpy()
        data = self._data
        if kind == "lognormal" and data.min() <= 0:
            raise InputError(
                f"Lognormal noise needs values above 0, but {observed.name!r} has {data.min():g}. "
                "For counts, use noise='negative_binomial'."
            )
        if kind in ("poisson", "negative_binomial") and ((data < 0) | (data % 1 != 0)).any():
            raise InputError(
                f"noise={kind!r} needs counts, but {observed.name!r} has values that are negative "
                "or not whole. Use noise='lognormal' or 'normal'."
            )
        self.spreads = {
            "normal": (data.std() or abs(data).mean() or 1) * np.geomspace(1e-5, 100, 800),
            "lognormal": np.geomspace(1e-5, 5, 700),
            "poisson": np.zeros(1),
            "negative_binomial": np.geomspace(0.01, 5, 120),
        }[kind]

    def log_likelihoods(self, means: np.ndarray) -> np.ndarray:
        """For outputs (runs, observed values), the log likelihood (runs, spreads)."""
        data, spreads, count = self._data, self.spreads, len(self._data)
        if self._kind == "normal":
            squares = ((means - data) ** 2).sum(axis=1, keepdims=True)
            return -count * np.log(spreads) - squares / (2 * spreads**2)
        means = np.maximum(means, SMALLEST_MEAN * (data.min() if self._kind == "lognormal" else 1))
        if self._kind == "poisson":
            return (data * np.log(means) - means).sum(axis=1, keepdims=True)
        if self._kind == "lognormal":  # the logarithm's mean is log(mean) - spread^2 / 2
            gaps = np.log(data / means)
            shifted = gaps.mean(axis=1, keepdims=True) + spreads**2 / 2
            squares = count * (gaps.var(axis=1, keepdims=True) + shifted**2)
            return -count * np.log(spreads) - squares / (2 * spreads**2)
        sizes = spreads[:, None] ** -2
        shared = special.gammaln(data + sizes) - special.gammaln(sizes) + sizes * np.log(sizes)
        return np.array(
            [
                (shared + data * np.log(mean) - (data + sizes) * np.log(mean + sizes)).sum(axis=1)
                for mean in means
            ]
        ).reshape(len(means), len(spreads))

    def is_at_its_limit(self, spreads: np.ndarray) -> bool:
        """Whether most of these draws of the spread are the largest on the grid."""
        return len(self.spreads) > 1 and bool(np.median(spreads) == self.spreads[-1])

    def add_to(
        self, means: np.ndarray, spreads: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Measurements of outputs (runs, rows), each run with its own spread (runs, 1)."""
        if self._kind == "normal":
            return generator.normal(means, spreads)
        if self._kind == "lognormal":
            return means * generator.lognormal(-(spreads**2) / 2, spreads, means.shape)
        rates = np.nan_to_num(means).clip(0, 1e15)
        if self._kind == "negative_binomial":  # a Poisson count whose mean is itself random
            rates = rates * generator.gamma(spreads**-2, spreads**2, means.shape)
        return np.where(np.isnan(means), np.nan, generator.poisson(rates))


class NoisyLikelihood:
    """Call it with outputs (runs, observed values) for their log likelihoods and their spreads."""

    def __init__(self, kind: str, table: pd.DataFrame, generator: np.random.Generator) -> None:
        self.noises = [Noise(kind, series) for _, series in table.items()]
        self._series_of = np.nonzero(table.notna().to_numpy())[1]
        self._generator = generator

    def __call__(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Arrays (runs) and (runs, series). Each spread is one draw, given that run's output."""
        total, spreads = np.zeros(len(outputs)), []
        for at, noise in enumerate(self.noises):
            with np.errstate(over="ignore", invalid="ignore"):
                grid = noise.log_likelihoods(outputs[:, self._series_of == at])
                grid = np.nan_to_num(grid, nan=-np.inf, neginf=-np.inf)
                total += special.logsumexp(grid, axis=1)
            # The largest after adding Gumbel noise is a draw in proportion to the likelihood.
            drawn = (grid + self._generator.gumbel(size=grid.shape)).argmax(axis=1)
            spreads.append(noise.spreads[drawn])
        return total, np.column_stack(spreads)
