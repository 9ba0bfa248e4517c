"""A run's folder: whether it belongs to this call, what it holds already, and what gets added."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from igsslab.errors import InputError
from igsslab.runs import environment
from igsslab.runs.evaluation import Outcome
from igsslab.runs.journal.built_in import is_versioned_model
from igsslab.runs.journal.codec import Packer, Types, pack, unpack
from igsslab.runs.journal.comparison import compare, listing
from igsslab.runs.journal.database import Entry, Reader, Writer, damaged, has_journal
from igsslab.runs.journal.description import RunDescription, versions
from igsslab.runs.journal.fingerprint import fingerprint, has_label
from igsslab.runs.journal.store import entry_name, mark_as_users_own, write_origin
from igsslab.runs.partial import BestSoFar, Partial, Row
from igsslab.seeds import resolve_seed

RunDir = str | os.PathLike[str] | None

# Relative. A rule of thumb for how differently another processor may round a search's candidates.
CANDIDATE_TOLERANCE = 1e-8


class OtherPathError(InputError):
    """The search asks for another candidate than it did when the journal was written."""


class StoredRun(NamedTuple):
    """What a folder holds: any `result`, the run as far as it came, and whether it ended."""

    result: Any | None
    partial: Partial
    is_finished: bool


def as_folder(run_dir: Any) -> Path:
    """Return the user's `run_dir` as an absolute path, or raise if it cannot be a folder."""
    if not isinstance(run_dir, str | os.PathLike) or not str(run_dir).strip():
        raise InputError(f"run_dir must be the path of a folder, not {run_dir!r:.80}.")
    folder = Path(run_dir).expanduser().absolute()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. run_dir must be a folder.")
    return folder


def read_run(folder: Path, types: Types) -> StoredRun:
    """Return what a folder holds, with no need for the model. `types` rebuilds the result."""
    if not has_journal(folder):
        raise InputError(
            f"There is no run in {folder}. Give the folder that was passed as run_dir."
        )
    with contextlib.closing(Reader(folder)) as reader:
        reader.check_structure()
        values = reader.values
        entries = list(reader.entries())  # read even if they are not needed, to check them
    if "result" in values:
        entries = []
    with _decoding(folder):
        header = unpack(values["problem"])
        rows = [
            Row(entry.number, unpack(entry.candidate), entry.seed, _outcome(entry))
            for entry in entries
        ]
        best = BestSoFar(*unpack(values["best"], types)) if "best" in values else BestSoFar()
        partial = Partial(
            **{name: header[name] for name in ("kind", "seed", "settings", "versions")},
            best=best.answer,
            error=best.error,
            cautions=_cautions(values),
            calls=sum(entry.calls for entry in entries),
            _rows=lambda: rows,
        )
        result = unpack(values["result"], types) if "result" in values else None
    return StoredRun(result, partial, "finished" in values)


