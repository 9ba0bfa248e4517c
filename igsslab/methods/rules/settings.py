"""The settings of a search for rules, checked once."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, Self

from igsslab.errors import InputError, one_of, whole_number
from igsslab.optimizers.tree_gp import AdaptiveGP, Evolution, StandardGP

GP_METHODS = {"adaptive": AdaptiveGP, "standard": StandardGP}


@dataclass(frozen=True)
class SearchSettings:
    """The arguments of `discover_rules` that steer the search.

    Attributes:
        method: "racing", or a key of `GP_METHODS`.
        evolution: The settings of the genetic programming. None for racing.
        finalists: How many of the leading rules are scored on fresh runs.
    """

    method: str
    evolution: Evolution | None
    finalists: int

    @property
    def plain(self) -> dict[str, Any]:
        """The settings as a journal stores them."""
        settings = asdict(self)
        if self.evolution and not self.evolution.products:
            del settings["evolution"]["products"]  # so that runs from before that setting resume
        return settings

    @classmethod
    def checked(cls, method: str, evolution: Evolution | None, finalists: int) -> Self:
        """Return the settings for a user's arguments, or raise `InputError`."""
        one_of("method", method, ["racing", *GP_METHODS])
        if not isinstance(evolution, Evolution | None):
            raise InputError(f"evolution must be an igsslab.Evolution(...), not {evolution!r}.")
        if method == "racing" and evolution is not None:
            raise InputError("evolution is for method='adaptive' or 'standard'. Name one of those.")
        if method != "racing" and evolution is None:
            evolution = Evolution()
        return cls(method, evolution, whole_number("finalists", finalists))
