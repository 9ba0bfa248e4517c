"""The first notebook, as `igsslab lab` hands it to a new user."""

import re

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest

from igsslab.launch.catalog import notebook_files
from igsslab.launch.lab import copy_notebooks


@pytest.fixture
def notebook(tmp_path):
    copy_notebooks(tmp_path)
    return tmp_path / "start_here.ipynb"


def test_it_links_to_every_other_notebook(notebook):
    links = re.findall(r"\]\((\S+\.ipynb)\)", notebook.read_text("utf-8"))
    assert all((notebook.parent / link).exists() for link in links)
    assert len(set(links)) == len(notebook_files()) - 1


def test_a_path_is_all_that_it_needs(notebook, tmp_path):
    days = np.arange(20)
    table = pd.DataFrame({"day": days, "Drug level": 80 * np.exp(-0.25 * days)})
    table.to_csv(tmp_path / "mine.csv", index=False)
    executed = tmp_path / "out.ipynb"
    papermill.execute_notebook(
        notebook, executed, {"data": "mine.csv"}, cwd=tmp_path, progress_bar=False
    )
    outputs = [out for cell in nbformat.read(executed, 4).cells for out in cell.get("outputs", [])]
    assert "Read 20 rows" in str(outputs)
    assert "d(Drug level)/dt = -0.25*Drug level" in str(outputs)
    assert sum("image/png" in out.get("data", {}) for out in outputs) == 2
