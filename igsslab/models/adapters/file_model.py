"""A model from a file, whichever library runs it.

What a library makes of a file cannot be pickled, and is slow to make. So a `FileModel` holds only
the file's `Source`, which is plain text, and each process builds an `Engine` from that once.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.models.adapters.digests import file_digest
from igsslab.models.adapters.names import find_name
from igsslab.models.reporting import checked_times

MOST_ENGINES = 16  # that a process keeps loaded; a rule of thumb

# One run at a time in a process, since an engine has state and PySD draws from `np.random`.
_RUNNING = threading.RLock()


class Engine(Protocol):
    """A model that its library has loaded.

    Attributes:
        parameters: The file's constants and starting values, by name.
        settable: The names of those, and of anything else that a run may be given.
        computed: Names that a run cannot be given, since the model works them out.
        outputs: The names of all that can be reported.
        start: The time at which a run starts.
        stop: The time at which it ends, or None if the file does not say.
        time_unit: The unit of time, as the file spells it, or None.
        data_files: The other files that the model reads.
    """

    parameters: dict[str, float]
    settable: set[str]
    computed: set[str]
    outputs: list[str]
    start: float
    stop: float | None
    time_unit: str | None
    data_files: list[Path]

    def run(
        self,
        values: Mapping[str, float],
        seed: int,
        times: np.ndarray | None,
        outputs: tuple[str, ...],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the times (rows,) and the outputs (rows, outputs) of one run."""


class Source(Protocol):
    """All that a process needs to load a model. It is hashable, and can be pickled."""

    def __hash__(self) -> int: ...

    def load(self) -> Engine:
        """Have the library load the model."""


@functools.lru_cache(MOST_ENGINES)
def _engine(source: Source, digests: tuple[str | None, ...]) -> Engine:
    """Load a model once in this process. `digests` are those of the data files that it reads."""
    engine = source.load()
    if tuple(map(file_digest, engine.data_files)) != digests:
        raise InputError("A data file has changed since the model was loaded. Load it again.")
    return engine


@functools.lru_cache(MOST_ENGINES)
def _column_names(outputs: tuple[str, ...]) -> pd.Index:
    """Making an index of text takes longer than making the rest of a table, so it is kept."""
    return pd.Index(outputs)


def _number(name: str, value: Any) -> float:
    """Return a parameter's value. Infinity is allowed, as a way to switch a term off."""
    if not isinstance(value, Real | np.bool_):
        raise InputError(f"{name} must be a number, not {value!r:.80}.")
    return float(value)


class FileModel:
    """A Vensim, Stella, XMILE or SBML model, as `igsslab.load_model` returns it.

    Args:
        path: The model's file.
        source: What the library needs to load it.
        times: When to report by default, or None for the file's own times.
        outputs: What to report by default, or None for everything.

    Attributes:
        outputs: The names of the columns that a run returns.
        times: As given.
        digests: A hash of the model's file, and one of each data file that it reads.
    """

    behaviour_version = 1  # raise it when a seed gives other numbers

    def __init__(
        self, path: Path, source: Source, times: Any, outputs: str | Sequence[str] | None
    ) -> None:
        with _RUNNING:
            engine = source.load()
        self._source = source
        self._loaded: Engine | None = engine
        self._files = [path, *engine.data_files]
        self.digests = tuple(map(file_digest, self._files))
        self.times = None if times is None else checked_times(times, engine.start)
        self.outputs = tuple(engine.outputs) if outputs is None else self._output_names(outputs)

    @property
    def parameters(self) -> dict[str, float]:
        """A copy of the file's constants, and of the starting values that it gives as numbers."""
        return dict(self._engine.parameters)

    @property
    def start(self) -> float:
        """The time at which a run starts."""
        return self._engine.start

    @property
    def stop(self) -> float | None:
        """The time at which the file ends a run, or None for SBML."""
        return self._engine.stop

    @property
    def time_unit(self) -> str | None:
        """The unit of time, if the file names one."""
        return self._engine.time_unit

    def __call__(
        self,
        parameters: Mapping[str, float] | None = None,
        seed: int = 0,
        *,
        times: Any = None,
        outputs: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Run the model.

        Args:
            parameters: Values in place of the file's. A stock's or a species' name sets its start.
            seed: Fixes the model's random functions, if it has any.
            times: The increasing times at which to report. The run still begins at `start`.
            outputs: The variables to report.

        Returns:
            A table with a row for each time, and a column for each output.
        """
        engine = self._engine
        given = {} if parameters is None else dict(parameters)
        names = self._parameter_names(given)
        values = {name: _number(name, given[spelling]) for name, spelling in names.items()}
        times = self.times if times is None else checked_times(times, engine.start)
        columns = self.outputs if outputs is None else self._output_names(outputs)
        with _RUNNING:
            times, table = engine.run(values, seed, times, columns)
        index = pd.Index(times, name="time", copy=True)
        return pd.DataFrame(table, index, _column_names(columns).view(), copy=False)

    def check_parameters(self, names: Iterable[str]) -> None:
        """Refuse unknown names, or a file that was edited after loading. Jobs call this first.

        Args:
            names: The parameters that the calls will be given.
        """
        self._parameter_names(names)
        for path, digest in zip(self._files, self.digests, strict=True):
            if file_digest(path) not in (digest, None):
                raise InputError(
                    f"{path.name} has changed since the model was loaded. Call load_model again."
                )

    def __repr__(self) -> str:
        counts = f"{len(self.parameters):,} parameters and {len(self.outputs):,} outputs"
        return f"The model in {self._files[0].name}, with {counts}."

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loaded": None}

    @property
    def _engine(self) -> Engine:
        if self._loaded is None:
            with _RUNNING:
                self._loaded = _engine(self._source, self.digests[1:])
        return self._loaded

    def _parameter_names(self, given: Iterable[str]) -> dict[str, str]:
        """The user's spelling of each parameter, by the file's."""
        engine = self._engine
        names: dict[str, str] = {}
        for spelling in given:
            if spelling in engine.computed:
                raise InputError(
                    f"{spelling!r} is not a parameter: the model computes it. Set one of those "
                    "that it is computed from, which model.parameters lists."
                )
            name = find_name("parameter", spelling, engine.settable)
            if name in names:
                raise InputError(f"{names[name]!r} and {spelling!r} are one parameter. Keep one.")
            names[name] = spelling
        return names

    def _output_names(self, given: str | Sequence[str]) -> tuple[str, ...]:
        spellings = [given] if isinstance(given, str) else list(given)
        if not spellings:
            raise InputError("outputs is empty. Name one or more, or leave it out.")
        return tuple(find_name("output", spelling, self._engine.outputs) for spelling in spellings)
