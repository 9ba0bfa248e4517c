"""Keep an executor busy with a batch of jobs, while the calling thread stays interruptible."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from functools import partial
from typing import Any, NamedTuple

from igsslab.runs.evaluation import Outcome

# Both are rules of thumb.
TICK = 0.1  # seconds between updates of the progress
REFILL_AT = 0.75  # of the jobs that an executor should hold; a refill after every job costs more


class Job(NamedTuple):
    """One evaluation to be made. `number` is its place in the order of asking."""

    number: int
    candidate: Any
    seed: int


Submit = Callable[[Job], Future[Any]]
Finish = Callable[[Job, Outcome], None]


def dispatch(
    jobs: Sequence[Job],
    submit: Submit,
    most_pending: Callable[[], int],
    finish: Finish,
    tick: Callable[[], None],
) -> None:
    """Run all the jobs. After an error or an interrupt, those under way are not waited for.

    Args:
        jobs: The batch.
        submit: Hands a job to an executor. The future's result is the job's outcome, or None if
            the job must be submitted again.
        most_pending: Gives the number of jobs that the executor should hold at a time.
        finish: Called with each job and its outcome, for one job at a time. A worker thread calls
            it before taking its next job, so a kill loses at most one evaluation for each thread.
        tick: Called often, from the calling thread.
    """
    waiting = deque(jobs)
    pending: set[Future[Any]] = set()
    errors: list[BaseException] = []
    lock = threading.Lock()  # so that jobs are finished one at a time
    wake_up = threading.Event()
    stopped = False

    def when_done(job: Job, future: Future[Any]) -> None:
        with lock:
            if stopped:
                return
            pending.remove(future)
            try:
                outcome = future.result()
                if outcome is None:
                    waiting.appendleft(job)
                else:
                    finish(job, outcome)
            except BaseException as error:  # for the calling thread to raise
                errors.append(error)
            if errors or not pending or (waiting and len(pending) <= REFILL_AT * limit):
                wake_up.set()

    try:
        while True:
            limit = most_pending()
            for _ in range(min(limit - len(pending), len(waiting))):
                job = waiting.popleft()
                future = submit(job)
                pending.add(future)
                future.add_done_callback(partial(when_done, job))
            wake_up.wait(TICK)
            wake_up.clear()
            with lock:
                if errors:
                    raise errors[0]
                all_done = not waiting and not pending
            tick()
            if all_done:
                return
    except CancelledError:
        raise ConnectionError("The workers were shut down, or their scheduler is gone.") from None
    finally:
        with lock:
            stopped = True
        for future in pending:
            future.cancel()
