"""Resuming repeats a few stored evaluations, which notices what the fingerprint cannot see."""

import itertools
import os
import time
from pathlib import Path

import numpy as np
import pytest

import igsslab
from igsslab import InputError
from igsslab.runs.journal import repeats
from tests.runs.jobs import assert_same, calibrate, decay, sweep


def reads_a_file(parameters, seed):
    with Path("calls").open("a") as log:
        log.write("x")
    if Path("stop").exists() and calls_made() == 12:
        Path("stop").unlink()
        raise KeyboardInterrupt
    return float(Path("gain").read_text()) * decay(parameters, seed)


def calls_made():
    return Path("calls").stat().st_size


@pytest.fixture(autouse=True)
def in_a_folder_with_an_input_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(repeats, "REPEAT_SECONDS", np.inf)  # whatever else this machine is doing
    monkeypatch.setattr(repeats, "SLOW_SECONDS", np.inf)
    Path("gain").write_text("1")


def store(job, finished, model=reads_a_file):
    if finished:
        job(model, run_dir="run")
    else:
        Path("stop").touch()
        with pytest.raises(KeyboardInterrupt):
            job(model, run_dir="run")
    Path("calls").write_text("")


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("job", [calibrate, sweep])
def test_a_changed_input_file_is_refused_until_it_is_restored(job, finished):
    store(job, finished)
    before = Path("run/journal.sqlite").read_bytes()
    Path("gain").write_text("1.001")
    with pytest.raises(InputError, match=r"different problem: .*a file or setting that it reads"):
        job(reads_a_file, run_dir="run")
    assert Path("run/journal.sqlite").read_bytes() == before
    Path("gain").write_text("1")
    assert_same(job(reads_a_file, run_dir="run"), job(reads_a_file))


def test_repeats_are_few_and_are_not_counted():
    store(calibrate, finished=False)
    stored = igsslab.load("run").calls
    fit = calibrate(reads_a_file, run_dir="run")
    assert calls_made() == len(fit.history) - stored + repeats.MOST_REPEATS
    assert_same(fit.history, calibrate().history)


def test_a_model_that_takes_a_while_is_repeated_once(monkeypatch):
    store(calibrate, finished=True)
    monkeypatch.setattr(repeats, "REPEAT_SECONDS", -1)
    calibrate(reads_a_file, run_dir="run")
    assert calls_made() == 1


@pytest.mark.parametrize(
    ("finished", "long_run", "repeated"), [(True, 5, False), (False, 20, False), (False, 5, True)]
)
def test_a_slow_model_is_repeated_only_to_protect_a_long_run(
    finished, long_run, repeated, monkeypatch
):
    job = calibrate if finished else sweep
    store(job, finished)
    monkeypatch.setattr(repeats, "SLOW_SECONDS", -1)
    monkeypatch.setattr(repeats, "LONG_RUN", long_run)
    job(reads_a_file, run_dir="run")
    still_to_do = 0 if finished else 18 - 11  # the sweep was interrupted in its twelfth call
    assert (calls_made() > still_to_do) == repeated


def test_the_last_digits_may_differ():
    store(sweep, finished=False)
    Path("gain").write_text("1.000000001")
    assert sweep(reads_a_file, run_dir="run").attrs["finished"]


def test_a_missing_file_stops_a_resume_but_not_a_finished_run():
    store(calibrate, finished=False)
    fit = calibrate(reads_a_file, run_dir="whole")
    Path("gain").unlink()
    with pytest.raises(InputError, match=r"now fails \(FileNotFoundError"):
        calibrate(reads_a_file, run_dir="run")
    with pytest.warns(UserWarning, match=r"now fails \(FileNotFoundError"):
        assert_same(calibrate(reads_a_file, run_dir="whole"), fit)


def ignores_its_seed(parameters, seed):
    return reads_a_file(parameters, seed) + np.random.default_rng().normal()


def reports_the_time(parameters, seed):
    return {"size": reads_a_file(parameters, seed)[0], "clock": str(time.perf_counter_ns())}


@pytest.mark.parametrize(
    ("job", "model"), [(calibrate, ignores_its_seed), (sweep, reports_the_time)]
)
@pytest.mark.parametrize("finished", [False, True])
def test_a_model_that_does_not_repeat_resumes_with_a_warning(job, model, finished):
    store(job, finished, model)
    with pytest.warns(UserWarning, match="different output for the same parameters and seed"):
        job(model, run_dir="run")


def test_a_random_model_is_not_taken_for_a_changed_one_if_it_mostly_gives_one_answer():
    calls = itertools.count()

    def rare_outbreak(parameters, seed):
        return int(next(calls) % 20 == 0)

    igsslab.sweep(rare_outbreak, {"x": [1]}, seed=1, run_dir="run")
    with pytest.warns(UserWarning, match="different output"):
        table = igsslab.sweep(rare_outbreak, {"x": [1]}, seed=1, run_dir="run")
    assert table["value"].tolist() == [1]


def test_text_and_gaps_in_the_output_are_compared(monkeypatch):
    def model(parameters, seed):
        return [{"state": os.environ["STATE"], "x": np.nan}, {"state": None, "x": 1.0}]

    monkeypatch.setenv("STATE", "well")
    assert_same(sweep(model, run_dir="run"), sweep(model, run_dir="run"))
    monkeypatch.setenv("STATE", "ill")
    with pytest.raises(InputError, match="gives other output"):
        sweep(model, run_dir="run")


def test_the_check_can_be_switched_off(monkeypatch):
    store(calibrate, finished=True)
    monkeypatch.setenv("IGSSLAB_REPEAT", "0")
    calibrate(reads_a_file, run_dir="run")
    assert calls_made() == 0


def test_a_labelled_model_is_not_repeated():
    def model(parameters, seed):
        return reads_a_file(parameters, seed)

    model.fingerprint = "v1"
    store(calibrate, finished=True, model=model)
    calibrate(model, run_dir="run")
    assert calls_made() == 0
