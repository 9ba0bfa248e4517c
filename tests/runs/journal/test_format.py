"""The stored runs are from released versions. Never remake them; add new ones beside them."""

import contextlib
import dataclasses
import datetime
import json
import shutil
import sqlite3
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import igsslab
from igsslab import InputError
from igsslab.methods import stored_types
from igsslab.runs.journal.codec import Packer, pack, unpack
from tests.runs.jobs import assert_same, calibrate

STORED = Path(__file__).parents[1] / "stored"


def round_trip(value):
    packed = (packer := Packer()).pack(value)
    assert packer.lost == []
    return unpack(packed)


LEAVES = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.dates()
) | arrays.arrays(
    arrays.floating_dtypes() | arrays.integer_dtypes(), arrays.array_shapes(min_side=0)
)


@given(
    st.recursive(
        LEAVES,
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.tuples(inner, inner)
            | st.dictionaries(st.text() | st.integers(), inner, max_size=3)
        ),
    )
)
def test_values_survive(value):
    assert_same(round_trip(value), value)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(3, 7, 2, name="step"),
        pd.Index(["a", "é"]),
        pd.Index([(1, 2), "b"], tupleize_cols=False),
        pd.date_range("2024-01-07", periods=2, freq="W"),
        pd.date_range("2024-03-30", periods=2, tz="Europe/Berlin"),
        pd.period_range("2024-01", periods=2, freq="M"),
        pd.to_timedelta([1, 3], "D"),
        pd.MultiIndex.from_tuples([(2020, "a"), (2021, "b")], names=["year", None]),
        pd.interval_range(0, 2),
        pd.CategoricalIndex(pd.cut([1, 7], [0, 5, 10])),
        pd.CategoricalIndex(["x", "y"]),
    ],
)
def test_tables_survive(index):
    table = pd.DataFrame(
        {
            "whole": pd.array([1, None], "Int64"),
            "text": ["a", None],
            "objects": pd.Series(["a", "b"], dtype=object).array,
            "nothing": [None, None],
            "mixed": [[1, 2], datetime.date(2020, 1, 1)],
            0: [np.inf, np.nan],
        }
    ).set_axis(index)
    pd.testing.assert_frame_equal(round_trip(table), table, check_exact=True)
    pd.testing.assert_series_equal(round_trip(table[0]), table[0])


def test_dates_keep_their_moments_whatever_their_calendar():
    index = pd.date_range(
        "2024", periods=5, freq=pd.DateOffset(months=1), tz="dateutil/Europe/London"
    )
    assert list(round_trip(index)) == list(index)
    for value in (np.datetime64("2020-01-01", "ns"), pd.Timestamp("2024-07-01", tz="Europe/Oslo")):
        assert repr(round_trip(value)) == repr(value)


def summary(run):
    """What a user would read off a stored run."""
    if isinstance(run, pd.DataFrame):
        about, tables = run.attrs, {"table": run}
    else:
        about = {name: getattr(run, name) for name in ("seed", "settings", "versions", "finished")}
        names = ("history", "region", "finalists", "candidates", "front", "constants", "checks")
        tables = {name: getattr(run, name) for name in names if hasattr(run, name)}
        for name in ("best", "parameters", "equations", "error"):
            about |= {name: str(getattr(run, name))} if hasattr(run, name) else {}
    for name, table in tables.items():
        numbers = table.select_dtypes("number").replace(np.inf, 0)
        about = about | {name: [len(table), {c: f"{v:.8g}" for c, v in numbers.sum().items()}]}
    return json.loads(json.dumps(about, default=str))


@pytest.mark.parametrize("folder", sorted(STORED.glob("*/*/")), ids=lambda path: path.name)
def test_runs_of_earlier_versions_open_whole(folder, tmp_path):
    run = igsslab.load(shutil.copytree(folder, tmp_path / "run"))
    expected = json.loads((folder.parent / "expected.json").read_text("utf-8"))[folder.name]
    assert {name: summary(run).get(name) for name in expected} == expected
    if hasattr(run, "plot"):
        assert run.plot().axes


@pytest.mark.parametrize("tag", stored_types.STORED_CLASSES)
def test_every_field_of_a_stored_class_has_a_stored_name(tag):
    stored = stored_types.STORED_CLASSES[tag]
    fields = [field.name for field in dataclasses.fields(stored.load())]
    assert sorted(stored.fields.values()) == sorted(fields), "Update STORED_CLASSES"


def test_a_renamed_field_keeps_its_stored_name(monkeypatch):
    as_released = b'{"Bound":{"dict":[["low",1.0],["high",2.0],["scale","log"]]}}\0'
    stored = stored_types.STORED_CLASSES["Bound"]
    old = stored.load()
    new = dataclasses.make_dataclass(old.__name__, ["lowest", "high", "scale"])
    new.__module__ = old.__module__
    monkeypatch.setattr(f"{old.__module__}.{old.__name__}", new)
    renamed = dataclasses.replace(stored, renamed={"low": "lowest"})
    monkeypatch.setitem(stored_types.STORED_CLASSES, "Bound", renamed)
    bound = unpack(as_released, stored_types)
    assert bound == new(lowest=1.0, high=2.0, scale="log")
    assert pack(bound, stored_types) == as_released


def test_a_journal_can_be_read_as_documented(tmp_path):
    fit = calibrate(run_dir=tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
        *plain, candidate, details, checksum = database.execute(
            "SELECT * FROM evaluations"
        ).fetchone()
    assert checksum == zlib.crc32(json.dumps(plain).encode() + candidate + details)
    assert dict(json.loads(candidate.split(b"\0")[0])["dict"]) == dict(fit.history.iloc[0, :2])


@pytest.mark.parametrize(
    "tree",
    [
        {"formula": ["Add", "open('ran', 'w')"]},
        {"formula": ["sympify", {"symbol": "x"}]},
        {"ratio": ["open('ran', 'w')", 1]},
        {"array": ["O", [1], 0]},
        {"os.system": "touch ran"},
    ],
)
def test_loading_runs_nothing(tree, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((ValueError, InputError)):
        unpack(json.dumps(tree).encode() + b"\0" + bytes(8), stored_types)
    assert not list(tmp_path.iterdir())
