"""The part of the dynamics panel in which columns get their roles, and links their demands."""

from __future__ import annotations

import contextlib
import html
from collections.abc import Callable
from typing import Any

import ipywidgets as ipw
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.dynamics.data import MOST_VARIABLES
from igsslab.tables.columns import is_text
from igsslab.tables.headers import names_a_run
from igsslab.tables.time.find import find_time
from igsslab.tables.time_series import read_each_run
from igsslab.widgets import parts

ROLES = {"time": "time", "stock": "stock", "outside input": "input", "name of the run": "run"}
ROLES |= {"left out": "unused"}
DEMANDS = {"free": "free", "required": "require", "required, +": "+", "required, -": "-"}
DEMANDS |= {"forbidden": "forbid"}
MOST_COLUMNS = 300  # enough for a table of all countries

Register = Callable[[str, Any], Any]


def first_roles(table: pd.DataFrame) -> dict[str, str]:
    """The roles that `infer_dynamics` would give. A stray word in a stock gets pointed out."""
    roles = {
        name: "stock" if column.dtype.kind != "M" and not is_text(column) else "unused"
        for name, column in table.items()
    }
    roles[(find_time(table) or table.columns[:1])[-1]] = "time"
    with contextlib.suppress(InputError):  # the panel shows it when it checks the roles
        series = read_each_run(table, None, None)[0]
        if series.axis and series.reshaped and series.reshaped.measures == 1:
            runs = [name for name in roles if names_a_run(name)]
            roles = dict.fromkeys([series.axis.labels.name, *runs, *series.table], "unused")
        if series.axis and not (series.reshaped and series.reshaped.measures > 1):
            many = len(series.names) > MOST_VARIABLES and series.reshaped
            roles = {n: "stock" if n in series.names and not many else "unused" for n in roles}
            roles[series.axis.labels.name] = "time"
    if len(roles) > MOST_COLUMNS:
        raise InputError(f"The panel takes {MOST_COLUMNS} series, not {len(roles)}. Keep fewer.")
    return roles | dict.fromkeys(list(filter(names_a_run, roles))[:1], "run")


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
