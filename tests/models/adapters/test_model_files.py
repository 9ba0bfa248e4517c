import pickle
import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import InputError, load_model
from igsslab.models import Flow, StockFlow
from igsslab.models.adapters.pysd_engine import Translation

pytest.importorskip("pysd")
pytest.importorskip("roadrunner")
FILES = Path(__file__).parent / "files"


@pytest.fixture(scope="module")
def workshop():
    return load_model(FILES / "workshop.mdl")


@pytest.fixture(scope="module")
def tank():
    return load_model(FILES / "tank.stmx")


@pytest.fixture(scope="module")
def dosing():
    return load_model(FILES / "dosing.xml")


def edited(folder, name, old, new):
    shutil.copytree(FILES, folder, dirs_exist_ok=True)
    text = (folder / name).read_text("utf-8")
    assert old in text
    (folder / name).write_text(text.replace(old, new), "utf-8")
    return folder / name


def test_vensim_parameters_are_named_as_in_the_file(workshop):
    assert workshop.parameters == {
        **{"Stock[north]": 100, "Stock[south]": 100, "Queue[north]": 5, "Queue[south]": 7},
        **{"Output[north,day]": 1, "Output[north,night]": 2},
        **{"Output[south,day]": 3, "Output[south,night]": 4},
        **{'"loss-rate (%)"': 10, "Größe": 4, "Price": 3},
    }


def test_vensim_constructs_against_their_closed_forms(workshop):
    changes = {"Output[south, night]": 9, "Queue[south]": 0, "größe": 2, "Price": 5}
    run = workshop(changes | {"loss-rate (%)": 20, "Stock[north]": 50}, seed=1)
    time = np.arange(9)
    steps = 2 * time
    expected = {
        "Stock[north]": 15 + 35 * 0.9**steps,
        "Stock[south]": 60 + 40 * 0.9**steps,
        "Queue[north]": 5 + time,
        "Queue[south]": 2 * time,
        "Backlog": 4 * 0.75**steps,
        "pressure": np.interp(time, [0, 2, 4], [0, 2, 8]),
        "arrivals": np.maximum(time - 2, 0),
        "felt": 5 * (1 - 0.75**steps),
        "by macro": 5 * (1 - 0.75**steps),
        "later": np.full(9, 5),
        "demand": 10 + 2 * time,
    }
    assert run.index.tolist() == time.tolist()
    for name, values in expected.items():
        assert run[name].to_numpy() == pytest.approx(values), name


def test_a_run_leaves_no_trace_in_the_next(workshop):
    states = random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002
    before = workshop({}, 1)
    changes = {"Backlog": 1, "Größe": 9, "Output[north,day]": 0, "FINAL TIME": 3, "INITIAL TIME": 1}
    changed = workshop(changes, 2)
    assert changed.index.tolist() == [1, 2, 3]
    assert changed["Backlog"].iloc[0] == 1
    workshop({}, 1, times=[0.2, 11])
    pd.testing.assert_frame_equal(workshop({}, 1), before)
    with pytest.raises(ZeroDivisionError):
        workshop({"Größe": 0, "Price": 1}, 1)
    pd.testing.assert_frame_equal(workshop(workshop.parameters, 1), before)
    assert not workshop({}, 2)["luck"].equals(before["luck"])
    assert states == (random.getstate(), pickle.dumps(np.random.get_state()))  # noqa: NPY002


def test_a_stella_file(tank):
    assert tank.parameters == {"Drain Rate": 2, "Water Level": 10}
    run = tank({"Drain_Rate": 4}, times=[1.1, 2, 3.5, 12])
    assert run["Water Level"].tolist() == pytest.approx([9.6, 6, 0, 0])
    assert run["alarm"].tolist() == pytest.approx([0.04, 0.4, 1, 1])
    assert run["is low"].tolist() == [0, 0, 1, 1]


def test_nothing_is_written_beside_the_file_and_its_data_are_watched(tmp_path):
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    before = sorted(tmp_path.rglob("*"))
    model = load_model(tmp_path / "workshop.mdl")
    assert sorted(tmp_path.rglob("*")) == before
    edited(tmp_path, "inputs/prices.csv", "26", "27")
    with pytest.raises(InputError, match=r"prices\.csv has changed"):
        igsslab.sweep(model, {"Price": [1]})


