"""Searches against a row per pedestrian, what to observe next, and several set-ups."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import Evolution, InputError, Rule
from igsslab.methods.rules.studies import make_study
from igsslab.models import StationSim

STATION = StationSim(agents=20, steps=240, width=50, height=60)
TRUTH = Rule.parse("rand(Fd + Fc)")


def search(*arguments, **options):
    return igsslab.discover_rules(*arguments, **{"budget": 8000, "seed": 1, "workers": 1} | options)


@pytest.mark.parametrize(
    ("rule", "runs", "dropped"),
    [(TRUTH, 32, []), ("max(Fg + Fa)", 1, []), (TRUTH, 8, ["entry_time", "speed"])],
)
def test_the_test_rarely_rejects_the_truth(rule, runs, dropped):
    p_values = []
    for seed in range(40):
        records = STATION.records(rule, runs, seed).sort_values(["run", "exit_time"])
        study = make_study(STATION, records.drop(columns=dropped), None, None)
        p_values.append(study.test(rule, 0, runs=64, common_seed=1000 + seed).details["p_value"])
    assert np.sum(np.array(p_values) <= 0.05) <= 6
    assert 0.3 < np.mean(p_values) < 0.7


def test_records_narrow_the_answer_and_come_back(tmp_path):
    records = STATION.records(TRUTH, 60, seed=1)
    found = search(STATION, records, run_dir=tmp_path)
    assert found.best == TRUTH
    assert len(found.plausible) < len(search(STATION, STATION.summary(TRUTH, 60, 1)).plausible)
    assert found.candidates.query("plausible")["runs"].min() >= 120
    assert found.simulations <= 8000
    for again in (igsslab.load(tmp_path), search(STATION, records, run_dir=tmp_path)):
        assert again.groups == found.groups
        assert again.station_settings == found.station_settings
    with pytest.raises(InputError, match="target data"):
        search(STATION, records.assign(age=30), run_dir=tmp_path)


def test_identical_rules_are_one_group_until_the_advice_is_followed():
    truth = Rule.parse("max(2Fw + Fd)")
    records = STATION.records(truth, 20, seed=1)
    found = search(STATION, records, budget=20_000)
    (group,) = [group for group in found.groups if truth in group]
    assert len(group) > 1
    assert STATION.records(group[-1], 5, 2).equals(STATION.records(group[0], 5, 2))
    assert "acting identically" in repr(found)

    setup = found.next_observation(workers=1)["setup"][0]
    followed, repeated = (
        search([(STATION, records), (station, station.records(truth, 20, 2))], budget=40_000)
        for station in (setup, STATION)
    )
    assert truth in followed.plausible
    assert len(followed.plausible) < len(repeated.plausible)


def test_advice_for_a_users_model():
    def market(shops):
        return lambda rule, seed: np.random.default_rng(seed).multinomial(200, rule.chances(shops))

    alike = market(np.array([[0.9, 0.9], [0.5, 0.5], [0.1, 0.1]]))
    unlike = market(np.array([[0.9, 0.1], [0.5, 0.7], [0.1, 0.8]]))
    factors = ["near", "cheap"]
    truth = Rule.parse("rand(cheap)", factors)
    pairs = [(model, [model(truth, seed) for seed in range(30)]) for model in (alike, unlike)]
    found = search(*pairs[0], factors=factors, budget=4000)
    assert found.next_observation([alike, unlike])["setup"][0] is unlike
    assert search(pairs, factors=factors).plausible == [truth]
    with pytest.raises(InputError, match="list the set-ups"):
        found.next_observation()


def test_a_small_budget_leaves_rules_unresolved_and_not_plausible():
    station = replace(STATION, agents=2)
    records = station.records(TRUTH, 100, seed=1)[["run", "entrance", "exit"]]
    found = search(station, records, budget=2000, finalists=2)
    assert found.unresolved
    assert not set(found.unresolved) & set(found.plausible)
    assert "Raise the budget" in repr(found)


def test_a_users_table_is_read():
    seen = pd.DataFrame(
        {
            "Entry time": ["08:00:00", "08:00:10", "08:00:30"],
            "Exit time": ["08:01:00", "08:00:50", None],
            "Exit": [1, 0, None],
            "Sex": ["M", "F", "M"],
            "Age": [30, None, 50],
            "Speed": [1.0, 1.5, 0.7],
        }
    )
    records = igsslab.read_records(seen, STATION, step_length=2)
    assert records["entry_time"].tolist() == [0, 5, 15]
    assert records["gender"].tolist() == [1, 0, 1]
    assert records["speed"].tolist() == [2, 3, 1.4]
    assert "age has gaps" in records.attrs["reading"]


def test_trees_multiply_on_request():
    station = replace(STATION, exit_widths=[1, 3])
    target = station.summary("rand(Fd * Fw)", 200, seed=1)
    evolution = Evolution(products=True, generations=10, max_depth=4)
    found = search(
        station, target, method="standard", evolution=evolution, budget=None, finalists=2
    )
    assert any(rule.has_products for rule in found.history["rule"])
    assert [Rule.parse(tree) for tree in found.history["tree"]] == list(found.history["rule"])
    assert found.primitives()["multiply"].any()
    assert found.plot().axes
