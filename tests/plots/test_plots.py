import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import plots
from igsslab.models.stockflow.pipe_layout import FlowEnds, order_stocks, route_flows
from igsslab.plots.marks import date_axis


def test_a_plot_saves_its_numbers_and_leaves_matplotlib_alone(small_target, tmp_path):
    before = mpl.rcParams.copy()
    plot = plots.exit_curves(small_target)
    plot.save(tmp_path / "curves")
    assert dict.items(mpl.rcParams) == dict.items(before)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "curves.csv"), small_target)
    drawn = plot.axes[1].lines[0].get_ydata()
    assert list(drawn) == list(small_target.query("exit == 1")["cumulative_mean"])


def test_the_same_plot_gives_the_same_files(small_target, tmp_path):
    for name in ("a", "b"):
        plots.exit_curves(small_target).save(tmp_path / name)
    for suffix in ("png", "pdf"):
        assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()


def test_verdicts_follow_from_the_tests(tmp_path):
    report = igsslab.Report(tmp_path)
    for name, holds in {"a": (True, True), "b": (True, False), "c": (False,)}.items():
        report.claim(name, "theirs", "ours", *holds)
    assert list(report.claims()["verdict"]) == ["replicates", "partly", "does not replicate"]
    with pytest.raises(TypeError, match="at least one test"):
        report.claim("d", "theirs", "ours")


def test_further_checks_are_kept_apart_from_published_claims(tmp_path):
    report = igsslab.Report(tmp_path)
    report.claim("It misses the truth", "It does", "It finds it", False, better=True)
    report.claim("It is quick", "2 s", "1 s", True, timed=True, caution="only 1 run")
    report.check("Does it hold on fresh runs?", "No", False)
    assert report.claims()[["verdict", "caution"]].to_numpy().tolist() == [
        ["better than published", ""],
        ["replicates", "only 1 run"],
    ]
    assert list(report.checks()["answer"]) == ["no"]
    assert list(pd.read_csv(tmp_path / "claims.csv")) == ["claim", "published", "ours", "verdict"]
    assert list(pd.read_csv(tmp_path / "checks.csv")) == ["question", "ours", "answer"]


def test_exported_text_is_never_a_formula(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "@x", "plain"], "value": [-1, 2, 3]})
    igsslab.Report(tmp_path).table("rows", table)
    assert (tmp_path / "rows.csv").read_text() == "'=name,value\n'=1+1,-1\n'@x,2\nplain,3\n"


def test_rows_selected_from_a_sweep_are_drawn_without_the_held_parameter():
    def model(parameters, seed):
        return parameters["a"] * parameters["b"] + parameters["c"] * np.arange(2)

    grid = {"a": [1, 2], "b": [3, 4, 5], "c": [0, 10]}
    table = igsslab.sweep(model, grid, replicates=2, seed=1, workers=1)
    with pytest.raises(igsslab.InputError, match="Select rows"):
        plots.sweep(table)
    cells = plots.sweep(table[table["c"] == 10]).axes[0].images[0].get_array()
    np.testing.assert_array_equal(cells, np.outer(grid["b"], grid["a"]) + 10)
    series = plots.sweep(table.query("b == 3 and c == 10"), summary="series")
    assert [list(line.get_ydata()) for line in series.axes[0].lines] == [[3, 13], [6, 16]]


@pytest.mark.parametrize("unit", ["h", "D", "W", "MS", "YS"])
def test_dates_of_any_short_span_get_a_few_ticks(unit):
    axes = plots.Plot(4, 3).subplots()
    date_axis(axes.xaxis)
    for count in range(2, 40):
        dates = pd.date_range("2020", periods=count, freq=unit)
        axes.set_xlim(dates[0], dates[-1])
        assert 2 <= len(axes.get_xticks()) <= 10  # Matplotlib warns if it finds no interval


def test_a_scatter_by_group_has_one_legend_and_every_point():
    runs = pd.DataFrame({"method": list("bab"), "evaluations": [1, 2, 3], "error": [6, 5, 4]})
    plot = plots.cost_against_error(runs, "error", "Error")
    (legend,) = plot.legends
    assert [text.get_text() for text in legend.get_texts()] == ["b", "a"]
    assert plot.axes[0].get_legend() is None
    assert plot.axes[0].collections[0].get_offsets().tolist() == [[1, 6], [2, 5], [3, 4]]


def test_pipes_run_straight_along_a_chain_and_below_it_on_the_way_back():
    ends = {
        "recovery": FlowEnds(["I"], ["R"]),
        "infection": FlowEnds(["S"], ["I"]),
        "relapse": FlowEnds(["R"], ["I"]),
        "births": FlowEnds([], ["S"]),
        "deaths": FlowEnds(["I"], []),
    }
    order = order_stocks(["R", "S", "I"], ends)
    assert order == ["S", "I", "R"]
    assert route_flows(order, ends) == {
        "infection": [("S", "right"), ("I", "left")],
        "recovery": [("I", "right"), ("R", "left")],
        "relapse": [("R", "down"), ("I", "down")],
        "births": [("S", "left")],
        "deaths": [("I", "down")],
    }
