"""Rewrite the pages that are computed: the API reference, the claims, and the figures' index."""

from __future__ import annotations

import inspect
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import igsslab
from igsslab.launch.catalog import catalog

CHECKOUT = Path(__file__).parents[1]
FIGURES = CHECKOUT / "figures"
PAPERS = ("rule_discovery", "pso_calibration", "dynamics_inference", "agent_abstraction")
API = """# API reference

These names are public, and keep working in later versions. Everything else is private.
`help(name)` has each one's arguments and attributes in full, and those are public too.
"""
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


def spelled(name: str, value: Any) -> str:
    """A class that users only receive has its attributes listed instead of a signature."""
    made_by_us = inspect.isclass(value) and (
        issubclass(value, Exception) or hasattr(value, "finished") or name == "StationRun"
    )
    if not callable(value) or made_by_us or getattr(value, "_is_protocol", False):
        return f"`{name}`"
    signature = inspect.signature(value)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    text = str(signature.replace(parameters=parameters, return_annotation=signature.empty))
    return f"`{name}{re.sub(r'(MetaAgents|Observers)[(].*?[)]', lambda m: m[1] + '()', text)}`"


def members(value: Any) -> str:
    if not inspect.isclass(value):
        return ""
    own = [kind for kind in value.__mro__ if kind.__module__.startswith("igsslab")]
    fields = (
        list(getattr(value, "__dataclass_fields__", ()))
        if "(" not in spelled(value.__name__, value)
        else []
    )
    kinds = (property, cached_property, classmethod, staticmethod)
    names = fields + [
        name + "()" * (not isinstance(member, kinds[:2]))
        for kind in own
        for name, member in vars(kind).items()
        if isinstance(member, kinds)
        or (inspect.isfunction(member) and "matplotlib" not in member.__code__.co_filename)
    ]
    public = [f"`{name}`" for name in dict.fromkeys(names) if not name.startswith("_")]
    return f" Has {', '.join(public)}." if public else ""


def api() -> str:
    sections = [API]
    for module in (igsslab, igsslab.models, igsslab.models.mapk, igsslab.plots, igsslab.widgets):
        names = sorted(module.__all__, key=lambda name: (name[0].isupper(), name))
        values = {name: getattr(module, name) for name in names}
        lines = (f"- {spelled(n, v)}: {summary(v)}{members(v)}\n" for n, v in values.items())
        sections.append(f"## {module.__name__}\n\n{''.join(lines)}")
    return "\n".join(sections)


def replication() -> str:
    def claims(marked: re.Match[str]) -> str:
        files = sorted((FIGURES / marked[1]).glob("*claims.csv"))
        rows = pd.concat(pd.read_csv(file, dtype=str) for file in files)
        cells = rows.map(lambda cell: cell.removeprefix("'")).to_numpy().tolist()
        listed = table(["Claim", "Published", "Ours", "Verdict"], cells)
        return f"<!-- claims of {marked[1]} -->\n{listed}\n<!-- end -->"

    text = (CHECKOUT / "docs/explanation/replication.md").read_text(encoding="utf-8")
    return re.sub(r"<!-- claims of (\w+) -->.*?<!-- end -->", claims, text, flags=re.DOTALL)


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
