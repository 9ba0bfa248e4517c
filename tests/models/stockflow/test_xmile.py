import dataclasses
import re
import tempfile
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import igsslab
from igsslab.models import Flow, StockFlow

FUNCTIONS = ["step", "delay", "trend", "normal", "random", "ramp", "pulse", "init", "previous"]
TRAPS = [
    *FUNCTIONS,
    *("log10", "exp", "LN", "time", "Time!", "dt", "initial time", "FINAL_TIME", "time step"),
    *("saveper", "Notified", "Not vaccinated", "IFR", "orders", "Weight [kg]", "Weight (kg)"),
    *("np", "component", "lambda", "S", "s", "s 2", "a b", "a_b", "2020", "1e3", "a.b", "%", "_"),
]
column_names = st.one_of(
    st.sampled_from(TRAPS),
    st.text(max_size=8),
    st.lists(st.sampled_from([*TRAPS, *" _\"'\\[]\n\té日", '"""']), max_size=3).map("".join),
)


def in_pysd(path, times):
    """PySD's run of the file, and its table of variables."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pysd

        model = pysd.read_xmile(path)
        return model.run(return_timestamps=list(times)), model.doc.set_index("Real Name")


def tag(path, name):
    return ElementTree.parse(path).find(f".//{{*}}{name}")


@settings(max_examples=60, deadline=None)
@given(st.lists(column_names, min_size=5, max_size=5, unique=True))
@example(["Notified", "Not vaccinated", "Weight [kg]", "initial time", "time step"])
@example(["saveper", "time step", "Notified", "Tíme", "component"])
@example(["S", "s", "s 2", "np", 'a """ \\N'])
def test_any_names_survive_pysd(names):
    source, target, tap, rate, flow = names
    a, b, u, k = map(sympy.Symbol, names[:4])
    model = StockFlow(
        stocks={source: 5, target: 1},
        flows={flow: Flow(k * a * sympy.exp(-b / 4) + u, source, target)},
        constants={rate: 0.3},
        inputs=pd.DataFrame({tap: [0, 1.5]}, [0, 3]),
        stop=3,
        step=0.5,
        method="euler",
    )
    with tempfile.TemporaryDirectory() as folder:
        written = model.to_xmile(path := Path(folder, "model.xmile"))
        run, variables = in_pysd(path, np.arange(7) / 2)
    left, arrived = 5, 1
    for time, row in run.iterrows():
        moved = 0.3 * left * np.exp(-arrived / 4) + time / 2
        found = [row[written[name]] for name in names]
        assert found == pytest.approx([left, arrived, time / 2, 0.3, moved])
        left, arrived = left - moved / 2, arrived + moved / 2
    assert len(run) == 7
    for name in names:
        if written[name] != name:
            assert variables.loc[written[name], "Comment"].startswith("Original name:")


def test_names_change_only_where_they_must(tmp_path):
    kept = ["Notified", "Not vaccinated", "Población", "S", "s 2", "Weight (kg)"]
    changed = {name: f"{name} 2" for name in [*FUNCTIONS, "log10", "saveper"]}
    changed |= {"s": "s 3", "Weight [kg]": "Weight (kg) 2", "Dose [mg]": "Dose (mg)"}
    model = StockFlow(stocks=dict.fromkeys(["S", *changed, *kept], 1), flows={}, stop=1, step=1)
    written = model.to_xmile(path := tmp_path / "model.xmile")
    assert written == {name: name for name in kept} | changed
    assert in_pysd(path, [0])[1].loc["Dose (mg)", "Comment"] == "Original name: Dose [mg]"


def predators(stop):
    flows = {
        "births": Flow("0.55 * hares", target="hares"),
        "kills": Flow("0.028 * hares * lynx", "hares"),
        "feeding": Flow("0.024 * hares * lynx", target="lynx"),
        "deaths": Flow("0.8 * lynx", "lynx"),
    }
    return StockFlow(stocks={"hares": 30, "lynx": 4}, flows=flows, stop=stop, step=0.125)


def predator_rates(hares, lynx):
    return hares * (0.55 - 0.028 * lynx), lynx * (0.024 * hares - 0.8)


def gap_from_scipy(times, path):
    exact = solve_ivp(
        lambda _, x: predator_rates(*x), times[[0, -1]], [30, 4], "DOP853", times, rtol=1e-10
    ).y.T
    return (np.abs(path - exact) / np.ptp(exact, axis=0)).max()


def plain_euler_gap(path):
    step, stop = (float(tag(path, name).text) for name in ("dt", "stop"))
    times, rows, hares, lynx = np.arange(0, stop + 0.1, 0.125), [], 30, 4
    for _ in times:
        rows.append((hares, lynx))
        for _ in range(round(0.125 / step)):
            rates = predator_rates(hares, lynx)
            hares, lynx = hares + step * rates[0], lynx + step * rates[1]
    return gap_from_scipy(times, np.array(rows))


def test_pysd_stays_within_the_promised_gap(tmp_path):
    predators(25).to_xmile(path := tmp_path / "model.xmile")
    run = in_pysd(path, times := np.arange(0, 25.1, 0.125))[0]
    assert gap_from_scipy(times, run[["hares", "lynx"]].to_numpy()) <= 2e-3


def test_the_promise_holds_where_it_takes_a_million_steps(tmp_path):
    predators(50).to_xmile(path := tmp_path / "model.xmile")
    assert plain_euler_gap(path) <= 2e-3


@pytest.mark.parametrize("stop", [90, 200])
def test_a_gap_that_remains_is_measured_and_told(stop, tmp_path):
    with pytest.warns(UserWarning, match="PySD") as caught:
        predators(stop).to_xmile(path := tmp_path / "model.xmile")
    message = str(caught[0].message)
    told = float(re.search(r"up to ([\d.]+)%", message)[1]) / 100
    assert told == pytest.approx(plain_euler_gap(path), rel=0.02)
    assert tag(path, "caption").text == message


def test_a_gap_that_is_due_to_the_models_own_step_is_blamed_on_that(tmp_path):
    with pytest.warns(UserWarning, match="shorter step than 2"):
        dataclasses.replace(predators(20), step=2).to_xmile(tmp_path / "model.xmile")


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        ("year", "years"),
        ("Month", "months"),
        ("Time (days)", "days"),
        ("t [s]", "seconds"),
        ("time_h", "hours"),
        ("TimeInMinutes", "minutes"),
        ("year_week (weeks)", "weeks"),
        ("days since 1 March", "days"),
        ("time", None),
        ("birthday", None),
        ("time (10 days)", None),
    ],
)
def test_the_unit_of_time_is_written_where_known(label, unit, tmp_path):
    model = StockFlow(stocks={"x": 1}, flows={}, stop=1, step=1, time=label)
    model.to_xmile(path := tmp_path / "model.xmile")
    assert tag(path, "sim_specs").get("time_units") == unit


def test_dates_give_pysd_their_unit(tmp_path):
    dates = pd.date_range("2024-01-01", periods=20, freq="7D")
    system = igsslab.infer_dynamics(pd.DataFrame({"date": dates, "x": 0.9 ** np.arange(20)}))
    system.to_xmile(path := tmp_path / "model.xmile")
    assert in_pysd(path, [0])[1].loc["TIME STEP", "Units"] == "weeks"
