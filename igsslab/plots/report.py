"""The folder of figures, tables and verdicts that a notebook writes."""

from __future__ import annotations

from pathlib import Path
from typing import TypeVar

import pandas as pd

from igsslab.plots.export import write_csv
from igsslab.plots.style import Plot

Result = TypeVar("Result")


class Table(pd.DataFrame):
    """A DataFrame that Jupyter shows whole, however long its text."""

    def _repr_html_(self) -> str:
        return self.to_html(index=any(self.index.names), float_format="{:.4g}".format)


class Report:
    """Saves figures and tables into `folder`, and hands each back for the notebook to show."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._claims: dict[bool, dict[str, dict[str, str]]] = {False: {}, True: {}}

    def figure(self, name: str, plot: Plot) -> Plot:
        """Save a figure as PNG and PDF, and its numbers as CSV."""
        plot.save(self.folder / name)
        return plot

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Save a table as CSV."""
        write_csv(table, self.folder / f"{name}.csv")
        return Table(table)

    def text(self, name: str, result: Result) -> Result:
        """Save what a result prints, as NAME.txt."""
        (self.folder / f"{name}.txt").write_text(f"{result}\n", encoding="utf-8")
        return result

    def claim(
        self, claim: str, published: str, ours: str, *holds: bool, timed: bool = False
    ) -> None:
        """Note a paper's claim, with whether each of its parts holds in our results.

        A `timed` claim rests on wall time, which no seed fixes, so it is saved apart.
        """
        if not holds:
            raise TypeError("claim() needs at least one test of the claim after `ours`.")
        verdict = "replicates" if all(holds) else "partly" if any(holds) else "does not replicate"
        self._claims[timed][claim] = {"published": published, "ours": ours, "verdict": verdict}

    def claims(self) -> pd.DataFrame:
        """Save the claims as claims.csv, and the timed ones as run_time_claims.csv."""
        tables = [
            self.table(name, pd.DataFrame({"claim": claim, **row} for claim, row in rows.items()))
            for name, rows in zip(("claims", "run_time_claims"), self._claims.values(), strict=True)
            if rows
        ]
        return Table(pd.concat(tables, ignore_index=True) if tables else None)
