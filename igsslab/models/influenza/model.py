"""Influenza in a town."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import ClassVar

import numpy as np
import pandas as pd

from igsslab.errors import InputError, number, one_of, whole_number
from igsslab.models.influenza.kernel import (
    AT_HOME,
    AT_PLACE,
    CASE,
    NARROW_PERSON,
    PERSON,
    Disease,
    Network,
    simulate_season,
)
from igsslab.models.influenza.town import Town
from igsslab.seeds import derive_seed, resolve_seed

MAX_WEEKS = 5_000  # so that the number of a day fits in the kernel's 16 bits
_LIMITS = {
    "intro_rate": (0, 1),
    "reproduction": (0, 1_000),
    "infection_rate": (0, 1),
    "latent_days": (1, 1e6),
    "infectious_days": (1, 1e6),
    "import_rate": (0, 7),
    "home_share": (0, 1),
}


@cache
def _default_town() -> Town:
    return Town.synthetic()


class Influenza:
    """The SEIR agent model of Michels, Kang and Wang (2022), doi:10.18564/jasss.4796.

    Call it with a seed and these parameters, to get the number infectious at the end of each week:

    - `intro_rate`: the share of people exposed on day 0.
    - `reproduction`: the mean number of contacts that an infectious person makes in a day.
    - `infection_rate`: the chance that a contact infects. Only its product with `reproduction`
      matters.

    The settings below, from `latent_days` on, may be given as parameters too, and so calibrated.

    Args:
        weeks: The length of the season.
        town: Where people live and meet. By default a synthetic town with the paper's counts.
        latent_days: The mean number of days from exposure to being infectious. This stage ends
            with chance 1 / mean each day.
        infectious_days: The mean number of days of being infectious, which ends in the same way.
        import_rate: Exposures from outside the town during the season, per person and week.
        home_share: The share of contacts made at home. The rest are at school or work.

    Example:
        >>> flu = Influenza(weeks=33)
        >>> weekly = flu({"intro_rate": 0.001, "reproduction": 2.4, "infection_rate": 0.25}, seed=1)
        >>> weekly.shape
        (33,)
    """

    releases_gil: ClassVar[bool] = True
    behaviour_version: ClassVar[int] = 1  # raise it when a seed gives other numbers

    def __init__(
        self,
        weeks: int = 33,
        town: Town | None = None,
        *,
        latent_days: float = 3.0,
        infectious_days: float = 7.0,
        import_rate: float = 0.0,
        home_share: float = 2 / 3,
    ) -> None:
        if town is not None and not isinstance(town, Town):
            raise InputError(f"town must come from igsslab.build_town(...), not be {town!r}.")
        self.weeks = whole_number("weeks", weeks, most=MAX_WEEKS)
        self.town = _default_town() if town is None else town
        self._settings = _checked(
            {
                "latent_days": latent_days,
                "infectious_days": infectious_days,
                "import_rate": import_rate,
                "home_share": home_share,
            }
        )
        self._network = _connect(self.town)

    @property
    def latent_days(self) -> float:
        """The mean number of days from exposure to being infectious."""
        return self._settings["latent_days"]

    @property
    def infectious_days(self) -> float:
        """The mean number of days for which a person is infectious."""
        return self._settings["infectious_days"]

    @property
    def import_rate(self) -> float:
        """Exposures from outside the town, per person and week."""
        return self._settings["import_rate"]

    @property
    def home_share(self) -> float:
        """The share of contacts made at home."""
        return self._settings["home_share"]

    def __call__(self, parameters: Mapping[str, float], seed: int | None = None) -> pd.Series:
        """Simulate one season.

        Args:
            parameters: `intro_rate`, `reproduction` and `infection_rate`, and any settings to
                override. See the class.
            seed: Makes the result repeatable. By default the season is new each time.

        Returns:
            The number of people infectious on the last day of each week, indexed by `week` from 0.
        """
        daily = self._simulate(parameters, seed, np.empty(0, CASE))
        weeks = pd.RangeIndex.from_range(range(self.weeks), name="week")
        return pd.Series(daily[6::7].copy(), weeks, name="infectious", copy=False)

    def infections(self, parameters: Mapping[str, float], seed: int | None = None) -> pd.DataFrame:
        """A row per infection, in the very season that a call with this seed gives.

        Args:
            parameters: As for a call of the model.
            seed: As for a call of the model.

        Returns:
            A table in the order of exposure. It has the `person` and their `age`; the `day` and
            `week` of exposure; the first day of being infectious (`onset`) and of being no longer
            infectious (`recovery`), if within the season; the `infector`; the `setting`
            (introduced, home, school or work); and the position in metres of that setting (`x`,
            `y`) and of the person's home (`home_x`, `home_y`).
        """
        town = self.town
        everyone = np.full(town.population, -1, CASE)
        self._simulate(parameters, seed, everyone)
        person = np.flatnonzero(everyone["day"] >= 0)
        cases = everyone[person]

        place = town.place[person]
        at_home = cases["setting"] == AT_HOME
        at_place = cases["setting"] == AT_PLACE
        at_school = at_place & (place < len(town.schools))
        home = town.homes[town.home[person]]
        site = home.copy()
        site[at_place] = np.concatenate([town.schools, town.workplaces])[place[at_place]]

        def column(name: str, unknown: int) -> pd.arrays.IntegerArray:
            return pd.arrays.IntegerArray(cases[name].astype(np.int64), cases[name] == unknown)

        after_season = 7 * self.weeks
        table = pd.DataFrame(
            {
                "person": person,
                "age": town.age[person],
                "day": cases["day"],
                "week": cases["day"] // 7,
                "onset": column("onset", unknown=after_season),
                "recovery": column("recovery", unknown=after_season),
                "infector": column("infector", unknown=-1),
                "setting": np.select(
                    [at_home, at_school, at_place], ["home", "school", "work"], "introduced"
                ),
                "x": site[:, 0],
                "y": site[:, 1],
                "home_x": home[:, 0],
                "home_y": home[:, 1],
            }
        )
        return table.sort_values("day", kind="stable", ignore_index=True)

    def __repr__(self) -> str:
        return f"Influenza(weeks={self.weeks}, town={self.town!r})"

    def _simulate(
        self, parameters: Mapping[str, float], seed: int | None, cases: np.ndarray
    ) -> np.ndarray:
        """Return the number infectious on each day, and fill `cases` unless it is empty."""
        given = self._settings | _checked(parameters)
        if missing := [name for name in _LIMITS if name not in given]:
            raise InputError(f"Influenza needs a value for {' and '.join(missing)}.")
        infectious_contacts = given["reproduction"] * given["infection_rate"]
        disease = Disease(
            first_cases=round(given["intro_rate"] * self.town.population),
            import_rate=given["import_rate"] / 7,
            home_rate=infectious_contacts * given["home_share"],
            place_rate=infectious_contacts * (1 - given["home_share"]),
            onset_chance=1 / given["latent_days"],
            recovery_chance=1 / given["infectious_days"],
        )
        stream = np.uint64(derive_seed(resolve_seed(seed), "influenza"))
        return simulate_season(self._network, disease, stream, 7 * self.weeks, cases)


def _checked(parameters: Mapping[str, float]) -> dict[str, float]:
    if not hasattr(parameters, "items"):
        raise InputError(f"The parameters must be a dict of names and values, not {parameters!r}.")
    checked = {}
    for name, value in parameters.items():
        least, most = _LIMITS[one_of("parameter", name, _LIMITS)]
        # Adding 0 turns -0.0 into 0.0. The kernel divides by rates, and needs +inf as the result.
        checked[name] = number(name, value, least, most) + 0.0
    return checked


def _connect(town: Town) -> Network:
    """List the members of each household and of each place."""
    household_starts = np.flatnonzero(np.diff(town.home, prepend=-1))
    sizes = np.diff(household_starts, append=town.population)
    nowhere = len(town.schools) + len(town.workplaces)
    largest_household = int(sizes.max(initial=0))
    is_small = max(town.population, nowhere) < 2**16 and largest_household < 2**8
    people = np.empty(town.population, NARROW_PERSON if is_small else PERSON)
    people["rank"] = np.arange(town.population) - np.repeat(household_starts, sizes)
    people["household_size"] = np.repeat(sizes, sizes)
    people["place"] = np.where(town.place < 0, nowhere, town.place)

    by_place = np.argsort(town.place, kind="stable")
    members = by_place[town.place[by_place] >= 0]
    first_member = np.searchsorted(town.place[members], np.arange(nowhere + 2))
    narrow_members = members.astype(np.uint16 if is_small else np.uint32)
    return Network(people, narrow_members, first_member, largest_household)
