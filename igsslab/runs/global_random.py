"""Notice a model that draws from `np.random` or `random` without seeding it.

Both a seeded and an unseeded model change the state of the global generator, so a change alone says
nothing. But an unseeded model leaves the generator further along the same stream of numbers, while
seeding jumps to another stream. So we note the state before a call, and afterwards run a private
generator forward from that state. If it reaches the new state, the model did not seed.

Simpler checks fall short. Calling the model twice spends the budget, planting a known state changes
the user's results, and wrapping `np.random.seed` misses `from numpy.random import seed`.
"""

from __future__ import annotations

import operator
import random
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from igsslab.runs.evaluation import ON_NEXT_CALL, Outcome

State = Mapping[str, Any]  # as NumPy's bit generators give it

# Reading the states takes about 0.1 ms a call, so after the first calls only a sample is watched.
# The counts in this file are rules of thumb.
FIRST_CALLS = 100
THEN_EVERY = 25
# One call is no proof: a first call may import a library that draws, or repeat the user's own.
CALLS_AS_PROOF = 2
# A word is one raw output of a generator. These bound the search along the stream.
WORDS_PER_SECOND = 1e9  # more than a model can draw: NumPy's bulk draws reach about a third of it
MOST_WORDS = 10**8  # about half a second of searching, which a seeded model costs once
CHUNK = 2**18  # words searched at a time, in about a millisecond

_previous_seed: int | None = None  # of this process's last evaluation, in whichever run


def _numpy_state() -> State:
    return np.random.get_bit_generator().state  # type: ignore[attr-defined]


def _python_state() -> State:
    """`random` is a Mersenne Twister too, so NumPy can continue its stream."""
    words = random.getstate()[1]
    return {"bit_generator": "MT19937", "state": {"key": words[:-1], "pos": words[-1]}}


_READERS = {"np.random": _numpy_state, "random": _python_state}
_OWN_GENERATOR = {"np.random": "np.random.default_rng(seed)", "random": "random.Random(seed)"}


def caution(generator: str) -> str:
    """Return the warning about unseeded draws from "np.random" or "random"."""
    return (
        f"The model draws from the global {generator} without seeding it from its seed argument, "
        f"so the same seed will not repeat this result. In the model, draw from "
        f"{_OWN_GENERATOR[generator]}, or start with {generator}.seed(seed)."
    )


def _give_dask_its_own_generator() -> None:
    """Stop Dask's threads from drawing from `random`, as they do to estimate sizes.

    Their draws would be blamed on the model, and would disturb a model that does seed `random`.
    """
    sizeof = sys.modules.get("dask.sizeof")
    if getattr(sizeof, "random", None) is random:
        vars(sizeof)["random"] = random.Random()


class _Snapshot(NamedTuple):
    states: dict[str, State]  # by the generator's name
    time: float


class RandomWatch:
    """Watches the model's calls in one run, without changing any generator's state.

    Each worker process has its own copy. A generator is no longer watched once the model has been
    seen to seed it, or has drawn from it unseeded often enough for a warning.
    """

    def __init__(self) -> None:
        self._calls = 0
        self._unseeded_calls = dict.fromkeys(_READERS, 0)
        self._watched = set(_READERS)

    def score(self, score: Callable[[Any, int], Outcome], candidate: Any, seed: int) -> Outcome:
        """Return `score(candidate, seed)`, with the outcome's `unseeded` filled in."""
        global _previous_seed
        _give_dask_its_own_generator()
        if seed == _previous_seed:
            # Seeding again would return to the same stream, and so look like not seeding.
            return score(candidate, seed)
        _previous_seed = seed
        restart_time_limit = ON_NEXT_CALL.get()
        unseeded: list[str] = []
        before = self._snapshot()

        def next_call() -> None:
            nonlocal before
            unseeded.extend(self._drawn_unseeded(before, restart_time_limit))
            restart_time_limit()
            before = self._snapshot()

        token = ON_NEXT_CALL.set(next_call)
        try:
            outcome = score(candidate, seed)
        finally:
            ON_NEXT_CALL.reset(token)
        unseeded.extend(self._drawn_unseeded(before, restart_time_limit))
        return replace(outcome, unseeded=tuple(unseeded)) if unseeded else outcome

    def _snapshot(self) -> _Snapshot:
        """Note the states of the generators to watch in the coming call, which may be none."""
        self._calls += 1
        # Sample by a hash, because every 25th call could always meet the same part of a grid.
        sampled = self._calls <= FIRST_CALLS or hash((self._calls,)) % THEN_EVERY == 0
        names = [name for name in _READERS if sampled and name in self._watched]
        return _Snapshot({name: _READERS[name]() for name in names}, time.perf_counter())

    def _drawn_unseeded(
        self, snapshot: _Snapshot, restart_time_limit: Callable[[], None]
    ) -> list[str]:
        """Name the generators that have moved on since the snapshot without being seeded."""
        most_words = min((time.perf_counter() - snapshot.time) * WORDS_PER_SECOND, MOST_WORDS)
        unseeded = []
        for name, before in snapshot.states.items():
            after = _READERS[name]()
            if _same(before, after):
                continue
            if not _leads_to(before, after, most_words, restart_time_limit):
                self._watched.discard(name)  # the model seeds it
                continue
            unseeded.append(name)
            self._unseeded_calls[name] += 1
            if self._unseeded_calls[name] >= CALLS_AS_PROOF:
                self._watched.discard(name)
        return unseeded


def _same(one: State, other: State) -> bool:
    for name, part in one["state"].items():
        equal = np.array_equal if isinstance(part, np.ndarray) else operator.eq
        if not equal(part, other["state"].get(name)):
            return False
    return True


def _leads_to(
    before: State, after: State, most_words: float, restart_time_limit: Callable[[], None]
) -> bool:
    """Whether drawing at most `most_words` takes a generator from `before` to `after`.

    The state `after` is recognized by the next two words that it would give.
    """
    kind = getattr(np.random, before["bit_generator"], None)
    if kind is None or before["bit_generator"] != after["bit_generator"]:
        return False
    generator = kind(0)
    generator.state = after
    first, second = generator.random_raw(2)  # 64 bits or more, which do not match by chance
    generator.state = before
    words = generator.random_raw(1)
    for _ in range(0, int(most_words) + 1, CHUNK):
        restart_time_limit()  # this search is not the model's time
        words = np.append(words[-1], generator.random_raw(CHUNK))
        words_after_first = words[1:][words[:-1] == first]
        if second in words_after_first:
            return True
    return False
