"""Every way to write the same observations gives the same target."""

import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import InputError
from igsslab.models import StationSim

STATION = StationSim(agents=12, steps=30)
STATISTICS = ["cumulative_mean", "cumulative_sd", "flow_mean", "flow_sd"]


@pytest.fixture
def people():
    generator = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "run": np.repeat(list("abcde"), 12),
            "exit": generator.integers(2, size=60),
            "exit_time": generator.uniform(0, 30, 60),
        }
    )


def test_all_forms_agree(people, tmp_path):
    every = pd.MultiIndex.from_product(
        [list("abcde"), range(30), range(2)], names=["run", "step", "exit"]
    )
    sparse = people.assign(step=people["exit_time"].astype(int)).value_counts(
        ["run", "step", "exit"]
    )
    flow = sparse.reindex(every, fill_value=0)
    both = pd.DataFrame({"cumulative": flow.groupby(["run", "exit"]).cumsum(), "flow": flow})
    expected = both.groupby(["step", "exit"]).agg(["mean", "std"]).set_axis(STATISTICS, axis=1)
    wide = expected.unstack()
    wide.columns = [f"Exit {gate + 3} {name.replace('_', ' ')}" for name, gate in wide.columns]
    forms = [
        people,
        sparse.to_frame(),
        both[["cumulative"]],
        flow.unstack().add_prefix("exit "),
        wide,
        expected,
    ]
    for form in forms:
        form.to_csv(tmp_path / "seen.csv", sep=";", decimal=",", index=form is not people)
        for source in (form, tmp_path / "seen.csv"):
            table = igsslab.read_departures(source, STATION, runs=5).sort_values(["step", "exit"])
            assert table[STATISTICS].to_numpy(float) == pytest.approx(expected.to_numpy())
            assert set(table["runs"]) == {5}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.assign(exit_time=t["exit_time"] + 30), "step_length"),
        (lambda t: t.assign(exit=t["exit"] + 1), "numbered 0 to 1"),
        (lambda t: t.assign(exit_time=np.nan), "nobody has left"),
        (lambda t: t.drop(columns="exit_time"), "lacks step"),
        (lambda t: pd.DataFrame({"step": [0], "exit 0 mean": [1]}), "Cannot tell what"),
        (lambda t: pd.DataFrame({"step": [0], "exit 0": [99]}), "running totals"),
        (lambda t: pd.DataFrame({"step": [0], "exit 0 flow mean": [1]}), "target_runs="),
    ],
)
def test_bad_observations_are_refused(people, spoil, message):
    with pytest.raises(InputError, match=message):
        igsslab.read_departures(spoil(people), STATION)