class RunFolder:
    """The folder of a run that is about to start or resume. Get one from `RunFolder.open`.

    Attributes:
        path: Where it is.
        header: The run's `kind`, `seed`, `settings` and `versions`, from when it first started.
        result: The stored result, if there is one. Then no work is left.
        is_new, is_finished: Whether the folder held no run, and whether it held one that ended.
        cautions: Sentences on what the stored run noticed about the model.
        unchecked: The parts of the model that could not be compared with the stored run's.
        evaluation_seconds: About how long one of the stored evaluations took, if that is known.
        stored_count, added_count: The evaluations that it held, and those added since.
    """

    def __init__(self, description: RunDescription, seed: int, types: Types) -> None:
        self.path = Path()
        self.header = description.header(seed)
        self.result: Any | None = None
        self.is_new = True
        self.is_finished = False
        self.cautions: tuple[str, ...] = ()
        self.unchecked: list[str] = []
        self.evaluation_seconds: float | None = None
        self.stored_count = 0
        self.added_count = 0
        self._inputs = description.inputs
        self._fingerprint = fingerprint(description.inputs)
        self._types = types
        self._changing: set[str] = set()
        self._entries: dict[int, Entry] = {}
        self._writer: Writer | None = None
        self._in_notebook_store = False

    @classmethod
    def open(
        cls, run_dir: RunDir, description: RunDescription, seed: int | None, types: Types
    ) -> RunFolder | None:
        """Open `run_dir`, or else a folder in the store of `igsslab run`, if there is a store.

        Returns None if the run is not to be stored. With no seed, a stored run's is taken.
        """
        store = None if seed is None else environment.store()
        if run_dir is None and store is None:
            return None
        folder = cls(description, resolve_seed(seed), types)
        if run_dir is None and store is not None:
            call = pack([folder.header, folder._fingerprint.parts])
            folder.path = store.absolute() / entry_name(description.kind, call)
            folder._in_notebook_store = True
        else:
            folder.path = as_folder(run_dir)
        folder._read(any_seed=seed is None)
        if folder.result is None:
            folder._start_writing(any_seed=seed is None)
        if run_dir is not None:
            mark_as_users_own(folder.path)
        return folder

    def _read(self, any_seed: bool) -> None:
        """Take over the folder's run, if it has one. Raise if that is of another call."""
        if not has_journal(self.path):
            return
        with contextlib.closing(Reader(self.path)) as reader:
            reader.check_structure()
            values = reader.values
            self._entries = {entry.number: entry for entry in reader.entries()}
        with _decoding(self.path):
            stored = unpack(values["problem"])
            self._changing = set(unpack(values.get("changing", b"[]")))
            wanted = self.header | {"seed": stored["seed"]} if any_seed else self.header
            comparison = compare(stored, wanted, self._fingerprint, self._changing)
        self.header = stored
        if comparison.differences:
            raise InputError(
                f"{self.path} holds a different problem: {listing(comparison.differences)}."
                f"{self.other_versions()} {self.advice}"
            )
        self.is_new = False
        self.is_finished = "finished" in values
        self.unchecked = comparison.unchecked
        self.stored_count = len(self._entries)
        with _decoding(self.path):
            self.cautions = _cautions(values)
            self.evaluation_seconds = unpack(values.get("seconds", b"null"))
            if "result" in values and unpack(values["finished"])["exact"]:
                self.result = unpack(values["result"], self._types)

    def _start_writing(self, any_seed: bool) -> None:
        self._writer = Writer(self.path)
        try:
            # Another writer may have come and gone before this one had the lock.
            if self.is_new:
                self._read(any_seed)
            else:
                with contextlib.closing(Reader(self.path)) as reader:
                    if reader.count() != self.stored_count:
                        self._read(any_seed)
            if self.is_new:
                if self._in_notebook_store:
                    write_origin(self.path)
                hashes = {
                    "fingerprints": self._fingerprint.parts,
                    "sources": self._fingerprint.sources,
                }
                self._writer.create(pack(self.header | hashes))
        except BaseException:
            self._writer.close()
            raise

    @property
    def model_may_change_unseen(self) -> bool:
        """Whether the run has a model that is neither built in nor vouched for by a label."""
        model = self._inputs.get("model")
        return not (model is None or has_label(model) or is_versioned_model(model))

    @property
    def advice(self) -> str:
        """What to tell a user whose call is refused."""
        if self._in_notebook_store:
            return "Undo the change to resume it, or start again with igsslab run --fresh."
        return "It was left as it is. Undo the change to resume it, or choose another run_dir."

    def other_versions(self) -> str:
        """Return a sentence on the versions that have changed since the run started, if any."""
        stored = self.header["versions"].items()
        other = [f"{name} {version}" for name, version in stored if versions().get(name) != version]
        return f" It was made with other versions: {', '.join(other)}." if other else ""

    def holds(self, number: int) -> bool:
        """Return whether the evaluation with this number is waiting to be replayed."""
        return number in self._entries

    def replay(self, number: int, candidate: Mapping[str, Any], seed: int) -> Outcome:
        """Return a stored outcome, provided that the search is asking the same as it did then."""
        entry = self._entries.pop(number)
        if entry.seed != seed or not _same_candidate(pack(candidate), entry.candidate):
            raise OtherPathError(
                f"The search no longer takes the path stored in {self.path}, from evaluation "
                f"{number} on.{self.other_versions()} Resume it with the versions "
                "and the kind of processor that started it, or choose another run_dir. "
                "igsslab.load still opens it."
            )
        return _outcome(entry)

    def add(self, row: Row, calls: int) -> None:
        """Store a finished evaluation, which took this many calls of the model."""
        assert self._writer
        entry = Entry(
            number=row.number,
            seed=row.seed,
            calls=int(calls),
            score=float(row.outcome.score) + 0.0,  # SQLite turns -0.0 into 0.0, so we do too
            failure=row.outcome.failure,
            unusable=int(row.outcome.unusable),
            candidate=pack(row.candidate),
            details=pack(row.outcome.details),
        )
        self._writer.add(entry)
        self.added_count += 1

    def save_best(self, best: BestSoFar) -> None:
        """Store the best answer so far, for `igsslab.load` to show."""
        self._put("best", list(best))

    def save_cautions(self, cautions: tuple[str, ...]) -> None:
        """Store what the run has noticed about the model."""
        self._put("cautions", list(cautions))

    def save_evaluation_seconds(self, seconds: float) -> None:
        """Store how long an evaluation took, so that a later call knows the cost of a repeat."""
        self._put("seconds", seconds)

    def save_changing_parts(self) -> None:
        """Store what the model alters as it runs, such as a counter, for a resume to excuse."""
        if self._in_notebook_store:  # where a changed part means another folder in any case
            return
        before = self._fingerprint.parts
        now = fingerprint(self._inputs).parts
        changing = {name for name in before | now if before.get(name) != now.get(name)}
        if not changing <= self._changing:
            self._changing |= changing
            # A finished run has no writer, but its model may have run to repeat evaluations.
            self._writer = self._writer or Writer(self.path)
            self._put("changing", sorted(self._changing))

    def finish(self, result: Any | None) -> list[str]:
        """Store the result. Return the names of the types in it that could only be described."""
        assert self._writer
        packer = Packer(self._types)
        packed = packer.pack(result)
        self._put("finished", {"exact": not packer.lost})
        if result is not None:
            self._writer.put("result", packed)
            if self._in_notebook_store and not packer.lost:
                self._writer.drop_evaluations()  # to keep the store small
        return packer.lost

    def close(self, discard: bool = False) -> None:
        """Release the folder. With `discard`, delete its journal too."""
        if self._writer:
            self._writer.close(discard)

    def _put(self, name: str, value: Any) -> None:
        assert self._writer
        self._writer.put(name, pack(value, self._types))


@contextlib.contextmanager
def _decoding(folder: Path) -> Iterator[None]:
    """Report a value that cannot be unpacked as damage to the journal."""
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(folder, error) from None


def _outcome(entry: Entry) -> Outcome:
    return Outcome(entry.score, unpack(entry.details), entry.failure, bool(entry.unusable))


def _cautions(values: Mapping[str, bytes]) -> tuple[str, ...]:
    return tuple(unpack(values.get("cautions", b"[]")))


def _same_candidate(packed: bytes, stored: bytes) -> bool:
    if packed == stored:
        return True
    one, other = unpack(packed), unpack(stored)
    return one.keys() == other.keys() and all(_same_value(one[key], other[key]) for key in one)


def _same_value(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=CANDIDATE_TOLERANCE)
    return pack(one) == pack(other)
