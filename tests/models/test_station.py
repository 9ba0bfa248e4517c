import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from igsslab import InputError, Rule
from igsslab.models import Pedestrians, StationSim
from igsslab.seeds import derive_seed
from tests.references.station import Station

TRUTH = "rand(Fd + Fc)"
FOUR_EXITS = {"exits": [(150, 5), (150, 40), (150, 55), (150, 90)], "exit_widths": [1, 3, 2, 1]}


def splitmix(state, index):
    bits = (state + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TRUTH, {"steps": 1000}),
        ("rand(2Fa + Fg - Fw)", {}),
        ("rand(0)", {}),
        ("max(Fd)", {"agents": 130}),
        ("rand(Fd + Fc + Fg)", {"agents": 130}),
        ("max(Fc + Fg)", {}),
        ("min(Fa - Fd)", {}),
        ("rand(Fd + Fc + Fw + Fg + Fa)", FOUR_EXITS),
        ("max(2Fc + Fa - Fw)", FOUR_EXITS),
    ],
)
def test_kernel_walks_exactly_as_the_reference_given_the_same_draws(text, options):
    options, rule = {"agents": 50, "steps": 300} | options, Rule.parse(text)
    stream = splitmix(derive_seed(7, "station"), 0)

    def draw(agent, index):
        return (splitmix(stream, index * options["agents"] + agent) >> 11) / 2**53

    expected = Station(rule.selector, rule.weights, draw=draw, **options).run()
    run = StationSim(**options).run(rule, seed=7)

    assert run.agents["left"].fillna(-1).tolist() == [a.left_at or -1 for a in expected]
    assert run.agents["exit"].dropna().tolist() == [a.exit for a in expected if a.left_at]
    assert run.agents["collisions"].tolist() == [a.collisions for a in expected]
    assert run.agents["wiggles"].tolist() == [a.wiggles for a in expected]
    ends = run.trails.groupby("agent")[["x", "y"]].last()
    assert np.allclose(ends, [expected[agent].location for agent in ends.index], atol=1e-6)
    assert run.agents["left"].count() > 10
    assert len(run.wiggles) > 0


def test_kernel_agrees_with_the_reference_on_its_own_draws():
    agents = [a for seed in range(8) for a in Station("rand", {"Fd": 1, "Fc": 1}, seed=seed).run()]
    expected = [a.left_at - int(a.due) - 1 for a in agents if a.left_at]
    runs = [StationSim().run(TRUTH, seed).agents["evacuation_time"] for seed in range(40)]
    assert stats.ks_2samp(pd.concat(runs).dropna().to_numpy(int), expected).pvalue > 0.01


def test_agrees_with_the_authors_target():
    # Mean and SD over 50 runs at each exit, from Gayani-299/Adaptive_EMD_for_Stochastic_ABMs.
    means = [1.42, 1.42, 5.78, 5.46, 7.24, 7.38, 24.40, 23.98]
    sds = [0.91, 1.03, 1.82, 1.67, 2.05, 1.86, 2.87, 2.76]

    def largest_z(station):
        ours = station.summary(TRUTH, 2000, seed=1).query("step in (100, 200, 300, 999)")
        mean, sd = ours["cumulative_mean"], ours["cumulative_sd"]
        return max(abs((means - mean) / sd * 50**0.5).max(), abs((sds - sd) / sd * 98**0.5).max())

    assert largest_z(StationSim()) < 2
    assert largest_z(StationSim(pedestrians=Pedestrians(speed_min=0.2))) > 3


def test_results_do_not_depend_on_workers(small_station):
    tables = [small_station.summary(TRUTH, 37, seed=3, workers=count) for count in (1, 2, 5)]
    assert tables[0].equals(tables[1])
    assert tables[0].equals(tables[2])
    assert not tables[0].equals(small_station.summary(TRUTH, 37, seed=4))


def test_runs_are_independent_of_those_before_them(small_station):
    together = small_station._departures("rand(Fc + Fa)", 12, seed=3, workers=1)
    assert np.array_equal(together, small_station._departures("rand(Fc + Fa)", 12, 3, workers=12))


def test_summary_is_the_mean_and_sd_over_runs():
    station = StationSim(agents=200, steps=90, width=20, height=20)
    flow = np.zeros((9, station.steps, 2))
    for run, (left, gates) in enumerate(station._departures(TRUTH, 9, seed=2)):
        np.add.at(flow[run], (left[left >= 0], gates[left >= 0]), 1)
    assert flow.max() > 1
    table = station.summary(TRUTH, 9, seed=2)
    assert list(table) == [
        "step", "exit", "cumulative_mean", "cumulative_sd", "flow_mean", "flow_sd", "runs",
    ]  # fmt: skip
    for name, values in {"flow": flow, "cumulative": flow.cumsum(1)}.items():
        assert np.allclose(table[f"{name}_mean"], values.mean(0).ravel())
        assert np.allclose(table[f"{name}_sd"], values.std(0, ddof=1).ravel())


