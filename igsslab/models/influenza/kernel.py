"""One season of influenza, driven by events.

This is the SEIR model of Michels, Kang and Wang (2022), doi:10.18564/jasss.4796. It is defined day
by day, but almost all of those days and contacts change nothing. So when someone is exposed, the
kernel draws their whole course of illness at once, and only those of their contacts that may reach
someone still susceptible. Each person keeps the earliest day on which anyone reaches them.
Infectious contacts are a Poisson process, so leaving the others out changes no distribution.

Indices are cast to unsigned types, which spares Numba its check for negative ones.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from igsslab.kernels import fill_exponential, helper, kernel, substream, uniform
from igsslab.models.simd import lowest_bit, matches, prefetch

INTRODUCED, AT_HOME, AT_PLACE = range(3)  # the settings; a "place" is a school or a workplace
CASE = np.dtype([(name, "i4") for name in ("day", "onset", "recovery", "infector", "setting")])
# `household` is the number of its first member. `place` is -1 for someone who has none.
PERSON = np.dtype([("household", "u4"), ("household_size", "u4"), ("place", "i4")])
NEVER = 2**16 - 1  # the day of exposure of someone whom nobody reaches
BLOCK = 64  # the number of values that `matches` compares at once

# Rules of thumb, which change only the speed.
BATCH = 512  # exponential draws are made this many at a time
FITS_IN_CACHE = 100_000  # for more people than this, memory is prefetched
LOOK_AHEAD = 4  # the prefetching is this many cases ahead, for this many contacts of each


class Network(NamedTuple):
    """Who can meet whom."""

    people: np.ndarray  # (people,) PERSON
    members: np.ndarray  # the people who attend place 0, then those of place 1, ...
    first_member: np.ndarray  # (places + 1,): where each place starts in `members`


class Disease(NamedTuple):
    """Rates and chances are per day. Contact rates count only the contacts that would infect."""

    first_cases: int
    import_rate: float
    home_rate: float
    place_rate: float
    onset_chance: float
    recovery_chance: float


class _Season(NamedTuple):
    """Working memory."""

    exposure: np.ndarray  # (people + padding,): the earliest day on which anyone reaches each
    members: np.ndarray  # as in Network, but those who cannot be infected any more are dropped
    remaining: np.ndarray  # (places,): how many members each place still has there
    waits: np.ndarray  # (BATCH,): the current batch of exponential draws
    wait_stream: np.uint64  # for waiting times
    pick_stream: np.uint64  # for picking people
    cases: np.ndarray  # (people,) CASE, or empty if no record is wanted


class _Illness(NamedTuple):
    """One person's course. They are infectious from day `onset` until the day before `recovery`."""

    person: np.uint32
    exposed: int
    onset: int
    recovery: int


@helper
def _wait(season: _Season, draw: int) -> float:
    """Exponential draw number `draw`, with mean 1. They must be asked for in order."""
    if draw % BATCH == 0:
        fill_exponential(season.wait_stream, draw, season.waits)
    return season.waits[np.uint64(draw % BATCH)]


@helper
def _expose(
    season: _Season, person: Any, time: float, end: int, infector: Any, setting: int
) -> None:
    """Expose a person at `time`, if that is before `end` and nobody reaches them as early."""
    day = int(time if time < end else NEVER)
    if len(season.cases) and day < season.exposure[person]:
        season.cases[person]["infector"] = infector
        season.cases[person]["setting"] = setting
    season.exposure[person] = min(day, season.exposure[person])


@helper
def _introduce(disease: Disease, season: _Season, people: int, days: int) -> int:
    """Expose the first cases and those from outside. Return the number of waits drawn."""
    # Floyd's algorithm for a sample without replacement.
    for last in range(people - disease.first_cases, people):
        person = int(uniform(season.pick_stream, -1 - last) * (last + 1))
        already_picked = season.exposure[person] == 0
        _expose(season, last if already_picked else person, 0, days, -1, INTRODUCED)
    if not disease.import_rate:
        return 0
    for person in range(people):
        _expose(season, person, _wait(season, person) / disease.import_rate, days, -1, INTRODUCED)
    return people


@helper
def _list_exposed(season: _Season, people: int, day: int, exposed: np.ndarray) -> int:
    """Write the people who are exposed on this day to `exposed`. Return their number."""
    count = 0
    for start in range(0, people, BLOCK):
        found = matches(season.exposure, start, day)
        while found:
            exposed[count] = start + lowest_bit(found)
            count += 1
            found &= found - np.uint64(1)  # clears the lowest bit
    return count


@helper
def _pick_member(
    season: _Season, first: int, remaining: int, person: np.uint32, contact: int
) -> np.uint64:
    """The index in `season.members` of whom a person meets in their contact number `contact`."""
    chance = uniform(season.pick_stream, (int(person) << 32) + contact)
    return np.uint64(first + int(chance * remaining))


