"""The result of inferring parameters."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, number
from igsslab.methods.calibration.misfit import long_misses
from igsslab.methods.result import Result, as_html

BAND = ["low", "median", "high"]


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """What `infer_parameters` found.

    Attributes:
        samples: 10,000 equally weighted rows, with a column for each parameter.
        noise: For each of those rows, the spread of the measurement noise in each series. It has
            no columns unless `noise=` named a kind with a spread.
        fits: False if the data are unlike anything that the fitted model produces.
        notes: What the data leave open, and what went wrong, in sentences.
        observed: The data, with a row for each period of the model's output, and NaN for gaps.
        runs: New runs at some of the samples, with any measurement noise, as an array
            (runs, periods, series).
        history: A row for each run of the model: the parameters, `stage` (search or fresh),
            `seed`, and the `failure`, if any. Calls of a model's own likelihood have no row.
        calls: How many calls of the model were made in all.
        logarithmic: The parameters whose bounds were marked "log".
        reading: What was read, in sentences.
    """

    samples: pd.DataFrame
    noise: pd.DataFrame
    fits: bool
    notes: list[str]
    observed: pd.DataFrame
    runs: np.ndarray
    history: pd.DataFrame
    calls: int
    logarithmic: tuple[str, ...] = ()
    reading: tuple[str, ...] = ()

    def interval(self, share: float = 0.9) -> pd.DataFrame:
        """Each parameter's central credible interval.

        Args:
            share: Of the posterior that lies between `low` and `high`.

        Returns:
            A row for each parameter, with the columns `low`, `median` and `high`.
        """
        return _intervals(self.samples, share)

    def predict(self, share: float = 0.9) -> pd.DataFrame:
        """The band in which new data should fall, with the model's and the parameters' spread.

        Args:
            share: Of the predictions that lie between `low` and `high`.

        Returns:
            A row for each period of the model's output, also where the data are NaN, with the
            columns `low`, `median` and `high`. Several series are indexed by series, then period.
        """
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # where no run has a value, NaN it is
            quantiles = np.nanquantile(self.runs, _quantiles(share), axis=0)
        bands = {
            name: pd.DataFrame(quantiles[:, :, at].T, self.observed.index, BAND)
            for at, name in enumerate(self.observed)
        }
        return pd.concat(bands, names=["series"]) if len(bands) > 1 else next(iter(bands.values()))

    def plot(self) -> Any:
        """The data in the predicted band, and the parameters singly and in pairs.

        Returns:
            A `Plot`.
        """
        return self._plot("posterior")

    def to_arviz(self) -> Any:
        """Hand the samples to ArviZ, as one chain.

        Returns:
            ArviZ's container, with the groups `posterior` and `observed_data`.
        """
        try:
            import arviz
        except ImportError:
            raise InputError("to_arviz needs ArviZ. Install it: pip install arviz") from None
        samples = pd.concat([self.samples, self.noise], axis=1)
        groups: dict[str, Any] = {
            "posterior": {str(name): column.to_numpy()[None] for name, column in samples.items()},
            "observed_data": {str(name): cells.to_numpy() for name, cells in self.observed.items()},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)

    def _parts(self) -> list[str | pd.DataFrame]:
        headline = (
            f"Medians and 90% intervals ({self.method}, {self.calls:,} calls, seed {self.seed})"
        )
        table = _intervals(pd.concat([self.samples, self.noise], axis=1), 0.9)
        opening = [" ".join(self.reading)] if self.reading else []
        fits_plainly = self.fits and not long_misses(self.observed, self.runs)
        verdict = ["The data are like the fitted model's runs."] if fits_plainly else []
        notes = [note for note in self.notes if note not in self.reading]
        return [*opening, headline, table, *verdict, *notes]

    def __repr__(self) -> str:
        return "\n".join(
            part if isinstance(part, str) else part.to_string(float_format="{:.4g}".format)
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        return as_html(*self._parts())


def _quantiles(share: float) -> list[float]:
    if not 0 < number("share", share) <= 1:
        raise InputError(f"share must be above 0 and at most 1, like 0.9 for 90%, not {share:g}.")
    return [(1 - share) / 2, 0.5, (1 + share) / 2]


def _intervals(samples: pd.DataFrame, share: float) -> pd.DataFrame:
    return samples.quantile(_quantiles(share)).T.set_axis(BAND, axis=1).rename_axis("parameter")
