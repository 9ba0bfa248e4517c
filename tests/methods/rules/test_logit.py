"""Logit weights by likelihood, and a station built from a real place's tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import igsslab
from igsslab import InputError, Rule
from igsslab.models import StationSim

DATA = Path(__file__).parents[4] / "shared" / "data" / "pedestrians"
TRUTH = Rule.parse("logit(1.5near - 0.7price)", ["near", "price"])


def shopping(seed, agents=400, options=2):
    generator = np.random.default_rng(seed)
    scores = generator.normal(size=(agents, options, 2))
    agent, option = np.indices((agents, options)).reshape(2, -1)
    table = pd.DataFrame(scores.reshape(-1, 2), columns=TRUTH.factors)
    return table.assign(
        agent=agent, option=option, chosen=TRUTH.choose(scores, generator)[agent] == option
    )


def test_two_options_give_logistic_regression():
    table = shopping(0)
    first, second = (table[table["option"] == option] for option in (0, 1))
    gaps = second[["near", "price"]].to_numpy() - first[["near", "price"]].to_numpy()
    peer = LogisticRegression(C=1e9, fit_intercept=False).fit(gaps, second["chosen"])
    fit = igsslab.fit_logit(table, seed=1)
    assert fit.weights["weight"].array == pytest.approx(peer.coef_[0], rel=0.01)
    assert fit.log_loss(table) < fit.log_losses["The factors"] < np.log(2)
    assert fit.plot().axes


def test_intervals_hold_the_truth():
    fits = [igsslab.fit_logit(shopping(seed, 150, 3), folds=2, seed=1) for seed in range(60)]
    held = [fit.weights.eval("low < @TRUTH.vector < high") for fit in fits]
    assert 0.89 < np.mean(held) < 1


def test_crowding_is_worked_out_from_records():
    station = StationSim(agents=60, steps=400, waves=300, width=50, height=60)
    records = station.records("logit(4Fd + 1.5Fc - Fg)", 60, seed=1)
    weights = igsslab.fit_logit(records, station, folds=2, seed=1).weights
    assert (abs(weights["weight"] - [4, 1.5, 0, -1, 0]) < 3 * weights["standard_error"]).all()
    assert weights["standard_error"]["Fc"] < 0.3


def test_bad_choices_are_refused():
    with pytest.raises(InputError, match="1 in one row"):
        igsslab.fit_logit(shopping(0).assign(chosen=1))
    with pytest.raises(InputError, match="No factor differs"):
        igsslab.fit_logit(shopping(0).assign(near=1, price=2))


def test_gates_go_by_name():
    gates = pd.DataFrame({"gate": ["west", "north", "east"], "x": [10, 30, 50], "y": [5, 35, 5]})
    people = pd.DataFrame({"entrance": ["east", "west"], "exit": ["north", "east"]})
    station, records = igsslab.read_crowd(gates, people.assign(exit_time=[30, 45]))
    assert station.exit_points == [(0, 0), (20, 30), (40, 0)]
    assert records[["entrance", "exit"]].to_numpy().tolist() == [[2, 1], [0, 2]]
    with pytest.raises(InputError, match="south in data row 1"):
        igsslab.read_crowd(gates, people.assign(exit="south", exit_time=30))


@pytest.mark.skipif(not DATA.is_dir(), reason="needs the outside data")
def test_grand_central():
    station, records = igsslab.read_crowd(
        DATA / "grand_central_gates.csv", DATA / "grand_central_pedestrians.csv"
    )
    fit = igsslab.fit_logit(records, station, attractions=True, seed=1)
    coin, explained, described = fit.log_losses
    assert described < 1.85 < explained < coin == pytest.approx(np.log(10))
    assert not igsslab.fit_logit(records, station, seed=1).fits
    simulated = fit.station.records(fit.rule, 100, seed=1, arrivals=records)
    low, high = simulated.query("exit == 5").groupby("run").size().quantile([0.05, 0.95])
    assert low <= (records["exit"] == 5).sum() <= high
