import threading

import ipywidgets
import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest

import igsslab
from igsslab import InputError, ModelError, plots, widgets
from igsslab.launch.catalog import catalog
from igsslab.models import Town
from tests.runs.jobs import BOUNDS, GROWTH, STATION, assert_same, decay, target

TOWN = Town.synthetic(400, 6, 30)


def repeated(panel, **yours):
    exec(panel.code, yours)
    return yours["result"]


@pytest.mark.parametrize("name", [name for name in widgets.__all__ if name != "Panel"])
def test_every_control_works_at_both_ends(name):
    panel = getattr(widgets, name)()
    for key, widget in list(panel.controls.items()):
        if isinstance(widget, ipywidgets.FloatLogSlider):
            values = [10**widget.min, 10**widget.max]
        elif hasattr(widget, "max"):
            values = [widget.min, widget.max]
        elif isinstance(widget, ipywidgets.Checkbox):
            values = [True]
        elif isinstance(widget, ipywidgets.Dropdown) and name != "DynamicsPanel":
            values = widget._options_values[-1:]
        else:
            continue
        for value in [*values, widget.value]:
            panel.set(**{key: value})
            assert panel.controls[key].value == value


def test_station_code_repeats_the_curves_and_the_search():
    panel = widgets.StationPanel()
    panel.set(selector="max", Fc=-2, agents=20)
    assert_same(repeated(panel), panel.result)
    panel = widgets.StationPanel(target(), STATION)
    found = panel.press("discover")
    again = repeated(panel, station=STATION, target=target())
    assert_same(again.history, found.history)
    assert again.plausible == found.plausible
    assert panel._rule() == found.best


def test_a_rule_that_is_adopted_as_the_target_fits_it():
    panel = widgets.StationPanel()
    panel.set(selector="max", Fd=0, Fw=1)
    errors = [panel._verdict.value]
    panel.press("adopt")
    errors = [float(text.split("error ")[1][:5]) for text in (*errors, panel._verdict.value)]
    assert errors[1] < errors[0] / 2


def test_influenza_moves_its_sliders_to_the_fit():
    observed = pd.Series([1, 4, np.nan, 20, 12, 6, 2, 1.0])
    panel = widgets.InfluenzaPanel(observed, TOWN)
    assert_same(repeated(panel, town=TOWN), panel.result)
    fit = panel.press("calibrate")
    assert {name: panel.controls[name].value for name in fit.parameters} == fit.parameters
    assert_same(repeated(panel, town=TOWN, observed=observed), fit)
    panel.set(reproduction=round(fit.parameters["reproduction"], 2))  # as the browser does
    assert panel.result is fit
    panel.set(latent_days=2)
    assert panel.result is not fit


def test_influenza_shows_a_band_and_can_stop_it(monkeypatch):
    observed = pd.Series([11, 40, np.nan, 200, 120, 60, 20, 10])
    panel = widgets.InfluenzaPanel(observed, TOWN)
    runs, picture = panel.result, panel._curve_picture.value
    monkeypatch.setattr("igsslab.widgets.influenza.BAND_BUDGET", 10**9)
    panel.controls["band"].click()
    job = panel._job
    while not (job.so_far and job.so_far.calls > 1) and not job.ended.wait(0.02):
        pass
    assert panel.controls["calibrate"].disabled
    assert panel.press("stop") is runs

    monkeypatch.setattr("igsslab.widgets.influenza.BAND_BUDGET", 20_000)
    posterior = panel.press("band")
    assert posterior.predict()["median"].idxmax() == 3
    assert "fits, with 7 of 7 weeks" in panel._verdict.value
    assert panel._curve_picture.value != picture
    assert_same(repeated(panel, observed=observed).samples, posterior.samples)
    panel.set(latent_days=2)
    assert "Mean error" in panel._verdict.value


def test_dynamics_takes_constraints_and_forgets_a_model_of_other_inputs(tmp_path):
    GROWTH.assign(note="dry", season=np.sin(GROWTH["t"])).to_csv(tmp_path / "data.csv", index=False)
    panel = widgets.DynamicsPanel(tmp_path / "data.csv")
    panel.set(**{"role of season": "input", "season -> größe <x>": "forbid"})
    system = panel.press("infer")
    assert system.settings["forbid"] == [("season", "größe <x>")]
    assert_same(repeated(panel), system)
    for tab in range(len(panel._tabs.children)):
        panel._tabs.selected_index = tab
        for at in (0, len(system.front) - 1):
            panel.set(front=at)
            assert panel.model is system.front["model"][at]
    with pytest.raises(InputError, match="'note' holds 'dry'"):
        panel.set(**{"role of note": "stock"})
    assert panel.model is None
    assert "data row 1" in panel._message.value


def test_abstraction_code_repeats_the_runs():
    cascade, clot = widgets.MetaAgentPanel(), widgets.ClotPanel()
    cascade.set(edge=0.8, drift=0.3)
    assert_same(repeated(cascade), cascade.result)
    clot.set(wait=200)
    for ours, theirs in zip(clot.result, repeated(clot), strict=True):
        assert_same(ours.history, theirs.history)
        assert_same(ours.snapshot(1000), theirs.agents)


def test_a_sweep_shows_what_its_table_holds():
    panel = widgets.SweepPanel(decay, BOUNDS)
    panel.set(second="size", points=4, replicates=2, summary="last")
    table = panel.press("run")
    assert_same(repeated(panel, model=decay), table)
    cells = plots.sweep(table, summary="last").axes[0].images[0].get_array()
    expected = table.query("step == 11").pivot_table("value", "size", "rate")
    np.testing.assert_allclose(cells, expected)


