"""The part of the dynamics panel in which columns get their roles, and links their demands."""

from __future__ import annotations

import html
from collections.abc import Callable
from typing import Any

import ipywidgets as ipw
import pandas as pd

from igsslab.errors import InputError
from igsslab.tables.columns import time_column
from igsslab.widgets import parts

ROLES = {"time": "time", "stock": "stock", "outside input": "input", "name of the run": "run"}
ROLES |= {"left out": "unused"}
DEMANDS = {"free": "free", "required": "require", "required, +": "+", "required, -": "-"}
DEMANDS |= {"forbidden": "forbid"}
MOST_COLUMNS = 60

Register = Callable[[str, Any], Any]


def first_roles(table: pd.DataFrame) -> dict[str, str]:
    """A column with a stray word in it stays a stock, so that the word gets pointed out."""
    if table.shape[1] > MOST_COLUMNS:
        raise InputError(
            f"The panel takes {MOST_COLUMNS} columns, not {table.shape[1]}. Keep fewer."
        )
    roles = {
        name: "stock"
        if column.dtype.kind != "M" and pd.to_numeric(column, errors="coerce").notna().any()
        else "unused"
        for name, column in table.items()
    }
    roles |= {name: "run" for name in roles if name.lower() in ("run", "replicate")}
    return roles | {time_column(table, None) or table.columns[0]: "time"}


class Columns(ipw.VBox):
    """`register` makes a widget one of the panel's controls."""

    def __init__(self, register: Register) -> None:
        super().__init__()
        self.links = ipw.VBox()
        self._register = register
        self._roles: dict[str, Any] = {}
        self._demands: dict[tuple[str, str], Any] = {}

    def reset(self, roles: dict[str, str]) -> None:
        for widget in [*self._roles.values(), *self._demands.values()]:
            widget.close()
        self._roles = {
            name: self._register(
                f"role of {name}", parts.choice(f"Column {name} is", ROLES, value=role)
            )
            for name, role in roles.items()
        }
        self.children, self._demands = list(self._roles.values()), {}
        self.offer_links([], [])

    def named(self, role: str) -> list[str]:
        return [name for name, widget in self._roles.items() if widget.value == role]

    def arguments(self) -> dict[str, Any]:
        """For `infer_dynamics`."""
        times, runs, stocks = map(self.named, ("time", "run", "stock"))
        if len(times) != 1 or len(runs) > 1 or not stocks:
            raise InputError(
                "Mark one column as the time, one or more as stocks, and at most one as the run."
            )
        given = {"run": next(iter(runs), None), "stocks": stocks, "inputs": self.named("input")}
        return {"time": times[0]} | {name: value for name, value in given.items() if value}

    def offer_links(self, variables: list[str], stocks: list[str]) -> None:
        """Demands that were made on links which remain are kept."""
        self._offered = [(cause, stock) for stock in stocks for cause in variables]
        for cause, stock in self._offered:
            if (cause, stock) not in self._demands:
                widget = parts.choice(f"{cause} \N{RIGHTWARDS ARROW} {stock}", DEMANDS)
                widget.layout.flex = "0 0 165px"
                self._demands[cause, stock] = self._register(f"{cause} -> {stock}", widget)
        hint = "A link a \N{RIGHTWARDS ARROW} b means that a appears in the rate of change of b."
        rows = (parts.row(*(self._demands[c, stock] for c in variables)) for stock in stocks)
        self.links.children = [ipw.HTML(html.escape(hint)), *rows]

    def demands(self) -> dict[str, Any]:
        """For `infer_dynamics`."""
        made = {link: self._demands[link].value for link in self._offered}
        given: dict[str, Any] = {
            kind: [link for link in made if made[link] == kind] for kind in ("require", "forbid")
        }
        given["signs"] = {link: sign for link, sign in made.items() if sign in "+-"}
        return {name: value for name, value in given.items() if value}
