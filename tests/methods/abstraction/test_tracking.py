"""Observers with a sample, against totals that are known from the true chances."""

import numpy as np
import pytest

import igsslab
from igsslab import InputError, Observers
from igsslab.models import Coagulation, Log
from tests.methods.abstraction.test_observers import Shop

SAMPLED = Observers(sample=0.35)
STEPS = np.arange(1000)
CHANCES = {
    "rising": 0.01 + 0.0002 * STEPS,
    "falling": 0.2 * np.exp(-STEPS / 300),
    "swinging": 0.1 + 0.08 * np.sin(STEPS / 40),
    "jumping": np.where(STEPS < 600, 0.02, 0.2),
    "pausing": np.where((STEPS > 100) & (STEPS < 500), 0, 0.1),
}


class Crowd:
    """Agents with one rule, whose chance in each step is given."""

    rules, partners = ("meet",), ("friend",)

    def __init__(self, chances, agents=200, partner=1):
        self.chances, self.agents, self.partner = chances, agents, partner
        self.random = np.random.default_rng(0)
        self.meetings, self.evaluations = np.zeros(len(chances)), 0

    def advance(self, start, stop, orders):
        ordered = np.array([orders.chance(0, agent) for agent in range(self.agents)], float)
        own = np.isnan(ordered)
        chances = np.where(own, self.chances[start:stop, None], ordered)
        happens = self.random.random(chances.shape) < chances
        self.meetings[start:stop] = happens.sum(axis=1)
        self.evaluations += own.sum() * (stop - start)
        logged = own & orders.watched[0]
        rows = [(start + step, who, 0, self.partner) for step, who in np.argwhere(happens & logged)]
        return Log(rows, (~happens & logged).sum(axis=1, keepdims=True))


@pytest.mark.parametrize("time_limit", [None, 1e6])
def test_a_system_may_fill_the_same_arrays_again(time_limit):
    buffer = np.zeros((500, 1), np.int64)

    class Thrifty(Crowd):
        def advance(self, start, stop, orders):
            executed, buffer[: stop - start] = super().advance(start, stop, orders)
            return Log(executed, buffer[: stop - start])

    plain, thrifty = (
        igsslab.observe_rules(
            kind(CHANCES["rising"], 20), 500, SAMPLED, seed=1, time_limit=time_limit
        )
        for kind in (Crowd, Thrifty)
    )
    assert thrifty.patterns.equals(plain.patterns)
    assert thrifty.not_executed.equals(plain.not_executed)


@pytest.mark.parametrize("name", CHANCES)
def test_a_changing_chance_is_followed_without_lag(name):
    crowd = Crowd(CHANCES[name])
    igsslab.observe_rules(crowd, 1000, SAMPLED, seed=1)
    for stop in (700, 1000):
        expected = 200 * CHANCES[name][350:stop].sum()
        # The SD of a count that is scaled up from the sample, as the docs give it.
        noise = np.sqrt(expected * (1 / 0.35 + 0.65))
        assert abs(crowd.meetings[350:stop].sum() - expected) < 3.5 * noise
    assert crowd.evaluations == pytest.approx(200 * (350 + 0.35 * 650), rel=0.12)


def test_a_rule_that_nobody_in_the_sample_has_goes_back_to_its_agents():
    crowd = Crowd(CHANCES["jumping"], agents=1)
    patterns = igsslab.observe_rules(crowd, 800, Observers(sample=1e-9), seed=1).patterns
    assert patterns["revoked"].iloc[0] == 420
    assert crowd.evaluations == 350 + 350


def test_a_model_that_names_no_partners_is_still_taken_over():
    crowd = Crowd(CHANCES["rising"], partner=0)
    igsslab.observe_rules(crowd, 1000, SAMPLED, seed=1)
    assert crowd.evaluations < 0.7 * 200 * 1000


def test_the_sample_notices_a_change_of_partner_and_an_ended_rule_stays_silent():
    shop = Shop(switch=450)
    patterns = igsslab.observe_rules(shop, 1200, SAMPLED, seed=1).patterns
    assert patterns.query("rule == 'buy'")["partners"].tolist() == ["baker", "grocer"]
    assert shop.sales == pytest.approx(50 * (240 + 40.5), rel=0.04)
    ended = Crowd(0.2 * (STEPS < 100))
    igsslab.observe_rules(ended, 1000, SAMPLED, seed=1)
    assert ended.meetings[100:].sum() == 0


def test_a_sample_of_everyone_is_the_full_model():
    blood = Coagulation(2, seed=1)
    observation = igsslab.observe_rules(blood, 600, Observers(sample=1), seed=1)
    assert blood.history.equals(Coagulation(2, seed=1).run(600).history)
    assert "stayed with the agents: random walk, supply, secrete, decay." in str(observation)


def test_the_clot_keeps_its_mean_and_nearly_its_spread():
    plain = [Coagulation(seed=seed).run(1000) for seed in range(200)]
    sampled = [Coagulation(seed=seed) for seed in range(200)]
    for seed, blood in enumerate(sampled):
        igsslab.observe_rules(blood, 1000, SAMPLED, seed=seed)
    before, after = ([run.history["clot"].iloc[-1] for run in runs] for runs in (plain, sampled))
    assert abs(np.mean(after) - np.mean(before)) < 0.5 * np.std(before)
    assert np.std(after) < 1.5 * np.std(before)


def test_a_large_clot_does_not_drift():
    plain, sampled = Coagulation(200, seed=1).run(1000), Coagulation(200, seed=1)
    igsslab.observe_rules(sampled, 1000, SAMPLED, seed=1)
    before, after = plain.history, sampled.history
    assert after["clot"].iloc[-1] == pytest.approx(before["clot"].iloc[-1], rel=0.025)
    assert after["distance_checks"].sum() < 0.45 * before["distance_checks"].sum()


def test_a_sample_is_a_share():
    with pytest.raises(InputError, match="sample must be at most 1"):
        Observers(sample=35)
