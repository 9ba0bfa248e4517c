"""Runs that the release stored still resume, and still refuse a call that has changed."""

import dataclasses
import shutil
import sys
import warnings
from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import InputError
from igsslab.models import Influenza, Pedestrians
from tests.release import stored_calls
from tests.release.processor import rounds_as_recorded
from tests.release.stored_calls import CALLS, SAMPLES, STATION, USER_FILES, village
from tests.runs.jobs import JOBS

OLDER_SAMPLES = SAMPLES.with_name("format_1")
FOLDERS = {folder.name: folder for folder in [*OLDER_SAMPLES.glob("*/"), *SAMPLES.glob("*/")]}
# A stored evaluation may come from another processor, whose last digits differ.
TOLERANCE = {"rtol": 1e-6, "atol": 1e-9}
# What a user reads off a result. Sentences are left out, as they may be reworded.
PARTS = (
    *("seed", "method", "finished", "best", "error", "history"),
    *("parameters", "standard_error", "threshold", "region", "trade_offs", "observed", "runs"),
    *("finalists", "candidates", "comparison", "simulations", "fits", "constants", "simulated"),
)
WITH_USERS_CODE = {"calibrate", "sweep", "dated_calibrate"}
WITH_USERS_CODE |= {"wrapped_influenza", "wrapped_mapk", "wrapped_station"}
PATH_HANGS_ON_ROUNDING = {"dated_sparse"}  # it meets models that fit equally well


def call_of(name):
    return CALLS[name] if FOLDERS[name].parent == SAMPLES else JOBS[name.split("_")[0]]


@cache
def uninterrupted(call):
    return call()


@pytest.fixture
def copy_of(tmp_path):
    def copy(name):
        has_bytecode = name.removesuffix("_unfinished") in WITH_USERS_CODE
        if has_bytecode and sys.version_info[:2] != (3, 11):
            warnings.filterwarnings("ignore", "Parts of the model cannot be compared")
        if name in PATH_HANGS_ON_ROUNDING and not rounds_as_recorded():
            pytest.skip("This processor rounds differently, which sends that search another way.")
        return shutil.copytree(FOLDERS[name], tmp_path / "run")

    return copy


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))  # load_function adds the file's folder
    return shutil.copytree(USER_FILES, tmp_path / "files")


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def assert_close(stored, new):
    """The new result may have more columns than one that was stored when it had finished."""
    if isinstance(stored, pd.DataFrame):
        pd.testing.assert_frame_equal(stored, new[stored.columns], **TOLERANCE)
    elif isinstance(stored, Mapping):
        assert_close(list(stored.items()), list(new.items()))
    elif isinstance(stored, list | tuple):
        for pair in zip(stored, new, strict=True):
            assert_close(*pair)
    elif isinstance(stored, np.ndarray | float):
        np.testing.assert_allclose(stored, new, **TOLERANCE)
    elif isinstance(stored, igsslab.models.StockFlow):
        assert_close(stored.simulate(), new.simulate())
    else:
        assert stored == new


def assert_same_answer(stored, new):
    assert type(stored) is type(new)
    if isinstance(stored, pd.DataFrame):
        assert_close(stored, new)
        assert stored.attrs["finished"]
    else:
        for part in PARTS:
            assert_close(getattr(stored, part, None), getattr(new, part, None))


def assert_refused(call, folder, **changes):
    before = (folder / "journal.sqlite").read_bytes()
    with pytest.raises(InputError) as refusal:
        call(run_dir=folder, **changes)
    assert str(folder) in str(refusal.value)  # and so the changed call is not itself at fault
    assert (folder / "journal.sqlite").read_bytes() == before


def test_every_call_has_an_unfinished_sample_of_its_own():
    assert len(FOLDERS) == len(list(OLDER_SAMPLES.glob("*/"))) + len(CALLS)
    assert all(FOLDERS[name].parent == SAMPLES for name in CALLS)


@pytest.mark.parametrize("name", sorted(FOLDERS))
def test_the_same_call_gives_the_answer_of_an_uninterrupted_run(name, copy_of):
    call, folder = call_of(name), copy_of(name)
    before = igsslab.load(folder)
    finished = before.attrs["finished"] if isinstance(before, pd.DataFrame) else before.finished
    assert finished == (name in JOBS)
    assert_same_answer(call(run_dir=folder), uninterrupted(call))
    assert_same_answer(call(run_dir=folder), uninterrupted(call))
    assert_same_answer(igsslab.load(folder), uninterrupted(call))


def test_resuming_does_not_start_again(copy_of):
    folder, calls = copy_of("dated_calibrate"), []
    stored = igsslab.load(folder).calls

    def count(frame, event, _):  # a counter in the model would make it another model
        if event == "call" and frame.f_code.co_name == "expected_sales":
            calls.append(event)

    sys.setprofile(count)
    try:
        fit = stored_calls.dated_calibrate(run_dir=folder)
    finally:
        sys.setprofile(None)
    repeated = len(calls) - (len(fit.history) - stored)
    assert 0 <= repeated < stored / 2  # a few may be repeated, to check the model


