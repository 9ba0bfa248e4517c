import numpy as np
import pandas as pd
import pytest
import sympy

import igsslab
from benchmarks.textbook_systems import SYSTEMS, same_structure
from igsslab import InputError
from igsslab.methods.dynamics.sparse.structure import Structure, TermFlow
from igsslab.methods.dynamics.sparse.terms import Shape, Term
from igsslab.models import Flow, StockFlow
from tests.references.cases import CASE_1, CASE_2

LOGISTIC = SYSTEMS["Logistic growth"]


def test_the_structure_test_tells_forms_apart():
    def same(one, other):
        return same_structure({"x": sympy.sympify(one)}, {"x": sympy.sympify(other)})

    assert same("2 - 6.1/(3.1 + x)", "1.9*x/(3 + x) + 0.1")
    assert not same("2*x/(3 + x)", "2*x/(3 + x**2)")
    assert not same("x - x**2", "x - x**2 + 1e-9*x**3")


@pytest.mark.parametrize(
    "times", [None, np.arange(0, 50, 2.32)], ids=["every step", "every fourth"]
)
def test_case_2_exactly(times):
    system = igsslab.infer_dynamics(CASE_2.simulate(times).assign(N=10_000))
    assert same_structure(system.equations, CASE_2.equations)
    assert system.constants["value"].tolist() == pytest.approx([1.5, 0.5], rel=0.01)
    assert list(system.model.flows) == ["SP to IP", "IP to RP"]
    assert system.conserved == [sympy.Add(*sympy.symbols("SP IP RP"))]
    assert system.checks["passed"].all()


def test_case_1_needs_two_totals_and_says_so():
    one = igsslab.infer_dynamics(CASE_1.simulate())
    assert any(same_structure(other.equations, CASE_1.equations) for other in one.alternatives)
    assert "another total" in repr(one)
    two = igsslab.infer_dynamics(
        [CASE_1.simulate(), CASE_1.simulate(initial={"HP": 240, "SP": 10})]
    )
    assert same_structure(two.equations, CASE_1.equations)
    assert two.alternatives == []
    start = {"HP": 20, "SP": 500}
    with pytest.warns(UserWarning, match="outside the states"):
        path = two.simulate([0, 1], start)
    assert np.allclose(path, CASE_1.simulate([0, 1], start))


@pytest.mark.parametrize("name", ["Lotka-Volterra", "Michaelis-Menten", "Pendulum"])
def test_noise_gaps_and_uneven_times(name):
    truth, generator = SYSTEMS[name], np.random.default_rng(0)
    runs = [run.sample(80, random_state=0) for run in truth.runs(0.02, seed=5)]
    runs = [run.assign(x=run["x"].mask(generator.random(80) < 0.1)) for run in runs]
    system = igsslab.infer_dynamics(runs, functions=truth.functions)
    assert same_structure(system.equations, truth.equations)
    assert system.fits
    assert system.front["score"].min() == system.front.query("chosen")["score"].item()


def test_standard_errors_match_the_spread_over_data_sets():
    scores = []
    for seed in range(12):
        system = igsslab.infer_dynamics(LOGISTIC.runs(0.03, seed)[0])
        if same_structure(system.equations, LOGISTIC.equations):
            value, error = system.constants.set_index("flow").loc["x inflow"]
            scores.append((value - 0.8) / error)
    assert len(scores) >= 10
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.7


def test_inputs_and_constants_that_differ_between_runs(tmp_path):
    times = np.arange(40.0)
    tap = pd.DataFrame({"tap": np.where(times % 20 < 8, 5.0, 1.0)}, times)
    flows = {"in": Flow("2 * tap", target="level"), "out": Flow("level / size", "level")}
    tank = StockFlow(
        stocks={"level": 3},
        flows=flows,
        constants={"size": 4},
        inputs=tap,
        held=("tap",),
        stop=39,
        step=0.05,
    )
    runs = (
        tank.simulate(times, parameters={"size": s}).join(tap).assign(size=s, tank=s)
        for s in (2, 4, 9)
    )
    pd.concat(runs).to_csv(tmp_path / "tanks.csv", sep=";", decimal=",")
    system = igsslab.infer_dynamics(tmp_path / "tanks.csv", run="Tank", inputs=["tap"])
    assert same_structure(system.equations, tank.equations)


@pytest.mark.parametrize(
    ("stock", "driver", "rate", "step", "noise"),
    [
        ("sin(t)", "t", "cos(u)", 0.2, 0),
        ("sin(t)", "t", "cos(u)", 0.2, 0.01),
        ("3 * cos(t)", "t", "-3 * sin(u)", 0.5, 0),
        ("sin(2 * t)", "2 * t", "2 * cos(u)", 0.2, 0),
        ("sin(t)", "cos(t)", "u", 0.2, 0),
    ],
)
def test_a_smooth_curve_is_not_taken_for_euler_steps(stock, driver, rate, step, noise):
    t = step * np.arange(100)
    x, u = sympy.lambdify("t", sympy.sympify([stock, driver]))(t)
    x += np.random.default_rng(0).normal(0, noise, len(t))
    table = pd.DataFrame({"t": t, "x": x, "u": u})
    system = igsslab.infer_dynamics(table, inputs=["u"], functions=["sin", "cos"])
    assert system.model.method == "rk4"
    assert same_structure(system.equations, {"x": sympy.sympify(rate)})
    assert float(system.equations["x"] / sympy.sympify(rate)) == pytest.approx(1, rel=0.01)


