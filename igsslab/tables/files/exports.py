"""The layouts of NetLogo, Vensim, Stella and Eurostat, rewritten as a header and its rows."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice, takewhile
from typing import Any

from igsslab.errors import InputError
from igsslab.tables.files.cells import Cells
from igsslab.tables.notation.numbers import is_number

RUN, STEP = "[run number]", "[step]"
_DATA_ROWS = ("[all run data]", "[initial & final values]", "[final value]", "[final values]")
_PEN_COLUMNS = ["x", "y", "color", "pen down?"]
_EUROSTAT_KEYS = re.compile(r"([\w,]+)\\(?:time|TIME_PERIOD)")
_VENSIM_SETTINGS = {"FINAL TIME", "INITIAL TIME", "SAVEPER", "TIME STEP"}
_STELLA_TIMES = {"Seconds", "Minutes", "Hours", "Days", "Weeks", "Months", "Quarters", "Years"}


def from_export(cells: Cells) -> Cells:
    """Rewrite an export of NetLogo or Eurostat. Other files come back as they are."""
    rows = cells.rows
    firsts = [str(row[0]) if row else "" for row in rows]
    if rows and cells.separator == "\t" and (keys := _EUROSTAT_KEYS.fullmatch(firsts[0])):
        return _rewritten(_eurostat_series(keys[1], rows), [["Eurostat's flags, as in 12.5 p"]])
    if RUN in firsts[:20]:
        start = firsts.index(RUN)
        data = next((at for at, first in enumerate(firsts) if first in _DATA_ROWS), None)
        if data is None:
            return replace(cells, header_line=cells.lines[start])
        return _rewritten(_behaviorspace_runs(rows[start:data], rows[data:]), rows[:start])
    if re.match(r"export-(plots?|all-plots|world) data", firsts[0] if rows else ""):
        return _rewritten(_by_time(_plot_pens(rows), "time"), rows[:3])
    return cells


def from_vensim_dat(text: str, suffix: str) -> Cells | None:
    """Read a name, its lines of time and value, and then the next name. None for other files."""
    series: dict[str, dict[str, str]] = {}
    name = None
    for line in filter(None, (match[0].strip() for match in re.finditer(r"[^\r\n]+", text))):
        words = line.split()
        if name and len(words) == 2 and is_number(words[0]) and words[0] not in series[name]:
            series[name][words[0]] = words[1]
            continue
        # Only a subscript, as in Stock[a,b], may hold a comma.
        is_name = not (is_number(words[0]) or re.search(r"[\t;]|,[^\]]*$", line))
        if not is_name or line in series or (name and not series[name]):
            return None
        name = line
        series[name] = {}
    if not (name and series[name]):
        return None
    # One name above two columns could also be a header, or a column of numbers like 1 120.
    if len(series) == 1 and "\t" not in text and (suffix != ".dat" or len(name.split()) == 2):
        return None
    return _rewritten(_by_time(series, "Time"), [], separator="\t")


def fill_constants(columns: dict[str, list[Any]], separator: str | None, turned: bool) -> list[str]:
    """Vensim and Stella give a constant in the first row only. Fill it down, and return a note.

    In anyone else's table the empty cells are gaps, so the table must bear their marks. `turned`
    says that the file had the time across the top.
    """
    time_name, times = next(iter(columns.items()))
    had_stella_labels = _number_initial_and_final(times)
    as_exported = turned or separator == "\t" or had_stella_labels
    # A laboratory's table starts at time 0 too, but its unit is written like (h) or (min).
    from_zero = str(times[0]) in ("0", "0.0") and not re.search(r"\([a-z]", time_name)
    from_vensim = re.fullmatch(r"Time(?: \(\w+\))?", time_name) and (as_exported or from_zero)
    from_stella = time_name in _STELLA_TIMES and as_exported
    if not (from_vensim or from_stella or _VENSIM_SETTINGS & columns.keys()):
        return []
    constants = [
        name
        for name, cells in columns.items()
        if len(cells) > 2 and is_number(str(cells[0])) and all(cell == "" for cell in cells[1:])
    ]
    for name in constants:
        columns[name] = [columns[name][0]] * len(times)
    note = f"Filled down, as constants in a Vensim or Stella table: {', '.join(constants)}."
    return [note] if constants else []


def _number_initial_and_final(times: list[Any]) -> bool:
    """Replace Stella's `Initial` and `Final` by times, in place. Return whether there was one."""
    if len(times) < 3:
        return False
    replaced = False
    for label, end, inwards in (("Final", -1, -1), ("Initial", 0, 1)):
        neighbours = [str(times[end + inwards]), str(times[end + 2 * inwards])]
        if times[end] == label and all(map(is_number, neighbours)):
            nearest, further = (float(time.replace(",", ".")) for time in neighbours)
            times[end] = 2 * nearest - further
            replaced = True
    return replaced


