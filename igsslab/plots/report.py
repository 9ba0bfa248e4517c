"""The folder of figures, tables and verdicts that a notebook writes."""

from __future__ import annotations

from collections import defaultdict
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
        # For each file, its rows by claim or question. Running a cell again replaces its row.
        self._rows: defaultdict[str, dict[str, dict[str, str]]] = defaultdict(dict)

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
        self,
        claim: str,
        published: str,
        ours: str,
        *holds: bool,
        timed: bool = False,
        better: bool = False,
        caution: str = "",
    ) -> None:
        """Record a claim that a paper makes, and whether our results bear it out.

        The verdict is "replicates" if all parts hold, "partly" if some do, and otherwise
        "does not replicate". For what the paper does not claim, use `check`.

        Args:
            claim: What the paper claims, in a sentence.
            published: The paper's evidence, such as its numbers.
            ours: Our evidence.
            *holds: For each part of the claim, whether it holds in our results. At least one.
            timed: Whether the claim rests on run times. No seed fixes those, so such claims are
                saved in a file of their own.
            better: Whether the paper's method did better here than the paper reports. If so, the
                verdict is "better than published", whatever `holds` says.
            caution: Why the verdict is weak, if it is, such as "only 2 runs".
        """
        verdict = _judge(holds, "replicates", "does not replicate")
        if better:
            verdict = "better than published"
        row = {"claim": claim, "published": published, "ours": ours, "verdict": verdict}
        self._rows["run_time_claims" if timed else "claims"][claim] = row | {"caution": caution}

    def check(
        self, question: str, ours: str, *holds: bool, timed: bool = False, caution: str = ""
    ) -> None:
        """Record a question that the paper does not ask. Its answer is "yes", "partly" or "no".

        Args:
            question: The question, in a sentence.
            ours: Our evidence.
            *holds: For each part of the question, whether the answer is yes. At least one.
            timed: Whether the answer rests on run times, as for `claim`.
            caution: Why the answer is weak, if it is.
        """
        row = {"question": question, "ours": ours, "answer": _judge(holds, "yes", "no")}
        self._rows["run_time_checks" if timed else "checks"][question] = row | {"caution": caution}

    def claims(self) -> pd.DataFrame:
        """Save the recorded claims as claims.csv, and the timed ones as run_time_claims.csv.

        Returns:
            A row for each claim, with the columns `claim`, `published`, `ours` and `verdict`, and
            `caution` if any claim has one.
        """
        return self._save_rows("claims", "run_time_claims")

    def checks(self) -> pd.DataFrame:
        """Save the recorded checks as checks.csv, and the timed ones as run_time_checks.csv.

        Returns:
            A row for each check, with the columns `question`, `ours` and `answer`, and `caution`
            if any check has one.
        """
        return self._save_rows("checks", "run_time_checks")

    def _save_rows(self, *files: str) -> pd.DataFrame:
        tables = []
        for name in files:
            if self._rows[name]:
                table = pd.DataFrame(list(self._rows[name].values()))
                if (table["caution"] == "").all():
                    table = table.drop(columns="caution")
                tables.append(self.table(name, table))
        return Table(pd.concat(tables, ignore_index=True).fillna("") if tables else None)


def _judge(holds: tuple[bool, ...], if_all: str, if_none: str) -> str:
    if not holds:
        raise TypeError("A claim or a check needs at least one test after `ours`.")
    if all(holds):
        return if_all
    return "partly" if any(holds) else if_none
