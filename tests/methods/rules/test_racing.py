"""The default search, on a station and on other people's models."""

import itertools
import random

import numba
import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import InputError, ModelError, Rule
from igsslab.methods.rules.behaviours import rules_of_size
from igsslab.methods.rules.evidence import Evidence
from igsslab.methods.rules.studies import FunctionStudy, StationStudy

FACTORS = ["near", "cheap"]
SHOPS = np.array([[0.9, 0.1], [0.5, 0.7], [0.1, 0.8]])


def shoppers(rule, seed):
    return np.random.default_rng(seed).multinomial(200, rule.chances(SHOPS))


def observe(model, text, factors, runs=100):
    return [model(Rule.parse(text, factors), seed) for seed in range(runs)]


def test_every_small_behaviour_is_listed_once():
    listed = [rule for total in range(4) for rule in rules_of_size(total, tuple(FACTORS))]
    every = {
        Rule(selector, dict(zip(FACTORS, weights, strict=True)))
        for selector in ("rand", "max", "min")
        for weights in itertools.product(range(-3, 4), repeat=2)
        if sum(map(abs, weights)) <= 3
    }
    assert len(listed) == len(set(listed))
    assert set(listed) == every


def test_the_test_rarely_rejects_the_truth_and_is_gentler_on_few_runs(small_station):
    rules = [Rule.parse(text) for text in ("rand(Fd + Fc)", "rand(Fd + Fw)", "rand(0)", "max(Fd)")]
    rejected = {3: np.zeros(len(rules)), 100: np.zeros(len(rules))}  # by the runs observed
    for seed in range(40):
        studies = {
            runs: StationStudy(small_station, small_station.summary(rules[0], runs, seed), None)
            for runs in rejected
        }
        outputs = {rule: studies[3].simulate(rule, 400, 1000 + seed) for rule in rules}
        for runs, study in studies.items():
            samples = {rule: study.measures(outputs[rule]) for rule in rules}
            rejected[runs] += Evidence(study, samples, rules[0]).p_values(rules) <= 0.04
    assert rejected[3][0] <= 6
    assert rejected[100][0] <= 6
    assert rejected[3][1] < 38 <= rejected[100][1]


def test_a_wild_leader_does_not_excuse_a_gross_miss():
    generator, wild, steady = np.random.default_rng(0), Rule("max", {}), Rule("rand", {})
    samples = {wild: generator.normal(50, 60, (200, 2)), steady: generator.normal(10, 3, (200, 2))}
    study = FunctionStudy(shoppers, FACTORS, [[90, 10]], None)
    of_wild, of_steady = Evidence(study, samples, wild).p_values([wild, steady])
    assert of_steady < 0.001 < 0.1 < of_wild


def test_on_a_station(small_station):
    target = small_station.summary("rand(Fw + Fc)", 100, seed=1)
    found, again = (
        igsslab.discover_rules(small_station, target, budget=20_000, seed=1, workers=n)
        for n in (1, 2)
    )
    assert Rule.parse("rand(Fw + Fc)") in found.plausible
    assert not {Rule.parse("rand(0)"), Rule.parse("max(Fd)")} & set(found.plausible)
    assert found.best in found.plausible
    assert found.simulations <= 20_000
    assert found.history["runs"].max() > 20 * found.history["runs"].median()
    assert again.candidates.equals(found.candidates)
    with pytest.raises(InputError, match="no trees"):
        found.generations()


def test_says_which_factors_matter(tmp_path):
    found = igsslab.discover_rules(
        shoppers, observe(shoppers, "rand(cheap)", FACTORS), factors=FACTORS, seed=1
    )
    assert str(found.best) == "rand(cheap)"
    assert found.factor_status == {"near": "excluded", "cheap": "needed"}
    found.plot().save(tmp_path / "found")
    assert pd.read_csv(tmp_path / "found_factors.csv")["Seek it"].tolist() == [
        0,
        len(found.plausible),
    ]


