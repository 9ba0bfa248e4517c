"""The result of a calibration."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from igsslab.methods.calibration.alignment import ENDED_EARLY
from igsslab.methods.calibration.bounds import Bound
from igsslab.methods.calibration.misfit import Verdict, judge_fit
from igsslab.methods.result import Result, as_html

UNDECIDED = 0.9  # if this share of a parameter's range fits, the data do not decide it


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """What `calibrate` found.

    Attributes:
        parameters: The best values, with any fixed ones, ready to pass to the model.
        error, standard_error: The mean loss there over fresh seeds, and its uncertainty.
        history: A row per call of the model: the parameters, `error`, `stage` (search, fresh or
            explore), `seed`, and the `failure`, if any, in which case the error is infinite.
        threshold: An error up to this counts as fitting about equally well.
        region: A row per parameter: its `best` value, the `low` and `high` values seen to fit,
            the `share_of_range` between them, and whether the best is `on_bound`.
        trade_offs: Pairs of parameters of which one can make up for the other. None if that was
            not explored.
        observed, runs: The data, and the fresh runs as an array (runs, rows, series), both in the
            units that the loss compares.
        bounds, loss: How the calibration was set up.
        reading: What was read, in sentences: rows, period, first and last time, gaps, and what was
            dropped. Empty if the observations were an array.
        reading_notes, alignment_notes: What was assumed in reading the data, and in lining the
            model's output up with them. Both are among the `notes`.
        times: The rows of `observed` as dates or numbers, if their labels are times.
        noise_parameters: Those that mostly set the model's noise, and so cannot be fitted this way.
    """

    parameters: dict[str, Any]
    error: float
    standard_error: float
    history: pd.DataFrame
    threshold: float
    region: pd.DataFrame
    trade_offs: list[tuple[str, str]] | None
    observed: pd.DataFrame
    runs: np.ndarray
    bounds: Mapping[str, Bound]
    loss: str
    reading: tuple[str, ...] = ()
    reading_notes: tuple[str, ...] = ()
    alignment_notes: tuple[str, ...] = ()
    times: pd.Index | None = None
    noise_parameters: tuple[str, ...] = ()

    @property
    def best(self) -> dict[str, Any]:
        """The `parameters`, by the name that every search gives its answer."""
        return self.parameters

    @property
    def fits(self) -> bool:
        """False if the data are unlike the fresh runs, or a noiseless model's residuals drift."""
        return self._verdict.fits

    @cached_property
    def _verdict(self) -> Verdict:
        return judge_fit(self.observed, self.runs)

    @property
    def noise_notes(self) -> list[str]:
        """A warning for each of the `noise_parameters`."""
        return [
            f"{name} mostly sets the model's noise. A mean distance favours a quiet model, so its "
            "fitted value is too quiet. Use igsslab.infer_parameters to estimate it."
            for name in self.noise_parameters
        ]

    @property
    def on_bounds(self) -> list[str]:
        """The parameters whose best value sits on a bound."""
        return list(self.region.index[self.region["on_bound"] != ""])

    @property
    def plausible(self) -> pd.DataFrame:
        """The rows of `history` that fit about as well as the best."""
        return self.history[self.history["error"] <= self.threshold]

    @property
    def notes(self) -> list[str]:
        """What the data leave open, and what went wrong, in sentences."""
        return [
            *self._verdict.notes,
            *self.noise_notes,
            *self.reading_notes,
            *self.alignment_notes,
            *self.cautions,
            *self._region_notes(),
            *failure_notes(self.history),
        ]

    def _region_notes(self) -> list[str]:
        notes = [
            f"{one} and {other} trade off: a change in one can be made up by the other."
            for one, other in self.trade_offs or []
        ]
        if self.trade_offs is None:
            notes.append("Trade-offs were not explored, and the region may be wider than shown.")
        paired = {name for pair in self.trade_offs or [] for name in pair}
        for name, row in self.region.iterrows():
            if row["on_bound"]:
                notes.append(
                    f"{name} sits on its {row['on_bound']} bound. A better fit may lie beyond."
                )
            elif row["share_of_range"] >= UNDECIDED and name not in paired:
                notes.append(f"The data do not decide {name}: nearly its whole range fits.")
        return notes

    def plot(self) -> Any:
        """The data against the fitted model, the convergence, and pairs of parameters.

        Returns:
            A `Plot`.
        """
        return self._plot("calibration")

    def _headline(self) -> str:
        return (
            f"{self.loss} {self.error:.4g} ± {self.standard_error:.2g} on {len(self.runs)} fresh "
            f"runs ({self.method}, {len(self.history):,} calls, seed {self.seed})"
        )

    def _opening(self) -> list[str]:
        return [" ".join(self.reading), self._headline()] if self.reading else [self._headline()]

    def _further_notes(self) -> list[str]:
        return [note for note in self.notes if note not in self.reading]

    def __repr__(self) -> str:
        table = self.region.to_string(float_format="{:.4g}".format)
        return "\n".join([*self._opening(), table, *self._further_notes()])

    def _repr_html_(self) -> str:
        return as_html(*self._opening(), self.region, *self._further_notes())


def failure_notes(history: pd.DataFrame) -> list[str]:
    """Count the calls that ended early, and those that failed in other ways."""
    failures = history.dropna(subset="failure")
    short = sum(cause.startswith(ENDED_EARLY) for cause in failures["failure"])
    notes = []
    if short:
        notes.append(
            f"{short:,} of {len(history):,} runs ended early, with fewer rows than the data, and "
            "count as failed. To fit them too, make the model return every period."
        )
    if len(failures) > short:
        notes.append(
            f"The model failed in {len(failures):,} of {len(history):,} calls, "
            f"{(failures['stage'] == 'fresh').sum()} of them at the fitted parameters. "
            f"The first failure: {failures['failure'].iloc[0]}"
        )
    return notes
