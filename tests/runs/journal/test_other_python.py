"""Stored runs under a new Python, which is imitated by another version and other bytecode."""

import shutil
import sys

import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import igsslab
from igsslab import InputError
from igsslab.runs.journal import bytecode
from igsslab.runs.journal.description import versions
from igsslab.runs.journal.source import plain_source
from tests.release import stored_calls
from tests.runs.jobs import assert_same, sweep

MODEL = '''
import numpy as np

GAIN = 2
halve = lambda x: x / 2

def model(parameters, seed):
    """Some words."""
    if parameters["rate"] > 9:
        return -1
    return halve(GAIN * np.sqrt(parameters["size"]))
'''
UNSEEN_EDIT = ("return -1", "return -2")  # in a branch that no evaluation takes


@pytest.fixture
def upgrade_python(monkeypatch):
    instructions_of = bytecode.instructions_of

    def upgrade():
        monkeypatch.setitem(versions(), "python", "3.99.0")
        extra = [bytecode.Instruction("NEW", None)]
        monkeypatch.setattr(
            bytecode, "instructions_of", lambda code: [*extra, *instructions_of(code)]
        )

    return upgrade


@pytest.fixture
def from_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))  # load_function adds the file's folder

    def load(text):
        (tmp_path / "model.py").write_text(text)
        return igsslab.load_function(f"{tmp_path / 'model.py'}:model")

    return load


@pytest.fixture
def from_cell(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # the shell replaces it
    config = Config({"HistoryManager": {"enabled": False}})
    shell = InteractiveShell(config=config, ipython_dir=str(tmp_path))

    def load(text):
        shell.run_cell(text).raise_error()
        return shell.user_ns["model"]

    return load


def from_exec(text):
    exec(text, scope := {"__name__": "__main__"})
    return scope["model"]


@pytest.mark.parametrize("origin", ["from_file", "from_cell"])
def test_the_source_decides_under_another_python(origin, request, upgrade_python, tmp_path):
    load, folder = request.getfixturevalue(origin), tmp_path / "run"
    table = sweep(load(MODEL), run_dir=folder)
    upgrade_python()
    tidied = "# A comment\n" + MODEL.replace("Some", "Other").replace("halve(", "halve(\n")
    assert_same(sweep(load(tidied), run_dir=folder), table)
    for edit, message in [
        (UNSEEN_EDIT, "the code of model differs"),
        (("x / 2", "x / 3"), "the code of <lambda> differs"),
        (("GAIN = 2", "GAIN = 3"), "GAIN in model was 2, now 3"),
    ]:
        with pytest.raises(InputError, match=message):
            sweep(load(MODEL.replace(*edit)), run_dir=folder)


def test_code_with_no_source_is_never_taken_on_trust_in_silence(upgrade_python, tmp_path):
    table = sweep(from_exec(MODEL), run_dir=tmp_path)
    with pytest.raises(InputError, match="the code of model differs"):
        sweep(from_exec(MODEL.replace(*UNSEEN_EDIT)), run_dir=tmp_path)
    upgrade_python()
    with pytest.warns(UserWarning, match=r"cannot be compared.*the code of model.*python 3\."):
        assert_same(sweep(from_exec(MODEL), run_dir=tmp_path), table)
    with pytest.warns(UserWarning), pytest.raises(InputError, match="gives other output"):
        sweep(from_exec(MODEL.replace("x / 2", "x / 3")), run_dir=tmp_path)


def test_a_file_that_was_edited_after_loading_is_not_the_source(from_file, tmp_path):
    loaded = from_file(MODEL)
    (tmp_path / "model.py").write_text(MODEL.replace("return -1", "return -22"))
    assert plain_source(loaded.__code__) is None
    sweep(loaded, run_dir=tmp_path / "run")
    with pytest.raises(InputError, match="the code of model differs"):
        sweep(from_file(MODEL.replace("return -1", "return -22")), run_dir=tmp_path / "run")


def test_two_lambdas_on_one_line_are_told_apart(from_file, tmp_path):
    text = "model, other = lambda p, s: 1 if s else 2, lambda p, s: 1 if s else 3"
    sweep(from_file(text), run_dir=tmp_path / "run")
    with pytest.raises(InputError, match="the code of <lambda> differs"):
        sweep(from_file(text.replace("model, other", "other, model")), run_dir=tmp_path / "run")


def test_a_released_run_resumes_under_another_python(upgrade_python, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = shutil.copytree(stored_calls.SAMPLES / "dated_calibrate", tmp_path / "run")
    files = shutil.copytree(stored_calls.USER_FILES, tmp_path / "files")
    text = (files / "sales.py").read_text()
    (files / "sales.py").write_text(text.replace("poisson(mean)", "poisson(2 * mean)"))
    upgrade_python()
    with pytest.warns(UserWarning), pytest.raises(InputError, match="gives other output"):
        stored_calls.dated_calibrate(files, run_dir=folder)
    with pytest.warns(UserWarning, match="cannot be compared"):
        fit = stored_calls.dated_calibrate(run_dir=folder)
    assert fit.parameters == pytest.approx(stored_calls.dated_calibrate().parameters)