def test_the_runs_it_asks_for_do_separate_the_leaders():
    def search(runs):
        target = observe(shoppers, "rand(2near + cheap)", FACTORS, runs)
        return igsslab.discover_rules(shoppers, target, factors=FACTORS, seed=1)

    few = search(2)
    assert 0 < few.more_runs < np.inf
    assert len(search(2 + int(few.more_runs) * 2).plausible) < len(few.plausible)


def test_says_when_no_rule_fits():
    target = [
        np.random.default_rng(seed).multinomial(200, [0.5, 0.02, 0.48]) + 5 for seed in range(50)
    ]
    found = igsslab.discover_rules(shoppers, target, factors=FACTORS, seed=1)
    assert (found.fits, found.plausible, found.more_runs) == (False, [], None)
    assert "No rule fits" in repr(found)
    assert found.plot().axes[1].get_title("left").endswith("No rule fits")


@pytest.mark.parametrize("truth", ["max(2alike + quiet)", "rand(central - alike)"])
def test_recovers_a_rule_of_residential_choice(truth):
    model = igsslab.load_function(f"{igsslab.example_data('example_models')}:schelling")
    factors = ["alike", "quiet", "central"]
    found = igsslab.discover_rules(
        model, observe(model, truth, factors), factors=factors, budget=5000, seed=1, workers=2
    )
    assert Rule.parse(truth, factors) in found.plausible
    assert len(found.plausible) < 0.05 * len(found.candidates)
    assert found.factor_status["alike"] == "needed"


def test_a_mesa_model():
    mesa = pytest.importorskip("mesa")

    class Shopper(mesa.Agent):
        def shop(self, rule):
            self.model.visits[rule.choose(SHOPS, self.rng)] += 1

    def town(rule, seed):
        model = mesa.Model(rng=seed)
        model.visits = [0, 0, 0]
        Shopper.create_agents(model, 10).do("shop", rule)
        return model.visits

    target = observe(town, "rand(near)", FACTORS)
    found = igsslab.discover_rules(town, target, factors=FACTORS, budget=3000, seed=1)
    assert str(found.best) == "rand(near)"


def test_a_numba_model():
    @numba.njit
    def spend(weights, generator):
        return (SHOPS * weights).sum(axis=1) / max(np.abs(weights).sum(), 1) + generator.normal(
            0, 0.1, 3
        )

    def model(rule, seed):
        return spend(rule.vector, np.random.default_rng(seed)) + (rule.selector != "max")

    found = igsslab.discover_rules(
        model, observe(model, "max(2near - cheap)", FACTORS), factors=FACTORS, seed=1
    )
    assert str(found.best) == "max(2near - cheap)"


def test_a_failing_model_is_reported():
    def fragile(rule, seed):
        if rule.selector == "min":
            raise RuntimeError("<b>no</b>")
        return shoppers(rule, seed)

    target = observe(shoppers, "rand(near)", FACTORS)
    found = igsslab.discover_rules(fragile, target, factors=FACTORS, seed=1, budget=3000)
    assert "&lt;b&gt;no" in found._repr_html_()
    with pytest.raises((InputError, ModelError), match="returns 2 numbers"):
        igsslab.discover_rules(lambda rule, seed: [1, 2], target, factors=FACTORS)


def test_choices_follow_the_chances():
    rule = Rule.parse("rand(near - cheap)", FACTORS)
    assert rule.chances([[0.9, 0.3], [0.5, 0.3], [0.1, 0.8]]) == pytest.approx([0.75, 0.25, 0])
    many = np.tile([[0.9, 0.3], [0.5, 0.3], [0.1, 0.8]], (4000, 1, 1))
    picks = rule.choose(many, np.random.default_rng(0))
    assert np.bincount(picks, minlength=3) / 4000 == pytest.approx([0.75, 0.25, 0], abs=0.025)
    by_name = {"cheap": SHOPS[:, 1], "near": SHOPS[:, 0]}
    assert Rule.parse("min(near)", FACTORS).choose(by_name, random.Random(0)) == 2
    with pytest.raises(InputError, match="a column for each"):
        rule.chances(SHOPS.T)