def test_stop_does_not_wait_for_a_slow_model_and_keeps_the_table():
    stuck, release, calls = threading.Event(), threading.Event(), []

    def model(parameters, seed):
        calls.append(release.wait(0.06))
        if len(calls) == 5:
            stuck.set()
            release.wait(60)
        return parameters["x"]

    panel = widgets.SweepPanel(model, {"x": (0, 1)})
    panel.controls["run"].click()
    stuck.wait(60)
    table = panel.press("stop")
    release.set()
    assert 1 <= len(table) <= 4
    assert not table.attrs["finished"]
    assert not panel.controls["run"].disabled


def test_errors_are_shown_as_text_and_cleared():
    panel = widgets.SweepPanel(lambda parameters, seed: parameters["<i>"], {"x": (0, 1)})
    with pytest.raises(ModelError):
        panel.press("run")
    assert "KeyError: &#x27;&lt;i&gt;" in panel._message.value
    with pytest.raises(ModelError):
        panel.set(summary="sum")  # changing the view does not hide it
    panel.set(second="x")
    assert panel._message.value == ""
    with pytest.raises(InputError, match="Both parameters are x"):
        panel.press("run")


def test_a_refused_file_leaves_nothing_of_the_last_one():
    panel = widgets.DynamicsPanel([GROWTH, GROWTH * 2])
    assert_same(repeated(panel, data=[GROWTH, GROWTH * 2]), panel.result)
    with pytest.raises(InputError, match="too few"):
        panel.load(GROWTH[:5])
    panel._tabs.selected_index = 1
    panel._tabs.selected_index = 0
    assert "too few" in panel._message.value
    assert (panel.code, panel._pictures["Data and fit"].layout.display) == ("", "none")
    panel.load(GROWTH.drop(columns="t").set_axis(pd.date_range("2020", periods=len(GROWTH))))
    assert panel.controls["role of time"].value == "time"


def test_changing_the_data_ends_a_search_of_the_old():
    panel = widgets.InfluenzaPanel(town=TOWN)
    panel.set(budget=10_000)
    panel.controls["calibrate"].click()
    panel.set(season="boston_ili_2018_19")
    assert isinstance(panel.wait(), pd.DataFrame)
    assert "2018_19" in panel.code


def test_missing_weeks_stay_gaps_and_days_are_refused():
    counts = pd.Series(np.arange(1.0, 9), pd.date_range("2024-01-07", periods=8, freq="W"))
    assert widgets.InfluenzaPanel(counts.drop(counts.index[3]), TOWN).result["week"].max() == 7
    with pytest.raises(InputError, match="whole weeks"):
        widgets.InfluenzaPanel(counts.set_axis(pd.date_range("2024", periods=8)), TOWN)


def test_a_sweep_of_years_with_its_own_steps_and_failures():
    def model(parameters, seed):
        late = 1 / (parameters["year"] - 2001) < 1
        return pd.DataFrame({"step": [0, 1, 2], "n": [0, -3, -9], "late": late})

    ranges, fixed = {"year": (2001, 2003), "other": (0.999, 0.9999)}, {"weights": np.ones(2)}
    panel = widgets.SweepPanel(model, ranges, fixed=fixed)
    table = panel.press("run")
    assert_same(repeated(panel, model=model, fixed=fixed), table)
    assert 0.999 < table.attrs["settings"]["fixed"]["other"] < 0.9999
    assert panel.controls["output"].options == ("n", "late")
    assert set(plots.sweep(table, "n", "mean").data["sweep"]["mean"].dropna()) == {-4}


def run_headless(path, folder):
    return papermill.execute_notebook(path, None, cwd=folder, progress_bar=False)


@pytest.mark.parametrize(
    "name",
    [n for n, book in catalog().items() if book.path.parent.name in ("explore", "notebooks")],
)
def test_notebooks_run_headless(name, tmp_path):
    cells = run_headless(catalog()[name].path, tmp_path).cells
    assert not [o for cell in cells for o in cell.get("outputs", []) if o.get("name") == "stderr"]
    assert list(tmp_path.iterdir()) == []


def test_an_error_in_a_callback_fails_a_headless_run(tmp_path):
    notebook = nbformat.read(catalog()["influenza"].path, 4)
    harm = "panel._curve = None; panel.controls['reproduction'].value = 1"
    notebook.cells.insert(-1, nbformat.v4.new_code_cell(harm))
    nbformat.write(notebook, tmp_path / "broken.ipynb")
    with pytest.raises(papermill.PapermillExecutionError, match="has no attribute 'drawing'"):
        run_headless(tmp_path / "broken.ipynb", tmp_path)


def test_an_unfinished_search_shows_its_best():
    seen = []
    igsslab.calibrate(decay, np.arange(12), BOUNDS, budget=2000, seed=1, progress=seen.append)
    assert (seen[0].calls, seen[0].total, seen[0].best) == (0, 2000, None)
    assert seen[-1].error == seen[-1].history["error"].min()


def test_the_dynamics_panel_offers_flows_and_hidden_stocks():
    times = np.arange(30.0)
    noise = np.random.default_rng(0).normal(0, 0.1, 30)
    panel = widgets.DynamicsPanel(pd.DataFrame({"t": times, "sales": 20 * 0.9**times + noise}))
    panel.set(**{"role of sales": "flow"}, hidden=1)
    system = panel.press("infer")
    assert (system.flows, system.hidden, system.fits) == (["sales"], ["hidden1"], True)
