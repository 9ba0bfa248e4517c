import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from igsslab import InputError, plots
from igsslab.models import Diagram, Flow, StockFlow
from tests.references.cases import CASE_1, CASE_2

x, y = sympy.symbols("x y")
formulas = st.recursive(
    st.sampled_from([x, y, sympy.Float(0.7), sympy.Integer(2)]),
    lambda inner: st.one_of(
        st.builds(lambda a, b: a - b, inner, inner),
        st.builds(lambda a, b: a * b / (2 + b**2), inner, inner),
        st.builds(lambda a: sympy.sin(a) + sympy.log(1 + a**2), inner),
        st.builds(lambda a: sympy.exp(-(a**2)) * sympy.cos(a) + (1 + a**2) ** 0.3, inner),
    ),
    max_leaves=4,
)


@given(formulas, formulas)
def test_rk4_agrees_with_scipy(one, other):
    flows = {"in": Flow(one, target="x"), "across": Flow(other, "x", "y")}
    model, times = (
        StockFlow(stocks={"x": 1, "y": -0.5}, flows=flows, stop=1, step=0.005),
        [0, 0.37, 1],
    )
    rates = sympy.lambdify([[x, y]], [one - other, other])
    expected = solve_ivp(
        lambda _, s: rates(s), (0, 1), [1, -0.5], t_eval=times, rtol=1e-10, atol=1e-12
    )
    assert np.allclose(model.simulate(times), expected.y.T, atol=1e-6)


def test_euler_is_the_plain_loop():
    susceptible, infected = 9999, 1
    for _ in range(50):
        new = 0.58 * 1.2 * susceptible * infected / 10_000
        susceptible, infected = susceptible - new, infected + new - 0.58 * infected / 2
    end = CASE_2.simulate(parameters={"beta": 1.2}).iloc[-1]
    assert end[["SP", "IP"]].tolist() == pytest.approx([susceptible, infected], rel=1e-10)


def test_inputs_ramp_or_hold():
    inputs = pd.DataFrame({"u": [0, 4, 4]}, [0, 1, 2])
    model = StockFlow(
        stocks={"x": 0}, flows={"f": Flow("u", target="x")}, inputs=inputs, stop=2, step=0.3
    )
    assert model.simulate([0, 3])["x"].iloc[-1] == pytest.approx(10)
    assert dataclasses.replace(model, held=("u",)).simulate([0, 3])["x"].iloc[-1] == pytest.approx(
        8
    )


def test_a_diverging_run_stops():
    model = StockFlow(stocks={"x": 1}, flows={"f": Flow("x^2", target="x")}, stop=2, step=0.01)
    assert model.simulate([0, 0.5, 2])["x"].tolist() == pytest.approx([1, 2, np.nan], nan_ok=True)


def test_loops_and_polarities():
    loops = CASE_2.diagram().loops()
    assert dict(zip(map(frozenset, loops["variables"]), loops["kind"], strict=True)) == {
        frozenset(["SP", "IR"]): "balancing",
        frozenset(["IP", "IR"]): "reinforcing",
        frozenset(["IP", "RR"]): "balancing",
    }
    links = CASE_1.diagram().links
    assert (len(links), links["HP", "PCSP"], links["SP", "PCSP"]) == (9, -1, 1)


def test_links_are_scored_whatever_the_flows_are_called():
    kinds = dict.fromkeys(["SP", "IP", "RP"], "stock") | {"a": "flow", "b": "flow"}
    found = Diagram(kinds, {("IP", "a"): 1, ("a", "RP"): 1, ("b", "SP"): -1, ("RP", "b"): 1})
    counts = found.compare(CASE_2.diagram())["status"].value_counts().to_dict()
    assert counts == {"correct": 3, "extra": 1, "missing": 5}


def awkward(method):
    names = ["Población sana", "R&D <spend>", "time", "s", "S", "rain (mm)", "$x_1$"]
    a, b, clock, small, large, rain, tap = map(sympy.Symbol, names)
    return StockFlow(
        stocks={names[0]: 5, names[1]: 1},
        flows={
            "é & <b>": Flow(small * a * b / (large + a), names[0], names[1]),
            "loss": Flow(clock * b**1.5 - sympy.log(a) / 9, names[1]),
            "gain": Flow(rain * sympy.exp(-b / 4) + tap - 1e-7 * sympy.sin(a), target=names[0]),
        },
        parameters={"time": 0.1, "s": 0.6, "S": 2.0},
        inputs=pd.DataFrame({names[5]: [0, 3, 1], names[6]: [0, 1, 0]}, [0, 4, 8]),
        held=(names[6],),
        stop=8,
        step=0.25,
        method=method,
    )


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [(CASE_1, 1e-9), (CASE_2, 1e-9), (awkward("euler"), 1e-9), (awkward("rk4"), 5e-3)],
)
def test_pysd_runs_the_xmile_to_the_same_trajectories(model, tolerance, tmp_path):
    model.to_xmile(tmp_path / "model.xmile")
    ours = model.simulate()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pysd

        theirs = pysd.read_xmile(tmp_path / "model.xmile").run(
            return_timestamps=ours.index.to_numpy()
        )
    assert (
        np.abs(theirs[list(ours)].to_numpy() - ours.to_numpy()) <= tolerance * ours.max().to_numpy()
    ).all()


def test_awkward_names_stay_text_in_diagrams_and_latex():
    model = awkward("rk4")
    for draw in (plots.causal_loop_diagram, plots.stock_flow_diagram):
        plot = draw(model.diagram())
        assert plot._repr_png_()
        assert "$x_1$" in [text.get_text() for text in plot.axes[0].texts]
    assert r"\mathrm{R\&D\ {<}spend{>}}" in model.latex()


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("50%_of #1", r"\mathrm{50\%\_of\ \#1}"),
        ("β", r"\beta{}"),
        ("CO₂\n°C", r"\mathrm{CO{}_2\ \text{°}C}"),
        ("é", r"\text{é}"),
    ],
)
def test_latex_has_nothing_that_math_mode_refuses(name, written):
    model = StockFlow(stocks={name: 1}, flows={"loss": Flow(1, name)}, stop=1, step=1)
    assert rf"\frac{{d\,{written}}}{{dt}}" in model.latex()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Flow("open('x')"), "Unknown function 'open'"),
        (lambda: Flow("x.y"), "Cannot read the formula"),
        (lambda: dataclasses.replace(CASE_1, auxiliaries={}), "Unknown variable 'PCSP'"),
        (lambda: dataclasses.replace(CASE_1, auxiliaries={"PCSP": "CI"}), "no stock in it"),
        (lambda: CASE_1.simulate([0, 2, 1]), "later than the one before"),
        (lambda: CASE_1.simulate([0, 1e12]), "the limit is"),
        (lambda: CASE_1.simulate(initial={"hp": 1}), "Unknown stock 'hp'"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
