"""The folder of figures, tables and verdicts that a notebook writes."""

from __future__ import annotations

from pathlib import Path
from typing import TypeVar

import pandas as pd

from igsslab.plots.export import write_csv
from igsslab.plots.figure import Plot

Printable = TypeVar("Printable")


class Table(pd.DataFrame):
    """A DataFrame that Jupyter shows whole, however long its text."""

    def _repr_html_(self) -> str:
        return self.to_html(index=any(self.index.names), float_format="{:.4g}".format)


class Report:
    """Saves figures and tables into a folder, and hands each back for the notebook to show.

    Args:
        folder: Where the files go. It is created if it is missing.

    Attributes:
        folder: That folder, as a `Path`.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        # For each file, its rows by claim. Running a cell again replaces the row of its claim.
        self._claims: dict[str, dict[str, dict[str, str]]] = {"claims": {}, "run_time_claims": {}}

    def figure(self, name: str, plot: Plot) -> Plot:
        """Save a figure as PNG and PDF, and its numbers as CSV.

        Args:
            name: The name of the files, without an extension.
            plot: A figure from `igsslab.plots`, or from a result's `plot()`.

        Returns:
            The same figure.
        """
        plot.save(self.folder / name)
        return plot

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Save a table as NAME.csv.

        Args:
            name: The name of the file, without an extension.
            table: The table. Its index is saved if it has a name.

        Returns:
            The table, in a form that Jupyter shows without cutting rows or text.
        """
        write_csv(table, self.folder / f"{name}.csv")
        return Table(table)

    def text(self, name: str, result: Printable) -> Printable:
        """Save what a result prints, as NAME.txt.

        Args:
            name: The name of the file, without an extension.
            result: Anything that can be printed.

        Returns:
            The same result.
        """
        (self.folder / f"{name}.txt").write_text(f"{result}\n", encoding="utf-8")
        return result

    def claim(
        self, claim: str, published: str, ours: str, *holds: bool, timed: bool = False
    ) -> None:
        """Record a paper's claim, and whether our results bear it out.

        The verdict is "replicates" if all parts hold, "partly" if some do, and otherwise
        "does not replicate".

        Args:
            claim: What the paper claims, in a sentence.
            published: The paper's evidence, such as its numbers.
            ours: Our evidence.
            *holds: For each part of the claim, whether it holds in our results. At least one.
            timed: Whether the claim rests on run times. No seed fixes those, so such claims are
                saved in a file of their own.
        """
        if not holds:
            raise TypeError("claim() needs at least one test of the claim after `ours`.")
        if all(holds):
            verdict = "replicates"
        elif any(holds):
            verdict = "partly"
        else:
            verdict = "does not replicate"
        row = {"claim": claim, "published": published, "ours": ours, "verdict": verdict}
        self._claims["run_time_claims" if timed else "claims"][claim] = row

    def claims(self) -> pd.DataFrame:
        """Save the recorded claims as claims.csv, and the timed ones as run_time_claims.csv.

        Returns:
            A row for each claim, with the columns `claim`, `published`, `ours` and `verdict`.
        """
        tables = [
            self.table(name, pd.DataFrame(list(rows.values())))
            for name, rows in self._claims.items()
            if rows
        ]
        return Table(pd.concat(tables, ignore_index=True) if tables else None)