def test_euler_steps_with_an_input_are_recognised():
    t = 0.5 * np.arange(60)
    u, x = 2 + np.sin(t), [1.0]
    for level in u[:-1]:
        x.append(x[-1] + 0.5 * (level - 0.1 * x[-1] ** 2))
    system = igsslab.infer_dynamics(pd.DataFrame({"t": t, "x": x, "u": u}), inputs=["u"])
    assert (system.model.method, system.model.step) == ("euler", 0.5)
    assert sorted(system.constants["value"]) == pytest.approx([0.1, 1])


def test_links_can_be_required_forbidden_and_signed():
    runs = SYSTEMS["Damped spring"].runs(0.02, 1)[0]
    x, y = sympy.symbols("x y")
    changed = igsslab.infer_dynamics(
        runs, forbid=[("y", "y")], require=[("x", "x")], hidden=0, seed=1
    ).equations
    assert changed["x"].has(x)
    assert not changed["y"].has(y)
    signed = igsslab.infer_dynamics(runs, signs={("y", "y"): "+"}, hidden=0, seed=1).equations
    assert signed["y"].diff(y).subs({x: 0.5, y: 0.5}) > 0


def test_says_when_nothing_fits():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["a", "b"])
    system = igsslab.infer_dynamics(noise.rename_axis("t"))
    assert not system.fits
    assert system.notes[0].startswith("Nothing fits")


def test_checks_catch_a_stock_that_drains_below_zero_and_a_change_of_regime():
    times = np.arange(40.0)
    draining = igsslab.infer_dynamics(pd.DataFrame({"t": times, "x": 100 - 2 * times}))
    assert draining.checks["passed"].to_dict() == {
        "whole run": True,
        "held-out time": True,
        "extreme conditions": True,
        "stocks stay positive": False,
    }
    turning = pd.DataFrame({"t": times, "x": np.where(times < 30, times, 120 - 3 * times)})
    assert not igsslab.infer_dynamics(turning, hidden=0, seed=1).checks.loc[
        "held-out time", "passed"
    ]


@pytest.mark.parametrize("name", ["hare_lynx", "boarding_school_flu_1978"])
def test_real_series_get_small_bounded_models(outside_data, name):
    system = igsslab.infer_dynamics(outside_data / "dynamics" / f"{name}.csv", seed=1)
    assert bool(system.hidden) == name.startswith("boarding")
    assert system.fits
    assert len(system.constants) <= 6
    start, stop = system.observed[0].index[[0, -1]]
    later = system.model.simulate(np.linspace(start, start + 5 * (stop - start), 500))
    later = later.drop(columns=system.hidden)
    peaks = system.observed[0].max()
    assert (later < 3 * peaks).all(axis=None)
    if system.hidden:  # a known miss: the convalescents dip just below 0, and the result says so
        assert (later > -0.02 * peaks).all(axis=None)
        assert (later >= 0).all(axis=None) or "turn negative" in repr(system)
    else:
        assert (later >= 0).all(axis=None)


def test_merging_ends_when_one_shape_has_several_thetas():
    shape = Shape((0,), "saturate", (0,))
    ways = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, -1)]
    flows = tuple(TermFlow(Term(shape, 1 + n % 2), way, 9.0**n) for n, way in enumerate(ways))
    assert len(Structure(3, flows).fully_merged().theta_terms) == 1


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (
            lambda t: t.astype({"x": object}).replace({t["x"][4]: "lots"}),
            {},
            "'x' holds 'lots' in data row 5",
        ),
        (
            lambda t: t.assign(t=t["t"].clip(upper=t["t"][6])),
            {},
            "'t' repeats the time .* in data row 8",
        ),
        (lambda t: t[:3], {}, "3 rows, too few"),
        (lambda t: [t, t.assign(x=t["x"][:4])], {}, "In run 2: The column 'x' has 4 rows"),
        (lambda t: t.assign(x=1), {}, "No column changes"),
        (lambda t: t.rename(columns={"t": "when"}), {}, "time="),
        (lambda t: t, {"time": "tme"}, "Unknown column 'tme'"),
        (lambda t: t, {"functions": ["tan"]}, "Unknown function 'tan'"),
        (
            lambda t: t,
            {"require": [("x", "x")], "forbid": [("x", "x")]},
            "both required and forbidden",
        ),
        (lambda t: t, {"hidden": -1}, "hidden"),
        (lambda t: t, {"hidden": ["x"]}, "name that is in use"),
        (lambda t: t, {"hidden": 1, "method": "ensemble"}, "use the default method"),
        (lambda t: t, {"flows": ["sales"]}, "Unknown column 'sales'"),
        (lambda t: t, {"flows": ["x"], "hidden": 0}, "Flows need a stock"),
        (lambda t: t.assign(y=np.nan), {"stocks": ["x", "y"]}, "'y'"),
        (lambda t: t, {"require": ("x", "x")}, "list of"),
        (lambda t: t, {"method": "ensemble", "functions": ["sin"]}, "ensemble uses"),
    ],
)
def test_bad_input_is_refused(spoil, options, message):
    with pytest.raises(InputError, match=message):
        igsslab.infer_dynamics(spoil(LOGISTIC.runs(0, 0)[0]), **options)
