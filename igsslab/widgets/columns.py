"""The dynamics panel's dropdowns for the role of each column, and for constraints on links."""

from __future__ import annotations

import contextlib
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

# The words in the dropdowns, and the values that they stand for.
ROLES = {
    "time": "time",
    "stock": "stock",
    "flow (new cases, sales)": "flow",
    "outside input": "input",
    "name of the run": "run",
    "left out": "unused",
}
CONSTRAINTS = {
    "free": "free",
    "required": "require",
    "required, +": "+",
    "required, -": "-",
    "forbidden": "forbid",
}
MOST_COLUMNS = 300  # enough for a table of all countries


def default_roles(table: pd.DataFrame) -> dict[str, str]:
    """The role that `infer_dynamics` would give each column, by the column's name."""
    roles = _roles_by_type(table)
    # If the table cannot be read as series, these roles stay, and checking them shows the error.
    with contextlib.suppress(InputError):
        roles = _roles_as_series(table, list(roles)) or roles
    if len(roles) > MOST_COLUMNS:
        raise InputError(f"The panel takes {MOST_COLUMNS} series, not {len(roles)}. Keep fewer.")
    run_columns = [name for name in roles if names_a_run(name)]
    if run_columns:
        roles[run_columns[0]] = "run"
    return roles


def _roles_by_type(table: pd.DataFrame) -> dict[str, str]:
    """Columns of numbers are stocks. So is one with a stray word, which is then pointed out."""
    roles = {}
    for name, column in table.items():
        holds_dates = column.dtype.kind == "M"
        roles[name] = "unused" if holds_dates or is_text(column) else "stock"
    time_columns = find_time(table) or table.columns[:1]
    roles[time_columns[-1]] = "time"
    return roles


def _roles_as_series(table: pd.DataFrame, names: list[str]) -> dict[str, str] | None:
    """The roles after reading the table as time series, which reshapes a long or wide table.

    Returns None if the table has no time axis, or was reshaped from several measures.
    """
    series = read_each_run(table, None, None)[0]
    if not series.axis or (series.reshaped and series.reshaped.measures > 1):
        return None
    time = series.axis.labels.name
    if series.reshaped and series.reshaped.measures == 1:
        # The user chooses among the reshaped series, rather than among the file's columns.
        names = [time, *filter(names_a_run, names), *series.table]
    too_many_to_infer = series.reshaped and len(series.names) > MOST_VARIABLES
    stocks = [] if too_many_to_infer else series.names
    roles = {name: "stock" if name in stocks else "unused" for name in names}
    roles[time] = "time"
    return roles


class Columns(ipw.VBox):
    """A dropdown for the role of each column, and one for each link between the variables.

    Args:
        register: Takes a name and a widget, makes it one of the panel's controls, and returns it.

    Attributes:
        links: The box with the dropdowns of the links, which the panel shows in a tab of its own.
    """

    def __init__(self, register: Callable[[str, Any], Any]) -> None:
        super().__init__()
        self.links = ipw.VBox()
        self._register = register
        self._roles: dict[str, Any] = {}
        self._constraints: dict[tuple[str, str], Any] = {}  # by (cause, stock)
        self._offered: list[tuple[str, str]] = []

    def reset(self, roles: dict[str, str]) -> None:
        """Replace all dropdowns by those for a new table, given the role of each of its columns."""
        for widget in [*self._roles.values(), *self._constraints.values()]:
            widget.close()
        self._roles = {}
        self._constraints = {}
        for name, role in roles.items():
            dropdown = parts.choice(f"Column {name} is", ROLES, value=role)
            self._roles[name] = self._register(f"role of {name}", dropdown)
        self.children = list(self._roles.values())
        self.offer_links([], [])

    def _with_role(self, role: str) -> list[str]:
        return [name for name, dropdown in self._roles.items() if dropdown.value == role]

    def arguments(self) -> dict[str, Any]:
        """The roles as arguments of `infer_dynamics`: `time`, `stocks`, `flows` and so on."""
        times = self._with_role("time")
        runs = self._with_role("run")
        stocks = self._with_role("stock")
        flows = self._with_role("flow")
        if len(times) != 1 or len(runs) > 1 or not stocks + flows:
            raise InputError(
                "Mark one column as the time, one or more as stocks or flows, and at most one as "
                "the run."
            )
        run = runs[0] if runs else None
        others = {
            "run": run,
            "stocks": stocks + flows,
            "flows": flows,
            "inputs": self._with_role("input"),
        }
        return {"time": times[0]} | {name: value for name, value in others.items() if value}

    def offer_links(self, variables: list[str], stocks: list[str]) -> None:
        """Show a dropdown for each link from a variable to a stock, keeping earlier choices."""
        self._offered = [(cause, stock) for stock in stocks for cause in variables]
        for cause, stock in self._offered:
            if (cause, stock) not in self._constraints:
                dropdown = parts.choice(f"{cause} → {stock}", CONSTRAINTS)
                dropdown.layout.flex = "0 0 165px"
                self._constraints[cause, stock] = self._register(f"{cause} -> {stock}", dropdown)
        hint = ipw.HTML("A link a → b means that a appears in the rate of change of b.")
        rows = [
            parts.row(*(self._constraints[cause, stock] for cause in variables)) for stock in stocks
        ]
        self.links.children = [hint, *rows]

    def constraints(self) -> dict[str, Any]:
        """The choices on links as arguments of `infer_dynamics`: `require`, `forbid`, `signs`."""
        chosen = {link: self._constraints[link].value for link in self._offered}
        arguments = {
            "require": [link for link, choice in chosen.items() if choice == "require"],
            "forbid": [link for link, choice in chosen.items() if choice == "forbid"],
            "signs": {link: choice for link, choice in chosen.items() if choice in ("+", "-")},
        }
        return {name: value for name, value in arguments.items() if value}
