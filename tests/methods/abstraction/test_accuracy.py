"""MetaAgents(accuracy=...), agents that hold several numbers, progress and time limits."""

import itertools
import math
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import igsslab
from igsslab import InputError, MetaAgents, ModelError, abstract_agents
from igsslab.kernels import kernel
from igsslab.methods.abstraction import kriging
from igsslab.models import AgentNetwork, mapk

ONE_PER_CENT = MetaAgents(accuracy=0.01)


def network(initial, rate, step, **more):
    """Every agent reads all the others."""
    names = [f"a{agent}" for agent in range(len(initial))]
    settings = {"reads": dict.fromkeys(names, names)} | more
    return AgentNetwork(
        initial=dict(zip(names, initial, strict=True)), rate=rate, step=step, **settings
    )


def settles(random):
    weights = random.normal(0, 0.4, (4, 4))
    return network(random.normal(size=4), lambda a, v: weights[a] @ np.tanh(v) - v[a], 0.005)


def jumps(random):
    levels = random.uniform(0.3, 0.8, 4)
    return network([0.0] * 4, lambda a, v: (a == 0 or v[a - 1] > levels[a]) - v[a], 0.004)


def oscillates(random):
    damping = random.uniform(0.5, 2)
    rate = lambda a, v: damping * (1 - v[0] ** 2) * v[1] - v[0] if a else v[1]  # noqa: E731
    return network(random.uniform(-2, 2, 2), rate, 0.02)


def pulse(random):
    at = random.uniform(10, 20)
    rate = lambda a, v: math.exp(-((v[0] - at) ** 2)) - v[1] if a else 1  # noqa: E731
    return network([0.0, 0.0], rate, 0.01)


def both(agents, steps=3000, settings=ONE_PER_CENT):
    return abstract_agents(agents, steps, settings), abstract_agents(agents, steps, None)


@pytest.mark.parametrize("make", [settles, jumps, oscillates, pulse])
@pytest.mark.parametrize("accuracy", [0.01, 0.001])
def test_the_error_is_within_the_accuracy_and_near_its_estimate(make, accuracy):
    successes = 0
    for seed in range(5):
        run, exact = both(make(np.random.default_rng(seed)), 3000, MetaAgents(accuracy=accuracy))
        gaps = ((run.values - exact.values) ** 2).mean() ** 0.5 / np.ptp(exact.values, axis=0)
        pd.testing.assert_series_equal(run.rms_error(exact.values), gaps)
        assert gaps.max() <= accuracy
        assert run.replaced > -0.1  # a run that gives up must do so early
        successes += run.replaced > 0.7 and 1 / 3 < run.estimated_error / gaps.max() < 3
    assert successes >= 4


@kernel
def regress(fit, inputs, rates, now, length, predicted):
    count = kriging.choose_nearest(fit, inputs, rates, now, np.empty(inputs.shape[1]))
    kriging.solve(fit, count, length)
    return kriging.predict(fit, count, length, now, np.empty(count), predicted)[0]


def test_kriging_agrees_with_the_textbook_formula():
    random = np.random.default_rng(0)
    inputs, now = random.uniform(size=(3, 50)), random.uniform(size=3)
    rates = np.array([np.sin(inputs.sum(0)), inputs.prod(0)])
    fit = kriging.Regression(*(each[0] for each in kriging.no_regressions(1, 3, 2)))
    fit.scales[:] = 1
    predicted = np.empty(2)
    sd = regress(fit, inputs, rates, now, 0.7, predicted)

    nearest = ((inputs.T - now) ** 2).sum(1).argsort()[: kriging.NEIGHBOURS]
    points = np.vstack([inputs.T[nearest], now])
    correlations = 1 / (1 + ((points[:, None] - points) ** 2).sum(2) / 0.7**2)
    weights = np.linalg.solve(correlations[:-1, :-1], correlations[:-1, -1])
    first = rates[:, nearest[0]]
    assert predicted == pytest.approx(first + (rates[:, nearest] - first[:, None]) @ weights)
    assert sd == pytest.approx(math.sqrt(1 - weights @ correlations[:-1, -1]))


def test_every_true_update_is_counted():
    agents = oscillates(np.random.default_rng(0))
    calls = itertools.count()

    def counted(agent, values):
        next(calls)
        return agents.rate(agent, values)

    run = abstract_agents(replace(agents, rate=counted), 3000, MetaAgents(accuracy=1e-4))
    assert run.work["updates"].sum() == next(calls)