@helper
def _prefetch_case(network: Network, season: _Season, person: np.uint32, place: np.uint32) -> None:
    """Start loading the memory that a coming case will probably touch. This changes no result."""
    first = network.first_member[place]
    remaining = season.remaining[place]
    prefetch(season.exposure, person)
    prefetch(season.members, first + remaining - 1)
    for contact in range(LOOK_AHEAD):
        prefetch(season.members, _pick_member(season, first, remaining, person, contact))


@helper
def _spread_at_home(
    season: _Season, illness: _Illness, record: np.void, home_wait: float, draw: int
) -> int:
    """Draw the time of the first contact with each of the household. Return the next `draw`."""
    for member in range(record["household_size"]):
        time = illness.onset + record["household_size"] * home_wait * _wait(season, draw)
        draw += 1
        other = np.uint32(record["household"] + member)
        _expose(season, other, time, illness.recovery, illness.person, AT_HOME)
    return draw


@helper
def _spread_at_place(
    network: Network,
    disease: Disease,
    season: _Season,
    illness: _Illness,
    place: np.uint32,
    draw: int,
) -> int:
    """Draw the contacts with the remaining members of a place. Return the next `draw`."""
    first = network.first_member[place]
    remaining = season.remaining[place]
    wait_for_one_member = (network.first_member[place + 1] - first) / disease.place_rate
    time = float(illness.onset)
    contact = 0
    while remaining:
        time += wait_for_one_member / remaining * _wait(season, draw)
        draw += 1
        if not time < illness.recovery:
            break
        slot = _pick_member(season, first, remaining, illness.person, contact)
        contact += 1
        other = season.members[slot]
        # Someone exposed by tomorrow cannot be reached any earlier. Drop them, by moving the last
        # member into their slot. There is no `if`, because the processor could not predict it.
        drop = season.exposure[other] <= illness.exposed + 1
        remaining -= drop
        season.members[slot] = season.members[np.uint64(first + remaining) if drop else slot]
        _expose(season, other, time, illness.recovery, illness.person, AT_PLACE)
    season.remaining[place] = remaining
    return draw


@kernel
def simulate_season(
    network: Network, disease: Disease, stream: np.uint64, infectious: np.ndarray, cases: np.ndarray
) -> None:
    """Simulate one season.

    Args:
        network: The town's households and places.
        disease: The rates.
        stream: The seed.
        infectious: (days,), filled with the number infectious on each day.
        cases: (people,) CASE records, filled for those who are infected. It may be empty.
    """
    people = len(network.people)
    days = len(infectious)
    season = _Season(
        exposure=np.full(people + BLOCK - 1, NEVER, np.uint16),
        members=network.members.copy(),
        remaining=network.first_member[1:] - network.first_member[:-1],
        waits=np.empty(BATCH),
        wait_stream=substream(stream, 0),
        pick_stream=substream(stream, 1),
        cases=cases,
    )
    exposed_today = np.empty(people, np.uint32)
    records = np.empty(people, PERSON)
    change_in_infectious = np.zeros(days + 1, np.int64)
    # A wait of 1 + floor(scale x exponential) days is geometric: it has the given chance of ending
    # each day.
    onset_scale = -1 / math.log1p(-disease.onset_chance)
    recovery_scale = -1 / math.log1p(-disease.recovery_chance)
    home_wait = 1 / disease.home_rate
    prefetching = people > FITS_IN_CACHE and len(season.remaining) > 0

    draw = _introduce(disease, season, people, days)
    quiet_from = days if disease.import_rate else 1  # nobody is exposed from this day on
    for day in range(days):
        if day >= quiet_from:
            break
        count = _list_exposed(season, people, day, exposed_today)
        # Fetched in a loop of their own, so that in a large town the cache misses overlap.
        for index in range(count):
            records[index] = network.people[exposed_today[index]]
        for index in range(count):
            if prefetching:
                soon = min(index + LOOK_AHEAD, count - 1)
                place = np.uint32(max(records[soon]["place"], 0))
                _prefetch_case(network, season, exposed_today[soon], place)

            person, record = exposed_today[index], records[index]
            onset = int(min(day + 1 + onset_scale * _wait(season, draw), days))
            recovery = int(min(onset + 1 + recovery_scale * _wait(season, draw + 1), days))
            draw += 2
            quiet_from = max(quiet_from, recovery)
            change_in_infectious[np.uint64(onset)] += 1
            change_in_infectious[np.uint64(recovery)] -= 1
            if len(cases):
                case = cases[person]
                case["day"], case["onset"], case["recovery"] = day, onset, recovery

            illness = _Illness(person, day, onset, recovery)
            draw = _spread_at_home(season, illness, record, home_wait, draw)
            if record["place"] >= 0:
                place = np.uint32(record["place"])
                draw = _spread_at_place(network, disease, season, illness, place, draw)
    infectious[:] = np.cumsum(change_in_infectious[:days])
