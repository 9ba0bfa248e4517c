"""One season of influenza, driven by events.

This is the SEIR model of Michels, Kang and Wang (2022), doi:10.18564/jasss.4796. It is defined day
by day, but almost all of those days and contacts change nothing. So when someone is exposed, the
kernel draws their whole course of illness at once, and only those of their contacts that may reach
someone still susceptible. Each person keeps the earliest day on which anyone reaches them.
Infectious contacts are a Poisson process, so leaving the others out changes no distribution.

The time goes on cache misses and on branches that the processor cannot predict. So arrays have the
narrowest type that will do, and several steps do a little needless work to avoid an `if`. Indices
are cast to unsigned types, which spares Numba its check for negative ones.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from igsslab.kernels import fill_exponential, helper, kernel, substream, uniform
from igsslab.models.simd import VECTOR_SIZE, lowest_bit, matches, prefetch

if VECTOR_SIZE > 1:
    from igsslab.models.influenza.days_llvm import LANES, expose_household
else:
    from igsslab.models.influenza.days_plain import LANES, expose_household

BLOCK = 64  # the number of days that `matches` compares at once
INTRODUCED, AT_HOME, AT_PLACE = range(3)  # the settings; a "place" is a school or a workplace
CASE = np.dtype([(name, "i4") for name in ("day", "onset", "recovery", "infector", "setting")])
# `rank` counts from the household's first member. The narrow type is for towns that fit in it.
PERSON = np.dtype([("rank", "u4"), ("household_size", "u4"), ("place", "u4")])
NARROW_PERSON = np.dtype([("rank", "u1"), ("household_size", "u1"), ("place", "u2")])
# Those who may still be infected at a place are `members[first : first + remaining]`.
_PLACE = np.dtype([("first", "u4"), ("remaining", "u4"), ("wait_for_one_member", "f8")])
_BLOCK = np.dtype([("start", "i8"), ("found", "u8")])  # bit n of `found` is for person `start + n`

# Rules of thumb, which change only the speed.
BATCH = 512  # exponential draws are made this many at a time
BITS_AT_ONCE = 4  # few blocks have more people than this who are exposed on one day
FITS_IN_CACHE = 100_000  # for more people than this, memory is prefetched
LOOK_AHEAD = 4  # the prefetching is this many cases ahead, for this many contacts of each


class Network(NamedTuple):
    """Who can meet whom. Those who attend no place are given the last, which has no members."""

    people: np.ndarray  # (people,) PERSON or NARROW_PERSON
    members: np.ndarray  # the people who attend place 0, then those of place 1, ...
    first_member: np.ndarray  # (places + 1,): where each place starts in `members`
    largest_household: int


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
    places: np.ndarray  # (places,) _PLACE
    waits: np.ndarray  # the current batch of exponential draws
    waits_used: np.ndarray  # (1,): how many were used before this batch
    cases: np.ndarray  # (people,) CASE, or empty if no record is wanted


class _Today(NamedTuple):
    """Room to list those who are exposed on one day."""

    blocks: np.ndarray  # _BLOCK
    exposed: np.ndarray  # their numbers
    records: np.ndarray  # their rows of `Network.people`


class _Illness(NamedTuple):
    """One person's course. They are infectious from day `onset` until the day before `recovery`."""

    person: np.uint32
    exposed: int
    onset: float
    recovery: float


