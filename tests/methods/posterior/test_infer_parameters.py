import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import igsslab
from igsslab import InputError, ModelError

X = np.linspace(-1, 1, 30)
DATA = np.random.default_rng(5).normal(4 + 2 * X, 0.5)
PRIORS = {"level": (0, 10), "slope": stats.norm(0, 20)}


def line(parameters, seed):
    return parameters["level"] + parameters["slope"] * X


def noisy_line(parameters, seed):
    return np.random.default_rng(seed).normal(line(parameters, seed), parameters["sd"])


def exact_intervals(data):
    """With flat priors, the posterior of a regression is its confidence interval."""
    fit, t = stats.linregress(X, data), stats.t.ppf([0.05, 0.5, 0.95], len(X) - 2)
    return np.array([fit.intercept + t * fit.intercept_stderr, fit.slope + t * fit.stderr])


@pytest.fixture(scope="module")
def regression():
    return igsslab.infer_parameters(line, DATA, PRIORS | {"idle": (0, 1)}, "normal", 6000, seed=1)


def test_given_noise_matches_the_closed_form(regression):
    assert regression.samples.shape == (10_000, 3)
    assert regression.interval(0.9)[:2].to_numpy() == pytest.approx(exact_intervals(DATA), abs=0.04)
    spread = np.std(DATA - np.polyval(np.polyfit(X, DATA, 1), X), ddof=2)
    assert regression.noise["noise_sd"].median() == pytest.approx(spread, rel=0.05)
    band = regression.predict(0.9)
    assert (band["high"] - band["low"]).mean() == pytest.approx(2 * 1.75 * spread, rel=0.1)
    assert regression.fits
    assert regression.notes == ["The data did not inform idle: the posterior is like the prior."]
    assert len(regression.history) == regression.calls <= 6000


def test_the_result_shows_itself(regression):
    assert "noise_sd" in repr(regression)
    assert "<table" in regression._repr_html_()
    assert len(regression.plot().axes) == 1 + 6


