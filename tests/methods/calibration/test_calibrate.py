import warnings

import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import Hull, InputError, ModelError

TIME = np.linspace(0, 5, 30)
BOUNDS = {"a": (0, 3), "b": (0, 3)}


def noisy(formula, sd=0.05):
    return lambda p, seed: formula(**p) + np.random.default_rng(seed).normal(0, sd, len(TIME))


def wave(a, b):
    return a * np.sin(TIME) + b * np.cos(3 * TIME)


OBSERVED = wave(0.8, 2)


def test_recovers_parameters_and_reports_an_honest_error():
    seeds = []

    def model(parameters, seed):
        seeds.append(seed)
        return noisy(wave, 0.2)(parameters, seed)

    fit = igsslab.calibrate(model, OBSERVED, BOUNDS, budget=300, seed=1)
    assert fit.parameters == pytest.approx({"a": 0.8, "b": 2}, abs=0.08)
    assert seeds == list(fit.history["seed"])
    assert len(set(seeds)) == len(seeds) <= 300
    again = [np.sqrt(np.mean((model(fit.parameters, s) - OBSERVED) ** 2)) for s in range(500)]
    assert fit.error == pytest.approx(np.mean(again), abs=3 * fit.standard_error)
    assert fit.error > fit.history["error"].min() + 3 * fit.standard_error
    assert (fit.region["low"] <= [0.8, 2]).all()
    assert (fit.region["high"] >= [0.8, 2]).all()
    assert fit.notes == []


@pytest.mark.parametrize("method", ["guided_cma", "pso", "monte_carlo", "annealing"])
def test_the_result_does_not_depend_on_workers(method):
    one, two = (
        igsslab.calibrate(
            noisy(wave), OBSERVED, BOUNDS, method=method, budget=80, seed=2, workers=n
        )
        for n in (1, 2)
    )
    assert one.history.equals(two.history)
    assert one.parameters == two.parameters


def test_logarithmic_integer_and_fixed_parameters():
    def formula(a, b, unit):
        assert type(b) is int
        return wave(a * unit, b / 10)

    bounds = {"a": (1e-8, 1, "log"), "b": (0, 40, "integer")}
    fit = igsslab.calibrate(noisy(formula), OBSERVED, bounds, fixed={"unit": 1e5}, seed=1)
    assert fit.parameters == pytest.approx({"a": 8e-6, "b": 20, "unit": 1e5}, rel=0.03)
    assert len(fit.plot().axes) == 3


@pytest.mark.parametrize("sd", [0, 0.05])
@pytest.mark.parametrize("seed", range(3))
def test_says_what_the_data_leave_open(sd, seed):
    def formula(a, b, c, d, e):
        return wave(a * b, c) + e

    bounds = dict.fromkeys("abcd", (0, 3)) | {"e": (0.05, 1)}
    fit = igsslab.calibrate(noisy(formula, sd), OBSERVED, bounds, budget=700, seed=seed)
    assert fit.trade_offs == [("a", "b")]
    assert set(fit.on_bounds) - {"a", "b"} == {"e"}
    assert fit.region.loc["c", "share_of_range"] < 0.1 < 0.5 < fit.region.loc["a", "share_of_range"]
    assert "do not decide d" in repr(fit)


def error_of(output, observed, **options):
    fit = igsslab.calibrate(lambda p, seed: output, observed, BOUNDS, budget=6, seed=1, **options)
    return fit.error


def test_losses():
    output, observed = [1, 5, 99, 4], [2, 2, np.nan, 4]
    assert error_of(output, observed) == pytest.approx((10 / 3) ** 0.5)
    assert error_of(output, observed, loss="mae") == pytest.approx(4 / 3)
    assert error_of(output, observed, loss="share_l1") == pytest.approx(15 + 25 + 10)
    assert error_of([0] * 4, observed, loss="share_l1") == 200
    assert error_of(output, observed, loss=lambda sim, obs: (sim - obs).max()) == 3


WEEKS = pd.to_datetime(["2020-01-05", "2020-01-12", "2020-01-26"])


@pytest.mark.parametrize(
    ("output", "observed"),
    [
        (pd.Series([5, 3, 9, 2], [7, 1, 4, 0]), pd.Series([1, 2, 4], [0, 1, 7])),
        (pd.Series([2, 9, 3], np.arange(3) * 0.1 + 0.2), pd.Series([1, 2], [0.2, 0.4])),
        (np.array([2, 3, 9, 5]), pd.Series([1, 2, 4], [0, 1, 3])),
        (np.array([2, 3, 9, 5]), pd.DataFrame({"when": WEEKS, "cases": [1, 2, 4]})),
        (pd.Series([2, 3, 9, 5]), pd.Series([1, 2, 4], WEEKS)[::-1]),
        ({"total": 3, "peak": 8, "other": 0}, {"peak": 7, "total": 2}),
        (2.0, 1.0),
        (
            pd.DataFrame({"R": [0, 21, 11], "step": [2, 1, 0], "I": [0, 3, 2], "S": 7}),
            pd.DataFrame({"Step": [0, 1], "i": [1, 2], "R": [np.nan, 20]}),
        ),
    ],
)
def test_output_is_aligned_by_label(output, observed):
    assert error_of(output, observed) == pytest.approx(1)


