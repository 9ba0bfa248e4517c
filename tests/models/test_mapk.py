import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import igsslab
from igsslab import InputError
from igsslab.models import mapk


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


@pytest.mark.parametrize("changes", [{}, {"Ki": 30, "n": 2, "MKK": 100}, {"V2": 900, "V1": 5000}])
def test_other_constants_agree_with_scipy(changes):
    c = mapk.constants("kholodenko") | changes

    def rates(_, s):
        def step(speed, n, substrate):
            return (
                c[f"{speed}{n}"] * s[substrate] / (c["K1" if n == 1 else f"KK{n}"] + s[substrate])
            )

        a = step("V", 1, 0) / (1 + (s[7] / c["Ki"]) ** c["n"]) - step("V", 2, 1)
        b, d = s[1] * step("k", 3, 2) - step("V", 6, 3), s[1] * step("k", 4, 3) - step("V", 5, 4)
        e, f = s[4] * step("k", 7, 5) - step("V", 10, 6), s[4] * step("k", 8, 6) - step("V", 9, 7)
        return [-a, a, -b, b - d, d, -e, e - f, f]

    start, times = [90, 10, c.get("MKK", 280), 10, 10, 280, 10, 10], [100, 700, 2000]
    expected = solve_ivp(rates, (0, 2000), start, "LSODA", times, rtol=1e-10, atol=1e-10).y.T
    assert np.allclose(mapk.simulate("kholodenko", times, changes), expected, atol=3e-3)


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
