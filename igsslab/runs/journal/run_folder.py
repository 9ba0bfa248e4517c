"""A run's folder: whether it is this run's, what it has already, and what gets added."""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from igsslab.errors import InputError
from igsslab.runs import environment
from igsslab.runs.evaluation import Outcome
from igsslab.runs.journal.codec import Packer, Types, pack, unpack
from igsslab.runs.journal.database import Entry, Reader, Writer, damaged, has_journal
from igsslab.runs.journal.description import RunDescription, differences, versions
from igsslab.runs.partial import Lead, Partial, Row
from igsslab.seeds import resolve_seed

RunDir = str | os.PathLike[str] | None


def as_folder(run_dir: Any) -> Path:
    if not isinstance(run_dir, str | os.PathLike) or not str(run_dir).strip():
        raise InputError(f"run_dir must be the path of a folder, not {run_dir!r:.80}.")
    if (folder := Path(run_dir).expanduser().absolute()).exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. run_dir must be a folder.")
    return folder


@contextlib.contextmanager
def _decoding(folder: Path) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(folder, error) from None


def _outcome(entry: Entry) -> Outcome:
    return Outcome(entry.score, unpack(entry.details), entry.failure, bool(entry.unusable))


def _cautions(values: Mapping[str, bytes]) -> tuple[str, ...]:
    return tuple(unpack(values.get("cautions", b"[]")))


def read_run(folder: Path, types: Types) -> tuple[Any | None, Partial, bool]:
    """The stored result if there is one, the run as far as it came, and whether it ended."""
    if not has_journal(folder):
        raise InputError(
            f"There is no run in {folder}. Give the folder that was passed as run_dir."
        )
    with contextlib.closing(Reader(folder)) as reader:
        values = reader.values
        entries = [] if "result" in values else list(reader.entries())
    with _decoding(folder):
        header = unpack(values["problem"])
        rows = [Row(e.number, unpack(e.candidate), e.seed, _outcome(e)) for e in entries]
        lead = Lead(*unpack(values["best"], types)) if "best" in values else Lead()
        partial = Partial(
            **{name: header[name] for name in ("kind", "seed", "settings", "versions")},
            **lead._asdict(),
            cautions=_cautions(values),
            calls=sum(entry.calls for entry in entries),
            _rows=lambda: rows,
        )
        result = unpack(values["result"], types) if "result" in values else None
    return result, partial, "finished" in values


@cache
def _own_code() -> str:
    """Of igsslab's source, and of the name and version of every installed package."""
    package = Path(__file__).parents[2]
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    installed = sorted(
        path.name for folder in sys.path for path in Path(folder).glob("*.dist-info")
    )
    return hashlib.sha256(b"".join(sources) + repr(installed).encode()).hexdigest()


