import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab.methods.calibration.misfit import judge_fit, long_misses

WEEKS = pd.RangeIndex(33, name="week")
WAVE = 20 + 200 * np.exp(-(((np.arange(33) - 16) / 5) ** 2))


def verdicts(data_mean, runs):
    generator = np.random.default_rng(0)
    for _ in range(200):
        data = pd.DataFrame({"cases": generator.poisson(data_mean)}, WEEKS, dtype=float)
        fitted = generator.poisson(WAVE, (runs, 33)) if runs else np.tile(WAVE, (5, 1))
        yield judge_fit(data, fitted[:, :, None])


@pytest.mark.parametrize("runs", [0, 5, 20, 400])
def test_right_models_are_accepted_and_wrong_ones_refused(runs):
    assert np.mean([verdict.fits for verdict in verdicts(WAVE, runs)]) > 0.9
    assert np.mean([verdict.fits for verdict in verdicts(np.roll(WAVE, 2), runs)]) < 0.02


def test_the_note_says_where_and_what_was_judged():
    raised = WAVE * np.where(WEEKS.isin(range(14, 20)), 2, 1)
    assert "weeks 14 to 19 are above every run" in next(verdicts(raised, 400)).notes[0]
    assert "pattern of its residuals" in next(verdicts(WAVE, 0)).notes[0]


def test_a_fit_that_misses_says_so():
    def wave(parameters, seed):
        return np.random.default_rng(seed).poisson(parameters["size"] * WAVE)

    for data, fits in ((wave({"size": 1}, 0), True), (WAVE + 40, False)):
        fit = igsslab.calibrate(wave, data, {"size": (0, 3)}, budget=200, seed=1)
        assert (fit.fits, "does not fit" in repr(fit)) == (fits, not fits)


@pytest.mark.parametrize("seed", range(3))
def test_a_parameter_that_sets_the_noise_gets_a_warning(seed):
    def wave(parameters, seed):
        return np.random.default_rng(seed).normal(parameters["size"] * WAVE, parameters["sd"])

    data, bounds = wave({"size": 1, "sd": 3}, 99), {"size": (0, 3), "sd": (0, 10)}
    with pytest.warns(UserWarning, match="sd mostly sets .*infer_parameters"):
        fit = igsslab.calibrate(wave, data, bounds, seed=seed)
    assert fit.noise_parameters == ("sd",)
    assert "infer_parameters" in repr(fit)


@pytest.mark.parametrize(("week", "fits"), [(5.2, True), (15, False)])
def test_a_large_named_row_does_not_hide_a_small_one(week, fits):
    data = pd.DataFrame({"observed": {"peak": 500.0, "peak_week": 5.0}})
    assert judge_fit(data, np.tile([[505], [week]], (5, 1, 1))).fits == fits


def test_a_miss_that_wild_runs_hide_is_still_named():
    runs = np.random.default_rng(0).poisson(WAVE[:, None], (60, 33, 1))
    runs[:3, :5] *= 100
    data = pd.DataFrame({"cases": WAVE}, WEEKS)
    assert long_misses(data, runs) == []
    data.loc[15:18] += 60
    assert "weeks 15 to 18 are above every run" in long_misses(data, runs)[0]


def test_a_shape_that_no_run_has_stands_out_among_runs_that_differ_widely():
    generator = np.random.default_rng(0)

    def season(*peaks):
        waves = [np.exp(-(((np.arange(33) - peak) / 3) ** 2)) for peak in peaks]
        return generator.poisson(5 + 300 * np.mean(waves, axis=0)).astype(float)

    runs = np.array([season(peak) for peak in generator.uniform(5, 28, 400)])[:, :, None]
    assert judge_fit(pd.DataFrame(season(16)), runs).fits
    assert not judge_fit(pd.DataFrame(season(10, 22)), runs).fits
