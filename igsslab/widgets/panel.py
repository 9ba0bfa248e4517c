"""What all panels share: errors in plain words, background work with Stop, result and code."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import ipywidgets as ipw

from igsslab.errors import InputError, ModelError, one_of
from igsslab.runs.partial import Partial
from igsslab.runs.progress import progress_text
from igsslab.widgets import parts

Watch = Callable[[Partial], None]


class _Work:
    """One piece of background work."""

    def __init__(self, show: Watch) -> None:
        self.show = show
        self.so_far: Partial | None = None
        self.over, self.next_drawing = threading.Event(), 0.0


class Panel(ipw.VBox):
    """Controls beside what they show.

    Attributes:
        controls: The input widgets and buttons, by name.
        code: Python that computes `result` without the panel.
    """

    # Errors name Python's arguments. For each, this says where it is in the panel.
    _where: ClassVar[Mapping[str, str]] = {}

    def __init__(self) -> None:
        super().__init__()
        self._view_failed = False
        self._thread: threading.Thread | None = None
        self.controls: dict[str, Any] = {}
        self.code = ""
        self._result: Any = None
        self._error: Exception | None = None
        self._actions: dict[str, Callable[[], None]] = {}
        self._work: _Work | None = None
        self._turn, self._quiet = threading.RLock(), False  # one thread at a time draws
        self._message = ipw.HTML().add_class("igss-error")
        self._listing = ipw.HTML().add_class("igss-code")
        self._status = ipw.HTML().add_class("igss-status")
        self._bar = ipw.FloatProgress(max=1, layout={"display": "none", "flex": "1 1 90px"})
        self._starters: list[Any] = []
        self._button("stop", "Stop", self._stop).disabled = True
        self.add_class("igss")

    @property
    def result(self) -> Any:
        """What the panel shows. If its last action failed, this raises that error instead."""
        if self._error:
            raise self._error
        return self._result

    def set(self, **values: Any) -> None:
        """Change controls by name, as a user would. An error is raised as well as shown."""
        for name, value in values.items():
            widget = self.controls[one_of("control", name, self.controls)]
            widget.value = value
            if widget.value != value and hasattr(widget, "max"):
                raise InputError(f"{name}={value!r} is outside the range of its control.")
        _ = self.result

    def press(self, name: str) -> Any:
        """Press a button, wait for its work, and return the result."""
        self.controls[one_of("button", name, self._actions)].click()
        return self.wait()

    def wait(self) -> Any:
        """Wait for any background work, and return the result."""
        try:
            while (work := self._work) and not work.over.wait(0.1):
                pass
        except KeyboardInterrupt:
            self.controls["stop"].click()
            raise
        return self.result

    def _arrange(self, controls: Sequence[Any], view: Sequence[Any]) -> None:
        left = ipw.VBox(
            controls, layout={"flex": "0 0 280px", "width": "280px", "padding": "0 12px 0 0"}
        )
        right = ipw.VBox([self._message, *view], layout={"flex": "1 1 440px", "min_width": "0"})
        body = ipw.HBox([left, right], layout={"flex_flow": "row wrap"})
        self.children = [ipw.HTML(parts.STYLE, layout={"display": "none"}), body, self._listing]

    def _control(self, name: str, widget: Any, changed: Callable[[], None] | None = None) -> Any:
        self.controls[name] = widget.add_class(f"igss-{name}" if name.isidentifier() else "igss-x")
        if changed:
            widget.observe(lambda _: self._react(changed), "value")
        return widget

    def _view_control(self, name: str, widget: Any, changed: Callable[[], None]) -> Any:
        """One that only changes how the result is shown."""
        self._control(name, widget).observe(lambda _: self._review(changed), "value")
        return widget

    def _review(self, draw: Callable[[], None]) -> None:
        """After an error there is nothing to draw, and the error must stay."""
        with self._turn:
            if self._view_failed or not self._error:
                self._react(draw)
                self._view_failed = bool(self._error)

    def _button(self, name: str, label: str, action: Callable[[], None]) -> Any:
        self._actions[name] = action
        self._control(name, ipw.Button(description=label)).on_click(lambda _: self._react(action))
        return self.controls[name]

    def _starter(self, name: str, label: str, action: Callable[[], None]) -> Any:
        """A button for background work, with Stop and the progress."""
        button = self._button(name, label, action)
        button.button_style = "primary"
        self._starters.append(button)
        return ipw.VBox([parts.row(button, self.controls["stop"], self._bar), self._status])

    def _react(self, action: Callable[[], None]) -> None:
        with self._turn:
            if not self._quiet:
                try:
                    action()
                    self._report(None)
                except Exception as error:
                    self._report(error)

    @contextlib.contextmanager
    def _quietly(self) -> Iterator[None]:
        """Move controls without reacting to each."""
        before, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = before

    def _values(self, *names: str) -> dict[str, Any]:
        """A slider's steps leave traces such as 0.30000000000000004, which code should not show."""
        values = {name: self.controls[name].value for name in names}
        return {n: float(f"{v:.6g}") if isinstance(v, float) else v for n, v in values.items()}

    def _publish(self, result: Any, *code: str) -> None:
        self._result, self.code = result, "\n".join(["import igsslab", *code])
        self._listing.value = "<p>To repeat this in code:</p>" + parts.preformatted(self.code)

    def _withdraw(self) -> None:
        """End any work, and drop a result that belongs to other inputs."""
        if self._work:
            self._end(self._work, "")
        self._result, self.code, self._listing.value, self._status.value = None, "", "", ""

    def _report(self, error: Exception | None) -> None:
        self._view_failed = False
        self._error, plain = error, isinstance(error, InputError | ModelError | OSError)
        text = str(error) if plain else f"Something went wrong: {type(error).__name__}: {error}"
        hints = (hint for argument, hint in self._where.items() if argument in text)
        self._message.value = parts.paragraphs([" ".join([text, *hints])] if error else [])

    def _start(
        self, job: Callable[[Watch], Any], show: Watch, done: Callable[[Any], None], *code: str
    ) -> None:
        """Run `job` in the background. It must pass on its argument as `progress`."""
        if self._work:
            return
        work, earlier = _Work(show), self._thread
        self._work = work
        self._stopped_code = code
        self._set_busy(True, "Starting. The first time, this can take some seconds.")

        def watch(so_far: Partial) -> None:
            with self._turn:
                if work is not self._work:
                    raise KeyboardInterrupt
                work.so_far, started = so_far, time.monotonic()
                self._bar.value = so_far.calls / (so_far.total or float("inf"))
                best = "" if so_far.best is None else f"error {so_far.error:.3g}"
                text = progress_text(so_far.calls, so_far.total, so_far.seconds_left, best)
                self._status.value = parts.paragraphs([text])
                if so_far.calls and started >= work.next_drawing:
                    show(so_far)
                    # Drawing gets at most a third of the time.
                    work.next_drawing = time.monotonic() + 2 * (time.monotonic() - started) + 0.1

        def run() -> None:
            failure = None
            try:
                if earlier:  # a model that was stopped mid-call may not bear a second beside it
                    earlier.join()
                result = job(watch)
            except KeyboardInterrupt:
                result = None
            except Exception as error:
                failure = error
            with self._turn:
                if work is self._work:
                    if failure:
                        self._report(failure)
                    elif result is not None:
                        self._react(lambda: done(result))
                    self._end(work, "" if self._error or result is None else "Finished.")

        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()

    def _stop(self) -> None:
        """At once: a call of the model that is under way is left to end by itself."""
        if work := self._work:
            try:
                if work.so_far and work.so_far.calls:
                    work.show(work.so_far)
                    self._keep_stopped(work.so_far)
            finally:
                self._end(work, f"Stopped after {work.so_far.calls if work.so_far else 0:,} calls.")

    def _keep_stopped(self, so_far: Partial) -> None:
        self._publish(so_far, "# The panel was stopped; this runs to the end.", *self._stopped_code)

    def _end(self, work: _Work, status: str) -> None:
        self._work = None
        self._set_busy(False, status)
        work.over.set()

    def _set_busy(self, busy: bool, status: str) -> None:
        for button in self._starters:
            button.disabled = busy
        self.controls["stop"].disabled = not busy
        self._bar.value, self._bar.layout.display = 0, "flex" if busy else "none"
        self._status.value = parts.paragraphs([status])
