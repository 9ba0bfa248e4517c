from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import igsslab
from igsslab import InputError, Observers
from igsslab.methods.abstraction.patterns import largest_cluster
from igsslab.models import Coagulation, Log
from igsslab.models.coagulation.blood import KINDS, LENGTH, RADIUS
from igsslab.models.delegation import OWN, Orders


class Shop:
    """Fifty customers. They buy from the baker, until `switch`; a sale lasts until step 100."""

    rules, partners = ("buy", "bargain"), ("baker", "grocer")

    def __init__(self, switch=10**6):
        self.switch, self.random, self.sales, self.evaluations = (
            switch,
            np.random.default_rng(0),
            0,
            0,
        )

    def advance(self, start, stop, orders):
        executed, missed = [], np.zeros((stop - start, 2), int)
        for step, agent, rule in np.ndindex(stop - start, 50, 2):
            chance = orders.chance(rule, agent)
            own = chance is None
            if own:
                self.evaluations += 1
                chance = 0.2 if rule == 0 else 0.5 * (20 <= start + step <= 100)
            happens = self.random.random() < chance
            self.sales += happens
            if own and orders.watched[rule] and happens:
                executed.append((start + step, agent, rule, 1 if start + step < self.switch else 2))
            elif own and orders.watched[rule]:
                missed[step, rule] += 1
        return Log(np.array(executed, int).reshape(-1, 4), missed)


def test_another_model_has_its_rules_learned_and_taken_over():
    shop = Shop()
    observation = igsslab.observe_rules(shop, 1000, seed=1)
    patterns = observation.patterns.set_index("rule")
    assert patterns[["first", "last", "partners"]].to_numpy().tolist() == [
        [0, np.inf, "baker"],
        [20, 100, "baker"],
    ]
    assert patterns["chance"].tolist() == pytest.approx([0.2, 0.5], abs=0.02)
    assert patterns["revoked"].isna().all()
    assert shop.sales == pytest.approx(50 * (200 + 40.5), rel=0.04)
    assert shop.evaluations == pytest.approx(100 * (350 + 9 * 10 * 0.3), rel=0.03)
    assert shop.evaluations == len(observation.executed) + observation.not_executed["count"].sum()
    assert observation.confidence.query("rule == 'buy'")["confidence"].is_monotonic_increasing


def test_a_change_of_partner_gets_the_pattern_revoked_and_learned_anew():
    patterns = igsslab.observe_rules(Shop(switch=450), 1200, seed=1).patterns.query("rule == 'buy'")
    assert list(patterns["partners"]) == ["baker", "grocer"]
    assert 450 < patterns["revoked"].iloc[0] < 750


def test_a_drug_given_mid_run_gets_a_pattern_revoked():
    def revoked(changes):
        patterns = igsslab.observe_rules(
            Coagulation(60, changes=changes, seed=1), 1000, seed=1
        ).patterns
        return set(patterns.dropna(subset="revoked")["rule"])

    assert "adhere" in revoked({450: {"adhere": 0}}) - revoked(None)


def test_k_means_finds_the_commonest_partners_among_many_sets():
    generator = np.random.default_rng(0)
    noise = 1 << generator.integers(8, 30, 900)
    partners = np.where(np.arange(900) < 600, 0b1111, 0b11110000) | noise
    centroid, members = largest_cluster(partners, 2, seed=1)
    assert (centroid, members.sum()) == (0b1111, 600)


@pytest.mark.parametrize("segments", [1, 3])
def test_the_grid_and_all_pairs_give_the_same_run_however_it_is_cut(segments):
    pairs = Coagulation(segments, search="all_pairs", seed=2).run(1000)
    grid = Coagulation(segments, seed=2).run(1).run(399).run(600)
    assert pairs.agents.equals(grid.agents)
    assert pairs.history["distance_checks"].sum() > 2 * grid.history["distance_checks"].sum()


def test_collision_rules_fire_for_just_those_who_touch():
    blood, fired = Coagulation(4, chances={"make thrombin": 1}, seed=1), 0
    rule, nobody = blood.rules.index("make thrombin"), np.zeros(10, np.int64)
    for step in range(200):
        agents = blood.agents
        own, partners = (
            agents[agents["kind"] == kind] for kind in ("prothrombin", "tissue factor")
        )
        distances = cdist(own[list("xyz")], partners[list("xyz")]).min(axis=1)
        log = blood.advance(
            step, step + 1, Orders(np.full(10, OWN), nobody, nobody == 0, 0.0, np.uint64(0))
        )
        touching = own.index[distances <= KINDS["prothrombin"] + KINDS["tissue factor"]]
        assert list(log.executed[log.executed[:, 2] == rule, 1]) == list(touching)
        fired += len(touching)
    assert fired > 5