def _rewritten(table: list[list[Any]], titles: list[list[Any]], separator: str = ",") -> Cells:
    """The cells of a file that has these titles, and then this header and its rows."""
    rows = [*titles, *table]
    return Cells(rows, list(range(1, len(rows) + 1)), separator, header_line=len(titles) + 1)


def _eurostat_series(keys: str, rows: list[list[Any]]) -> list[list[Any]]:
    """The first cell joins a row's keys with commas, and a value may have flags after a space."""
    body = [
        [*row[0].split(","), *(cell.partition(" ")[0] for cell in row[1:])]
        for row in rows[1:]
        if row
    ]
    return [[*keys.split(","), *rows[0][1:]], *body]


def _behaviorspace_runs(settings: list[list[Any]], data: list[list[Any]]) -> list[list[Any]]:
    """The spreadsheet form has a column for each run and reporter, under the run's parameters."""
    numbers, *others = settings
    parameters = [row for row in others if row and row[0] and not str(row[0]).startswith("[")]
    lengths = next((row for row in others if row and row[0] in ("[steps]", "[total steps]")), [])
    columns_of: dict[Any, list[int]] = defaultdict(list)
    for at, number in enumerate(numbers[1:], 1):
        if number != "":
            columns_of[number].append(at)
    reporters = [_cell(data[0], at) for at in next(iter(columns_of.values()), [])]
    lacks_step = STEP not in reporters
    names = [RUN, *(row[0] for row in parameters)]
    table = [[*names, STEP, *reporters] if lacks_step else [*names, *reporters]]
    for number, columns in columns_of.items():
        fixed = [number, *(_cell(row, columns[0]) for row in parameters)]
        for index, row in enumerate(data[1:]):
            values = [_cell(row, at) for at in columns]
            step = str(index) if data[0][0] == _DATA_ROWS[0] else _cell(lengths, columns[0])
            if any(value != "" for value in values):
                table.append([*fixed, step, *values] if lacks_step else [*fixed, *values])
    return table


def _plot_pens(rows: list[list[Any]]) -> dict[str, dict[str, str]]:
    """Each pen has four columns, below its name."""
    pens: dict[str, dict[str, str]] = {}
    for start in (at for at, row in enumerate(rows) if row[:4] == _PEN_COLUMNS):
        points = list(takewhile(any, islice(rows, start + 1, None)))
        for at in range(0, len(rows[start]) - 3, 4):
            name = str(_cell(rows[start - 1], at)).strip('"')
            while name in pens:
                name += "'"  # another plot has a pen of this name
            drawn = [(row[at], _cell(row, at + 1)) for row in points if _cell(row, at) != ""]
            if len(dict(drawn)) < len(set(drawn)):
                raise InputError(
                    f"The pen {name!r} has two values at one x, so it does not plot a series over "
                    "time. Export a plot whose x axis is the time."
                )
            pens[name] = dict(drawn)
    if not any(pens.values()):
        raise InputError("It is a NetLogo export with no plotted points. Run the model first.")
    return {name: points for name, points in pens.items() if points}


def _by_time(series: Mapping[str, Mapping[str, str]], clock: str) -> list[list[Any]]:
    """A header and a row for each time, from each series' values by their times."""
    times = dict.fromkeys(time for points in series.values() for time in points)
    rows = ([time, *(points.get(time, "") for points in series.values())] for time in times)
    return [[clock, *series], *rows]


def _cell(row: list[Any], at: int) -> Any:
    return row[at] if at < len(row) else ""