def test_the_answer_does_not_depend_on_the_clock():
    quick = settles(np.random.default_rng(0))

    def slow(agent, values):
        time.sleep(2e-4)
        return quick.rate(agent, values)

    one = abstract_agents(quick, 2000, ONE_PER_CENT)
    other = abstract_agents(replace(quick, rate=slow), 2000, ONE_PER_CENT)
    pd.testing.assert_frame_equal(one.values, other.values, check_exact=True)
    assert one.estimated_error == other.estimated_error


def lorenz(a, v):
    return (10 * (v[1] - v[0]), v[0] * (28 - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2])[a]


def follows_an_unlisted_agent():
    return network([1.0, 0.0], lambda a, v: v[0] - v[1] if a else -v[0], 0.002, reads={})


@pytest.mark.parametrize(
    ("agents", "steps", "words"),
    [
        (lambda: mapk.agents("kholodenko"), 500, "too cheap"),
        (lambda: network([5.0, 6.0, 7.0], lorenz, 0.005), 8000, "errors grow too fast"),
        (lambda: oscillates(np.random.default_rng(0)), 100, "too often"),
        (follows_an_unlisted_agent, 3000, "'a1' depends on more than the agents in its `reads`"),
    ],
)
def test_where_stand_ins_cannot_pay_the_run_is_exact_and_says_why(agents, steps, words):
    run, exact = both(agents(), steps)
    pd.testing.assert_frame_equal(run.values, exact.values, check_exact=True)
    assert run.estimated_error == 0
    assert run.replaced > -0.1
    assert words in str(run)


def test_a_random_rate_is_not_learned():
    random = np.random.default_rng(0)
    run = abstract_agents(network([1.0], lambda a, v: random.normal(), 0.1), 2000, ONE_PER_CENT)
    assert "random" in str(run)


def test_a_fault_of_the_model_still_comes_through():
    with pytest.raises(ValueError, match="math domain"):
        abstract_agents(network([1.0], lambda a, v: -1 - math.sqrt(v[0]), 0.01), 999, ONE_PER_CENT)
    with pytest.raises(ModelError, match="diverged"):
        abstract_agents(network([1.0], lambda a, v: v[0] ** 2, 0.01), 999, ONE_PER_CENT)


def test_units_and_constant_agents_do_not_matter():
    rate = lambda a, v: (-v[0], v[0] * 1e15 - v[1], 0.0, 0.0)[a]  # noqa: E731
    run, exact = both(network([1e-9, 0.0, 5.0, 0.0], rate, 0.003))
    assert run.replaced > 0.8
    assert (run.rms_error(exact.values) < 0.01).all()
    assert run.error(exact.values)[["a2", "a3"]].tolist() == [0, 0]


def test_agents_may_hold_different_counts_of_numbers():
    def rate(agent, values):
        (place, speed), damper = values
        return {"speed": -place - damper * speed, "place": speed} if agent == 0 else -damper / 5

    spring = AgentNetwork(
        initial={"spring": {"place": 1, "speed": 0}, "damper": 0.5},
        reads={"spring": ["damper"]},
        rate=rate,
        step=0.005,
    )
    run, exact = both(spring)
    solved = solve_ivp(
        lambda t, y: [y[1], -y[0] - y[2] * y[1], -y[2] / 5], (0, 15), [1, 0, 0.5], rtol=1e-9
    )
    assert exact.values.iloc[-1].tolist() == pytest.approx(solved.y[:, -1], abs=1e-3)
    assert list(run.values["spring"]) == ["place", "speed"]
    assert exact.replaced == 0
    assert run.rms_error(exact.values).max() < 0.01


def test_a_rate_that_changes_its_values_gives_no_wrong_numbers():
    def steps_in_place(agent, values):
        cell = values[agent]
        cell *= 0.99
        return (cell - values[agent]) / 0.1

    with pytest.raises(ModelError, match="changed the values"):
        abstract_agents(network([[1, 2]], steps_in_place, 0.1), 10, None)

    def empties(agent, values):
        values[agent] = max(values[agent], 0)
        return -1.0

    run, exact = both(network([1], empties, 0.001))
    assert exact.values.min().item() == pytest.approx(-0.001)
    assert run.values.equals(exact.values)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_rates_under_other_names_are_not_taken_in_order(kind):
    swing = network([{"place": 1, "speed": 0}], lambda a, v: kind({"Speed": -1, "place": 0}), 1)
    with pytest.raises(ModelError, match="'Speed', 'place'"):
        abstract_agents(swing, 1, None)


