import random
import sys

import pytest

import igsslab
from igsslab import InputError, ModelError


def test_a_file_imports_its_neighbours_and_hides_no_module(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_settings.py").write_text("SCALE = 3")
    for power in (1, 2):  # an edit takes effect at once
        (tmp_path / "random.py").write_text(
            f"from my_settings import SCALE\ndef f(x): return x * SCALE**{power}"
        )
        assert igsslab.load_function(f"{tmp_path / 'random.py'}:f")(2) == 2 * 3**power
    assert sys.modules["random"] is random


@pytest.mark.parametrize(
    ("reference", "error", "message"),
    [
        ("good.py", InputError, "file.py:function"),
        ("absent.py:run", InputError, "no file absent.py"),
        ("good.py:simulat", InputError, "Did you mean 'simulate'"),
        ("bad.py:run", ModelError, "SyntaxError"),
    ],
)
def test_refusals(tmp_path, monkeypatch, reference, error, message):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good.py").write_text("def simulate(): pass")
    (tmp_path / "bad.py").write_text("def run(:")
    with pytest.raises(error, match=message):
        igsslab.load_function(reference)
