"""The causal structure of a model, from which both kinds of diagram are drawn."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, permutations

import networkx as nx
import pandas as pd

from igsslab.errors import InputError, one_of

KINDS = ("stock", "flow", "auxiliary", "input", "parameter")
MOST_LOOPS = 1_000
MOST_UNNAMED = 7

Link = tuple[str, str]


@dataclass(frozen=True)
class Diagram:
    """Variables and the causal links between them.

    Attributes:
        kinds: Each variable's kind: stock, flow, auxiliary, input or parameter.
        links: The polarity of each (cause, effect): +1, -1, or 0 where it changes sign.
    """

    kinds: Mapping[str, str]
    links: Mapping[Link, int]

    def __post_init__(self) -> None:
        for kind in self.kinds.values():
            one_of("kind of variable", kind, KINDS)
        for link, polarity in self.links.items():
            for name in link:
                one_of("variable", name, self.kinds)
            if polarity not in (1, 0, -1):
                raise InputError(f"The polarity of {link} must be 1, -1 or 0, not {polarity!r}.")

    def named(self, *kinds: str) -> list[str]:
        """The variables of these kinds."""
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def without_parameters(self) -> Diagram:
        """What a causal loop diagram shows."""
        kinds = {name: kind for name, kind in self.kinds.items() if kind != "parameter"}
        return Diagram(kinds, {link: sign for link, sign in self.links.items() if link[0] in kinds})

    def loops(self) -> pd.DataFrame:
        """A row per feedback loop, shortest first: its `label`, `kind` and `variables`."""
        order, rows = list(self.kinds), []
        graph = nx.DiGraph(
            (order.index(cause), order.index(effect)) for cause, effect in self.links
        )
        cycles = (c[c.index(min(c)) :] + c[: c.index(min(c))] for c in nx.simple_cycles(graph))
        counts = {1: 0, -1: 0, 0: 0}
        for cycle in sorted(islice(cycles, MOST_LOOPS), key=lambda cycle: (len(cycle), cycle)):
            names = [order[index] for index in cycle]
            sign = math.prod(self.links[link] for link in pairwise([*names, names[0]]))
            counts[sign] += 1
            kind = {1: "reinforcing", -1: "balancing", 0: "varying"}[sign]
            rows.append((f"{kind[0].upper()}{counts[sign]}", kind, names))
        return pd.DataFrame(rows, columns=["label", "kind", "variables"])

    def compare(self, known: Diagram) -> pd.DataFrame:
        """Score each link as `correct`, `extra` or `missing` against a known model.

        Data cannot name a flow or an auxiliary, so ours take the known names that fit best.
        """
        ours, theirs = self.renamed_like(known).without_parameters(), known.without_parameters()
        rows = []
        for link in {**theirs.links, **ours.links}:
            found, true = ours.links.get(link), theirs.links.get(link)
            status = "missing" if found is None else "extra" if true is None else "correct"
            rows.append((*link, status, found, true))
        table = pd.DataFrame(
            rows, columns=["cause", "effect", "status", "polarity", "known_polarity"]
        )
        return table.astype({"polarity": "Int64", "known_polarity": "Int64"})

    def renamed_like(self, known: Diagram) -> Diagram:
        """With the flows and auxiliaries named so that the most links agree with `known`."""
        own, names = self.named("flow", "auxiliary"), known.named("flow", "auxiliary")
        names += [f"extra {number + 1}" for number in range(len(own) - len(names))]

        def agreement(order: Sequence[str]) -> float:
            new = dict(zip(own, order, strict=False))
            links = ((new.get(a, a), new.get(b, b), sign) for (a, b), sign in self.links.items())
            return sum(
                ((a, b) in known.links) + (known.links.get((a, b)) == s) / 100 for a, b, s in links
            )

        if len(names) <= MOST_UNNAMED:
            best = list(max(permutations(names), key=agreement))
        else:  # too many orders to try, so swap pairs while that helps
            best = names
            while agreement(better := max(_swaps(best), key=agreement)) > agreement(best):
                best = better
        new = {name: name for name in self.kinds} | dict(zip(own, best, strict=False))
        return Diagram(
            {new[name]: kind for name, kind in self.kinds.items()},
            {(new[cause], new[effect]): sign for (cause, effect), sign in self.links.items()},
        )


def _swaps(names: list[str]) -> list[list[str]]:
    return [[{a: b, b: a}.get(name, name) for name in names] for a, b in permutations(names, 2)]
