"""The progress of a run, and the bar that shows it."""

from __future__ import annotations

import contextlib
import sys
import time
import warnings
from dataclasses import dataclass, field

from igsslab.runs import environment

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # tqdm warns in a notebook that lacks ipywidgets
    from tqdm.auto import tqdm

QUIET_SECONDS = 0.5  # a rule of thumb: a shorter run shows no bar unless the user asks for one


@dataclass
class Pace:
    """Counts the calls of the model, to estimate the time left.

    Attributes:
        expected: The calls that the whole run should take, or None if that is unknown.
        done: The calls so far, including those replayed from a journal.
        new: The calls made since `started`. Only these say how fast the model is.
        started: When the first new call began, by `time.monotonic`.
    """

    expected: int | None
    done: int = 0
    new: int = 0
    started: float = field(default_factory=time.monotonic)

    @property
    def total(self) -> int | None:
        """The calls expected, or those done if there are more already. None if unknown."""
        return self.expected and max(self.expected, self.done)

    @property
    def seconds_left(self) -> float | None:
        """The time that the remaining calls will take at the pace so far. None if unknown."""
        if not (self.new and self.total):
            return None
        return (time.monotonic() - self.started) * (self.total - self.done) / self.new


def progress_text(
    done: int, total: int | None, seconds_left: float | None, best: str, unit: str = "calls"
) -> str:
    """Return a line like "120 of 500 calls, 00:12 left, best 3.2"."""
    parts = [f"{done:,} of {total:,} {unit}" if total else f"{done:,} {unit}"]
    if seconds_left is not None:
        parts.append(f"{tqdm.format_interval(seconds_left)} left")
    if best:
        parts.append(f"best {best}")
    return ", ".join(parts)


class Bar:
    """A progress bar.

    With `show=None` it appears only in a notebook or a terminal. Under `igsslab run`, its text goes
    to the status file instead.
    """

    def __init__(
        self, label: str, total: int | None, show: bool | None, unit: str = "calls"
    ) -> None:
        self._unit = unit
        self._file = environment.status_file() if show is None else None
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        visible = (watched and not self._file) if show is None else show
        self._bar = tqdm(
            desc=label,
            total=total,
            bar_format="{desc} {bar} {unit}" if total else "{desc} {unit}",
            unit="",
            leave=bool(show),
            disable=not visible,
            delay=0 if show else QUIET_SECONDS,
            mininterval=0,
            miniters=0,
        )

    def show(self, pace: Pace, best: str) -> None:
        """Redraw the bar. `best` is the best score so far as text, or empty."""
        text = progress_text(pace.done, pace.total, pace.seconds_left, best, self._unit)
        self._bar.unit = text  # tqdm prints this field as it is, after the bar
        self._bar.total = pace.total
        self._bar.update(pace.done - self._bar.n)
        self._write_status(text)

    def close(self) -> None:
        """End the bar, and empty the status file."""
        self._bar.close()
        self._write_status("")

    def _write_status(self, text: str) -> None:
        if self._file:
            with contextlib.suppress(OSError):
                self._file.write_text(text, encoding="utf-8")
