import matplotlib as mpl
import pandas as pd
import pytest

import igsslab
from igsslab import plots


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


def test_exported_text_is_never_a_formula(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "@x", "plain"], "value": [-1, 2, 3]})
    igsslab.Report(tmp_path).table("rows", table)
    assert (tmp_path / "rows.csv").read_text() == "'=name,value\n'=1+1,-1\n'@x,2\nplain,3\n"
