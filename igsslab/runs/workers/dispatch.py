"""Keep workers busy with a batch, while the calling thread stays free for an interrupt."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from itertools import islice
from typing import Any, NamedTuple

from igsslab.errors import ModelError
from igsslab.runs.evaluation import Outcome

TICK = 0.1  # seconds


class Job(NamedTuple):
    number: int
    candidate: Any
    seed: int


Finish = Callable[[Job, Outcome], None]


def in_threads(
    workers: Sequence[Callable[[Job], Outcome]],
    jobs: Sequence[Job],
    finish: Finish,
    tick: Callable[[], None],
) -> None:
    """Each thread finishes its job before it takes another, so at most one each is ever lost."""
    waiting, turn, stopped = iter(jobs), threading.Lock(), threading.Event()
    endings = queue.SimpleQueue[BaseException | None]()

    def work(evaluate: Callable[[Job], Outcome]) -> None:
        try:
            with turn:
                job = next(waiting, None)
            while job is not None and not stopped.is_set():
                outcome = evaluate(job)
                with turn:
                    if not stopped.is_set():
                        finish(job, outcome)
                    job = next(waiting, None)
            endings.put(None)
        except BaseException as error:
            endings.put(error)

    running = len(workers := workers[: len(jobs)])
    try:
        for evaluate in workers:
            threading.Thread(target=work, args=[evaluate], daemon=True).start()
        while running:
            try:
                if (error := endings.get(timeout=TICK)) is not None:
                    raise error
                running -= 1
            except queue.Empty:
                pass
            tick()
    finally:
        with turn:  # what is still in flight is abandoned, not waited for
            stopped.set()


def collect(
    submit: Callable[[Job], futures.Future[Any]],
    window: Callable[[], int],
    jobs: Sequence[Job],
    finish: Finish,
    tick: Callable[[], None],
) -> None:
    """Keep a window of jobs out. One that comes back with None is submitted again."""
    waiting: Iterator[Job] = iter(jobs)
    out: dict[futures.Future[Any], Job] = {}
    try:
        while True:
            for job in islice(waiting, max(window() - len(out), 0)):
                out[submit(job)] = job
            if not out:
                return
            done = futures.wait(out, TICK, futures.FIRST_COMPLETED).done
            # Successes first, so that an error beside them does not lose them.
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                job = out.pop(future)
                if (outcome := future.result()) is None:
                    out[submit(job)] = job
                else:
                    finish(job, outcome)
            tick()
    except futures.CancelledError:
        raise ConnectionError("The workers were shut down, or their scheduler is gone.") from None
    except Exception as error:
        if isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise ModelError(
                "A worker's process died. If the model can crash, pass time_limit=, with which a "
                "crash costs only that evaluation."
            ) from error
        raise
    finally:
        for future in out:
            future.cancel()
