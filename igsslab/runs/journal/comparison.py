"""Compare a call with the one that a journal holds, and say in words what differs."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from igsslab.runs.journal.built_in import with_public_names
from igsslab.runs.journal.codec import brief
from igsslab.runs.journal.fingerprint import Caveat, Fingerprint

MOST_LISTED = 6  # items in one message, to keep it readable


@dataclass
class Comparison:
    """How a call differs from a stored one.

    Attributes:
        differences: A phrase for each thing that has changed, such as "seed was 1, now 2".
        unchecked: The names of the parts of the fingerprint that could not be compared.
    """

    differences: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)


def compare(
    stored: Mapping[str, Any],
    header: Mapping[str, Any],
    fingerprint: Fingerprint,
    changing: Collection[str],
) -> Comparison:
    """Return how a call differs from a stored one.

    Args:
        stored: The journal's header, which includes its fingerprint.
        header: The new call's header.
        fingerprint: Of the new call's model and data.
        changing: The parts that the model was seen to alter as it ran. These are its counters and
            caches, not its settings, so they are not compared.
    """
    if stored["kind"] != header["kind"]:
        return Comparison([f"it is a run of {stored['kind']}, not of {header['kind']}"])
    before = Fingerprint(with_public_names(stored["fingerprints"]), stored.get("sources", {}))
    applicable = Caveat.NONE
    if _python_of(stored) != _python_of(header):
        applicable |= Caveat.PYTHON_VERSION
    if "sources" not in stored:  # made by igsslab 0.1.0
        applicable |= Caveat.UNNAMED_INFLUENZA

    found = Comparison(_changed_settings(stored, header))
    _compare_shared_parts(before, fingerprint, changing, applicable, found)
    if not found.differences:  # otherwise, parts that come and go merely follow from those
        _compare_unshared_parts(before, fingerprint, changing, applicable, found)
    return found


def listing(items: list[str]) -> str:
    """Join the first few items for a message."""
    shown = items if len(items) <= MOST_LISTED else [*items[:MOST_LISTED], "and more"]
    return "; ".join(shown)


def _python_of(header: Mapping[str, Any]) -> list[str]:
    return header["versions"]["python"].split(".")[:2]


def _changed_settings(stored: Mapping[str, Any], header: Mapping[str, Any]) -> list[str]:
    before = {"seed": stored["seed"], **stored["settings"]}
    now = {"seed": header["seed"], **header["settings"]}
    # A setting that a later version adds must not disown older runs. The setting "model" is only
    # the model's name, and the fingerprint says whether the model is the same.
    shared = [name for name in before if name in now and name != "model"]
    return [
        f"{name} was {_then_and_now(before[name], now[name])}"
        for name in shared
        if repr(before[name]) != repr(now[name])
    ]


def _then_and_now(before: Any, now: Any) -> str:
    """Of two dicts, show only the entries that differ, unless only their order does."""
    if isinstance(before, dict) and isinstance(now, dict) and before != now:
        same = {key for key in before if key in now and before[key] == now[key]}
        before = {key: value for key, value in before.items() if key not in same}
        now = {key: value for key, value in now.items() if key not in same}
    return f"{brief(before, 200)}, now {brief(now, 200)}"


def _compare_shared_parts(
    before: Fingerprint,
    now: Fingerprint,
    changing: Collection[str],
    applicable: Caveat,
    found: Comparison,
) -> None:
    for name, old in before.parts.items():
        new = now.parts.get(name, old)
        if new == old or name in changing:
            continue
        if name in before.sources and name in now.sources:
            if before.sources[name] != now.sources[name]:
                found.differences.append(f"{name} differs")
        elif now.caveats[name] & applicable:
            found.unchecked.append(name)
        elif old.startswith("#") or new.startswith("#"):
            found.differences.append(f"{name} differs")
        else:
            found.differences.append(f"{name} was {old}, now {new}")


def _compare_unshared_parts(
    before: Fingerprint,
    now: Fingerprint,
    changing: Collection[str],
    applicable: Caveat,
    found: Comparison,
) -> None:
    cache_entries = tuple(f"{name}[" for name in changing)
    for name in sorted(before.parts.keys() ^ now.parts.keys()):
        if name in changing or name.startswith(cache_entries):
            continue
        is_users_code = name in before.sources or name in now.sources
        # Each version of Python gives dataclasses and enums other hidden methods and attributes.
        if Caveat.PYTHON_VERSION in applicable and not is_users_code:
            found.unchecked.append(name)
        else:
            found.differences.append(f"{name} is {'gone' if name in before.parts else 'new'}")
