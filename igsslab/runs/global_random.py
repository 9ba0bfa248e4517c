"""Notice a model that draws from `np.random` or `random` without seeding it.

Both a seeded and an unseeded model change the global state. The difference is that an unseeded one
leaves it further along the same stream, which a private copy of the generator can check.
"""

from __future__ import annotations

import random
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from igsslab.runs.evaluation import ON_NEXT_CALL, Outcome

State = Mapping[str, Any]  # as NumPy's bit generators give it

# Reading the states takes about 0.1 ms a call, so after the first calls only a sample is watched.
FIRST_CALLS, THEN_EVERY = 100, 25
# One call is no proof: a first call may import a library that draws, or repeat the user's own.
CALLS_AS_PROOF = 2
WORDS_PER_SECOND = 1e9  # more than a model can draw: NumPy's bulk draws reach about a third of it
MOST_WORDS = 10**8  # about half a second of searching, which a seeded model costs once
CHUNK = 2**18  # words, about a millisecond

_previous_seed: int | None = None  # of this process, in whichever run


def _numpy_state() -> State:
    return np.random.get_bit_generator().state  # type: ignore[attr-defined]


def _python_state() -> State:
    """`random` is a Mersenne Twister too, so NumPy can continue its stream."""
    words = random.getstate()[1]
    return {"bit_generator": "MT19937", "state": {"key": words[:-1], "pos": words[-1]}}


_READERS = {"np.random": _numpy_state, "random": _python_state}
_OWN_GENERATOR = {"np.random": "np.random.default_rng(seed)", "random": "random.Random(seed)"}


def caution(generator: str) -> str:
    """What to tell the user."""
    return (
        f"The model draws from the global {generator} without seeding it from its seed argument, "
        f"so the same seed will not repeat this result. In the model, draw from "
        f"{_OWN_GENERATOR[generator]}, or start with {generator}.seed(seed)."
    )


def _give_dask_its_own_generator() -> None:
    """Dask's threads draw from `random` to estimate sizes, a few times a second.

    That would be taken for the model's doing, and would disturb a model that does seed it.
    """
    sizeof = sys.modules.get("dask.sizeof")
    if getattr(sizeof, "random", None) is random:
        vars(sizeof)["random"] = random.Random()


class RandomWatch:
    """Watches the calls of one run. Each worker process has a copy, and only reads the states."""

    def __init__(self) -> None:
        self._calls = 0
        self._unseeded_calls = dict.fromkeys(_READERS, 0)
        self._settled: set[str] = set()

    def score(self, score: Callable[[Any, int], Outcome], candidate: Any, seed: int) -> Outcome:
        """The outcome of `score`, with the generators that its calls drew from unseeded."""
        global _previous_seed
        _give_dask_its_own_generator()
        repeated, _previous_seed = seed == _previous_seed, seed
        if repeated:  # seeding again would return to the same stream, and look like no seeding
            return score(candidate, seed)
        restart_time_limit = ON_NEXT_CALL.get()
        unseeded: list[str] = []
        before, started = self._states(), time.perf_counter()

        def next_call() -> None:
            nonlocal before, started
            unseeded.extend(self._judge(before, started, restart_time_limit))
            restart_time_limit()
            before, started = self._states(), time.perf_counter()

        token = ON_NEXT_CALL.set(next_call)
        try:
            outcome = score(candidate, seed)
        finally:
            ON_NEXT_CALL.reset(token)
        unseeded.extend(self._judge(before, started, restart_time_limit))
        return replace(outcome, unseeded=tuple(unseeded)) if unseeded else outcome

    def _states(self) -> dict[str, State]:
        """Of the generators to watch in the coming call."""
        self._calls += 1
        # A hash and not the count itself, which could keep step with a grid or a batch.
        if self._calls > FIRST_CALLS and hash((self._calls,)) % THEN_EVERY:
            return {}
        return {name: read() for name, read in _READERS.items() if name not in self._settled}

    def _judge(
        self, states: dict[str, State], started: float, restart_time_limit: Callable[[], None]
    ) -> list[str]:
        """The generators that have moved on from `states` without being seeded."""
        most_words = min((time.perf_counter() - started) * WORDS_PER_SECOND, MOST_WORDS)
        unseeded = []
        for name, before in states.items():
            after = _READERS[name]()
            if _same(before, after):
                continue
            if not _leads_to(before, after, most_words, restart_time_limit):
                self._settled.add(name)  # the model seeds it
                continue
            unseeded.append(name)
            self._unseeded_calls[name] += 1
            if self._unseeded_calls[name] >= CALLS_AS_PROOF:
                self._settled.add(name)
        return unseeded


def _same(one: State, other: State) -> bool:
    return all(
        np.array_equal(part, other["state"].get(name))
        if isinstance(part, np.ndarray)
        else part == other["state"].get(name)
        for name, part in one["state"].items()
    )


def _leads_to(
    before: State, after: State, most_words: float, restart_time_limit: Callable[[], None]
) -> bool:
    """Whether drawing up to so many words takes a generator from `before` to `after`."""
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
        if second in words[1:][words[:-1] == first]:
            return True
    return False
