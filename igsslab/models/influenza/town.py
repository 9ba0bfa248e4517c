"""A town: where people live, and where they spend the day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from igsslab.errors import InputError, whole_number
from igsslab.seeds import derive_seed

MAX_HOMES = 10_000_000
SCHOOL_AGES, WORKING_AGES = (6, 19), (20, 65)

# Rows of (size, weight), from the authors' public model, cybergis/QueenAnneFlu.
HOUSEHOLD_SIZES = np.array([(1, 0.263), (2, 0.292), (3, 0.189), (4, 0.128), (5, 0.064), (6, 0.064)])
# Rows of (youngest, oldest, weight). The paper's are not published; these round figures are ours.
AGES = np.array([(0, 5, 0.07), (6, 19, 0.17), (20, 65, 0.60), (66, 90, 0.16)])


@dataclass(frozen=True, eq=False, repr=False)
class Town:
    """People with homes, schools and workplaces. Make one by `igsslab.build_town` or `synthetic`.

    Attributes:
        name: The label that figures carry.
        homes, schools, workplaces: (n, 2) positions in metres.
        home, age: Each person's home and age. Members of a household are adjacent.
        place: Each person's school, or the number of schools plus their workplace, or -1.
    """

    name: str
    homes: np.ndarray
    schools: np.ndarray
    workplaces: np.ndarray
    home: np.ndarray
    age: np.ndarray
    place: np.ndarray

    @property
    def population(self) -> int:
        """The number of people."""
        return len(self.home)

    @staticmethod
    def synthetic(
        homes: int = 18_000, schools: int = 300, workplaces: int = 1_600, seed: int = 0
    ) -> Town:
        """A generated city, by default with the paper's counts. It is not Miami.

        Homes lie in neighbourhoods of uneven size, which thin out from the centre. Schools and
        workplaces gather in a few districts, so those on a district's edge serve many
        neighbourhoods. Scattered evenly, they would leave the contact network in pieces.
        """
        whole_number("homes", homes, most=MAX_HOMES)
        for name, count in (("schools", schools), ("workplaces", workplaces)):
            whole_number(name, count, least=0, most=MAX_HOMES)
        generator = np.random.default_rng(derive_seed(whole_number("seed", seed, least=0), "city"))
        radius = 20 * homes**0.5  # metres; keeps the density the same at any size

        def clustered(count: int, per_cluster: int, reach: float, spread: float) -> np.ndarray:
            centres = generator.normal(0, reach * radius, (max(count // per_cluster, 1), 2))
            weights = generator.gamma(2, size=len(centres))
            chosen = generator.choice(len(centres), count, p=weights / weights.sum())
            return centres[chosen] + generator.normal(0, spread, (count, 2))

        sites = (
            clustered(homes, per_cluster=300, reach=1.0, spread=400),
            clustered(schools, per_cluster=50, reach=0.7, spread=200),
            clustered(workplaces, per_cluster=250, reach=0.5, spread=200),
        )
        return populate("Synthetic town", *sites, AGES, HOUSEHOLD_SIZES, seed)

    def __repr__(self) -> str:
        return (
            f"<{self.name}: {self.population:,} people, {len(self.homes):,} homes, "
            f"{len(self.schools):,} schools, {len(self.workplaces):,} workplaces>"
        )


def populate(
    name: str,
    homes: np.ndarray,
    schools: np.ndarray,
    workplaces: np.ndarray,
    ages: np.ndarray,
    household_sizes: np.ndarray,
    seed: int,
) -> Town:
    """Draw a household for each home, and send each member to the nearest school or workplace."""
    generator = np.random.default_rng(derive_seed(seed, "people"))

    def draw_rows(table: np.ndarray, count: int) -> np.ndarray:
        rows = generator.choice(len(table), count, p=table[:, -1] / table[:, -1].sum())
        return table[rows, :-1].astype(int)

    sizes = draw_rows(
        household_sizes, whole_number("The number of homes", len(homes), 1, MAX_HOMES)
    )
    if sizes.sum() > 5 * MAX_HOMES:
        raise InputError(f"A town may have {5 * MAX_HOMES:,} people, not {sizes.sum():,}.")
    # Neighbours get nearby numbers, so that an outbreak stays within the processor's cache.
    order = KDTree(homes).indices
    home = np.repeat(order, sizes[order, 0])
    bands = draw_rows(ages, len(home))
    age = generator.integers(bands[:, 0], bands[:, 1], endpoint=True)
    place = np.full(len(home), -1)
    for sites, first, (youngest, oldest) in (
        (schools, 0, SCHOOL_AGES),
        (workplaces, len(schools), WORKING_AGES),
    ):
        if len(sites):
            attends = (age >= youngest) & (age <= oldest)
            place[attends] = first + KDTree(sites).query(homes)[1][home[attends]]
    return Town(name, homes, schools, workplaces, home, age, place)
