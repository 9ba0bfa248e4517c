import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import MetaAgents
from igsslab.methods.abstraction.learners import LEARNERS
from igsslab.methods.abstraction.meta_result import correlate
from igsslab.models import AgentNetwork, mapk


def rooms(calls):
    """Four rooms in a row that share heat, and a fifth, well insulated, that never changes."""

    def rate(room, heat):
        calls.append(room)
        beside = [other for other in (room - 1, room + 1) if 0 <= other < 4]
        return 0.0 if room == 4 else sum(heat[o] - heat[room] for o in beside) - 0.05 * heat[room]

    initial = {"a": 30, "b": 25, "c": 20, "d": 15, "e": 9}
    return AgentNetwork(
        initial=initial, reads={"a": "b", "b": "ac", "c": "bd", "d": "ce"}, rate=rate, step=0.02
    )


def test_correlations_are_pearsons_and_zero_for_a_flat_signal():
    values = np.random.default_rng(0).normal(size=(50, 3)) * (1, 1, 1e-14) + 5
    found = correlate(values, 39, 20)
    assert np.allclose(found[:2, :2], np.corrcoef(values[20:40, :2].T))
    assert not found[2].any()


def test_a_diverging_run_names_the_likely_cause():
    def runaway(values, rates, seed):
        return lambda now: 1e3 * now[: rates.shape[1]] ** 2

    with pytest.raises(igsslab.ModelError, match="meta-agent may have drifted: set a tolerance"):
        igsslab.abstract_agents(rooms([]), 600, MetaAgents(learner=runaway, wait=400), seed=1)
    stiff = AgentNetwork(initial={"a": 1}, reads={}, rate=lambda _, now: -1e3 * now[0], step=1)
    with pytest.raises(igsslab.ModelError, match="Shorten the network's step"):
        igsslab.abstract_agents(stiff, 600, None)


def test_the_plot_of_savings_counts_the_runs_that_it_cannot_show():
    runs = {"method": list("aab"), "replaced": [0.5, np.nan, 0.2], "error": [0.1, np.inf, 0.01]}
    (legend,) = igsslab.plots.savings_against_error(pd.DataFrame(runs)).legends
    assert [text.get_text() for text in legend.get_texts()] == ["a (1 more diverged)", "b"]


@pytest.mark.parametrize("learner", LEARNERS.values())
def test_learners_fit_a_product(learner):
    values = np.random.default_rng(0).uniform(1, 3, (300, 2))
    rates = np.column_stack([values[:, 0] * values[:, 1], -values[:, 1]])
    assert learner(values, rates, 1)(np.array([2.0, 1.5])) == pytest.approx([3, -1.5], abs=0.1)


@pytest.mark.parametrize("learner", LEARNERS)
def test_another_model_really_has_its_updates_replaced(learner):
    calls, settings = [], MetaAgents(learner=learner, wait=400, find_every=100, tolerance=1e-4)
    run = igsslab.abstract_agents(rooms(calls), 2000, settings, seed=1)
    assert len(calls) == run.work["updates"].sum() < 0.6 * 5 * 2000
    assert calls.count(4) == 2000
    exact = igsslab.abstract_agents(rooms([]), 2000, None).values
    assert (run.values - exact).abs().max(axis=None) < 0.3


def test_a_learner_sees_only_the_past_and_then_sets_the_values():
    seen = []

    def learner(values, rates, seed):
        seen.append(values)
        return lambda now: np.full(rates.shape[1], -1.0)

    run = igsslab.abstract_agents(rooms([]), 500, MetaAgents(learner=learner, wait=400))
    assert np.array_equal(seen[0], run.values.iloc[100:400])
    assert np.allclose(run.values["a"].diff().iloc[402:], -0.02)
    assert run.work.iloc[-1].tolist() == [2, 1]


@pytest.mark.parametrize(("hierarchical", "agents"), [(False, 3), (True, 2)])
def test_a_hierarchy_restores_the_meta_agent_below(hierarchical, agents):
    """a and b rise together. c joins from step 100, and the larger meta-agent turns it round."""

    def learner(values, rates, seed):
        return lambda now: np.array([1.0, 1.0, -1.0])[: rates.shape[1]]

    network = AgentNetwork(
        initial={"a": 0, "b": 0, "c": 1},
        reads={"b": "a", "c": "b"},
        rate=lambda agent, values: float(agent < 2 or values[1] > 100),
        step=1,
    )
    settings = MetaAgents(
        learner=learner, hierarchical=hierarchical, wait=50, find_every=100, window=30, drift=1.5
    )
    run = igsslab.abstract_agents(network, 240, settings)
    assert (
        list(run.events["event"]) == ["created", "created", "broken"] + ["restored"] * hierarchical
    )
    assert run.work["agents"].iloc[[0, 60, 155, -1]].tolist() == [3, 2, 1, agents]


def test_spot_checks_break_a_wrong_learner_and_limit_the_damage():
    noise = np.random.default_rng(0)

    def wrong(values, rates, seed):
        return lambda now: noise.normal(size=rates.shape[1])

    run = igsslab.abstract_agents(
        rooms([]), 1000, MetaAgents(learner=wrong, wait=400, tolerance=1e-4)
    )
    assert (run.events["event"] == "broken").sum() == 2
    assert run.replaced < 0.01


def test_spot_checks_replace_half_the_updates_of_the_oscillating_cascade():
    reference = mapk.simulate("kholodenko", np.arange(8001))
    settings = MetaAgents(wait=1500, edge=0.7, memory=1500, tolerance=1e-4)
    runs = [
        igsslab.abstract_agents(mapk.agents("kholodenko"), 8000, settings, seed=s) for s in range(3)
    ]
    assert np.median([run.replaced for run in runs]) >= 0.5
    assert np.median([run.error(reference)["MAPK_PP"] for run in runs]) <= 0.05
