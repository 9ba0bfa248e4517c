"""What a sensitivity analysis found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from igsslab.methods.result import Result, as_html

# Both are rules of thumb.
WIDE_INTERVAL = 0.2  # of the variance
MUCH_NOISE = 0.1  # of the variance

_SUMMARIES = {
    None: "{}",
    "max": "the peak of {}",
    "mean": "the mean of {}",
    "sum": "the total of {}",
    "last": "the last value of {}",
    "series": "the series {}",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Result):
    """How much each parameter matters to one output.

    Attributes:
        table: A row for each parameter. For "sobol", `first` is the share of the variance that it
            explains alone, and `total` includes its interactions with the others. For "morris",
            `mu_star`, `mu` and `sigma` are the mean size, the mean and the SD of its effect over
            its whole range, in the output's unit. `_low` and `_high` end a 95% interval.
        noise: The share of the variance that is the model's own noise. It is 0 if there is none.
        over_time: For a series, the same columns and `noise`, indexed by time and parameter. Times
            at which the output does not vary are left out. Otherwise None.
        output: The name of the output.
        summary: How each run was reduced to one number, or None if it was one.
        calls: The calls of the model.
        run_notes: Sentences on calls that failed or were incomplete. They are among the `notes`.
    """

    table: pd.DataFrame
    noise: float
    over_time: pd.DataFrame | None
    output: str
    summary: str | None
    calls: int
    run_notes: tuple[str, ...] = ()

    @property
    def quantity(self) -> str:
        """What was analysed, in words, such as "the peak of Infected"."""
        return _SUMMARIES[self.summary].format(self.output)

    @property
    def notes(self) -> list[str]:
        """Sentences on what limits the result."""
        notes = [*self.run_notes, *self.cautions]
        if not self.table.any(axis=None):
            notes.append("The output never varied. Choose another output, summary or bounds.")
        if self.method == "sobol":
            widths = [self.table[f"{i}_high"] - self.table[f"{i}_low"] for i in ("first", "total")]
            if (widest := max(width.max() for width in widths)) > WIDE_INTERVAL:
                notes.append(f"An interval is {widest:.2f} wide. A larger budget would narrow it.")
        elif self.noise > MUCH_NOISE:
            notes.append("Noise adds to every mu_star and sigma. Sobol's method sets it apart.")
        return notes

    def plot(self) -> Any:
        """Draw each parameter's indices, and for a series their course over time.

        Returns:
            The `Plot`.
        """
        return self._plot("parameter_effects")

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.3g}".format)
        return "\n".join([*self._sentences(), table, *self.notes])

    def _repr_html_(self) -> str:
        return as_html(*self._sentences(), self.table, *self.notes)

    def _sentences(self) -> list[str]:
        sentences = [
            f"The sensitivity of {self.quantity}, by {self.method.title()}'s method, from "
            f"{self.calls:,} calls with seed {self.seed}."
        ]
        sizes = self.table["total" if self.method == "sobol" else "mu_star"]
        if sizes.max() > 0:
            share = f": it has a part in {min(sizes.max(), 1):.0%} of the variance"
            sentences.append(
                f"{sizes.idxmax()} matters most{share if self.method == 'sobol' else ''}."
            )
        if self.noise:
            sentences.append(f"The model's own noise is {self.noise:.1%} of the variance.")
        return sentences