@pytest.mark.parametrize("agents", [7, 50, 400])
def test_a_recorded_run_is_the_first_of_the_summary(agents):
    station = StationSim(agents=agents)
    run, table = station.run(TRUTH, seed=5), station.summary(TRUTH, 1, seed=5)
    counts = run.agents.groupby(["left", "exit"]).size()
    assert (
        counts.to_dict()
        == table.set_index(["step", "exit"]).query("flow_mean > 0")["flow_mean"].to_dict()
    )
    assert table["flow_sd"].isna().all()


def test_a_lone_walker_is_delayed_only_by_its_last_step():
    calm = Pedestrians(speed_sd=0)
    runs = [StationSim(agents=1, pedestrians=calm).run("max(Fd)", seed) for seed in range(10)]
    agents = pd.concat(run.agents for run in runs)
    assert agents["delay"].between(0, 1).all()
    assert agents["collisions"].sum() == 0


@pytest.mark.parametrize(
    "turn",
    [lambda x, y: (40 - x, y), lambda x, y: (y, x), lambda x, y: (y, 40 - x)],
    ids=["left", "top", "bottom"],
)
def test_every_wall_behaves_like_the_right_one(turn):
    def totals(place):
        entrances, exits = [place(0, 10), place(0, 30)], [place(40, 8), place(40, 25)]
        station = StationSim(
            agents=150, steps=120, width=40, height=40, entrances=entrances, exits=exits
        )
        return station.summary(TRUTH, 400, seed=1).query("step in (60, 119)")

    plain, turned = totals(lambda x, y: (x, y)), totals(turn)
    error = plain["cumulative_sd"] * (2 / 400) ** 0.5
    assert (abs(plain["cumulative_mean"] - turned["cumulative_mean"]) < 4 * error).all()


wall_points = st.one_of(
    st.tuples(st.sampled_from([0, 30]), st.integers(0, 20)),
    st.tuples(st.integers(0, 30), st.sampled_from([0, 20])),
)


@given(
    st.lists(wall_points, min_size=1, max_size=5),
    st.lists(wall_points, min_size=1, max_size=11),
    st.sampled_from([TRUTH, "max(Fd)", "max(Fw)", "rand(Fa + Fg)"]),
    st.integers(0, 1000),
)
def test_any_layout_keeps_agents_inside_and_lets_them_out(entrances, exits, rule, seed):
    station = StationSim(
        agents=30, steps=20_000, waves=1, width=30, height=20, entrances=entrances, exits=exits
    )
    run = station.run(rule, seed)
    assert run.trails["x"].between(-1e-9, 30 + 1e-9).all()
    assert run.trails["y"].between(-1e-9, 20 + 1e-9).all()
    assert run.agents["left"].notna().all()
    ends = run.trails.groupby("agent")[["x", "y"]].last().to_numpy()
    assert (np.hypot(*(ends - np.array(exits)[run.agents["exit"].to_numpy(int)]).T) < 1).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: StationSim(agents=0), "agents must be at least 1"),
        (lambda: StationSim(agents=10**9), "agents must be at most"),
        (lambda: StationSim(steps=10.5), "steps must be a whole number"),
        (lambda: StationSim(width=float("nan")), "width must be a finite number"),
        (lambda: StationSim(exits=[]), "one or more"),
        (lambda: StationSim(exits=[(75, 50)]), r"exits\[0\] = \(75, 50\) is not on a wall"),
        (lambda: StationSim(entrances=[(0, 500)]), "not on a wall"),
        (lambda: StationSim(exit_widths=[1]), "each of the 2 exits"),
        (lambda: Pedestrians(speed_min=2), "must be above speed_min"),
        (lambda: Pedestrians(ages=(50, 20)), "oldest age must be at least 50"),
        (lambda: StationSim().summary(TRUTH, runs=0), "runs must be at least 1"),
        (lambda: StationSim().summary(TRUTH, runs=10**9), "runs x agents"),
        (lambda: StationSim().summary(TRUTH, seed=-1), "seed must be at least 0"),
        (lambda: StationSim().summary(Rule("max", {"price": 1})), "Unknown factor 'price'"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_remembering_station_gives_the_same_runs_and_simulates_each_once(monkeypatch):
    plain = StationSim(agents=20, steps=300)
    asked = [("rand(Fc)", 5, 1), ("rand(2Fc)", 5, 1), ("rand(Fd)", 5, 1), ("rand(Fc)", 5, 2)]
    asked.append(("rand(Fc)", 6, 1))
    expected = [plain.summary(*each) for each in asked]
    calls, simulate = [], StationSim._simulate
    monkeypatch.setattr(StationSim, "_simulate", lambda *a: calls.append(a) or simulate(*a))
    station = plain.remembering()
    assert station == plain
    for each, table in zip(asked * 2, expected * 2, strict=True):
        assert station.summary(*each).equals(table)
    assert len(calls) == 4  # rand(2Fc) is rand(Fc)
