"""What a run was asked, so that a folder is only ever resumed with the same question."""

from __future__ import annotations

import contextlib
import platform
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from numbers import Number
from typing import Any

from igsslab.runs.journal.built_in import with_public_names
from igsslab.runs.journal.codec import brief, pack, unpack
from igsslab.runs.journal.fingerprint import fingerprint
from igsslab.version import __version__

MOST_DIFFERENCES = 6
_PACKAGES = ("numpy", "scipy", "pandas", "numba", "sympy", "deap", "pyswarms", "cmaes")


@cache
def versions() -> dict[str, str]:
    """Of everything that a result may depend on."""
    found = {"igsslab": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Fit for `settings`: numbers and text as they are, and anything else by its type."""
    return {
        name: value if isinstance(value, Number | str | None) else f"<{type(value).__name__}>"
        for name, value in values.items()
    }


@dataclass(frozen=True)
class RunDescription:
    """A call of one of the jobs.

    Attributes:
        kind: The function's name.
        settings: Its arguments that are small and plain. They are stored as they are.
        inputs: The others, such as the model and the data. Only their fingerprints are stored.
    """

    kind: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)

    def fingerprints(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for name, value in self.inputs.items():
            found |= fingerprint(name, value)
        return found

    def header(self, seed: int) -> dict[str, Any]:
        """What a journal and a result say about the call."""
        named = {"model": brief(self.inputs["model"], 400)} if "model" in self.inputs else {}
        return {
            "kind": self.kind,
            "seed": seed,
            "settings": unpack(pack({**named, **self.settings})),
            "versions": dict(versions()),
        }


def differences(
    stored: Mapping[str, Any], wanted: Mapping[str, Any], changing: Collection[str]
) -> str:
    """Between two headers with their fingerprints, in words. Empty if there are none.

    The parts named in `changing` were seen to change while the model ran, so they are its
    counters and caches, not its settings.
    """
    if stored["kind"] != wanted["kind"]:
        return f"it is a run of {stored['kind']}, not of {wanted['kind']}"
    found = []
    before, now = ({"seed": h["seed"], **h["settings"], "model": ""} for h in (stored, wanted))
    for name in before:  # a setting that a later version adds must not disown older runs
        if name in now and repr(before[name]) != repr(now[name]):
            found.append(f"{name} was {_changed(before[name], now[name])}")
    before, now = with_public_names(stored["fingerprints"]), wanted["fingerprints"]
    common = [name for name in before if name in now and name not in changing]
    for name in common:
        if before[name] != now[name]:
            hidden = "#" in (before[name][:1], now[name][:1])
            found.append(name + (" differs" if hidden else f" was {before[name]}, now {now[name]}"))
    if not found:
        grown = tuple(f"{name}[" for name in changing)  # the entries of a cache
        odd = [name for name in {**before, **now} if name not in common and name not in changing]
        odd = [name for name in odd if not name.startswith(grown)]
        found += [f"{name} is {'gone' if name in before else 'new'}" for name in odd]
    return "; ".join(found[:MOST_DIFFERENCES]) + "; and more" * (len(found) > MOST_DIFFERENCES)


def _changed(before: Any, now: Any) -> str:
    if isinstance(before, dict) and isinstance(now, dict):
        same = [key for key in before if key in now and before[key] == now[key]]
        if len(same) < max(len(before), len(now)):
            before, now = ({k: v for k, v in d.items() if k not in same} for d in (before, now))
    return f"{brief(before, 200)}, now {brief(now, 200)}"
