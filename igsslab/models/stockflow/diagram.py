"""The causal structure of a model, from which both kinds of diagram are drawn."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, permutations

import networkx as nx
import numpy as np
import pandas as pd

from igsslab.errors import InputError, one_of

KINDS = ("stock", "flow", "auxiliary", "input", "parameter")
LOOP_KINDS = {1: "reinforcing", -1: "balancing", 0: "varying"}

# Rules of thumb.
MOST_LOOPS = 1_000  # a dense diagram can have millions
MOST_PERMUTED = 7  # up to this many names, all their orders are tried (5,040 of them)
NEGLIGIBLE_SLOPE = 0.01  # as a share of a link's steepest slope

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
        """List the variables of some kinds.

        Args:
            *kinds: Any of "stock", "flow", "auxiliary", "input" and "parameter".

        Returns:
            Their names, in the diagram's order.
        """
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def without_parameters(self) -> Diagram:
        """Keep only what a causal loop diagram shows.

        Returns:
            A copy without the parameters and the links that start from them.
        """
        kinds = {name: kind for name, kind in self.kinds.items() if kind != "parameter"}
        return Diagram(kinds, {link: sign for link, sign in self.links.items() if link[0] in kinds})

    def loops(self) -> pd.DataFrame:
        """Find the feedback loops, up to 1,000 of them.

        Returns:
            A table with a row per loop, shortest first. It has the loop's `label`, such as "R1",
            its `kind` (reinforcing, balancing or varying), and its `variables` in causal order.
        """
        variables = list(self.kinds)
        graph = nx.DiGraph(
            (variables.index(cause), variables.index(effect)) for cause, effect in self.links
        )
        cycles = map(_from_lowest, islice(nx.simple_cycles(graph), MOST_LOOPS))
        counts = Counter[str]()
        rows = []
        for cycle in sorted(cycles, key=lambda cycle: (len(cycle), cycle)):
            names = [variables[index] for index in cycle]
            sign = math.prod(self.links[link] for link in pairwise([*names, names[0]]))
            kind = LOOP_KINDS[sign]
            counts[kind] += 1
            rows.append((f"{kind[0].upper()}{counts[kind]}", kind, names))
        return pd.DataFrame(rows, columns=["label", "kind", "variables"])

    def compare(self, known: Diagram) -> pd.DataFrame:
        """Score each link as `correct`, `extra` or `missing` against a known model.

        Data cannot say what a flow or an auxiliary is called, so those first take the known names
        that fit best, as in `renamed_like`. Parameters are left out.

        Args:
            known: The diagram of the true model.

        Returns:
            A table with a row per link in either diagram: its `cause`, `effect` and `status`, its
            `polarity` here, and its `known_polarity`.
        """
        found_links = self.renamed_like(known).without_parameters().links
        known_links = known.without_parameters().links
        rows = []
        for link in {**known_links, **found_links}:
            if link not in found_links:
                status = "missing"
            elif link not in known_links:
                status = "extra"
            else:
                status = "correct"
            rows.append((*link, status, found_links.get(link), known_links.get(link)))
        table = pd.DataFrame(
            rows, columns=["cause", "effect", "status", "polarity", "known_polarity"]
        )
        return table.astype({"polarity": "Int64", "known_polarity": "Int64"})

    def renamed_like(self, known: Diagram) -> Diagram:
        """Name the flows and auxiliaries so that the most links agree with another diagram.

        Args:
            known: The diagram whose names to use.

        Returns:
            A renamed copy. If the known names run out, the rest are "extra 1", "extra 2" and so on.
        """
        old_names = self.named("flow", "auxiliary")
        new_names = known.named("flow", "auxiliary")
        new_names += [f"extra {number + 1}" for number in range(len(old_names) - len(new_names))]

        def renaming(order: Sequence[str]) -> dict[str, str]:
            return {name: name for name in self.kinds} | dict(zip(old_names, order, strict=False))

        def agreement(order: Sequence[str]) -> float:
            """Count the shared links. Equal polarities add a little, to break ties."""
            new = renaming(order)
            score = 0.0
            for (cause, effect), sign in self.links.items():
                link = new[cause], new[effect]
                if link in known.links:
                    score += 1.01 if known.links[link] == sign else 1
            return score

        if len(new_names) <= MOST_PERMUTED:
            best = list(max(permutations(new_names), key=agreement))
        else:  # too many orders to try, so swap pairs while that helps
            best = new_names
            while True:
                swapped = max(_swaps(best), key=agreement)
                if agreement(swapped) <= agreement(best):
                    break
                best = swapped
        new = renaming(best)
        return Diagram(
            {new[name]: kind for name, kind in self.kinds.items()},
            {(new[cause], new[effect]): sign for (cause, effect), sign in self.links.items()},
        )


def polarity(slopes: np.ndarray) -> int:
    """+1 or -1 if all of a link's slopes that are not negligible have that sign, and else 0."""
    slopes = slopes[np.isfinite(slopes)]
    negligible = NEGLIGIBLE_SLOPE * np.abs(slopes).max(initial=0)
    return int((slopes > negligible).any()) - int((slopes < -negligible).any())


def _from_lowest(cycle: list[int]) -> list[int]:
    """Rotate a cycle to start at its lowest number, so that it always reads the same."""
    first = cycle.index(min(cycle))
    return cycle[first:] + cycle[:first]


def _swaps(names: list[str]) -> list[list[str]]:
    """Every list that is made by swapping two of the names."""
    return [[{a: b, b: a}.get(name, name) for name in names] for a, b in permutations(names, 2)]