def simulate_season(
    network: Network, disease: Disease, stream: np.uint64, days: int, cases: np.ndarray
) -> np.ndarray:
    """Simulate one season.

    Args:
        network: The town's households and places.
        disease: The rates.
        stream: The seed.
        days: The length of the season.
        cases: (people,) CASE records, filled for those who are infected. It may be empty.

    Returns:
        The number infectious on each day.
    """
    # The arrays are made here, because Numba takes seconds to compile the code that makes them.
    people = len(network.people)
    never = np.uint8(255) if days < 255 else np.uint16(65_535)  # for those whom nobody reaches
    batch = BATCH * (1 + 2 * network.largest_household // BATCH)  # enough for any household
    season = _Season(
        exposure=np.full(people + BLOCK, never),
        members=network.members.copy(),
        places=np.empty(len(network.first_member) - 1, _PLACE),
        waits=np.empty(batch),
        waits_used=np.array([-batch]),  # the first batch is unfilled, and counts as used up
        cases=cases,
    )
    today = _Today(
        blocks=np.empty(people // BLOCK + 1, _BLOCK),
        exposed=np.empty(people + 1, np.uint32),
        records=np.empty_like(network.people),
    )
    change_in_infectious = np.zeros(days + 1, np.int64)
    _simulate(network, disease, stream, season, today, change_in_infectious)
    return change_in_infectious[:days].cumsum()


@helper
def _reserve_waits(season: _Season, stream: np.uint64, draw: int, count: int) -> int:
    """Make sure of `count` waits from `season.waits[draw]` on. Return where they now start."""
    if draw + count <= len(season.waits):
        return draw
    season.waits_used[0] += draw
    fill_exponential(substream(stream, 0), season.waits_used[0], season.waits)
    return 0


@helper
def _expose(
    season: _Season, person: np.uint64, time: float, end: float, infector: Any, setting: int
) -> None:
    """Expose a person at `time`, if that is before `end` and nobody reaches them as early."""
    known = season.exposure[person]
    day = int(time) if time < end else known
    if len(season.cases) and day < known:
        season.cases[person]["infector"] = infector
        season.cases[person]["setting"] = setting
    season.exposure[person] = min(day, known)


@helper
def _introduce(
    disease: Disease, season: _Season, stream: np.uint64, people: int, days: float
) -> int:
    """Expose the first cases and those from outside. Return the next `draw`."""
    # Floyd's algorithm for a sample without replacement.
    for last in range(people - disease.first_cases, people):
        person = int(uniform(substream(stream, 1), -1 - last) * (last + 1))
        already_picked = season.exposure[person] == 0
        _expose(season, np.uint64(last if already_picked else person), 0.0, days, -1, INTRODUCED)
    draw = len(season.waits)
    if disease.import_rate:
        for person in range(people):
            draw = _reserve_waits(season, stream, draw, 1)
            time = season.waits[draw] / disease.import_rate
            _expose(season, np.uint64(person), time, days, -1, INTRODUCED)
            draw += 1
    return draw


@helper
def _list_exposed(exposure: np.ndarray, people: np.ndarray, day: int, today: _Today) -> np.uint64:
    """Fill `today` with the people who are exposed on this day. Return their number.

    Each entry is written whether or not it is wanted, and kept only if the count then moves on.
    """
    blocks = count = np.uint64(0)
    for start in range(0, len(people), BLOCK):
        found = matches(exposure, start, day)
        today.blocks[blocks]["start"] = start
        today.blocks[blocks]["found"] = found
        blocks += np.uint64(found != 0)
    for block in range(blocks):
        start, found = today.blocks[block]["start"], today.blocks[block]["found"]
        while found:
            for _ in range(BITS_AT_ONCE):
                today.exposed[count] = start + lowest_bit(found | np.uint64(2**63))
                count += np.uint64(found != 0)
                found &= found - np.uint64(1)  # clears the lowest bit
    # Fetched in a loop of their own, so that the cache misses overlap.
    for index in range(count):
        today.records[index] = people[today.exposed[index]]
    return count


@helper
def _pick_member(
    stream: np.uint64, first: Any, remaining: Any, person: np.uint32, contact: int
) -> np.uint64:
    """The index in `season.members` of whom a person meets in their contact number `contact`."""
    chance = uniform(substream(stream, 1), (int(person) << 32) + contact)
    return np.uint64(first + int(chance * remaining))


@helper
def _prefetch_case(season: _Season, stream: np.uint64, person: np.uint32, place: Any) -> None:
    """Start loading the memory that a coming case will probably touch. This changes no result."""
    first, remaining = np.int64(place["first"]), np.int64(place["remaining"])
    prefetch(season.exposure, person)
    prefetch(season.members, first + remaining - 1)
    for contact in range(LOOK_AHEAD):
        prefetch(season.members, _pick_member(stream, first, remaining, person, contact))


@helper
def _spread_at_home(
    season: _Season, illness: _Illness, record: Any, home_wait: float, draw: int
) -> int:
    """Draw the time of the first contact with each of the household. Return the next `draw`."""
    first = np.int64(illness.person) - np.int64(record["rank"])
    size = np.int64(record["household_size"])
    onset, recovery, mean_wait = illness.onset, illness.recovery, size * home_wait
    if size <= LANES and not len(season.cases):
        expose_household(
            season.exposure, first, size, season.waits, draw, onset, mean_wait, recovery
        )
    else:
        for member in range(size):
            time = onset + mean_wait * season.waits[np.uint64(draw + member)]
            _expose(season, np.uint64(first + member), time, recovery, illness.person, AT_HOME)
    return draw + int(size)


@helper
def _spread_at_place(
    season: _Season, stream: np.uint64, illness: _Illness, place: Any, draw: int
) -> int:
    """Draw the contacts with the remaining members of a place. Return the next `draw`."""
    first, remaining = np.int64(place["first"]), np.int64(place["remaining"])
    wait_for_one_member = place["wait_for_one_member"]
    # With nobody left, the time is infinite or NaN, and the draw is not used up.
    time = illness.onset + wait_for_one_member / remaining * season.waits[np.uint64(draw)]
    draw += int(remaining > 0)
    contact = 0
    while time < illness.recovery:
        draw = _reserve_waits(season, stream, draw, 1)
        wait = season.waits[np.uint64(draw)]
        soonest_next = time + wait_for_one_member / remaining * wait

        slot = _pick_member(stream, first, remaining, illness.person, contact)
        contact += 1
        other = np.uint64(season.members[slot])
        # Someone exposed by tomorrow cannot be reached any earlier. Drop them, by moving the last
        # member into their slot.
        drop = season.exposure[other] <= illness.exposed + 1
        remaining -= drop
        place["remaining"] = remaining
        season.members[slot] = season.members[np.uint64(first + remaining) if drop else slot]
        _expose(season, other, time, illness.recovery, illness.person, AT_PLACE)
        if not remaining:
            break

        draw += 1
        # The loop's own test would end it too, but has to wait for `drop` to come from memory.
        if not soonest_next < illness.recovery:
            break
        time += wait_for_one_member / remaining * wait
    return draw


@kernel
def _simulate(
    network: Network,
    disease: Disease,
    stream: np.uint64,
    season: _Season,
    today: _Today,
    change_in_infectious: np.ndarray,
) -> None:
    """Follow each case in the order of exposure, and fill `change_in_infectious` (days + 1,)."""
    people = len(network.people)
    days = float(len(change_in_infectious) - 1)
    for index in range(len(season.places)):
        place, first = season.places[index], network.first_member[index]
        size = network.first_member[index + 1] - first
        place["first"], place["remaining"] = first, size
        place["wait_for_one_member"] = size / disease.place_rate
    # A wait of 1 + floor(scale x exponential) days is geometric: it has the given chance of ending
    # each day.
    onset_scale = -1 / math.log1p(-disease.onset_chance)
    recovery_scale = -1 / math.log1p(-disease.recovery_chance)
    home_wait = 1 / disease.home_rate

    draw = _introduce(disease, season, stream, people, days)
    quiet_from = days if disease.import_rate else 1.0  # nobody is exposed from this day on
    day = 0
    while day < quiet_from:
        count = np.int64(_list_exposed(season.exposure, network.people, day, today))
        for index in range(count):
            if people > FITS_IN_CACHE:
                soon = min(index + LOOK_AHEAD, int(count) - 1)
                place = season.places[today.records[soon]["place"]]
                _prefetch_case(season, stream, today.exposed[soon], place)

            person, record = today.exposed[index], today.records[index]
            # Two for the illness, one for each at home, and the rest for the place or as padding.
            draw = _reserve_waits(season, stream, draw, 2 + record["household_size"] + LANES)
            latent = onset_scale * season.waits[np.uint64(draw)]
            infectious = recovery_scale * season.waits[np.uint64(draw + 1)]
            onset = np.floor(min(day + 1 + latent, days))
            recovery = np.floor(min(onset + 1 + infectious, days))
            quiet_from = max(quiet_from, recovery)
            change_in_infectious[np.uint64(int(onset))] += 1
            change_in_infectious[np.uint64(int(recovery))] -= 1
            if len(season.cases):
                case = season.cases[person]
                case["day"], case["onset"], case["recovery"] = day, onset, recovery

            illness = _Illness(person, day, onset, recovery)
            draw = _spread_at_home(season, illness, record, home_wait, draw + 2)
            draw = _spread_at_place(season, stream, illness, season.places[record["place"]], draw)
        day += 1
