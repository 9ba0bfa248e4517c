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

QUIET = 0.5  # seconds before a bar that nobody asked for appears


@dataclass
class Pace:
    """Calls of the model. Those replayed from a journal say nothing about the time left."""

    expected: int | None
    done: int = 0
    new: int = 0
    started: float = field(default_factory=time.monotonic)

    @property
    def total(self) -> int | None:
        return self.expected and max(self.expected, self.done)

    @property
    def seconds_left(self) -> float | None:
        if not (self.new and self.total):
            return None
        return (time.monotonic() - self.started) * (self.total - self.done) / self.new


def progress_text(done: int, total: int | None, seconds_left: float | None, best: str) -> str:
    """Like "120 of 500 calls, 00:12 left, best 3.2"."""
    parts = [f"{done:,} of {total:,} calls" if total else f"{done:,} calls"]
    if seconds_left is not None:
        parts.append(f"{tqdm.format_interval(seconds_left)} left")
    return ", ".join([*parts, f"best {best}"] if best else parts)


class Bar:
    """By default it shows only where someone is watching."""

    def __init__(self, label: str, total: int | None, show: bool | None) -> None:
        self._file = environment.status_file() if show is None else None
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._bar = tqdm(
            desc=label,
            total=total,
            bar_format="{desc} {bar} {unit}" if total else "{desc} {unit}",
            unit="",
            leave=bool(show),
            disable=not (watched and not self._file if show is None else show),
            delay=0 if show else QUIET,
            mininterval=0,
            miniters=0,
        )

    def show(self, pace: Pace, best: str) -> None:
        text = progress_text(pace.done, pace.total, pace.seconds_left, best)
        self._bar.unit, self._bar.total = text, pace.total
        self._bar.update(pace.done - self._bar.n)
        self._report(text)

    def close(self) -> None:
        self._bar.close()
        self._report("")

    def _report(self, text: str) -> None:
        if self._file:
            with contextlib.suppress(OSError):
                self._file.write_text(text, encoding="utf-8")
