"""A notebook's progress, as the terminal shows it."""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

LOG_EVERY = 30  # seconds between lines about a search, where there is no terminal for a bar


class CellProgress:
    """One bar over the cells. It names the running section, or the search and how far that is."""

    def __init__(self, name: str, status: Path) -> None:
        self.section, self._name, self._status = "Starting", name, status
        self.notebook: Any = None
        layout = "{desc} {bar:10} {elapsed}{postfix}"
        self._bar = tqdm(
            desc=name, bar_format=layout, leave=False, disable=None, dynamic_ncols=True
        )

    def on_notebook_start(self, notebook: Any) -> None:
        """Size the bar, and keep the notebook that nbclient fills in. nbclient calls this."""
        self.notebook = notebook
        self._bar.total = len(notebook.cells)

    def on_cell_start(self, cell: Any, cell_index: int) -> None:
        """Advance the bar, and name the section at each heading. nbclient calls this."""
        if cell.cell_type == "markdown" and cell.source.startswith("#"):
            self.section = cell.source.splitlines()[0].strip("# ")
            self._show(self.section, log=True)
        self._bar.update(cell_index - self._bar.n)

    @contextlib.contextmanager
    def ticking(self) -> Iterator[None]:
        """Keep the clock moving through long cells."""
        done = threading.Event()

        def tick() -> None:
            seconds = 0
            while not done.wait(1):
                seconds += 1
                search = ""  # a running search writes its progress to the status file
                with contextlib.suppress(OSError, UnicodeError):
                    search = self._status.read_text(encoding="utf-8")
                self._show(search or self.section, log=bool(search) and seconds % LOG_EVERY == 0)

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            done.set()
            self._bar.close()

    def _show(self, text: str, log: bool) -> None:
        self._bar.set_postfix_str(text)
        if log and self._bar.disable:
            print(f"{self._name}: {text}", file=sys.stderr, flush=True)
