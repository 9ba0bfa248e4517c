"""One season of influenza, driven by events.

The model is defined day by day, but almost all of those days and contacts change nothing. So when
someone is exposed, the kernel draws their whole course at once, and only those contacts that reach
someone still susceptible. Each person keeps the earliest day on which anyone reaches them.
Effective contacts are a Poisson process, so leaving the others out changes no distribution.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from igsslab.kernels import fill_exponential, helper, kernel, substream, uniform
from igsslab.models.simd import lowest_bit, matches, prefetch

INTRODUCED, AT_HOME, AT_PLACE = range(3)
CASE = np.dtype([(name, "i4") for name in ("day", "onset", "recovery", "infector", "setting")])
PERSON = np.dtype([("household", "u4"), ("household_size", "u4"), ("place", "i4")])
NEVER = 2**16 - 1
BATCH = 512
FITS_IN_CACHE = 100_000  # people
LOOK_AHEAD = 4  # cases, and contacts of each


class Network(NamedTuple):
    """Who can meet whom. `household` is the number of its first member."""

    people: np.ndarray  # (people,) PERSON
    members: np.ndarray  # those of place 0, then those of place 1, ...
    first_member: np.ndarray  # (places + 1,) where each place starts in `members`


class Disease(NamedTuple):
    """Rates are per day. Contact rates count only effective contacts."""

    first_cases: int
    import_rate: float
    home_rate: float
    place_rate: float
    onset_chance: float
    recovery_chance: float


class _Season(NamedTuple):
    """Working memory."""

    exposure: np.ndarray  # the earliest day on which anyone reaches each person
    members: np.ndarray  # as in Network, with the first `listed` of a place perhaps susceptible
    listed: np.ndarray
    waits: np.ndarray  # the current batch of exponential draws
    wait_stream: np.uint64
    pick_stream: np.uint64
    cases: np.ndarray


@helper
def _wait(season: _Season, draw: int) -> float:
    """The next exponential draw; `draw` counts them. They are made in batches, which is faster."""
    if draw % BATCH == 0:
        fill_exponential(season.wait_stream, draw, season.waits)
    return season.waits[np.uint64(draw % BATCH)]


@helper
def _reach(
    season: _Season, person: Any, time: float, end: int, infector: Any, setting: int
) -> None:
    """Expose a person at `time`, if that is before `end` and nobody reaches them as early."""
    day = int(time if time < end else NEVER)
    if len(season.cases) and day < season.exposure[person]:
        season.cases[person]["infector"], season.cases[person]["setting"] = infector, setting
    season.exposure[person] = min(day, season.exposure[person])


@helper
def _introduce(disease: Disease, season: _Season, people: int, days: int) -> int:
    """Expose the first cases and those from outside. Return the number of draws used."""
    for last in range(people - disease.first_cases, people):  # Floyd's sampling
        person = int(uniform(season.pick_stream, -1 - last) * (last + 1))
        _reach(season, last if season.exposure[person] == 0 else person, 0, days, -1, INTRODUCED)
    if not disease.import_rate:
        return 0
    for person in range(people):
        _reach(season, person, _wait(season, person) / disease.import_rate, days, -1, INTRODUCED)
    return people


@helper
def _slot(season: _Season, first: int, listed: int, person: np.uint32, contact: int) -> np.uint64:
    """Where in `members` a person's n-th contact falls, which can be worked out ahead of time."""
    share = uniform(season.pick_stream, (int(person) << 32) + contact)
    return np.uint64(first + int(share * listed))


@helper
def _prepare(network: Network, season: _Season, person: np.uint32, place: np.uint32) -> None:
    """Start loading what a coming case will probably touch. This changes no result."""
    first, listed = network.first_member[place], season.listed[place]
    prefetch(season.exposure, person)
    prefetch(season.members, first + listed - 1)
    for contact in range(LOOK_AHEAD):
        prefetch(season.members, _slot(season, first, listed, person, contact))


@helper
def _spread_at_place(
    network: Network,
    disease: Disease,
    season: _Season,
    place: np.uint32,
    person: np.uint32,
    times: tuple[int, int, int],
    draw: int,
) -> int:
    """Make a person's contacts at school or work. Return the new count of draws."""
    (day, onset, end), rate = times, disease.place_rate
    first, listed = network.first_member[place], season.listed[place]
    mean_wait, time = (network.first_member[place + 1] - first) / rate, float(onset)
    contact = 0
    while listed:
        time, draw = time + mean_wait / listed * _wait(season, draw), draw + 1
        if not time < end:
            break
        slot, contact = _slot(season, first, listed, person, contact), contact + 1
        other = season.members[slot]
        # Strike off those whom nobody can reach any earlier. Without a branch, as it is a toss-up.
        spent = season.exposure[other] <= day + 1
        listed -= spent
        season.members[slot] = season.members[np.uint64(first + listed) if spent else slot]
        _reach(season, other, time, end, person, AT_PLACE)
    season.listed[place] = listed
    return draw


@kernel
def simulate_season(
    network: Network, disease: Disease, stream: np.uint64, infectious: np.ndarray, cases: np.ndarray
) -> None:
    """Fill `infectious` with each day's count, and `cases`, unless it is empty, by person."""
    people, days = len(network.people), len(infectious)
    season = _Season(
        np.full(people + 63, NEVER, np.uint16),
        network.members.copy(),
        network.first_member[1:] - network.first_member[:-1],
        np.empty(BATCH),
        substream(stream, 0),
        substream(stream, 1),
        cases,
    )
    today, records = np.empty(people, np.uint32), np.empty(people, PERSON)
    change = np.zeros(days + 1, np.int64)
    # A wait of 1 + floor(scale x exponential) days ends with the given chance each day.
    onset_scale = -1 / math.log1p(-disease.onset_chance)
    recovery_scale = -1 / math.log1p(-disease.recovery_chance)
    home_wait = 1 / disease.home_rate

    draw = _introduce(disease, season, people, days)
    horizon = days if disease.import_rate else 1  # nobody is exposed from this day on
    for day in range(days):
        count = 0
        for start in range(0, people if day < horizon else 0, 64):
            found = matches(season.exposure, start, day)
            while found:
                today[count], count = start + lowest_bit(found), count + 1
                found &= found - np.uint64(1)
        # Fetched in a loop of their own, so that in a large town the cache misses overlap.
        for index in range(count):
            records[index] = network.people[today[index]]
        for index in range(count):
            if people > FITS_IN_CACHE and len(season.listed):
                soon = min(index + LOOK_AHEAD, count - 1)
                _prepare(network, season, today[soon], np.uint32(max(records[soon]["place"], 0)))
            person, own = today[index], records[index]
            onset = int(min(day + 1 + onset_scale * _wait(season, draw), days))
            end = int(min(onset + 1 + recovery_scale * _wait(season, draw + 1), days))
            draw, horizon = draw + 2, max(horizon, end)
            change[np.uint64(onset)] += 1
            change[np.uint64(end)] -= 1
            if len(cases):
                case = cases[person]
                case["day"], case["onset"], case["recovery"] = day, onset, end
            for member in range(own["household_size"]):
                time, draw = (
                    onset + own["household_size"] * home_wait * _wait(season, draw),
                    draw + 1,
                )
                _reach(season, np.uint32(own["household"] + member), time, end, person, AT_HOME)
            if own["place"] >= 0:
                case_times = (day, onset, end)
                place = np.uint32(own["place"])
                draw = _spread_at_place(network, disease, season, place, person, case_times, draw)
    infectious[:] = np.cumsum(change[:days])
