"""What all panels share: errors in plain words, background work with Stop, result and code.

Every callback runs through `Panel._react`, which shows an error in the panel instead of losing it
in Jupyter's log. Long work runs in a thread, so that the notebook stays responsive. One lock
ensures that only one thread at a time changes a panel.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import ipywidgets as ipw

from igsslab.errors import InputError, ModelError, one_of
from igsslab.runs.partial import Partial
from igsslab.runs.progress import progress_text
from igsslab.widgets import parts

OnProgress = Callable[[Partial], None]

STOPPED_REMARK = "# The panel was stopped; this runs to the end."
# Rules of thumb. After drawing a search's progress, the panel pauses for twice as long as the
# drawing took, plus a tenth of a second. So drawing takes at most a third of the time.
PAUSE_PER_DRAWING_SECOND = 2
SHORTEST_PAUSE = 0.1  # seconds


@dataclass
class _Job:
    """A search or sweep that runs in the background."""

    run: Callable[[OnProgress], Any]
    show_progress: OnProgress
    show_result: Callable[[Any], None]
    so_far: Partial | None = None
    next_drawing: float = 0.0  # by `time.monotonic`
    ended: threading.Event = field(default_factory=threading.Event)


class Panel(ipw.VBox):
    """The base class of all panels: controls on the left, and what they show on the right.

    Attributes:
        controls: The input widgets and buttons, by name.
        code: Python source that computes `result` without the panel.
    """

    # Error messages name Python arguments. This maps such a name to its place in the panel.
    _error_hints: ClassVar[Mapping[str, str]] = {}

    def __init__(self) -> None:
        super().__init__()
        self.controls: dict[str, Any] = {}
        self.code = ""
        self._result: Any = None
        self._error: Exception | None = None
        self._error_is_from_drawing = False

        self._lock = threading.RLock()
        self._callbacks_paused = False
        self._job: _Job | None = None
        self._job_code: Sequence[str] = ()
        self._thread: threading.Thread | None = None

        self._message = parts.text("error")
        self._listing = parts.text("code")
        self._status = parts.text("status")
        self._bar = ipw.FloatProgress(max=1, layout={"display": "none", "flex": "1 1 90px"})
        self._buttons: dict[str, Any] = {}
        self._start_buttons: list[Any] = []
        self._button("stop", "Stop", self._stop).disabled = True
        self.add_class("igss")

    @property
    def result(self) -> Any:
        """What the panel shows. If its last action failed, this raises that error instead."""
        self._raise_any_error()
        return self._result

    def set(self, **values: Any) -> None:
        """Change controls, as a user would. An error is raised as well as shown.

        Args:
            **values: The new values, by the names in `controls`. They are set in this order.
        """
        for name, value in values.items():
            widget = self.controls[one_of("control", name, self.controls)]
            widget.value = value
            if widget.value != value and hasattr(widget, "max"):  # sliders clip without an error
                raise InputError(f"{name}={value!r} is outside the range of its control.")
        self._raise_any_error()

    def press(self, name: str) -> Any:
        """Press a button, and wait for any work that it starts.

        Args:
            name: The button's name in `controls`.

        Returns:
            The panel's `result`.
        """
        self._buttons[one_of("button", name, self._buttons)].click()
        return self.wait()

    def wait(self) -> Any:
        """Wait for any background work. Interrupting the wait stops that work.

        Returns:
            The panel's `result`.
        """
        try:
            job = self._job
            # In short waits, since a long one cannot be interrupted on every system.
            while job and not job.ended.wait(0.1):
                job = self._job
        except KeyboardInterrupt:
            self.controls["stop"].click()
            raise
        return self.result

    # Building the panel

    def _arrange(self, controls: Sequence[Any], view: Sequence[Any]) -> None:
        """Lay out the panel: the controls on the left, the view on the right, the code below."""
        left = ipw.VBox(
            controls, layout={"flex": "0 0 280px", "width": "280px", "padding": "0 12px 0 0"}
        )
        right = ipw.VBox([self._message, *view], layout={"flex": "1 1 440px", "min_width": "0"})
        body = ipw.HBox([left, right], layout={"flex_flow": "row wrap"})
        self.children = [ipw.HTML(parts.STYLE, layout={"display": "none"}), body, self._listing]

    def _control(self, name: str, widget: Any, changed: Callable[[], None] | None = None) -> Any:
        """List a widget in `controls`, and call `changed` whenever its value changes."""
        self.controls[name] = widget
        if name.isidentifier():  # other names come from the user's columns, and are no CSS classes
            widget.add_class(f"igss-{name}")
        if changed:
            widget.observe(lambda _: self._react(changed), "value")
        return widget

    def _view_control(self, name: str, widget: Any, draw: Callable[[], None]) -> Any:
        """Add a control that changes only how the result is shown, and not the result."""
        self._control(name, widget).observe(lambda _: self._redraw(draw), "value")
        return widget

    def _button(self, name: str, label: str, action: Callable[[], None]) -> Any:
        button = self._control(name, ipw.Button(description=label))
        button.on_click(lambda _: self._react(action))
        self._buttons[name] = button
        return button

    def _start_button(self, name: str, label: str, action: Callable[[], None]) -> Any:
        """A button that starts background work, in a box with Stop and the progress."""
        button = self._button(name, label, action)
        button.button_style = "primary"
        self._start_buttons.append(button)
        return ipw.VBox([parts.row(button, self.controls["stop"], self._bar), self._status])

    # Reacting to the user

    def _react(self, action: Callable[[], None]) -> None:
        """Run a callback. Show its error, or clear the earlier error if it succeeds."""
        with self._lock:
            if self._callbacks_paused:
                return
            try:
                action()
                self._show_error(None)
            except Exception as error:
                self._show_error(error)

    def _redraw(self, draw: Callable[[], None]) -> None:
        """Run a callback that only draws. After a failed action, keep its error and do nothing."""
        with self._lock:
            if self._error and not self._error_is_from_drawing:
                return
            self._react(draw)
            self._error_is_from_drawing = bool(self._error)

    @contextlib.contextmanager
    def _without_callbacks(self) -> Iterator[None]:
        """Let the panel move its own controls without reacting to each move."""
        was_paused = self._callbacks_paused
        self._callbacks_paused = True
        try:
            yield
        finally:
            self._callbacks_paused = was_paused

    def _values(self, *names: str) -> dict[str, Any]:
        """The values of controls, by name. A slider's 0.30000000000000004 is rounded to 0.3."""
        values = {}
        for name in names:
            value = self.controls[name].value
            values[name] = float(f"{value:.6g}") if isinstance(value, float) else value
        return values

    def _set_result(self, result: Any, *code: str) -> None:
        """Keep a result, and show the lines of `code` that compute it."""
        self._result = result
        self.code = "\n".join(["import igsslab", *code])
        self._listing.value = "<p>To repeat this in code:</p>" + parts.preformatted(self.code)

    def _clear_result(self) -> None:
        """End any background work and drop the result, because the inputs have changed."""
        if self._job:
            self._end(self._job, "")
        self._result = None
        self.code = self._listing.value = self._status.value = ""

    def _show_error(self, error: Exception | None) -> None:
        self._error = error
        self._error_is_from_drawing = False
        if error is None:
            self._message.value = ""
            return
        if isinstance(error, InputError | ModelError | OSError):
            text = str(error)
        else:
            text = f"Something went wrong: {type(error).__name__}: {error}"
        hints = [hint for argument, hint in self._error_hints.items() if argument in text]
        self._message.value = parts.paragraphs(" ".join([text, *hints]))

    def _raise_any_error(self) -> None:
        if self._error:
            raise self._error

    # Background work

    def _start(
        self,
        run: Callable[[OnProgress], Any],
        show_progress: OnProgress,
        show_result: Callable[[Any], None],
        code: Sequence[str],
    ) -> None:
        """Start a search or sweep in the background, unless one is running.

        Args:
            run: Does the work. It must hand its argument to the job as `progress=`.
            show_progress: Draws the state so far.
            show_result: Takes the result of `run`.
            code: The lines of Python that do the same work. They are kept as `_job_code`.
        """
        if self._job:
            return
        self._job = _Job(run, show_progress, show_result)
        self._job_code = code
        self._set_busy(True, "Starting. The first time, this can take some seconds.")
        self._thread = threading.Thread(
            target=self._run_job, args=(self._job, self._thread), daemon=True
        )
        self._thread.start()

    def _run_job(self, job: _Job, earlier_thread: threading.Thread | None) -> None:
        result = failure = None
        try:
            # A stopped job may still be inside a call of the model, and the user's model may not
            # be safe to call from two threads at once.
            if earlier_thread:
                earlier_thread.join()
            result = job.run(partial(self._on_progress, job))
        except KeyboardInterrupt:
            pass  # the job was stopped
        except Exception as error:
            failure = error
        with self._lock:
            if job is not self._job:
                return  # the panel has moved on
            if failure:
                self._show_error(failure)
            elif result is not None:
                self._react(lambda: job.show_result(result))
            succeeded = result is not None and not self._error
            self._end(job, "Finished." if succeeded else "")

    def _on_progress(self, job: _Job, so_far: Partial) -> None:
        with self._lock:
            if job is not self._job:
                raise KeyboardInterrupt  # ends a stopped job, just as Ctrl-C would
            job.so_far = so_far
            started = time.monotonic()
            self._bar.value = so_far.calls / so_far.total if so_far.total else 0
            best = "" if so_far.best is None else f"error {so_far.error:.3g}"
            text = progress_text(so_far.calls, so_far.total, so_far.seconds_left, best)
            self._status.value = parts.paragraphs(text)
            if so_far.calls and started >= job.next_drawing:
                job.show_progress(so_far)
                now = time.monotonic()
                job.next_drawing = now + PAUSE_PER_DRAWING_SECOND * (now - started) + SHORTEST_PAUSE

    def _stop(self) -> None:
        """Stop at once. A call of the model that is under way is left to end by itself."""
        job = self._job
        if not job:
            return
        calls = job.so_far.calls if job.so_far else 0
        try:
            if job.so_far and calls:
                job.show_progress(job.so_far)
                self._keep_stopped(job.so_far)
        finally:
            self._end(job, f"Stopped after {calls:,} calls.")

    def _keep_stopped(self, so_far: Partial) -> None:
        """Make what a stopped job has found so far the panel's result."""
        self._set_result(so_far, STOPPED_REMARK, *self._job_code)

    def _end(self, job: _Job, status: str) -> None:
        self._job = None
        self._set_busy(False, status)
        job.ended.set()

    def _set_busy(self, busy: bool, status: str) -> None:
        for button in self._start_buttons:
            button.disabled = busy
        self.controls["stop"].disabled = not busy
        self._bar.value = 0
        self._bar.layout.display = "flex" if busy else "none"
        self._status.value = parts.paragraphs(status)
