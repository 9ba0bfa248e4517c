import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import igsslab
from igsslab import InputError, ModelError
from igsslab.models import Influenza, Town
from tests.runs.jobs import assert_same


def test_each_row_can_be_repeated_from_its_seed():
    flu = Influenza(weeks=6, town=Town.synthetic(300, 5, 20))
    grid, fixed = (
        {"intro_rate": [0.01, 0.05], "reproduction": np.array([1, 2, 3])},
        {"infection_rate": 0.3},
    )
    table = igsslab.sweep(flu, grid, replicates=4, fixed=fixed, seed=1)
    assert list(table) == [*grid, "replicate", "seed", "week", "infectious", "failure"]
    assert (len(table), table["seed"].nunique()) == (2 * 3 * 4 * 6, 2 * 3 * 4)
    for seed, run in table.groupby("seed"):
        again = flu(run[list(grid)].iloc[0].to_dict() | fixed, seed)
        assert run["infectious"].tolist() == again.tolist()


@pytest.mark.parametrize("design", ["latin_hypercube", "sobol"])
def test_designs_are_stratified_and_respect_scales(design):
    ranges = {"a": (0, 1), "b": (1, 1e4, "log"), "n": (1, 4, "integer")}
    table = igsslab.sweep(lambda p, seed: 0, ranges, design=design, points=32, seed=1)
    shares = np.column_stack([table["a"], np.log10(table["b"]) / 4])
    assert (np.arange(32) == np.sort((32 * shares).astype(int), axis=0).T).all()
    assert table["n"].value_counts().to_dict() == {1: 8, 2: 8, 3: 8, 4: 8}
    assert qmc.discrepancy(shares) < 0.003


WEEKS = pd.date_range("2024-01-07", periods=2, freq="W", name="week")


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        (2.5, {"value": [2.5]}),
        ([4, 5], {"step": [0, 1], "value": [4, 5]}),
        ([], {}),
        (([9, 8, 7], [1, 2, 3]), {"step": [0, 1, 2], "value_0": [9, 8, 7], "value_1": [1, 2, 3]}),
        ([{"t": 1, "n": 4}, {"t": 3, "n": 5}], {"t": [1, 3], "n": [4, 5]}),
        (np.eye(2), {"step": [0, 1], "value_0": [1, 0], "value_1": [0, 1]}),
        ({"peak": 3, "fate": "dies"}, {"peak": [3], "fate": ["dies"]}),
        (pd.Series({"peak": 3, "total": 9}), {"peak": [3], "total": [9]}),
        ({"S": [9, 8], "I": [1, 2]}, {"step": [0, 1], "S": [9, 8], "I": [1, 2]}),
        (pd.Series([1, 2], WEEKS, name="ill"), {"week": list(WEEKS), "ill": [1, 2]}),
        (pd.DataFrame({"time": [5, 6], "x": [1, 2]}), {"time": [5, 6], "x_output": [1, 2]}),
    ],
)
def test_any_output_becomes_tidy_and_loads(output, expected, tmp_path):
    table = igsslab.sweep(lambda p, seed: output, {"x": ["only"]}, run_dir=tmp_path)
    assert table.drop(columns=["x", "replicate", "seed", "failure"]).to_dict("list") == expected
    assert_same(igsslab.load(tmp_path), table)


def test_a_failure_keeps_its_row():
    table = igsslab.sweep(lambda p, seed: [1 / max(p["x"], 0)] * 2, {"x": range(-150, 2)})
    assert table["failure"].str.startswith("ZeroDivisionError").sum() == 151
    assert table.dropna(subset="value")["x"].tolist() == [1, 1]
    with pytest.raises(ModelError, match="all 2 evaluations"):
        igsslab.sweep(lambda p, seed: p["y"], {"x": [1, 2]})


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ({}, {}, "one or more"),
        ({"x": []}, {}, "x has no values"),
        ({"x": (1, 9, "log")}, {}, "looks like a range"),
        ({"seed": [1]}, {}, "Rename"),
        ({"x": [1]}, {"fixed": {"x": 1}}, "both varied and fixed"),
        ({"x": [1]}, {"points": 8}, "points is for"),
        ({"x": (0, 1)}, {"design": "sobol"}, "needs the number of points"),
        ({"x": (0, 1)}, {"design": "sobel"}, "Did you mean 'sobol'"),
        ({"x": range(2000), "y": range(2000)}, {}, "at most 2,000,000"),
        ({"x": [None]}, {}, "must return a number"),
        ({"x": [object()]}, {}, "must return a number"),
    ],
)
def test_bad_sweeps_are_refused(parameters, options, message):
    with pytest.raises(InputError, match=message):
        igsslab.sweep(lambda p, seed: p["x"], parameters, **options)