@pytest.mark.parametrize("name", ["calibrate_town", "dated_calibrate"])
def test_other_workers_may_finish_a_run(name, copy_of):
    assert_same_answer(CALLS[name](run_dir=copy_of(name), workers=2), uninterrupted(CALLS[name]))


@pytest.mark.parametrize(
    "name",
    ["dated_sparse", "ensemble_growth", "wrapped_influenza", "wrapped_mapk", "wrapped_station"],
)
def test_the_users_files_may_move(name, copy_of, files):
    assert_same_answer(CALLS[name](files, run_dir=copy_of(name)), uninterrupted(CALLS[name]))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("dated_calibrate", "def model(", "# A new comment.\n\n\ndef model("),
        ("labelled_model", "mean", "average"),
    ],
)
def test_a_harmless_edit_resumes(name, old, new, copy_of, files):
    edit(files / "sales.py", old, new)
    assert_same_answer(CALLS[name](files, run_dir=copy_of(name)), uninterrupted(CALLS[name]))


@pytest.mark.parametrize(
    ("name", "file", "old", "new"),
    [
        ("dated_calibrate", "sales.py", "poisson(mean)", "poisson(2 * mean)"),
        ("dated_calibrate", "sales.py", "BASELINE + launch", "BASELINE * launch"),
        ("dated_calibrate", "sales.py", "BASELINE = 5", "BASELINE = 6"),
        ("dated_calibrate", "sales.csv", "2024-03-03,", "2024-03-03,30"),
        ("dated_calibrate", "sales.csv", "2024-01-28", "2024-02-04"),
        ("labelled_model", "sales.csv", "2024-03-03,", "2024-03-03,30"),
        ("dated_sparse", "yeast.csv", "2024-03-06,", "2024-03-06,44.4"),
        ("dated_sparse", "yeast.csv", "2024-02-26", "2024-02-27"),
        ("ensemble_growth", "growth.csv", "\n0.0,2.0", "\n0.0,2.1"),
        ("wrapped_influenza", "wrappers.py", "latent_days=2", "latent_days=4"),
        (
            "wrapped_influenza",
            "wrappers.py",
            "synthetic(300, 3, 8)",
            "synthetic(300, 3, 8, seed=1)",
        ),
        ("wrapped_mapk", "wrappers.py", '"kholodenko"', '"kholodenko_no_feedback"'),
        ("wrapped_station", "wrappers.py", "agents=10", "agents=11"),
    ],
)
def test_an_edited_model_or_data_file_is_refused(name, file, old, new, copy_of, files):
    edit(files / file, old, new)
    assert_refused(CALLS[name], copy_of(name), files=files)


def test_a_model_with_another_label_is_refused(copy_of):
    assert_refused(stored_calls.labelled_model, copy_of("labelled_model"), label="v2")


def test_other_data_for_influenza_are_refused(copy_of):
    folder = copy_of("calibrate_influenza")
    assert_refused(stored_calls.calibrate_influenza, folder, observed=(400, 900, 1700, 2601))


def test_another_target_for_the_station_is_refused(copy_of):
    target = STATION.summary("rand(Fc)", runs=20, seed=1)
    assert_refused(stored_calls.race_station, copy_of("race_station"), target=target)


@pytest.mark.parametrize(
    "change",
    [
        {"weeks": 5},
        {"latent_days": 3.5},
        {"infectious_days": 6},
        {"import_rate": 0.001},
        {"home_share": 0.5},
    ],
    ids=str,
)
def test_influenza_with_another_setting_is_refused(change, copy_of):
    model = Influenza(**{"weeks": 4} | change)
    assert_refused(stored_calls.sweep_influenza, copy_of("sweep_influenza"), model=model)


def test_another_town_of_the_same_name_and_size_is_refused(copy_of):
    town = village()
    town = dataclasses.replace(town, place=town.place[::-1].copy())
    model = Influenza(6, town, latent_days=2, import_rate=0.001)
    assert_refused(stored_calls.calibrate_town, copy_of("calibrate_town"), model=model)


@pytest.mark.parametrize(
    "change",
    [
        {"agents": 11},
        {"width": 31},
        {"height": 41},
        {"entrances": [(0, 20)]},
        {"exits": [(30, 5), (30, 35)]},
        {"exit_widths": [3, 1]},
        {"waves": 2},
        {"mean_delay": 6},
        {"gate_space": 2},
        {"pedestrians": Pedestrians(crowd_radius=10)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_station_with_another_setting_is_refused(change, copy_of):
    model = dataclasses.replace(STATION, **change)
    assert_refused(stored_calls.score_station, copy_of("score_station"), model=model)
