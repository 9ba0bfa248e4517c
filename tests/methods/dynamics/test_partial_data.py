"""Hidden stocks, observed flows, runs with different columns, and what the data leave open."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.spatial.distance import pdist

import igsslab
from benchmarks.hidden_systems import TUNING
from benchmarks.textbook_systems import SYSTEMS, System, same_structure
from igsslab.models import Flow, StockFlow


def infer(data, **options):
    return igsslab.infer_dynamics(data, seed=1, workers=1, **options)


def error(path, truth):
    return (np.sqrt(((path[truth.columns] - truth) ** 2).mean()) / truth.std()).max()


@pytest.fixture(scope="module")
def predators(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predators")
    system = TUNING["Lotka-Volterra, predators"]
    return infer(system.table(0.02, 3).iloc[:60], run_dir=folder), system.table(), folder


def test_a_hidden_stock_is_found_and_continues_the_data(predators):
    found, truth, _ = predators
    assert found.hidden == ["hidden1"]
    assert list(found.equations) == found.diagram.named("stock") == ["y", "hidden1"]
    assert list(found.observed[0]) == ["y"]
    later = found.simulate(truth.index[60:])
    assert error(later, truth.iloc[60:]) < 0.05
    assert (later["hidden1"] > 0).all()
    assert "By convention" in repr(found)
    assert "hidden1 (hidden)" in [axes.get_ylabel() for axes in found.plot().axes]


def test_a_stored_result_keeps_its_hidden_stocks_and_band(predators):
    found, truth, folder = predators
    loaded = igsslab.load(folder)
    assert loaded.hidden == found.hidden
    band = found.simulate(truth.index, band=0.9)
    pd.testing.assert_frame_equal(loaded.simulate(truth.index, band=0.9), band)
    assert 0 < (band["y high"] - band["y low"]).mean() < 0.3 * truth["y"].std()


def test_hidden_stocks_can_be_forbidden_or_named():
    table = TUNING["SIR, the ill"].table(0.02, 3)
    without = infer(table, hidden=0)
    assert (without.hidden, without.fits) == ([], False)
    named = infer(table, hidden=["susceptible"])
    assert named.conserved == []
    assert named.model.stocks["susceptible"] == pytest.approx(995, rel=0.05)
    assert sorted(named.constants["value"]) == pytest.approx([0.0005, 0.12], rel=0.05)


def test_a_column_can_be_a_flow():
    system = TUNING["Bass diffusion, sales"]
    found = infer(system.table(0.02, 3).iloc[:60], flows=["flow"], hidden=1)
    assert list(found.model.stocks) == found.hidden
    with pytest.warns(UserWarning, match="outside the states"):
        path = found.simulate(system.table().index)
    assert error(path, system.table()) < 0.05


def test_long_data_with_an_input_and_two_hidden_starts():
    times = np.linspace(0, 60, 300)
    tap = pd.DataFrame({"tap": 1 + np.sin(times / 3)}, times)
    flows = {
        "in": Flow("tap", target="upper"),
        "down": Flow("0.3 * upper", "upper", "lower"),
        "out": Flow("0.5 * lower", "lower"),
    }
    tanks = StockFlow(stocks={"upper": 0, "lower": 1}, flows=flows, inputs=tap, stop=60, step=0.1)
    truths = [tanks.simulate(times, {"upper": start})[["lower"]] for start in (1, 12)]
    generator = np.random.default_rng(0)
    runs = [(run + generator.normal(0, 0.02, run.shape)).join(tap) for run in truths]
    found = infer(runs, inputs=["tap"], hidden=1)
    assert max(map(error, found.simulated, truths)) < 0.02


def test_the_boarding_school_from_one_column(outside_data):
    found = infer(outside_data / "dynamics" / "boarding_school_flu_1978.csv", stocks=["in_bed"])
    contacts = sympy.Symbol("hidden1") * sympy.Symbol("in_bed")
    assert same_structure(found.equations, {"hidden1": -contacts})
    gaps = found.simulated[0]["in_bed"] - found.observed[0]["in_bed"]
    assert np.sqrt((gaps**2).mean()) < 0.05 * 298


def test_a_yield_that_the_data_leave_open_gets_its_own_constant():
    truth = System(["0.55*x - 0.027*x*y", "0.025*x*y - 0.8*y"], [[33, 6]], 20)
    found = infer(truth.runs(0.2, 1)[0].iloc[::4])
    assert same_structure(found.equations, truth.equations)
    assert len(found.constants) == 4
    assert "with a yield of" in repr(found)


def test_species_grown_alone_and_together():
    truth = System(SYSTEMS["Competition"].rates, [[3, 0], [0, 3], [5, 60], [90, 3]], 15)
    first, second, *together = truth.runs(0.02, 1)
    found = infer([first.drop(columns="y"), second.drop(columns="x"), *together])
    assert same_structure(found.equations, truth.equations)
    assert (found.simulated[0]["y"] == 0).all()
    assert "Run 1 has no column y, which is taken to be absent (0) there." in found.notes


@pytest.mark.parametrize("blank", [True, False], ids=["empty column", "no column"])
def test_a_stock_that_one_run_did_not_observe(blank):
    truth = SYSTEMS["Lotka-Volterra"]
    both, second = truth.runs(0.02, 1)
    found = infer([both, second.assign(x=np.nan) if blank else second.drop(columns="x")])
    assert same_structure(found.equations, truth.equations)
    assert error(found.simulated[1], truth.runs(0, 0)[1].set_index("t")) < 0.05


@pytest.mark.parametrize("noise", ["counts", "proportion"])
def test_noise_that_grows_with_a_series_over_decades(noise):
    times = np.arange(50.0)
    exact = 1e6 / (1 + 2e5 * np.exp(-0.35 * times))
    generator = np.random.default_rng(0)
    if noise == "counts":
        observed = generator.poisson(exact / 100)
    else:
        observed = exact * generator.lognormal(0, 0.1, 50)
    found = infer(pd.DataFrame({"t": times, "x": observed}))
    assert noise in repr(found)
    assert found.constants.set_index("flow")["value"]["x inflow"] == pytest.approx(0.35, rel=0.03)


def test_a_sum_inside_a_function_is_evolved():
    truth = System(["y", "-3*sin(x + 0.5*y)"], [[2.5, 0], [-1, 4]], 10)
    found = infer(truth.runs(0.01, 1), functions=["sin"])
    assert found.hidden == []
    far_away = {"x": 6, "y": -7}
    assert float(found.equations["y"].subs(far_away)) == pytest.approx(-3 * np.sin(2.5), abs=0.2)


def test_the_band_widens_away_from_the_data_and_a_note_says_where_to_look():
    truth = SYSTEMS["SIS by shares"]
    found = infer(truth.runs(0.05, 1)[0])
    assert "would best separate them if it started from x = " in repr(found)
    new = truth.runs(0, 0)[1].set_index("t")
    near = found.simulate(new.index, band=True)
    with pytest.warns(UserWarning, match="outside the states that the data covered"):
        far = found.simulate(new.index, new.iloc[0], band=True)
    assert new["y"].between(far["y low"], far["y high"]).mean() > 0.8
    assert (far["y high"] - far["y low"]).mean() > 5 * (near["y high"] - near["y low"]).mean()
    with pytest.warns(UserWarning, match="To continue the data"):
        found.simulate([1, 2])


def test_the_xmile_file_has_a_picture(predators, tmp_path):
    found, *_ = predators
    model = replace(found.model, method="euler")  # which needs no search for a step
    names = model.to_xmile(tmp_path / "model.xmile")
    view = ElementTree.parse(tmp_path / "model.xmile").find(".//{*}views/{*}view")

    def point(element):
        return np.array([float(element.get("x")), float(element.get("y"))])

    drawn = {element.get("name"): element for element in view if element.get("name")}
    assert set(drawn) == set(names.values())
    places = np.array([point(element) for element in drawn.values()])
    assert places.min() > 0
    assert pdist(places).min() > 50
    for name, flow in model.flows.items():
        first, *_, last = map(point, drawn[name].find("{*}pts"))
        for end, stocks in ((first, flow.source), (last, flow.target)):
            touched = [s for s in model.stocks if np.abs(end - point(drawn[s])).max() < 25]
            assert touched == list(stocks)
    uses = sum(len(flow.rate.free_symbols) for flow in model.flows.values())
    assert len(view.findall("{*}connector")) == uses
