"""Rewrite the pages that are computed: the public names, the claims, and the figures' index."""

from __future__ import annotations

import inspect
import re
from pathlib import Path
from typing import Any

import pandas as pd

import igsslab
from igsslab.launch.catalog import catalog

CHECKOUT = Path(__file__).parents[1]
FIGURES = CHECKOUT / "figures"
PAPERS = ("rule_discovery", "pso_calibration", "dynamics_inference", "agent_abstraction")
API = """# Public names

These names are public, and keep working in later versions. Everything else is private.
Each one's arguments and attributes are public too. `help(name)` has them in full, and so has the
API reference of the site that `make docs` builds.
"""
FURTHER_CHECKS = "**Further checks**, of what the paper does not claim:"
INDEX = """# Figures

What `make figures` produces, each beside its number in the paper. The
[replication page](../docs/explanation/replication.md) has the verdicts. Each folder also holds the
PDFs, the numbers behind each figure, and the executed notebook. The seed fixes every table
without `run_time` in its name. Another kind of processor rounds linear algebra differently,
which moves last digits and, through their training, the errors of the neural networks.
"""


def row(*cells: object) -> str:
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"


def table(header: list[str], rows: list[list[Any]]) -> str:
    return "\n".join(row(*cells) for cells in [header, ["---"] * len(header), *rows])


def summary(value: Any) -> str:
    return " ".join((inspect.getdoc(value) or "").split("\n\n")[0].split())


def api() -> str:
    sections = [API]
    for module in (igsslab, igsslab.models, igsslab.models.mapk, igsslab.plots, igsslab.widgets):
        names = sorted(module.__all__, key=lambda name: (name[0].isupper(), name))
        values = {name: getattr(module, name) for name in names}
        lines = [
            f"- `{name}`: {summary(value)}\n" for name, value in values.items() if callable(value)
        ]
        sections.append(f"## {module.__name__}\n\n{summary(module)}\n\n{''.join(lines)}")
    return "\n".join(sections)


def verdicts(folder: Path, kind: str) -> str:
    """A notebook's "claims" or "checks" as one table, the timed ones last. Empty if it has none."""
    files = [folder / f"{kind}.csv", folder / f"run_time_{kind}.csv"]
    parts = [pd.read_csv(file, dtype=str, na_filter=False) for file in files if file.exists()]
    if not parts:
        return ""
    rows = pd.concat(parts).fillna("")  # a file with no caution lacks that column
    cells = rows.map(lambda cell: cell.removeprefix("'")).to_numpy().tolist()
    return table([column.capitalize() for column in rows], cells)


def claims_and_checks(folder: Path) -> str:
    claims, checks = verdicts(folder, "claims"), verdicts(folder, "checks")
    if not claims:
        raise FileNotFoundError(f"{folder} has no claims.csv. Run: make figures")
    return f"{claims}\n\n{FURTHER_CHECKS}\n\n{checks}" if checks else claims


def replication() -> str:
    def filled(marked: re.Match[str]) -> str:
        tables = claims_and_checks(FIGURES / marked[1])
        # Without the blank lines, MkDocs would take the comments for rows of the tables.
        return f"<!-- claims of {marked[1]} -->\n\n{tables}\n\n<!-- end -->"

    text = (CHECKOUT / "docs/explanation/replication.md").read_text(encoding="utf-8")
    return re.sub(r"<!-- claims of (\w+) -->.*?<!-- end -->", filled, text, flags=re.DOTALL)


def index() -> str:
    sections = [INDEX]
    for paper in PAPERS:
        rows = []
        for file in [*(FIGURES / paper).glob("*.png"), *(FIGURES / paper).glob("table_*.csv")]:
            numbered = re.fullmatch(r"(figure|table)_(\d+)_(.*)", file.stem)
            kind, number, name = numbered.groups() if numbered else ("", 0, file.stem)
            words, path = name.replace("_", " ").capitalize(), f"{paper}/{file.name}"
            shown = f"![{words}]({path})" if file.suffix == ".png" else f"[{file.name}]({path})"
            label = f"{kind.capitalize()} {int(number)}" if kind else "Ours only"
            rows.append((not kind, kind, int(number), name, [label, words, shown]))
        listed = table(["In the paper", "Subject", "Ours"], [each[-1] for each in sorted(rows)])
        sections.append(f"## {catalog()[paper].title}\n\n{listed}\n")
    return "\n".join(sections)


PAGES = {
    "docs/reference/api.md": api,
    "docs/explanation/replication.md": replication,
    "figures/README.md": index,
}

if __name__ == "__main__":
    for page, text in PAGES.items():
        (CHECKOUT / page).write_text(text(), encoding="utf-8")
