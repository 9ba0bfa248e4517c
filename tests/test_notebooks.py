"""Each notebook, run small, from a built wheel and by plain papermill."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from igsslab.launch.catalog import catalog

CHECKOUT = Path(__file__).parent.parent
# The parameters of a small run, and the paper's figures that it must produce.
PAPERS = {
    "rule_discovery": (
        {"agents": 12, "steps": 300, "runs": 4, "repeats": 1},
        [1, 3, *range(6, 14)],
    ),
    "pso_calibration": ({"homes": 600}, [1, *range(3, 14)]),
    "dynamics_inference": ({"generations": 3}, range(4, 13)),
    "agent_abstraction": ({"repeats": 2}, [*range(2, 7), *range(9, 13)]),
}


def flags(values):
    return [word for name, value in values.items() for word in ("-p", name, str(value))]


def check_verdicts(folder):
    """Compare with the verdicts that several seeds agree on at this scale."""
    claims = pd.read_csv(folder / "claims.csv", index_col="claim")
    checks = pd.read_csv(folder / "checks.csv", index_col="question")
    found = dict(claims["verdict"]) | dict(checks["answer"])
    pinned = tomllib.loads((CHECKOUT / "tests/verdicts" / f"{folder.name}.toml").read_text("utf-8"))
    assert pinned
    assert {claim: found.get(claim) for claim in pinned} == pinned
    assert not claims["published"].isin(["Not measured", "Assumed"]).any()


def check_results(folder, executed, figures):
    for number in figures:
        made = {path.suffix for path in folder.glob(f"figure_{number:02}_*")}
        assert made >= {".png", ".pdf", ".csv"}, f"Figure {number}"
    check_verdicts(folder)
    outputs = [out for cell in nbformat.read(executed, 4).cells for out in cell.get("outputs", [])]
    assert [out.text for out in outputs if out.get("name") == "stderr"] == []
    assert sum("image/png" in out.get("data", {}) for out in outputs) >= len(figures)


@pytest.mark.parametrize("name", PAPERS)
def test_plain_papermill_runs_a_paper(name, tmp_path):
    values, figures = PAPERS[name]
    command = [sys.executable, "-m", "papermill", catalog()[name].path, "out.ipynb", *flags(values)]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr[-3000:]
    assert "unknown parameter" not in finished.stderr
    check_results(tmp_path / "results" / name, tmp_path / "out.ipynb", figures)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.ipynb", "results"]
    if name == "pso_calibration":
        conclusions = (tmp_path / "results" / name / "posterior.txt").read_text("utf-8")
        assert "the model does not fit this season" in conclusions


def run_on_own_files(folder, name, **values):
    command = [sys.executable, "-m", "igsslab", "run", name, *flags(values)]
    finished = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr[-3000:]
    results = folder / "results" / name
    assert list(results.glob("*.png"))
    return results


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("discover_rules", "Best rule"),
        ("calibrate_model", "90% intervals"),
        ("infer_dynamics", "prey"),
    ],
)
def test_your_data_notebooks_run_as_shipped(tmp_path, name, words):
    report = (run_on_own_files(tmp_path, name) / "report.txt").read_text("utf-8")
    assert words in report
    if name == "calibrate_model":  # once from the fit, and once from the posterior
        assert report.count("contacts and chance trade off") == 2


def test_a_vensim_file_goes_from_a_sweep_to_a_posterior(tmp_path):
    results = run_on_own_files(tmp_path, "bring_your_model", budget=600, bounds="Contact Rate 2 12")
    figures = {path.stem for path in results.glob("*.png")}
    assert figures == {"sweep", "sensitivity", "fit", "posterior"}
    rates = pd.read_csv(results / "samples.csv")["Contact Rate"]
    assert rates.median() == pytest.approx(6, rel=0.05)


def test_dynamics_from_a_workbook(tmp_path):
    months = np.arange(36)
    sales = pd.DataFrame({"Month": months, "Sold": 900 / (1 + 89 * np.exp(-0.3 * months))})
    sales.to_excel(tmp_path / "sales.xlsx", index=False)
    results = run_on_own_files(tmp_path, "infer_dynamics", data="sales.xlsx", time="Month")
    constants = pd.read_csv(results / "constants.csv")
    assert (abs(constants["value"] - 0.3) < 0.003).any()
    assert "Sold" in (results / "model.xmile").read_text("utf-8")


def test_calibration_of_a_model_file_to_a_fluview_export(tmp_path):
    (tmp_path / "line.py").write_text(
        "def f(p, seed):\n    return [p['a'] * (w + p['b']) for w in range(12)]\n"
    )
    rows = [
        f"States,{state},2017,{40 + w},{a * (w + 1)}"
        for w in range(12)
        for state, a in (("Ohio", 7), ("Utah", 3))
    ]
    (tmp_path / "ILINet.csv").write_text(
        "\n".join(["Visits", "REGION TYPE,REGION,YEAR,WEEK,ILITOTAL", *rows[:8], *rows[10:]])
    )
    results = run_on_own_files(
        tmp_path,
        "calibrate_model",
        data="ILINet.csv",
        region="Ohio",
        season="2017-18",
        model="line.py:f",
        bounds="a 1 20",
        fixed="b 1",
    )
    assert pd.read_csv(results / "parameters.csv")["best"][0] == pytest.approx(7, rel=0.02)
    assert pd.read_csv(results / "posterior_samples.csv")["a"].median() == pytest.approx(7, 0.02)
    report = (results / "report.txt").read_text("utf-8")
    assert report.startswith("Read ")
    assert "normal errors were assumed" in report
    calls = re.search(r"normal noise, ([\d,]+) calls", report)[1]
    assert int(calls.replace(",", "")) <= 500  # the default budget


@pytest.mark.parametrize(
    ("weeks", "values", "words"),
    [
        (12, {}, "of ReportedInfluenza"),
        (81, {}, "There is none: ReportedInfluenza takes at most 80 weeks"),
        (12, {"posterior_budget": -1}, "It was skipped"),
    ],
)
def test_the_posterior_of_weekly_counts_with_no_model(tmp_path, weeks, values, words):
    cases = 10 + 200 * np.exp(-((np.arange(weeks) - 6) ** 2) / 8)
    pd.DataFrame({"week": range(weeks), "cases": cases.round()}).to_csv(
        tmp_path / "cases.csv", index=False
    )
    results = run_on_own_files(tmp_path, "calibrate_model", data="cases.csv", budget=30, **values)
    report = (results / "report.txt").read_text("utf-8")
    assert report.startswith("Read ")
    assert words in report
    assert (results / "posterior.png").exists() == ("90% intervals" in report)


def test_a_wheel_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, CHECKOUT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        command = [sys.executable, *words]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    found = run("-c", "from igsslab.bundled import bundled; print(bundled('notebooks'))")
    assert Path(found.strip()).is_relative_to(tmp_path.resolve())
    values, figures = PAPERS["rule_discovery"]
    run("-m", "igsslab", "run", "rule_discovery", *flags(values))
    folder = tmp_path / "results" / "rule_discovery"
    check_results(folder, folder / "rule_discovery.ipynb", figures)


def test_shipped_notebooks_are_clean_and_every_paper_is_tested():
    assert {name for name, notebook in catalog().items() if notebook.is_paper} == set(PAPERS)
    for notebook in catalog().values():
        assert not any(cell.get("outputs") for cell in nbformat.read(notebook.path, 4).cells)
        assert all(parameter.help for parameter in notebook.parameters.values())