def test_failures_are_recorded_and_the_search_goes_on():
    def formula(a, b):
        if a > 2:
            raise OverflowError("too fast")
        return wave(a, b) * (np.nan if b < 1 else 1)

    fit = igsslab.calibrate(noisy(formula), OBSERVED, BOUNDS, budget=300, seed=1)
    history = fit.history
    assert history["failure"].notna().equals((history["a"] > 2) | (history["b"] < 1))
    assert set(history["failure"].dropna()) == {
        "OverflowError: too fast",
        "The model returned NaN or infinity.",
    }
    assert fit.parameters == pytest.approx({"a": 0.8, "b": 2}, abs=0.05)
    assert "The model failed in" in fit.notes[-1]
    assert fit.plot()._repr_png_()


def test_a_model_that_never_works_is_given_up():
    with pytest.raises(ModelError, match="KeyError: 'c'"):
        igsslab.calibrate(lambda p, seed: p["c"], OBSERVED, BOUNDS, budget=10**4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": {"a": (3, 0)}}, r"reversed. Write \(0, 3\)"),
        ({"bounds": {"a": (1, 1)}}, "fixed="),
        ({"bounds": {"a": (0, 1, "log")}}, "above 0"),
        ({"bounds": {"a": (0, np.inf)}}, "finite"),
        ({"bounds": {"a": (0, 1.5, "integer")}}, "whole numbers"),
        ({"bounds": {}}, "1 to 50"),
        ({"observed": np.zeros(30)}, "all zero"),
        ({"observed": np.full(30, np.nan)}, "no numbers"),
        ({"observed": np.ones(29)}, r"shape \(30, 1\).*\(29, 1\)"),
        ({"observed": np.ones((30, 2))}, r"\(30, 2\)"),
        ({"observed": pd.Series([1, "many"])}, "'many' in data row 2"),
        ({"observed": pd.Series([1, 2], [4, 4])}, "label 4 twice"),
        ({"loss": "rsme"}, "Did you mean 'rmse'"),
        ({"loss": "share_l1"}, "0 or more"),
        ({"loss": lambda a, b: a - b}, "one number"),
        ({"budget": 2}, "at least 5"),
    ],
)
def test_bad_input_is_refused_at_once(changes, message):
    calls = []
    arguments = {"observed": OBSERVED, "bounds": BOUNDS} | changes
    with pytest.raises(InputError, match=message):
        igsslab.calibrate(lambda p, seed: calls.append(seed) or OBSERVED, **arguments)
    assert len(calls) <= 1


def test_calibrates_a_mesa_model():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import mesa

    class Atom(mesa.Agent):
        def step(self, chance):
            if self.random.random() < chance:
                self.remove()

    def decay(parameters, seed):
        model = mesa.Model(rng=seed)
        Atom.create_agents(model, 200)
        collector = mesa.DataCollector({"left": lambda m: len(m.agents)})
        for _ in range(8):
            collector.collect(model)
            model.agents.do("step", parameters["chance"])
        return collector.get_model_vars_dataframe()

    observed = pd.Series(200 * 0.8 ** np.arange(8), name="left")
    fit = igsslab.calibrate(decay, observed, {"chance": (0, 1)}, budget=150, seed=1)
    assert fit.parameters["chance"] == pytest.approx(0.2, abs=0.02)


def test_hull_of_a_known_shape():
    corners = [(0, 0, 0, 1), (2, 0, 0, 1), (0, 1, 0, 1), (0, 0, 1, 1)]
    history = pd.DataFrame([*corners, (0.2, 0.1, 0.1, 9), (2, 1, 1, 9)], columns=[*"xyz", "error"])
    bounds = {"x": (0, 2), "y": (0, 1), "z": (0, 1)}
    hull = Hull(history, bounds, 5)
    assert (hull.count, len(hull.edges), hull.volume) == (4, 6, pytest.approx(1 / 6))
    assert hull.contains(history).tolist() == [True] * 5 + [False]
    assert not Hull(history, bounds, 0).contains(history).any()


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("missing", [[], [7, 8]])
def test_a_run_that_ends_early_is_one_failed_call(labelled, missing):
    lengths = []

    def dying_out(parameters, seed):
        lengths.append(30 if seed % 3 and lengths else seed % 5 * 7)  # 0 to 28, the first too
        output = wave(**parameters)[: lengths[-1]]
        return pd.Series(output) if labelled else output

    observed = pd.DataFrame({"day": range(30), "cases": OBSERVED}).drop(missing)
    fit = igsslab.calibrate(dying_out, observed, BOUNDS, budget=300, seed=1)
    assert fit.parameters == pytest.approx({"a": 0.8, "b": 2}, abs=0.05)
    assert fit.history["failure"].notna().tolist() == [length < 30 for length in lengths]
    assert f"{sum(length < 30 for length in lengths)} of {len(lengths)} runs ended" in fit.notes[-1]


def test_a_model_that_is_always_too_short_is_refused():
    with pytest.raises(InputError, match="after 30 of 31 rows"):
        igsslab.calibrate(lambda p, seed: OBSERVED, pd.Series(1.0, range(1, 32)), BOUNDS)