def test_the_model_has_the_papers_outline():
    runs = [Coagulation(seed=seed) for seed in range(20)]
    assert (len(runs[0].agents), len(runs[0].partners), len(runs[0].rules)) == (10, 12, 10)
    assert np.mean([len(run.run(1000).agents) for run in runs]) == pytest.approx(140, rel=0.1)
    for agents in (run.agents for run in runs):
        assert (np.hypot(agents["y"], agents["z"]) <= RADIUS + 1e-9).all()
        clot = agents[agents["in_clot"]]
        assert len(clot) > 30
        assert (np.hypot(clot["x"] - LENGTH / 2, clot["z"] + RADIUS) < 10).all()


def test_observers_save_work_and_keep_the_clot_within_the_spread_between_seeds():
    plain, observed = ([Coagulation(seed=seed) for seed in range(100)] for _ in range(2))
    for seed in range(100):
        plain[seed].run(1000)
        igsslab.observe_rules(observed[seed], 1000, seed=seed)
    before, after = ([run.history["clot"].iloc[-1] for run in group] for group in (plain, observed))
    assert abs(np.mean(after) - np.mean(before)) < np.std(before)
    work = [sum(run.history["evaluations"].sum() for run in group) for group in (plain, observed)]
    assert work[0] > 3 * work[1]
    assert plain[0].history[:350].equals(observed[0].history[:350])


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="Make a new Coagulation"):
        igsslab.observe_rules(Coagulation().run(5), 100)
    with pytest.raises(InputError, match="Unknown rule 'stick'"):
        Coagulation(chances={"stick": 1})
    with pytest.raises(InputError, match="validation_length must be at most 70"):
        Observers(validation_length=80)


def test_skipping_blocks_of_a_long_vessel_misses_no_contact():
    pairs, grid = (Coagulation(40, search=each, seed=3).run(150) for each in ("all_pairs", "grid"))
    assert pairs.agents.equals(grid.agents)
    assert pairs.history["clot"].iloc[-1] > 100


class SlowShop(Shop):
    """Each step takes a second on its own clock."""

    done = 0

    def advance(self, start, stop, orders):
        self.done = stop
        return super().advance(start, stop, orders)


@pytest.mark.parametrize("sample", [0, 0.35])
@pytest.mark.parametrize("limit", [5, 42])
def test_a_time_limit_ends_the_run_at_the_next_step(sample, limit, monkeypatch):
    shop, settings = SlowShop(), Observers(wait=20, sample=sample)
    monkeypatch.setattr("igsslab.runs.steps.time", SimpleNamespace(monotonic=lambda: shop.done))
    with pytest.warns(UserWarning, match=f"after {limit + 1} of 1,000 steps"):
        observation = igsslab.observe_rules(shop, 1000, settings, seed=1, time_limit=limit)
    assert shop.done == limit + 1
    assert not observation.finished
    assert "time_limit" in observation.cautions[0]
    assert observation.cautions[0] in observation.notes
    assert shop.evaluations == len(observation.executed) + observation.not_executed["count"].sum()


@pytest.mark.parametrize("sample", [0, 0.35])
def test_watching_a_run_does_not_change_it(sample):
    plain, watched, reports = Coagulation(seed=4), Coagulation(seed=4), []
    settings = Observers(sample=sample)
    before = igsslab.observe_rules(plain, 600, settings, seed=1)
    after = igsslab.observe_rules(
        watched, 600, settings, seed=1, time_limit=1e6, progress=reports.append
    )
    assert plain.history.equals(watched.history)
    assert before.executed.equals(after.executed)
    assert before.confidence.equals(after.confidence)
    assert (after.finished, after.cautions) == (True, ())
    assert (reports[0].calls, reports[0].total) == (1, 600)


def returning(log):
    return SimpleNamespace(rules=["buy", "sell"], partners=[], advance=lambda *_: log)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (None, "must return a Log"),
        (Log(np.zeros((5, 3)), np.zeros((10, 2))), r"shape \(5, 3\).*4 columns"),
        (Log([], np.zeros((2, 10))), r"shape \(2, 10\). It needs shape \(10, 2\)"),
        (Log([(0, 0, 2, 0)], np.zeros((10, 2))), "its rules are 0 to 1"),
        (Log([(10, 0, 1, 0)], np.zeros((10, 2))), "its steps are 0 to 9"),
        (Log([(0, 0, "buy", 0)], np.zeros((10, 2))), "whole numbers"),
        (Log([], np.full((10, 2), np.nan)), "whole numbers"),
    ],
)
def test_a_malformed_log_is_refused(log, message):
    with pytest.raises(InputError, match=message):
        igsslab.observe_rules(returning(log), 10)


def test_a_log_may_be_an_empty_list_and_whole_floats():
    observation = igsslab.observe_rules(returning(Log([], np.ones((10, 2)))), 10)
    assert observation.executed.empty
    assert observation.not_executed["count"].sum() == 20
