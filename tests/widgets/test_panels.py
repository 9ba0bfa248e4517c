import subprocess
import sys
import threading

import ipywidgets
import nbformat
import numpy as np
import pandas as pd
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
    panel.set(selector="min")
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


def test_dynamics_takes_demands_and_forgets_a_model_of_other_inputs(tmp_path):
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
    panel.set(second="x")
    assert panel._message.value == ""
    with pytest.raises(InputError, match="Both parameters are x"):
        panel.press("run")


def papermill(path, folder):
    command = [sys.executable, "-m", "papermill", path, "out.ipynb"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    "name",
    [n for n, book in catalog().items() if book.path.parent.name in ("explore", "notebooks")],
)
def test_notebooks_run_headless(name, tmp_path):
    finished = papermill(catalog()[name].path, tmp_path)
    assert finished.returncode == 0, finished.stderr[-3000:]
    cells = nbformat.read(tmp_path / "out.ipynb", 4).cells
    assert not [o for cell in cells for o in cell.get("outputs", []) if o.get("name") == "stderr"]
    assert [path.name for path in tmp_path.iterdir()] == ["out.ipynb"]


def test_an_error_in_a_callback_fails_a_headless_run(tmp_path):
    notebook = nbformat.read(catalog()["influenza"].path, 4)
    harm = "panel._curve = None; panel.controls['reproduction'].value = 1"
    notebook.cells.insert(-1, nbformat.v4.new_code_cell(harm))
    nbformat.write(notebook, tmp_path / "broken.ipynb")
    assert "has no attribute 'drawing'" in papermill("broken.ipynb", tmp_path).stderr


def test_an_unfinished_search_shows_its_best():
    seen = []
    igsslab.calibrate(decay, np.arange(12), BOUNDS, budget=2000, seed=1, progress=seen.append)
    assert (seen[0].calls, seen[0].total, seen[0].best) == (0, 2000, None)
    assert seen[-1].error == seen[-1].history["error"].min()
