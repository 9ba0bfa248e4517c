"""Products, logit, users' factors and replayed arrivals, in rules and in the station."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from igsslab import InputError, Rule
from igsslab.models import StationSim

SMALL = StationSim(agents=20, steps=240, width=50, height=60)


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("max(Fc*Fd)", "max(Fd * Fc)"),
        ("rand(2Fd * (Fc - Fw) / Fa)", "rand(2Fd * Fc / Fa - 2Fd * Fw / Fa)"),
        ("min(Fd * Fc / Fd + 3 / Fw)", "min(Fc + 3 / Fw)"),
        ("logit(1.5Fd - .25 * Fc + 2Fw)", "logit(1.5Fd + 2Fw - 0.25Fc)"),
    ],
)
def test_text_comes_back(text, printed):
    assert str(Rule.parse(text)) == printed
    assert Rule.parse(printed) == Rule.parse(text)


def test_chances_follow_the_formulas():
    scores = np.random.default_rng(0).uniform(0.1, 1, (4, 5))
    d, c, w = scores.T[:3]
    for text, odds in [
        ("rand(Fd * (Fc + 2Fw) / Fw / Fw)", d * (c + 2 * w) / w**2),
        ("logit(1.5Fd - 0.5Fc * Fw)", np.exp(1.5 * d - 0.5 * c * w)),
    ]:
        assert Rule.parse(text).chances(scores) == pytest.approx(odds / odds.sum())
    assert Rule.parse("logit(2Fd)") != Rule.parse("logit(Fd)")


def test_records_are_the_runs_of_the_summary():
    records = SMALL.records("rand(Fd + Fc)", 10, seed=1)
    totals = SMALL.summary("rand(Fd + Fc)", 10, seed=1).groupby("exit")["cumulative_mean"].last()
    assert (records.groupby("exit").size() / 10).tolist() == pytest.approx(totals.tolist())


@pytest.mark.parametrize("factor", ["Fd", "Fc", "Fw", "Fg", "Fa"])
def test_a_product_scores_as_the_fast_path_does(factor):
    station = replace(SMALL, own_factors={"one": [1, 1]})
    plain = SMALL.records(f"rand({factor} + Fd)", 5, seed=1)
    assert station.records(f"rand({factor} / one + Fd)", 5, seed=1).equals(plain)


def test_logit_draws_once_by_the_users_factor():
    station = replace(SMALL, own_factors={"shop": [[1, 0], [0, 0], [0, 2]]})
    records = station.records("logit(0.8shop)", 300, seed=1).astype(float)
    expected = 1 / (1 + np.exp([0.8, 0, -1.6]))
    assert records.groupby("entrance")["exit"].mean().array == pytest.approx(expected, abs=0.04)
    assert pickle.loads(pickle.dumps(station)).factors[-1] == "shop"


@pytest.mark.parametrize("rule", ["rand(0)", "max(Fd)", "logit(Fw)"])
def test_nobody_need_leave_by_the_entrance(rule):
    gates = [(0, 30), (50, 10), (25, 60)]
    station = replace(SMALL, entrances=gates, exits=gates, leave_by_entrance=False)
    gone = station.records(rule, 5, seed=1).dropna()
    assert len(gone) > 20
    assert (gone["exit"] != gone["entrance"]).all()


def test_arrivals_are_replayed():
    arrivals = pd.DataFrame({"entry_time": [0, 100], "entrance": [0, 2], "speed": [1.0, 2.0]})
    records = SMALL.records("max(Fd)", seed=1, arrivals=arrivals)
    assert records[list(arrivals)].to_numpy().tolist() == arrivals.to_numpy().tolist()
    assert records["exit_time"].tolist() == pytest.approx([50, 125], abs=1)  # the way is 50 long
    with pytest.raises(InputError, match="entrance 3 in row 2"):
        SMALL.records("max(Fd)", arrivals=arrivals.assign(entrance=[0, 3]))


@pytest.mark.parametrize(
    ("own", "message"),
    [({"Fd": [1, 2]}, "not taken"), ({"a": [1, 2, 3]}, "2 exits"), ({"a": [-1, 0]}, "0 or more")],
)
def test_bad_factors_are_refused(own, message):
    with pytest.raises(InputError, match=message):
        StationSim(own_factors=own)
