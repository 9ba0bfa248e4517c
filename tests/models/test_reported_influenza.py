import numpy as np
import pytest
from scipy import integrate, optimize, stats

import igsslab
from igsslab import InputError
from igsslab.models import ReportedInfluenza

SEASON = {"reproduction": 2.0, "immune": 0.25, "initial": 1e-4, "reporting": 5000}
SEASON |= {"background": 10, "dispersion": 0.2}


def test_the_final_size_is_that_of_kermack_and_mckendrick():
    weekly = ReportedInfluenza(weeks=80).expected(SEASON | {"reporting": 1, "background": 0})
    attacked = optimize.brentq(lambda z: 1 - z - np.exp(-1.5 * z), 0.1, 1)
    assert weekly.sum() == pytest.approx(0.75 * attacked, rel=0.01)


def test_the_likelihood_is_that_of_the_simulated_counts():
    model = ReportedInfluenza(weeks=20)
    counts = np.array([model(SEASON, seed) for seed in range(2000)])
    means, dispersions = model.expected(SEASON).to_numpy(), np.array([0.1, 0.2, 0.4])
    assert counts.var(axis=0) == pytest.approx(means + (0.2 * means) ** 2, rel=0.15)
    data = np.where(np.arange(20) == 3, np.nan, counts[0])
    found = model.batch_log_likelihood(SEASON | {"dispersion": dispersions}, data[:, None])
    sizes = dispersions[:, None] ** -2
    expected = np.nansum(stats.nbinom.logpmf(data, sizes, sizes / (sizes + means)), axis=1)
    assert np.ptp(found - expected) < 1e-8


def test_the_likelihood_is_that_of_the_simulated_rates():
    model, parameters = ReportedInfluenza(weeks=1), SEASON | {"rate_per_case": 0.5}
    grid = np.linspace(0.01, 40, 400)
    logs = [model.batch_log_likelihood(parameters, np.array([[rate]]))[0] for rate in grid]
    curve = integrate.cumulative_trapezoid(np.exp(logs) / grid, grid, initial=0)
    rates = [model(parameters, seed)[0] for seed in range(1000)]
    assert stats.kstest(rates, lambda x: np.interp(x, grid, curve)).pvalue > 0.001


def check_season(cases):
    model = ReportedInfluenza(weeks=len(cases))
    found = igsslab.infer_parameters(model, cases, model.priors(cases), budget=400_000, seed=1)
    band, seen = found.predict(0.9), cases.notna()
    assert found.fits
    assert band.notna().all(axis=None)
    assert cases.between(band["low"], band["high"])[seen].mean() >= 0.8
    assert (cases - band["median"]).abs().sum() / cases.sum() <= 0.15


def test_it_fits_rates_in_any_unit_with_the_last_weeks_unknown():
    rates = igsslab.read_series(igsslab.example_data("boston_ili_2022_23")) / 1000
    check_season(rates.where(rates.index < 29))


def test_it_fits_laboratory_counts(outside_data):
    check_season(igsslab.read_series(outside_data / "flu" / "florida_2016_17.csv"))


def test_bad_input_is_refused():
    model = ReportedInfluenza()
    with pytest.raises(InputError, match="Did you mean 'immune'"):
        model(SEASON | {"immun": 0.1})
    with pytest.raises(InputError, match="immune must be at most 1"):
        model(SEASON | {"immune": 2})
    with pytest.raises(InputError, match="read_series"):
        model.priors("cases.csv")


def test_impossible_data_and_missing_parameters_are_named():
    model, cases = ReportedInfluenza(weeks=10), np.arange(10)
    with pytest.raises(InputError, match="cannot be negative, but the data have -3"):
        igsslab.infer_parameters(model, cases - 3, model.priors(cases), budget=300, seed=1)
    with pytest.raises(InputError, match="also needs immune, initial, reporting, background"):
        model({"reproduction": 2})


@pytest.mark.parametrize("seed", range(4))
def test_a_prior_may_reach_beyond_what_the_model_takes(seed):
    model = ReportedInfluenza(weeks=10)
    cases = model(SEASON, 0)
    priors = model.priors(cases) | {"immune": stats.norm(0, 0.3)}
    found = igsslab.infer_parameters(model, cases, priors, budget=2000, seed=seed)
    assert found.samples["immune"].between(0, 1).all()
