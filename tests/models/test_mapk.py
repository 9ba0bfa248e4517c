import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

import igsslab
from igsslab import InputError
from igsslab.models import mapk
from tests.references import mapk as published


def largest_error(ours, expected):
    """As a share of each species' highest concentration."""
    assert set(ours) == set(expected)
    return ((ours - expected).abs() / expected.max()).to_numpy().max()


@pytest.mark.parametrize(
    ("model", "stop", "changes"),
    [
        ("kholodenko", 9000, {}),
        ("kholodenko", 2000, {"Ki": 30, "n": 2, "MKK": 100}),
        ("kholodenko", 2000, {"V2": 900, "V1": 5000}),  # stiff
        ("kholodenko_no_feedback", 9000, {}),
        ("huang_ferrell", 300, {}),
        ("huang_ferrell", 300, {"E1": 5e-6, "KPase": 0.05}),
    ],
)
@pytest.mark.parametrize("step", [None, 50])
def test_matches_the_published_equations_solved_by_scipy(model, stop, changes, step):
    times = np.linspace(0, stop, 101)
    expected = published.simulate(model, times, changes)
    assert largest_error(mapk.simulate(model, times, changes, step=step), expected) < 1e-5


@pytest.mark.parametrize("model", ["kholodenko", "huang_ferrell"])
def test_each_constant_acts_on_its_own_reaction(model):
    """Many published constants are equal, which would hide two that were swapped."""
    generator, times = np.random.default_rng(0), np.linspace(0, 300, 31)
    changes = {name: x * generator.uniform(0.5, 2) for name, x in mapk.constants(model).items()}
    expected = published.simulate(model, times, changes)
    assert largest_error(mapk.simulate(model, times, changes), expected) < 1e-5


@pytest.mark.parametrize("model", ["kholodenko", "kholodenko_no_feedback", "huang_ferrell"])
@pytest.mark.parametrize("step", [None, 50])
def test_matches_the_reference_even_with_a_step_too_long_to_be_stable(outside_data, model, step):
    reference = pd.read_csv(outside_data / "mapk" / f"{model}_reference.csv", index_col=0)
    ours = mapk.simulate(model, reference.index, step=step)
    assert list(ours) == list(reference)[: ours.shape[1]]
    assert ((ours - reference[ours.columns]).abs() <= 1e-5 * reference[ours.columns].max()).all(
        axis=None
    )


def test_hill_coefficients_are_the_published_ones():
    assert mapk.hill_coefficients().tolist() == pytest.approx([1.0, 1.7, 4.9], abs=0.05)


def test_feedback_makes_the_oscillations_that_kholodenko_predicts():
    """His abstract: sustained, with a period of minutes to hours, up to almost all the protein."""
    times = np.arange(0, 20_000, 10)
    active = mapk.simulate("kholodenko", times)["MAPK_PP"].to_numpy()
    peaks, _ = find_peaks(active, prominence=150)  # half of the 300 nM of MAPK
    assert times[peaks[-1]] > 18_000
    assert active[peaks].min() > 0.95 * 300
    assert 2 * 60 < np.diff(times[peaks]).mean() < 2 * 3600

    without = mapk.simulate("kholodenko_no_feedback", times)["MAPK_PP"].to_numpy()
    assert len(find_peaks(without, prominence=0.01)[0]) == 0


@given(st.floats(1e-7, 0.1), st.floats(1, 1e5))
def test_huang_ferrell_conserves_its_last_tier(dose, binding):
    end = mapk.simulate("huang_ferrell", [200], {"E1": dose, "a7": binding}, tolerance=1e-5).iloc[0]
    tier = ["K", "P_K", "PP_K", "PP_KK_K", "PP_KK_P_K", "KPase_PP_K", "KPase_P_K"]
    assert end[tier].sum() == pytest.approx(1.2, rel=1e-4)
    assert end.min() > -1e-9


def test_a_rate_constant_can_be_calibrated():
    def model(parameters, seed):
        return mapk.simulate("kholodenko_no_feedback", np.arange(0, 300, 20), parameters)

    fit = igsslab.calibrate(
        model, model({"k8": 0.04}, 0)["MAPK_PP"], {"k8": (0.001, 1, "log")}, budget=120, seed=1
    )
    assert fit.parameters["k8"] == pytest.approx(0.04, rel=0.01)


@pytest.mark.parametrize(("model", "edges"), [("kholodenko", 13), ("kholodenko_no_feedback", 11)])
def test_agents_follow_the_equations(model, edges):
    network = mapk.agents(model)
    run = igsslab.abstract_agents(network, 3000, None)
    assert (len(network.edges), run.replaced) == (edges, 0)
    assert run.error(mapk.simulate(model, run.values.index)).max() < 0.003


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mapk.simulate("kholodenco", [1]), "Did you mean 'kholodenko'"),
        (lambda: mapk.simulate("kholodenko", [2, 1]), "not go backwards"),
        (lambda: mapk.simulate("kholodenko", [1], {"v1": 1}), "Unknown constant"),
        (lambda: mapk.simulate("kholodenko", [1], {"V1": -1}), "at least 0"),
        (lambda: mapk.agents("kholodenko", step=5), "unstable"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