class RunFolder:
    """Open one with `RunFolder.open`. If it has a `result`, there is nothing left to do."""

    def __init__(
        self, folder: Path, problem: RunDescription, header: dict[str, Any], types: Types
    ) -> None:
        self.folder, self.header, self.result = folder, header, None
        self.added, self.is_new = 0, True
        self._problem, self._types, self._at_start = problem, types, header["fingerprints"]
        self.cautions: tuple[str, ...] = ()
        self._changing: set[str] = set()
        self._writer: Writer | None = None
        self._keeps_evaluations = True

    @classmethod
    def open(
        cls, run_dir: RunDir, problem: RunDescription, seed: int | None, types: Types
    ) -> RunFolder | None:
        """None if the run is not to be stored. With no seed, a stored run's is taken."""
        store = None if seed is None else environment.store()
        if run_dir is None and store is None:
            return None
        header = problem.header(resolve_seed(seed)) | {"fingerprints": problem.fingerprints()}
        if run_dir is None and store is not None:
            # Named after everything that the result depends on, so it can never be stale.
            key = hashlib.sha256(pack([header, _own_code()])).hexdigest()[:20]
            ledger = cls(store.absolute() / f"{problem.kind}-{key}", problem, header, types)
            ledger._keeps_evaluations = False
        else:
            ledger = cls(as_folder(run_dir), problem, header, types)
        checked = ledger._check(seed is None)
        if ledger.result is None:
            ledger._writer = Writer(ledger.folder)
            try:
                if not checked:  # another writer may have come and gone meanwhile
                    ledger._check(seed is None)
                ledger._writer.open(pack(ledger.header))
            except BaseException:
                ledger._writer.close()
                raise
        return ledger

    def _check(self, any_seed: bool) -> bool:
        """Take on the folder's run, if it has one."""
        if not has_journal(self.folder):
            return False
        with contextlib.closing(Reader(self.folder)) as reader:
            values = reader.values
        with _decoding(self.folder):
            stored = unpack(values["problem"])
            self._changing = set(unpack(values.get("changing", b"[]")))
            self.cautions = _cautions(values)
            wanted = self.header | ({"seed": stored["seed"]} if any_seed else {})
            different = differences(stored, wanted, self._changing)
        if different:
            raise InputError(
                f"{self.folder} holds a different problem: {different}.{_other_versions(stored)} "
                "It was left as it is. Undo the change to resume it, or choose another run_dir."
            )
        self.header, self.is_new = stored, False
        if "result" in values and unpack(values["finished"])["exact"]:
            with _decoding(self.folder):
                self.result = unpack(values["result"], self._types)
        return True

    def recorded(self, numbers: range) -> dict[int, Entry]:
        assert self._writer
        return {entry.number: entry for entry in self._writer.entries(numbers)}

    def replay(self, entry: Entry, candidate: Mapping[str, Any], seed: int) -> Outcome:
        """The stored outcome, provided that the search is asking the same as it did then."""
        packed = pack(candidate)
        if entry.seed != seed or not (
            packed == entry.candidate or _alike(unpack(packed), unpack(entry.candidate))
        ):
            raise InputError(
                f"The search no longer takes the path stored in {self.folder}, from evaluation "
                f"{entry.number} on.{_other_versions(self.header)} Resume it with the versions "
                "and the kind of processor that started it, or choose another run_dir. "
                "igsslab.load still opens it."
            )
        return _outcome(entry)

    def add(self, row: Row, calls: int) -> None:
        assert self._writer
        outcome = row.outcome
        fields = float(outcome.score) + 0.0, outcome.failure, int(outcome.unusable)
        packed = pack(row.candidate), pack(outcome.details)
        self._writer.add(Entry(row.number, row.seed, int(calls), *fields, *packed))
        self.added += 1

    def note_lead(self, lead: Lead) -> None:
        assert self._writer
        self._writer.put("best", pack(list(lead), self._types))

    def note_cautions(self, cautions: tuple[str, ...]) -> None:
        assert self._writer
        self._writer.put("cautions", pack(list(cautions)))

    def note_changes(self) -> None:
        """Find what the model alters as it runs, such as a counter, which a resume must excuse."""
        before, now = self._at_start, self._problem.fingerprints()
        changing = {name for name in before | now if before.get(name) != now.get(name)}
        if self._writer and not changing <= self._changing:
            self._changing |= changing
            self._writer.put("changing", pack(sorted(self._changing)))

    def finish(self, result: Any | None) -> list[str]:
        """Return the types in the result that could only be described."""
        assert self._writer
        packer = Packer(self._types)
        packed = packer.pack(result)
        self._writer.put("finished", pack({"exact": not packer.lost}))
        if result is not None:
            self._writer.put("result", packed)
            if not (self._keeps_evaluations or packer.lost):
                self._writer.drop_evaluations()
        return packer.lost

    def close(self, discard: bool = False) -> None:
        if self._writer:
            self._writer.close(discard)


def _other_versions(stored: Mapping[str, Any]) -> str:
    other = [f"{n} {v}" for n, v in stored["versions"].items() if versions().get(n) != v]
    return f" It was made with other versions: {', '.join(other)}." if other else ""


def _alike(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Another processor may round the last digits differently."""
    return one.keys() == other.keys() and all(
        math.isclose(value, other[name], rel_tol=1e-8)
        if isinstance(value, float) and isinstance(other[name], float)
        else pack(value) == pack(other[name])
        for name, value in one.items()
    )
