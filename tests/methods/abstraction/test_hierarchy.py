"""Meta-agents that merge into larger ones and are released again, and their figures and panel."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import MetaAgents, plots, widgets
from igsslab.methods.abstraction.learners import network as train_network
from igsslab.models import AgentNetwork, mapk
from igsslab.plots.meta_agents import lifetimes

STEPS = 3000
NESTING = {"hierarchical": True, "find_every": 100, "window": 300, "tolerance": 1e-4}


def recorded_run(seed, **changes):
    """A run, and for each training in turn the number of predictions made from it."""
    calls = []

    def learner(values, rates, seed):
        predict, number = train_network(values, rates, seed), len(calls)
        calls.append(0)

        def counted(now):
            calls[number] += 1
            return predict(now)

        return counted

    settings = MetaAgents(learner=learner, **NESTING | changes)
    return igsslab.abstract_agents(mapk.agents("kholodenko"), STEPS, settings, seed=seed), calls


@pytest.fixture(scope="module")
def nested():
    return [recorded_run(seed) for seed in range(4)]


def test_parts_are_released_with_most_seeds_and_the_error_is_small(nested):
    reference = mapk.simulate("kholodenko", np.arange(STEPS + 1))
    assert sum("restored" in set(run.events["event"]) for run, _ in nested) >= 3
    assert all(run.error(reference)["MAPK_PP"] < 0.03 for run, _ in nested)


def test_released_parts_are_the_same_stand_ins_and_are_not_trained_again(nested):
    worked_after_release = 0
    for run, calls in nested:
        assert len(calls) == (run.events["event"] == "created").sum()
        # Replay the events. A meta-agent predicts once a step, and so also in the step in which a
        # spot check breaks it. Its parts take over from the next.
        expected, training, since = [], {}, {}
        for step, event, members in run.events.to_numpy():
            group, now = frozenset(members), step + (event != "created")
            for ended in [other for other in since if other & group]:
                expected[training[ended]] += now - since.pop(ended)
            if event == "created":
                training[group] = len(expected)
                expected.append(0)
            if event != "broken":
                since[group] = now
        for group, start in since.items():
            expected[training[group]] += STEPS - start
        assert calls == expected
        released = lifetimes(run).query("origin == 'released'")
        worked_after_release += (released["end"] - released["start"]).sum()
    assert worked_after_release > 100


def test_the_papers_monitor_releases_parts_at_stricter_thresholds():
    network = mapk.agents("kholodenko_no_feedback")
    settings = MetaAgents(hierarchical=True, wait=2100, find_every=50, window=300, edge=0.99)
    runs = (igsslab.abstract_agents(network, STEPS, settings, seed=seed) for seed in range(5))
    assert sum("restored" in set(run.events["event"]) for run in runs) >= 3


def test_flat_meta_agents_merge_but_release_nothing():
    run, _ = recorded_run(0, hierarchical=False)
    assert set(lifetimes(run)["origin"]) == {"formed", "merged"}


def test_lifetimes_follow_the_events():
    events = [
        (10, "created", ["a", "b"]),
        (10, "created", ["c", "d"]),
        (20, "created", ["a", "b", "c", "d"]),
        (35, "broken", ["a", "b", "c", "d"]),
        (35, "restored", ["a", "b"]),
        (35, "restored", ["c", "d"]),
        (40, "broken", ["c", "d"]),
    ]
    table = pd.DataFrame(events, columns=["step", "event", "members"])
    found = lifetimes(SimpleNamespace(events=table, work=range(50)))
    assert found.assign(members=found["members"].map("".join)).to_numpy().tolist() == [
        ["ab", "formed", 10, 20],
        ["cd", "formed", 10, 20],
        ["abcd", "merged", 20, 35],
        ["ab", "released", 35, 50],
        ["cd", "released", 35, 40],
    ]


def test_the_blocks_of_memberships_cover_the_members_and_no_others(nested):
    run, _ = nested[0]
    exact = igsslab.abstract_agents(mapk.agents("kholodenko"), 10, None)
    busy, empty = plots.memberships({"Nested": run, "Exact": exact}).axes
    blocks = [path for drawn in busy.collections for path in drawn.get_paths()]
    rows = range(len(run.values.columns))
    covered = np.zeros((STEPS, len(rows)), int)
    for row in rows:
        middles = [(step + 0.5, row) for step in range(STEPS)]
        covered[:, row] = sum(block.contains_points(middles) for block in blocks)
    assert covered.max() == 1
    # Where no spot check was made, the agents outside all blocks are those that were updated.
    free = len(rows) - covered.sum(axis=1)
    assert np.mean(free == run.work["updates"]) > 0.7
    assert not empty.collections


def falling(rate):
    tank = AgentNetwork(initial={"level": 10}, reads={}, rate=lambda *_: -rate, step=1)
    return igsslab.abstract_agents(tank, 100, None)


def test_negative_values_and_diverged_runs_are_named_on_the_figure():
    true = falling(0.05)
    runs = {"Tank": {"True": true, "Too fast": falling(0.3), "Wild": None}}
    counts, values = plots.abstraction_runs(runs, {"Tank": true.values}, "level", "m").axes
    assert [text.get_text() for text in counts.texts] == ["Wild: diverged"]
    (remark,) = values.texts
    assert remark.get_text().splitlines()[1:] == [
        "Too fast from step 34, down to \N{MINUS SIGN}19.7"
    ]


def test_nothing_is_marked_if_the_reference_is_negative_or_every_run_diverged(tmp_path):
    true = falling(0.3)
    for run in (true, None):
        plot = plots.abstraction_runs({"Tank": {"Run": run}}, {"Tank": true.values}, "level", "m")
        plot.save(tmp_path / "tank")
        assert not plot.axes[1].texts


def test_the_panels_preset_forms_a_hierarchy_and_its_code_repeats_it():
    panel = widgets.MetaAgentPanel()
    assert panel.controls["preset"].value == "published thresholds"
    panel.set(preset="published, with a hierarchy allowed")
    assert panel.result.settings["hierarchical"]
    assert "restored" not in set(panel.result.events["event"])
    panel.set(preset="a hierarchy, by spot checks")
    assert panel.controls["preset"].value == "a hierarchy, by spot checks"
    assert "restored" in set(panel.result.events["event"])
    names = {}
    exec(panel.code, names)
    assert names["result"].values.equals(panel.result.values)
    panel.set(hierarchical=False)
    assert panel.controls["preset"].value == "your own"


def test_a_hundred_cells_get_a_panel_for_each_number_with_a_few_lines(tmp_path):
    run = igsslab.abstract_agents(mapk.tissue(10, 10), 5, None)
    plot = run.plot(run.values)
    plot.save(tmp_path / "tissue")
    last = plot.axes[-1]
    assert len(plot.axes) == 1 + 8
    assert last.get_title("left") == "(i) MAPK_PP"
    lines = {line.get_label(): line.get_ydata() for line in last.lines}
    assert len(lines) == 1 + 3
    assert np.array_equal(lines["cell 10, 10"], run.values["cell 10, 10", "MAPK_PP"])
