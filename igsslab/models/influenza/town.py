"""A town: where people live, and where they spend the day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from igsslab.errors import InputError, whole_number
from igsslab.seeds import derive_seed

# These limits only catch mistakes that would exhaust the memory.
MAX_HOMES = 10_000_000
MAX_PEOPLE = 50_000_000

SCHOOL_AGES = (6, 19)  # the youngest and the oldest
WORKING_AGES = (20, 65)

# Rows of (size, weight), from the authors' public model, cybergis/QueenAnneFlu.
HOUSEHOLD_SIZES = np.array([(1, 0.263), (2, 0.292), (3, 0.189), (4, 0.128), (5, 0.064), (6, 0.064)])
# Rows of (youngest, oldest, weight). The paper's are not published; these round figures are ours.
AGES = np.array([(0, 5, 0.07), (6, 19, 0.17), (20, 65, 0.60), (66, 90, 0.16)])


class _Clustering(NamedTuple):
    """How one kind of site is scattered in a synthetic town."""

    sites_per_cluster: int
    centre_sd: float  # of the clusters around the town's centre, in town radii
    site_sd: float  # of the sites around their cluster's centre, in metres


# The shape of the synthetic town. These round figures are ours, and describe no real city.
_NEIGHBOURHOODS = _Clustering(sites_per_cluster=300, centre_sd=1.0, site_sd=400)
_SCHOOL_DISTRICTS = _Clustering(sites_per_cluster=50, centre_sd=0.7, site_sd=200)
_WORK_DISTRICTS = _Clustering(sites_per_cluster=250, centre_sd=0.5, site_sd=200)
_RADIUS_PER_ROOT_HOME = 20  # metres; growing with the square root keeps the density the same


@dataclass(frozen=True, eq=False, repr=False)
class Town:
    """People with homes, schools and workplaces. Make one by `igsslab.build_town` or `synthetic`.

    Attributes:
        name: The label that figures carry.
        homes: (homes, 2) positions in metres.
        schools: (schools, 2) positions in metres.
        workplaces: (workplaces, 2) positions in metres.
        home: (people,) the number of each person's home. Members of a household are adjacent.
        age: (people,) in years.
        place: (people,) where each person spends the day. The schools are numbered first, then
            the workplaces. It is -1 for someone who attends neither.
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

        Args:
            homes: The number of homes, each with one household.
            schools: The number of schools.
            workplaces: The number of workplaces.
            seed: Fixes the positions, households and ages.

        Returns:
            The town, for `Influenza(town=...)`.
        """
        whole_number("homes", homes, most=MAX_HOMES)
        for name, count in (("schools", schools), ("workplaces", workplaces)):
            whole_number(name, count, least=0, most=MAX_HOMES)
        generator = np.random.default_rng(derive_seed(whole_number("seed", seed, least=0), "city"))
        radius = _RADIUS_PER_ROOT_HOME * homes**0.5

        def scatter(count: int, shape: _Clustering) -> np.ndarray:
            clusters = max(count // shape.sites_per_cluster, 1)
            centres = generator.normal(0, shape.centre_sd * radius, (clusters, 2))
            weights = generator.gamma(2, size=clusters)
            chosen = generator.choice(clusters, count, p=weights / weights.sum())
            return centres[chosen] + generator.normal(0, shape.site_sd, (count, 2))

        sites = (
            scatter(homes, _NEIGHBOURHOODS),
            scatter(schools, _SCHOOL_DISTRICTS),
            scatter(workplaces, _WORK_DISTRICTS),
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
    """Draw a household for each home, and send each member to the nearest school or workplace.

    Sites are (n, 2) positions in metres. `ages` and `household_sizes` are laid out like `AGES` and
    `HOUSEHOLD_SIZES`.
    """
    generator = np.random.default_rng(derive_seed(seed, "people"))

    def draw_rows(table: np.ndarray, count: int) -> np.ndarray:
        """Draw rows in proportion to the last column, and return their other columns."""
        rows = generator.choice(len(table), count, p=table[:, -1] / table[:, -1].sum())
        return table[rows, :-1].astype(int)

    whole_number("The number of homes", len(homes), most=MAX_HOMES)
    sizes = draw_rows(household_sizes, len(homes))[:, 0]
    if sizes.sum() > MAX_PEOPLE:
        raise InputError(f"A town may have {MAX_PEOPLE:,} people, not {sizes.sum():,}.")
    # Neighbours get nearby numbers, so that an outbreak stays within the processor's cache.
    order = KDTree(homes).indices
    home = np.repeat(order, sizes[order])
    bands = draw_rows(ages, len(home))
    age = generator.integers(bands[:, 0], bands[:, 1], endpoint=True)
    place = np.full(len(home), -1)
    for sites, first_number, (youngest, oldest) in (
        (schools, 0, SCHOOL_AGES),
        (workplaces, len(schools), WORKING_AGES),
    ):
        if len(sites):
            attends = (age >= youngest) & (age <= oldest)
            _, nearest = KDTree(sites).query(homes)
            place[attends] = first_number + nearest[home[attends]]
    return Town(name, homes, schools, workplaces, home, age, place)
