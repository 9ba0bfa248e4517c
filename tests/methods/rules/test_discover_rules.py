import multiprocessing
import random
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import igsslab
from igsslab import Evolution, InputError, Rule
from igsslab.methods.rules.scoring import Scorer
from igsslab.methods.rules.studies import StationStudy

BRIEF = {
    "evolution": Evolution(rounds=2, generations=4, population=12),
    "runs": 5,
    "finalists": 3,
    "method": "adaptive",
}


def test_error_is_the_authors_formula(small_station, small_target):
    score = igsslab.score_rules(small_station, small_target, "max(Fw)", repeats=1, seed=1).iloc[0]
    simulated = small_station.summary("max(Fw)", 20, int(score["seed"]))
    rmse = ((simulated - small_target) ** 2).groupby(simulated["exit"]).mean() ** 0.5
    a = rmse[["cumulative_mean", "cumulative_sd"]].to_numpy().mean()
    b = rmse[["flow_mean", "flow_sd"]].to_numpy().mean()
    assert score["error"] == pytest.approx(0.5 * a + 0.5 * b)
    assert a > 1
    capped = igsslab.score_rules(
        small_station, small_target, "max(Fw)", repeats=1, error_cap=1, seed=1
    )
    assert capped["error"].iloc[0] == pytest.approx(0.5 + 0.5 * b)


def test_a_partial_shuffled_target_is_matched_by_step_and_exit(small_station, small_target):
    part = small_target.sample(40, random_state=0)[["exit", "step", "cumulative_mean", "runs"]]
    score = igsslab.score_rules(small_station, part, "max(Fd)", repeats=1, seed=1).iloc[0]
    simulated = small_station.summary("max(Fd)", 20, int(score["seed"])).loc[part.index]
    squares = (simulated["cumulative_mean"] - part["cumulative_mean"]) ** 2
    assert score["error"] == pytest.approx((squares.groupby(part["exit"]).mean() ** 0.5).mean())


@pytest.mark.parametrize("method", ["adaptive", "standard"])
@pytest.mark.parametrize("truth", ["rand(Fw)", "min(Fc)"])
def test_finds_a_rule_that_fits_as_well_as_the_truth(small_station, method, truth):
    target = small_station.summary(truth, 100, seed=2)
    found = igsslab.discover_rules(small_station, target, method=method, seed=3)
    errors = igsslab.score_rules(small_station, target, [truth, "rand(0)"], seed=4)
    of_truth, of_coin = errors.groupby("rule", sort=False)["error"].mean()
    assert found.error < 1.4 * of_truth < of_coin
    assert found.error > found.history["error"].min()
    assert found.simulations == 20 * (len(found.history) + 20 * len(found.finalists))


def test_the_check_keeps_the_truth_and_rejects_a_wrong_rule(small_station):
    rejected = {"rand(Fd + Fc)": 0, "rand(Fd + Fw)": 0}
    for seed in range(40):
        target = small_station.summary("rand(Fd + Fc)", 100, seed)
        scorer = Scorer(StationStudy(small_station, target, None), 20, None)
        for text in rejected:
            outcome = scorer.score_and_test(Rule.parse(text), 1000 + seed, batches=20)
            rejected[text] += outcome.details["p_value"] <= 0.05
    assert rejected["rand(Fd + Fc)"] <= 5
    assert rejected["rand(Fd + Fw)"] >= 38


def test_says_so_when_nothing_fits(small_station, small_target):
    doubled = small_target.assign(cumulative_mean=2 * small_target["cumulative_mean"])
    found = igsslab.discover_rules(small_station, doubled, seed=1, **BRIEF)
    assert found.plausible == []
    assert "No rule fits" in repr(found)


def test_same_answer_on_any_workers_and_in_threads(small_station, small_target):
    def search(workers):
        return igsslab.discover_rules(small_station, small_target, seed=5, workers=workers, **BRIEF)

    random.seed(0)
    before = random.getstate()
    with ThreadPoolExecutor(2) as threads:
        results = list(threads.map(search, [1, 2, 3]))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        results.append(search(processes))
    assert random.getstate() == before
    for other in results[1:]:
        assert other.history.equals(results[0].history)
        assert other.finalists.equals(results[0].finalists)


def test_an_unseeded_search_reports_the_seed_that_repeats_it(small_station, small_target):
    first = igsslab.discover_rules(small_station, small_target, **BRIEF)
    again = igsslab.discover_rules(small_station, small_target, seed=first.seed, **BRIEF)
    assert again.history.equals(first.history)


def test_history_and_its_summaries(small_station, small_target):
    found = igsslab.discover_rules(small_station, small_target, seed=1, budget=600, **BRIEF)
    history = found.history
    assert 540 < found.simulations <= 600
    for tree, rule in zip(history["tree"], history["rule"], strict=True):
        assert Rule.parse(tree).weights == rule.weights
    assert found.best == history["rule"][history["error"].idxmin()] == found.leaders()["rule"][0]
    assert found.generations()["population"].sum() == len(history)
    assert str(found.best) in found._repr_html_()
    planted = 3.0 * found.primitives()["Fw"]
    assert found.importance(planted).iloc[0].name == "Fw"
    assert found.importance(planted).loc["Fw", "correlation"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.to_numpy(), "DataFrame"),
        (lambda t: t.drop(columns="exit"), "lacks exit"),
        (lambda t: t.assign(exit=t["exit"] + 1), "exit 2 in data row 2, but the model has 2 exits"),
        (lambda t: t.assign(step=t["step"] * 2), "the model runs 240 steps"),
        (lambda t: t.iloc[[0, 1, 1]], "step 0 at exit 1 twice"),
        (lambda t: t.assign(flow_mean="many"), "'flow_mean' holds 'many' in data row 1"),
        (lambda t: t.assign(flow_sd=np.inf), "'flow_sd' holds 'inf'"),
        (lambda t: t.assign(runs=t["exit"]), "number of observed runs"),
        (lambda t: t.iloc[:0], "no cumulative_mean or flow_mean"),
    ],
)
def test_bad_targets_are_refused(small_station, small_target, spoil, message):
    with pytest.raises(InputError, match=message):
        igsslab.discover_rules(small_station, spoil(small_target))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "adaptve"}, "Did you mean 'adaptive'"),
        ({"runs": 1}, "runs must be at least 2"),
        ({"budget": 100}, "too small"),
        ({"evolution": Evolution()}, "is for method='adaptive'"),
        ({"factors": ["a"]}, "leave out factors"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"evolution": {"population": 5}}, "igsslab.Evolution"),
    ],
)
def test_bad_options_are_refused(small_station, small_target, options, message):
    with pytest.raises(InputError, match=message):
        igsslab.discover_rules(small_station, small_target, **options)