@pytest.mark.parametrize("names", [(0, 1), ((0, 0), (0, 1))])
@pytest.mark.parametrize("held", [1.0, np.ones(2)])
def test_agents_may_be_named_like_the_nodes_of_a_graph(names, held):
    first, second = names
    pair = AgentNetwork(
        initial={first: held, second: 0 * held},
        reads={second: [first]},
        rate=lambda agent, values: values[0] - values[agent],
        step=0.01,
    )
    run, exact = both(pair, 1000)
    assert run.values.iloc[100, -1] == pytest.approx(1 - math.exp(-1), abs=0.01)
    assert str(second) in [text.get_text() for text in run.plot(exact.values).legends[0].texts]
    with pytest.raises(InputError, match="Unknown agent '0'"):
        replace(pair, reads={second: ["0"]})


def test_an_uncoupled_cell_follows_its_cascade_and_a_tissue_saves_updates():
    alone = abstract_agents(mapk.tissue(1, 1, step=20), 40, None).values["cell 1, 1"]
    stimulus = 2.5 * np.random.default_rng(0).lognormal(0, 0.15)
    cascade = mapk.simulate("kholodenko", alone.index.to_numpy(), {"V1": stimulus})
    assert alone.to_numpy() == pytest.approx(cascade.to_numpy(), abs=0.02)

    run, exact = both(mapk.tissue(2, 2), 2000)
    assert run.replaced > 0.5
    assert run.rms_error(exact.values).max() < 0.01


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: MetaAgents(accuracy=1), InputError, "1% is 0.01"),
        (lambda: MetaAgents(accuracy=0), InputError, "above 0"),
        (lambda: MetaAgents(accuracy=0.01, wait=10), InputError, "wait is for the paper's method"),
        (lambda: network([[]], max, 1), InputError, "holds no numbers"),
        (lambda: network([[1, "x"]], max, 1), InputError, "finite number"),
        (lambda: network([1], max, 1, integrator="Euler"), InputError, "Did you mean 'euler'"),
        (lambda: abstract_agents(mapk.tissue(1, 2), 9), InputError, "each hold one number"),
        (lambda: both(network([[1, 2]], lambda a, v: 0, 1)), ModelError, "holds 2 number"),
        (lambda: both(network([1], lambda a, v: [0, 1], 1)), ModelError, "holds 1 number"),
        (lambda: both(network([1], lambda a, v: None, 1)), ModelError, "returned None"),
    ],
)
def test_mistakes_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("settings", [None, MetaAgents(), ONE_PER_CENT])
def test_a_time_limit_keeps_the_steps_so_far(settings):
    quick = settles(np.random.default_rng(0))
    whole = abstract_agents(quick, 1000, settings, seed=1)

    def slow(agent, values):
        time.sleep(0.002)
        return quick.rate(agent, values)

    seen = []
    with pytest.warns(UserWarning, match="time_limit of 0.3 s ended the run"):
        run = abstract_agents(
            replace(quick, rate=slow), 1000, settings, seed=1, time_limit=0.3, progress=seen.append
        )
    assert whole.finished
    assert not run.finished
    assert "time_limit" in str(run)
    assert len(run.values) == len(run.work) + 1 < 1000
    assert run.values.to_numpy() == pytest.approx(
        whole.values[: len(run.values)].to_numpy(), abs=0.01
    )
    assert {each.total for each in seen} == {1000}


def test_a_result_can_be_stored(tmp_path, monkeypatch):
    monkeypatch.setenv("IGSSLAB_STORE", str(tmp_path))

    @igsslab.stored
    def springs():
        agents = network([[1, 0]], lambda a, v: [v[0, 1], -v[0, 0]], 0.01)
        return abstract_agents(agents, 2000, MetaAgents(accuracy=0.01))

    first, second = springs(), springs()
    pd.testing.assert_frame_equal(first.values, second.values)
    assert (second.speedup, second.estimated_error) == (first.speedup, first.estimated_error)
