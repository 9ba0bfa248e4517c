# ruff: noqa: NPY002
"""Any warning fails a test, so the models that pass in silence are checked by running them."""

import multiprocessing
import random
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import igsslab
from igsslab import Evolution
from igsslab.runs import global_random
from tests.runs import jobs

RUNS = np.random.default_rng(0).normal(size=(20, 1)).tolist()


def sweep(noise, **options):
    return jobs.sweep(lambda p, seed: jobs.decay(p, seed) + noise(seed), **options)


def calibrate(noise, **options):
    return jobs.calibrate(lambda p, seed: jobs.decay(p, seed) + noise(seed), budget=30, **options)


def score(noise, **options):
    settings = {"factors": ["a"], "repeats": 1, "runs": 5, "seed": 1} | options
    return igsslab.score_rules(lambda rule, seed: [noise(seed)], RUNS, "max(a)", **settings)


def discover(noise, **options):
    def model(rule, seed):  # rules that share a seed draw different amounts from it
        return [sum(noise(seed) for _ in str(rule))]

    settings = {"factors": ["a", "b"], "runs": 3, "finalists": 2, "seed": 1} | options
    return igsslab.discover_rules(model, RUNS, **settings)


def race(noise, **options):
    return discover(noise, budget=600, **options)


def evolve(noise, **options):
    evolution = Evolution(population=4, generations=2, rounds=1)
    return discover(noise, method="adaptive", evolution=evolution, **options)


def cautions(result):
    return list(result.cautions) if hasattr(result, "cautions") else result.attrs["notes"]


def unseeded(seed):
    return np.random.normal()


def seeded(seed):
    np.random.seed(seed)
    random.seed(seed)
    return np.random.normal(size=seed % 2000 + 1)[-1] + random.random()


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("job", [sweep, calibrate, score, race, evolve])
@pytest.mark.parametrize("where", ["here", "processes"])
def test_every_job_tells_an_unseeded_model_from_a_seeded_one(job, where, request):
    workers = None if where == "here" else request.getfixturevalue(where)
    with pytest.warns(UserWarning, match="global np.random without seeding") as caught:
        result = job(unseeded, workers=workers)
    assert cautions(result) == [str(warning.message) for warning in caught]
    assert [warning.filename for warning in caught] in ([__file__], [jobs.__file__])
    if job in (race, evolve):
        assert result.cautions[0] in result.notes
    assert cautions(job(seeded, workers=workers)) == []


def test_it_is_noticed_in_threads_and_in_our_own_processes():
    with ThreadPoolExecutor(2) as threads:
        for options in ({"workers": threads}, {"workers": 2, "time_limit": 60}):
            with pytest.warns(UserWarning, match="global np.random"):
                sweep(unseeded, **options)
            assert cautions(sweep(seeded, **options)) == []


@pytest.mark.parametrize(
    ("noise", "generators"),
    [
        (lambda seed: random.gauss(0, 1), ["random"]),
        (lambda seed: random.Random(seed).random() + np.random.rand(), ["np.random"]),
        (lambda seed: np.random.seed(seed) or np.random.rand() + random.random(), ["random"]),
        (lambda seed: np.random.rand() + random.random(), ["np.random", "random"]),
        (lambda seed: np.random.rand(2_000_000).mean(), ["np.random"]),
        (lambda seed: np.random.rand(312).mean(), ["np.random"]),  # one whole state's worth
        (lambda seed: sum(random.random() for _ in range(5000)), ["random"]),
        (lambda seed: stats.norm.rvs(), ["np.random"]),
    ],
)
def test_the_warning_names_the_generator(noise, generators):
    with pytest.warns(UserWarning, match="without seeding") as caught:
        sweep(noise)
    assert sorted(str(warning.message).split()[6] for warning in caught) == generators


@pytest.mark.parametrize(
    "noise",
    [
        lambda seed: 0,
        lambda seed: random.Random(seed).random() + np.random.RandomState(seed).rand(),
        lambda seed: np.random.seed([seed, 7]) or np.random.rand(),
        lambda seed: np.random.seed(seed % 3) or np.random.rand(seed % 50 + 1).sum(),
        lambda seed: random.seed(f"run {seed}") or random.random(),
        lambda seed: np.random.seed(seed) or 0,
    ],
)
def test_a_model_that_follows_its_seed_is_left_in_peace(noise):
    table = sweep(noise, replicates=30)
    assert cautions(table) == []
    assert table.equals(sweep(noise, replicates=30))


def test_meeting_the_same_seed_again_is_no_alarm(processes):
    def model(parameters, seed):
        np.random.seed(seed)
        time.sleep(0.02)  # so that each worker gets one call
        return np.random.rand(parameters["draws"]).sum()

    for draws in range(1, 8):
        table = igsslab.sweep(model, {"draws": [draws]}, replicates=2, seed=1, workers=processes)
        assert cautions(table) == []


def test_draws_in_only_the_last_part_of_a_grid_are_noticed():
    with pytest.warns(UserWarning, match="global random"):
        igsslab.sweep(lambda p, seed: p["x"] > 700 and random.random(), {"x": range(1000)}, seed=1)


def test_draws_in_an_evaluation_that_fails_are_noticed():
    with pytest.warns(UserWarning, match="global np.random"):
        table = score(lambda seed: np.random.rand() * np.nan)
    assert "NaN" in table["failure"][0]


def test_the_model_alone_moves_the_global_state_and_is_called_no_more():
    np.random.seed(3)
    random.seed(3)
    with pytest.warns(UserWarning, match="without seeding"):
        table = igsslab.sweep(lambda p, seed: np.random.rand() + random.random(), {"x": range(9)})
    numpy, python = np.random.RandomState(3), random.Random(3)
    assert list(table["value"]) == [numpy.rand() + python.random() for _ in range(9)]
    assert (np.random.rand(), random.random()) == (numpy.rand(), python.random())


def test_another_global_bit_generator_is_watched_too():
    before = np.random.get_bit_generator()
    np.random.set_bit_generator(np.random.PCG64(1))
    try:
        with pytest.warns(UserWarning, match="global np.random"):
            sweep(unseeded)
        assert cautions(sweep(seeded)) == []
    finally:
        np.random.set_bit_generator(before)


@pytest.mark.parametrize("job", [sweep, calibrate, score])
def test_a_stored_run_keeps_its_caution(job, tmp_path):
    for _ in range(2):
        with pytest.warns(UserWarning, match="global np.random"):
            result = job(unseeded, run_dir=tmp_path)
        assert cautions(result) == [global_random.caution("np.random")]
    assert cautions(igsslab.load(tmp_path)) == cautions(result)
