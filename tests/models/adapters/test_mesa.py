import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import InputError
from igsslab.models import from_mesa

mesa = pytest.importorskip("mesa")
SHOPS = np.array([[0.9, 0.1], [0.5, 0.7], [0.1, 0.8]])
FACTORS = ["near", "cheap"]


class Walk(mesa.Model):
    def __init__(self, drift=0.0, wall=np.inf, seed=None):
        super().__init__(seed=seed)
        self.drift, self.wall, self.place = drift, wall, 0.0
        self.records = mesa.DataCollector({"place": "place"})
        self.records.collect(self)

    def step(self):
        self.place += self.drift + self.random.gauss(0, 0.01) + self.rng.normal(0, 0.01)
        self.running = self.place < self.wall
        self.records.collect(self)


class Shopper(mesa.Agent):
    def shop(self):
        self.model.visits[self.model.rule.choose(SHOPS, self.rng)] += 1


class Town(mesa.Model):
    def __init__(self, rule, people, rng=None):
        super().__init__(rng=rng)
        self.rule, self.visits = rule, [0, 0, 0]
        Shopper.create_agents(self, people)
        reporters = {"first": lambda town: town.visits[0], "last": lambda town: town.visits[2]}
        self.datacollector = mesa.DataCollector(reporters)

    def step(self):
        self.agents.do("shop")
        self.datacollector.collect(self)


def test_a_run_is_the_one_that_mesa_gives():
    bare = Walk(drift=2, seed=7)
    for _ in range(5):
        bare.step()
    model = from_mesa(Walk, steps=5)
    assert model.parameters == {"drift": 0, "wall": np.inf}
    assert model({"drift": 2}, 7).equals(bare.records.get_model_vars_dataframe())


def test_a_model_that_stops_keeps_its_last_values():
    run = from_mesa(Walk, steps=5, wall=1.5)({"drift": 1}, 1)
    assert run["place"].round().tolist() == [0, 1, 2, 2, 2, 2]


def test_a_subclass_that_passes_its_arguments_on():
    class Fast(Walk):
        def __init__(self, speed=1, **others):
            super().__init__(drift=2 * speed, **others)

    model = from_mesa(Fast, steps=2)
    assert model({"speed": 3}, 1).equals(from_mesa(Walk, steps=2)({"drift": 6}, 1))


def test_calibration_and_a_stored_run(tmp_path):
    observed = pd.DataFrame({"step": [2, 5], "place": [0.6, 1.5]})
    options = {"budget": 80, "seed": 1, "run_dir": tmp_path}
    fit = igsslab.calibrate(from_mesa(Walk, 5), observed, {"drift": (0, 1)}, **options)
    assert fit.parameters["drift"] == pytest.approx(0.3, abs=0.03)
    with pytest.raises(InputError, match="steps"):
        igsslab.calibrate(from_mesa(Walk, 6), observed, {"drift": (0, 1)}, **options)


def test_rules_are_discovered():
    town = from_mesa(Town, steps=2, people=5)
    planted = igsslab.Rule.parse("rand(near)", FACTORS)
    target = pd.DataFrame([town(planted, seed) for seed in range(100)])
    found = igsslab.discover_rules(town, target, factors=FACTORS, budget=3000, seed=1)
    assert found.best == planted


def test_mistakes_are_named():
    class Unseeded(mesa.Model):
        def __init__(self):
            super().__init__()

    with pytest.raises(InputError, match="rng=None"):
        from_mesa(Unseeded, 5)
    with pytest.raises(InputError, match="Did you mean 'drift'"):
        igsslab.sweep(from_mesa(Walk, 5), {"drfit": [1]})
    with pytest.raises(InputError, match="needs a value for 'people'"):
        from_mesa(Town, 5)({"rule": None}, 1)