def test_data_variables_come_from_data_files(tmp_path):
    formula = "demand := GET DIRECT DATA('inputs/prices.csv', ',', '2', 'B3')"
    file = edited(tmp_path, "workshop.mdl", formula, "demand:INTERPOLATE:")
    with pytest.raises(InputError, match=r"'demand' is a data variable.*data_files"):
        load_model(file)
    (tmp_path / "demand.csv").write_text("Time,demand\n0,0\n8,16\n")
    assert load_model(file, data_files=[tmp_path / "demand.csv"])().loc[3, "demand"] == 6


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("workshop.mdl", "DELAY3(Price, 6)", "NPV(Price, 1, 0, 1)", "uses NPV"),
        ("tank.stmx", "</outflow>", "</outflow><conveyor/>", "is a conveyor"),
        ("tank.stmx", "SMTH1(Water_Level, 2)", "HISTORY(Water_Level, 2)", "uses HISTORY"),
        ("tank.stmx", "SMTH1(Water_Level, 2)", "Water_Level // 2", "Water_Level // 2"),
        ("dosing.xml", 'rateRule variable="clock"', "algebraicRule", "(?i)algebraic"),
    ],
)
def test_a_lacking_construct_is_named(tmp_path, name, old, new, words):
    file = edited(tmp_path, name, old, new)
    file.write_text(file.read_text("utf-8").replace("/rateRule", "/algebraicRule"), "utf-8")
    with pytest.raises(InputError, match=words):
        load_model(file)


def test_another_integration_method_is_not_ignored_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="RK4.*only Euler"):
        load_model(edited(tmp_path, "tank.stmx", '"Euler"', '"RK4"'))


def test_a_flow_out_of_an_empty_stock_is_not_passed_on_in_silence(tmp_path):
    sea = '<stock name="Sea"><eqn>0</eqn><inflow>draining</inflow></stock><flow '
    model = load_model(edited(tmp_path, "tank.stmx", "<flow ", sea))
    assert model({"Drain Rate": 1})["Sea"].iloc[-1] == 8
    with pytest.warns(UserWarning, match="'Water Level' ran empty"):
        model({"Drain Rate": 2})


@pytest.mark.parametrize(
    ("module", "name", "command"),
    [("pysd", "tank.stmx", "pysd"), ("roadrunner", "dosing.xml", "libroadrunner")],
)
def test_a_missing_library_gets_its_install_command(monkeypatch, module, name, command):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {command}"):
        load_model(FILES / name)


def test_wrong_names_and_times_are_refused_before_any_run(tank, dosing):
    level = pd.Series([8.0, 6.0], pd.Index([2, 3], name="day"), name="Water Level")
    bounds = {"Drain Rate": (0, 3)}
    with pytest.raises(InputError, match="Did you mean 'Drain Rate'"):
        igsslab.calibrate(tank, level, {"Drian Rate": (0, 3)})
    with pytest.raises(InputError, match="Did you mean 'Water Level'"):
        igsslab.calibrate(tank, level.rename("Water Levels"), bounds)
    with pytest.raises(InputError, match="starts at time 1"):
        igsslab.calibrate(tank, level.rename({2: 0}), bounds)
    with pytest.raises(InputError, match="observations begin at 2001"):
        igsslab.calibrate(tank, level.rename({2: 2001, 3: 2002}), bounds)
    with pytest.raises(InputError, match=r"'lossA\.k' or 'lossB\.k'"):
        dosing({"k": 1})
    with pytest.raises(InputError, match="computes it"):
        dosing({"twice": 1})


