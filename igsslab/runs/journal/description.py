"""What a run was asked, so that a folder is only ever resumed with the same question."""

from __future__ import annotations

import contextlib
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from numbers import Number
from typing import Any

from igsslab.runs.journal.codec import brief, pack, unpack
from igsslab.version import __version__

_PACKAGES = ("numpy", "scipy", "pandas", "numba", "sympy", "deap", "pyswarms", "cmaes")


@cache
def versions() -> dict[str, str]:
    """Return the versions of igsslab, Python and the libraries that a result may depend on."""
    found = {"igsslab": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return values fit for `settings`: numbers and text as they are, anything else by its type."""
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
        inputs: The others, such as the model and the data. Only their fingerprint is stored.
    """

    kind: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)

    def header(self, seed: int) -> dict[str, Any]:
        """Return the `kind`, `seed`, `settings` and `versions` that a journal and a result keep."""
        named = {"model": brief(self.inputs["model"], 400)} if "model" in self.inputs else {}
        return {
            "kind": self.kind,
            "seed": seed,
            # Packed and unpacked, so that a new result and a loaded one have equal settings.
            "settings": unpack(pack({**named, **self.settings})),
            "versions": dict(versions()),
        }
