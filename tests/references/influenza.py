"""The influenza model as a straightforward Numba loop over days, people and contacts."""

# ruff: noqa: NPY002 (inside Numba, the legacy functions are the seedable ones)

import numba
import numpy as np

SUSCEPTIBLE, EXPOSED, INFECTIOUS, RECOVERED = range(4)
DEFAULTS = {"latent_days": 3, "infectious_days": 7, "import_rate": 0, "home_share": 2 / 3}


def groups(labels):
    """Each person's group as a slice (start, stop) of an array of members."""
    members = np.argsort(labels, kind="stable")
    ordered = labels[members]
    return members, np.searchsorted(ordered, labels), np.searchsorted(ordered, labels, "right")


class DayLoop:
    def __init__(self, town, weeks=33):
        self.network = (groups(town.home), groups(town.place), town.place >= 0)
        self.weeks = weeks

    def __call__(self, parameters, seed):
        # Always all of them, and as floats, so that Numba compiles only one version.
        values = {name: float(value) for name, value in (DEFAULTS | parameters).items()}
        return season(*self.network, self.weeks, seed, **values)


@numba.njit(inline="always")
def uniform(state):
    """Xorshift, which is several times faster than Numba's own generator."""
    bits = state[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    state[0] = bits
    return (bits >> np.uint64(11)) * 2.0**-53


@numba.njit(inline="always")
def between(state, start, stop):
    return start + int(uniform(state) * (stop - start))


@numba.njit(cache=True)
def season(
    households, places, has_place, weeks, seed, intro_rate, reproduction, infection_rate,
    latent_days, infectious_days, import_rate, home_share,
):  # fmt: skip
    np.random.seed(seed)
    rng = np.array([np.random.randint(1, 2**62)], np.uint64)
    no_contact = np.exp(-reproduction * infection_rate)
    people = len(has_place)
    state = np.zeros(people, np.int8)
    changed_on = np.zeros(people, np.int32)
    to_expose = round(intro_rate * people)
    while to_expose:
        person = np.random.randint(people)
        if state[person] == SUSCEPTIBLE:
            state[person] = EXPOSED
            to_expose -= 1
    home_members, home_start, home_stop = households
    place_members, place_start, place_stop = places

    weekly = np.zeros(weeks, np.int64)
    for day in range(7 * weeks):
        for _ in range(np.random.poisson(people * import_rate / 7)):
            person = np.random.randint(people)
            if state[person] == SUSCEPTIBLE:
                state[person], changed_on[person] = EXPOSED, day
        infectious = 0
        for person in range(people):
            incubating = state[person] == EXPOSED and changed_on[person] < day
            if incubating and uniform(rng) < 1 / latent_days:
                state[person] = INFECTIOUS
            if state[person] != INFECTIOUS:
                continue
            infectious += 1
            product = uniform(rng)
            while product > no_contact:  # once for each of a Poisson number of effective contacts
                product *= uniform(rng)
                if uniform(rng) < home_share:
                    other = home_members[between(rng, home_start[person], home_stop[person])]
                elif has_place[person]:
                    other = place_members[between(rng, place_start[person], place_stop[person])]
                else:
                    continue
                if state[other] == SUSCEPTIBLE:
                    state[other], changed_on[other] = EXPOSED, day
            if uniform(rng) < 1 / infectious_days:
                state[person] = RECOVERED
        weekly[day // 7] = infectious
    return weekly