def test_sbml_events_rules_and_local_parameters(dosing):
    assert dosing.parameters == {
        **{"A": 10, "N": 6, "Food": 3, "dose": 4, "doses": 0, "clock": 1, "cell": 2},
        **{"lossA.k": 0.5, "lossB.k": 0.1, "boost": 1},
    }
    before = dosing()
    time = np.array([1, 4.5, 7])
    changes = {"A": 20, "dose": 3, "lossA.k": 0.2, "boost": 3, "cell": 5, "clock": 0}
    run = dosing(changes, times=time)
    a = 20 * np.exp(-0.2 * time) + (time > 5) * 3 * np.exp(-0.2 * (time - 5))
    b = 26 * np.exp(-0.3 * time)
    expected = {"A": a, "B": b, "total": a + b, "clock": 3 * time, "N": 6, "doses": [0, 0, 1]}
    for name, values in expected.items():
        assert run[name].to_numpy() == pytest.approx(values, rel=1e-4), name
    pd.testing.assert_frame_equal(dosing(), before)
    assert dosing(times=[0])["B"].tolist() == [18]


def test_a_start_is_calibrated_at_uneven_times_on_processes(dosing):
    time = np.array([0.3, 1.7, 2.2, 4.9])
    observed = pd.DataFrame({"time": time, "A": 14 * np.exp(-0.8 * time)})
    bounds = {"A": (1, 30), "lossA.k": (0.1, 2)}
    fit = igsslab.calibrate(dosing, observed, bounds, budget=300, workers=2, seed=1)
    assert fit.parameters == pytest.approx({"A": 14, "lossA.k": 0.8}, rel=0.02)


def test_dates_are_counted_in_the_models_unit(tank):
    weeks = pd.date_range("2024-01-01", periods=3, freq="7D", name="date")
    observed = pd.Series([10, 6.5, 3], weeks, name="water level")
    fit = igsslab.calibrate(tank, observed, {"Drain Rate": (0, 1)}, budget=60, seed=1)
    assert fit.parameters["Drain Rate"] == pytest.approx(0.5, abs=0.02)
    assert any("counted in days" in note for note in fit.notes)


def test_a_worker_loads_a_model_once(tank, monkeypatch):
    loads = []
    load = Translation.load
    monkeypatch.setattr(Translation, "load", lambda self: loads.append(1) or load(self))
    for _ in range(3):
        assert pickle.loads(pickle.dumps(tank))().equals(tank())
    assert len(loads) == 1


@pytest.mark.parametrize(
    ("name", "grid", "old", "new"),
    [
        ("tank.stmx", {"Drain Rate": [1]}, "&lt; 3", "&lt; 3.0001"),
        ("dosing.xml", {"dose": [1]}, "<cn>5</cn>", "<cn>5.0</cn>"),
    ],
)
def test_a_stored_run_notices_an_edit_but_not_a_move(tmp_path, name, grid, old, new):
    first = igsslab.sweep(load_model(FILES / name), grid, run_dir=tmp_path / "run")
    moved = edited(tmp_path, name, old, old)
    assert igsslab.sweep(load_model(moved), grid, run_dir=tmp_path / "run").equals(first)
    with pytest.raises(InputError, match="digests"):
        igsslab.sweep(load_model(edited(tmp_path, name, old, new)), grid, run_dir=tmp_path / "run")


def test_a_stock_flow_is_a_model(tmp_path):
    flows = {"loss": Flow("k * x", source="x")}
    decay = StockFlow(stocks={"x": 8}, flows=flows, parameters={"k": 1}, stop=4, step=0.1)
    table = igsslab.sweep(decay, {"k": [0.5], "x": [2]}, run_dir=tmp_path)
    assert table["x_output"].iloc[-1] == pytest.approx(2 * np.exp(-2), rel=1e-5)
    time = np.linspace(0.55, 6, 12)
    noise = np.random.default_rng(0).normal(0, 0.02, 12)
    observed = pd.DataFrame({"t": time, "x": 8 * np.exp(-0.4 * time) + noise})
    posterior = igsslab.infer_parameters(decay, observed, {"k": (0, 2)}, "normal", 600, seed=1)
    assert posterior.samples["k"].median() == pytest.approx(0.4, abs=0.01)


def test_a_python_file_is_its_function():
    model = load_model(f"{igsslab.example_data('example_models')}:outbreak")
    assert model.__name__ == "outbreak"
