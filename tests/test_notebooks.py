"""Each notebook, run small, from a built wheel and by plain papermill."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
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


def check_results(folder, executed, figures):
    for number in figures:
        made = {path.suffix for path in folder.glob(f"figure_{number:02}_*")}
        assert made >= {".png", ".pdf", ".csv"}, f"Figure {number}"
    verdicts = pd.read_csv(folder / "claims.csv")["verdict"]
    assert len(verdicts) >= 5
    assert set(verdicts) <= {"replicates", "partly", "does not replicate"}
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
