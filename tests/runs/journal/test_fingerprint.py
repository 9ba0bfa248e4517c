import os
import subprocess
import sys

import pytest

from igsslab.runs.journal.fingerprint import fingerprint

CELL = """
import dataclasses, enum, functools, logging, threading, typing
import networkx, numba, numpy as np, pandas as pd, scipy.stats, numba.experimental
from igsslab.models import StationSim
import helpers

RATE, NAMES, UNUSED = 0.5, {"a", "b", "c"}, 1
TABLE, GRAPH = pd.DataFrame({"x": [1.0, 2.0]}), networkx.path_graph(4)
LOG, LOCK, NOISE = logging.getLogger("model"), threading.Lock(), scipy.stats.norm(0, 2)
STATION, GENERATOR = StationSim(agents=9), np.random.default_rng()

class State(enum.Enum):
    WELL = 1

@numba.njit
def fast(x):
    return x + 3

@functools.cache
def cached(x, power=2):
    return x ** power

@dataclasses.dataclass
class Base:
    size: int
    def grow(self):
        return [cached(n) for n in range(self.size) if n not in {"p", "q"}]

Base.grow.tweak = 1

class Pair(typing.NamedTuple):
    a: int
    def more(self):
        return self.a + 1

@numba.experimental.jitclass([("level", numba.float64)])
class Tank:
    def __init__(self):
        self.level = 1
    def double(self):
        return self.level * 2

PAIR, MATRIX = Pair(1), scipy.sparse.eye_array(3).tocsr()

class Model(Base):
    LIMIT = 7
    @property
    def scale(self):
        return fast(RATE) * helpers.gain()
    def __call__(self, extra, parameters, seed):
        import lazy
        np.clip(PAIR, min=1), Tank, MATRIX
        print(TABLE, GRAPH, NAMES, LOG, LOCK, NOISE, STATION, GENERATOR, State)
        return super().grow(), self.scale

model = functools.partial(Model(4), np.arange(5))
"""


def parts(source):
    cell = {"__name__": "__main__"}
    exec(compile(source, "<cell>", "exec", dont_inherit=True), cell)
    return fingerprint({"model": cell["model"]}).parts


@pytest.fixture(autouse=True)
def helpers(tmp_path, monkeypatch):
    (tmp_path / "helpers.py").write_text("GAIN = 1\ndef gain():\n    return GAIN\n")
    (tmp_path / "lazy.py").write_text("from lazier import deep\n")
    (tmp_path / "lazier").mkdir()
    (tmp_path / "lazier" / "__init__.py").touch()
    (tmp_path / "lazier" / "deep.py").write_text("A = 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for name in ("helpers", "lazier"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 0.5", "= 0.6"),
        ('"c"}', '"d"}'),
        ("2.0]", "2.5]"),
        ("path_graph", "cycle_graph"),
        ("norm(0, 2)", "norm(0, 3)"),
        ("agents=9", "agents=8"),
        ("WELL = 1", "WELL = 2"),
        ("x + 3", "x - 3"),
        ("power=2", "power=3"),
        ("cached(n)", "cached(n + 1)"),
        ("def cached(x, power=2)", "def cached(power, x=2)"),
        ("min=1", "max=1"),
        ("grow.tweak = 1", "grow.tweak = 2"),
        ("self.a + 1", "self.a + 2"),
        ("self.level * 2", "self.level * 3"),
        ("eye_array(3)", "eye_array(4)"),
        ("LIMIT = 7", "LIMIT = 8"),
        ("Model(4)", "Model(5)"),
        ("arange(5)", "arange(6)"),
        ("import helpers", "import helpers; helpers.GAIN = 2"),
    ],
)
def test_whatever_the_model_draws_on_counts(old, new):
    assert parts(CELL) != parts(CELL.replace(old, new))


def test_a_file_that_is_imported_only_when_the_model_runs_counts(tmp_path):
    before = parts(CELL)
    (tmp_path / "lazier" / "deep.py").write_text("A = 2\n")
    assert parts(CELL) != before


def test_layout_and_unused_names_do_not_count():
    moved = "# A comment\n\n" + CELL.replace('"c"}, 1', '"c"}, 2').replace("+ 3", "+ 3  # why")
    assert parts(moved) == parts(CELL)


def test_reading_a_graph_or_a_matrix_does_not_count():
    assert parts(CELL + "GRAPH.degree, GRAPH.edges, MATRIX.has_sorted_indices") == parts(CELL)


def test_another_process_agrees(tmp_path):
    imports = "from igsslab.runs.journal.fingerprint import *"
    code = f"{CELL}\n{imports}\nprint(fingerprint({{'model': model}}).parts)"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    )
    assert printed.strip() == str(parts(CELL))


def test_a_label_takes_the_place_of_all_that():
    label = "\nmodel.fingerprint = 'v1'"
    assert parts(CELL + label) == parts(CELL.replace("0.5", "0.6") + label)
    assert parts(CELL + label) != parts(CELL + label.replace("v1", "v2"))