def test_arviz_gets_the_samples(regression, monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pytest.importorskip("arviz")
    slopes = regression.to_arviz().posterior["slope"].to_numpy()
    assert (slopes[0] == regression.samples["slope"]).all()
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(InputError, match="pip install arviz"):
        regression.to_arviz()


def test_a_learned_likelihood_finds_the_noise_too():
    data = np.random.default_rng(5).normal(4 + 2 * X, 3)
    priors = {"level": (0, 10), "slope": (-5, 5), "sd": (0, 10)}
    found = igsslab.infer_parameters(noisy_line, data, priors, budget=2000, seed=1)
    assert found.interval(0.9)[:2].to_numpy() == pytest.approx(exact_intervals(data), abs=0.6)
    assert found.samples["sd"].median() == pytest.approx(np.std(data - 4 - 2 * X), rel=0.2)
    assert (found.fits, found.calls) == (True, 2000)


def test_two_modes_and_a_region_that_fails():
    def square(parameters, seed):
        if parameters["b"] > 0.5:
            raise OverflowError("too large")
        return np.random.default_rng(seed).normal(parameters["a"] ** 2, 0.1)

    found = igsslab.infer_parameters(square, 1.0, {"a": (-2, 2), "b": (0, 1)}, budget=1000, seed=1)
    a = found.samples["a"]
    assert (a > 0).mean() == pytest.approx(0.5, abs=0.2)
    assert a.abs().quantile([0.05, 0.95]).tolist() == pytest.approx([0.91, 1.08], abs=0.05)
    assert found.samples["b"].quantile(0.98) < 0.55
    assert "a has several separate values" in repr(found)
    assert "OverflowError: too large" in found.notes[-1]


def test_a_ridge_a_bound_and_whole_numbers():
    def product(parameters, seed):
        assert type(parameters["n"]) is int
        return parameters["a"] * parameters["b"] * (X + 2) + 10 * parameters["n"] * X**2

    counts = np.random.default_rng(0).poisson(product({"a": 10, "b": 20, "n": 9}, 0))
    priors = {"a": (1, 100, "log"), "b": (1, 100, "log"), "n": (0, 5, "integer")}
    found = igsslab.infer_parameters(product, counts, priors, "poisson", 6000, seed=1)
    assert found.interval().loc["a", "low"] < 4 < 50 < found.interval().loc["a", "high"]
    assert (found.samples["a"] * found.samples["b"]).between(195, 215).all()
    assert "a and b trade off" in repr(found)
    assert "n presses on its upper bound" in repr(found)


def test_a_wrong_model_and_a_small_budget_are_named():
    found = igsslab.infer_parameters(line, DATA + 4 * X**2, PRIORS, "normal", 2000, seed=1)
    assert not found.fits
    assert "does not fit: rows" in found.notes[0]
    assert "too small" in repr(igsslab.infer_parameters(line, DATA, PRIORS, "normal", 150, seed=1))


@pytest.mark.parametrize("frequency", ["7D", "MS"])
def test_predictions_cover_gaps_and_several_series(frequency):
    dates = pd.date_range("2024-01-01", periods=30, freq=frequency)
    table = pd.DataFrame({"date": dates, "up": DATA, "down": -10 * DATA}).drop([3, 4])
    table.loc[25:, "up"] = np.nan

    def both(parameters, seed):
        return np.outer(line(parameters, seed), [1, -10])

    found = igsslab.infer_parameters(both, table, PRIORS, "normal", 2000, seed=1)
    band = found.predict().loc["up"]
    assert (band.index == dates).all()
    assert band["median"].to_numpy() == pytest.approx(4 + 2 * X, abs=0.4)
    assert found.noise.median().tolist() == pytest.approx([0.5, 5], rel=0.3)
    assert repr(found).startswith("Read 28 rows of up, down")
    assert found.plot()._repr_png_()


@pytest.mark.parametrize("noise", [None, "normal"])
def test_it_resumes_and_loads_on_any_workers(tmp_path, noise):
    def interrupt(so_far):
        if so_far.calls > 50:
            raise KeyboardInterrupt

    def infer(**options):
        given = {"budget": 200, "fixed": {"sd": 0.5}, "seed": 1} | options
        return igsslab.infer_parameters(noisy_line, DATA, PRIORS, noise, **given)

    whole = infer()
    with pytest.raises(KeyboardInterrupt), pytest.MonkeyPatch.context() as patch:
        patch.setattr("igsslab.runs.runner.TICK", 0)
        infer(run_dir=tmp_path, progress=interrupt)
    assert not igsslab.load(tmp_path).finished
    for again in (infer(run_dir=tmp_path, workers=2), igsslab.load(tmp_path)):
        assert again.samples.equals(whole.samples)
        assert again.predict().equals(whole.predict())
        assert repr(again) == repr(whole)
    with pytest.raises(InputError, match="priors"):
        igsslab.infer_parameters(
            noisy_line, DATA, PRIORS | {"slope": stats.norm(0, 2)}, noise, 200,
            fixed={"sd": 0.5}, seed=1, run_dir=tmp_path,
        )  # fmt: skip


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "same output for every seed.*noise="),
        ({"noise": "gaussian"}, "Choose from: normal"),
        ({"noise": "poisson"}, "needs counts"),
        ({"noise": "lognormal", "observed": DATA - 5}, "above 0"),
        ({"priors": {"level": stats.norm}}, "with its arguments given"),
        ({"priors": {"level": stats.norm(0, -1)}}, "Check the distribution"),
        ({"priors": {"level": (1, 0)}}, "reversed"),
        ({"budget": 10}, "at least 100"),
        ({"observed": DATA[:5]}, "shape"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        igsslab.infer_parameters(line, **{"observed": DATA, "priors": PRIORS} | changes)


def test_a_model_that_never_works_is_given_up():
    with pytest.raises(ModelError, match="KeyError: 'sd'"):
        igsslab.infer_parameters(noisy_line, DATA, PRIORS)


def growth(parameters, seed):
    return parameters["size"] * np.exp(X)


def test_lognormal_noise_does_not_depend_on_the_unit():
    data = 3 * np.exp(X) * np.random.default_rng(0).lognormal(0, 0.1, len(X))
    for unit in (1, 1e-15):
        priors = {"size": (unit, 10 * unit)}
        found = igsslab.infer_parameters(growth, unit * data, priors, "lognormal", 500, seed=1)
        assert found.samples["size"].median() / unit == pytest.approx(3, rel=0.05)


def test_noise_cannot_hide_an_output_of_the_wrong_sign():
    found = igsslab.infer_parameters(growth, DATA, {"size": (-5, -1)}, "lognormal", 200, seed=1)
    assert not found.fits
    assert "units and sign" in repr(found)


def test_one_value_cannot_show_the_noise():
    found = igsslab.infer_parameters(lambda p, _: p["m"], 2.0, {"m": (0, 9)}, "normal", 200, seed=1)
    assert "too few to show the noise" in repr(found)


@pytest.mark.parametrize(
    ("prior", "truth"),
    [
        ((1, 6, "integer"), 3),
        (stats.rv_discrete(values=([1, 2, 2.5], [0.3, 0.4, 0.3]))(), 2.5),
        (stats.poisson(2, loc=0.5), 2.5),
    ],
)
def test_a_discrete_parameter_that_the_data_decide(prior, truth):
    data = np.random.default_rng(0).normal(truth * np.exp(X), 0.1)
    found = igsslab.infer_parameters(growth, data, {"size": prior}, "normal", 600, seed=1)
    assert set(found.samples["size"]) == {truth}
    assert "several" not in repr(found)
    assert "settled" not in repr(found)


def test_chance_peaks_among_few_points_are_not_called_modes():
    for seed in range(5):
        found = igsslab.infer_parameters(line, DATA, PRIORS, "normal", 300, seed=seed)
        assert "several" not in repr(found)


def test_named_rows_and_whole_numbers_are_drawn_apart():
    def summary(parameters, seed):
        return {"peak": 10 * parameters["n"], "total": 30 * parameters["n"]}

    data, priors = {"peak": 33, "total": 110}, {"n": (1, 6, "integer")}
    found = igsslab.infer_parameters(summary, data, priors, "poisson", 300, seed=1)
    band, histogram = found.plot().axes
    assert {drawn.get_linestyle() for drawn in band.lines} == {"None"}
    assert histogram.get_xlim() == (found.samples["n"].min() - 0.5, found.samples["n"].max() + 0.5)
    assert not (histogram.get_xticks() % 1).any()
