import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy.optimize import rosen

from igsslab import InputError, Swarm
from igsslab.optimizers.annealing import Annealing, accepts
from igsslab.optimizers.box import Cube
from igsslab.optimizers.guided_cma import GuidedCMA
from igsslab.optimizers.monte_carlo import MonteCarlo
from igsslab.optimizers.pso import TOPOLOGIES, ParticleSwarm
from igsslab.optimizers.pyswarms_adapter import Particles
from igsslab.optimizers.race import race

SWARMS = [partial(ParticleSwarm, settings=Swarm(topology=name)) for name in TOPOLOGIES]
SEARCHES = [*SWARMS, partial(ParticleSwarm, settings=Swarm(sobol=True)), Annealing, GuidedCMA]


def cube(size):
    return Cube((0,) * size, np.zeros(size))


def drive(search, score):
    while batch := search.ask():
        assert all(((point >= 0) & (point <= 1)).all() for point in batch)
        search.tell([score(point) for point in batch])
    return search


def sphere(point):
    return float(((point - 0.3) ** 2).sum())


def rastrigin(point):
    x = 8 * (point - 0.3)
    return float((x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum())


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(
    ("function", "size", "good"),
    [(sphere, 4, 1e-4), (lambda point: rosen(4 * point - 2), 2, 0.05), (rastrigin, 2, 1.5)],
)
def test_finds_known_minima(search, function, size, good):
    found = [function(drive(search(cube(size), 1500, seed), function).best) for seed in range(3)]
    assert np.median(found) < good


def test_monte_carlo_gets_as_close_as_geometry_says():
    nearest = [sphere(drive(MonteCarlo(cube(2), 200, seed), sphere).best) for seed in range(200)]
    assert np.mean(nearest) == pytest.approx(1 / (201 * np.pi), rel=0.25)


@pytest.mark.parametrize("search", [*SEARCHES, MonteCarlo])
@pytest.mark.parametrize("budget", [1, 7, 150])
def test_keeps_its_budget_even_when_every_score_is_infinite(search, budget):
    for score in (sphere, lambda point: np.inf, lambda point: 1.0):
        assert 0 < len(drive(search(cube(3), budget, 1), score).archive.scores) <= budget


def test_the_default_sees_through_noise():
    noise = np.random.default_rng(0)

    def regret(search):
        runs = (search(cube(3), 400, seed) for seed in range(8))
        return np.mean(
            [sphere(drive(r, lambda x: sphere(x) + noise.normal(0, 0.03)).best) for r in runs]
        )

    assert regret(GuidedCMA) < regret(MonteCarlo) / 2


def test_topologies_go_by_number():
    assert sorted(Swarm().neighbours()[0]) == [0, 1, 19]
    assert sorted(Swarm(topology="von_neumann").neighbours()[0]) == [0, 1, 4, 5, 15]
    assert sorted(Swarm(topology="full").neighbours()[7]) == list(range(20))
    assert Swarm().constriction == pytest.approx(0.72984, abs=1e-5)
    with pytest.raises(InputError, match="above 4"):
        Swarm(cognitive=1)


def test_a_step_follows_equations_2_and_3():
    position, velocity = np.random.default_rng(0).random((2, 4, 3))
    particles = Particles(
        position, velocity, {"w": 0.7, "c1": 1.4, "c2": 1.5}, np.random.default_rng(1)
    )
    particles.fly(np.array([3, np.inf, 2, 1]), Swarm(particles=4).neighbours())
    _, social = np.random.default_rng(1).random((2, 4, 3))
    expected = position + 0.7 * velocity + 1.5 * social * (position[[3, 2, 3, 3]] - position)
    assert np.allclose(particles.position, expected)


def test_particles_outside_the_bounds_cost_nothing():
    search = ParticleSwarm(cube(3), 10**6, 1, Swarm(generations=48))
    assert 200 < len(drive(search, lambda point: point.sum()).archive.scores) < 700


def test_the_swarm_leaves_logging_folder_and_random_state_alone(tmp_path):
    code = """
import logging, os, numpy as np, igsslab
handler = logging.StreamHandler(); logging.root.addHandler(handler); np.random.seed(1)
igsslab.calibrate(lambda p, s: [p["a"]], [1.0], {"a": (0, 2)}, method="pso", budget=60)
assert logging.root.handlers == [handler] and logging.root.level == logging.WARNING
assert np.random.random() == np.random.RandomState(1).random() and "LOG_CFG" not in os.environ
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert not list(tmp_path.iterdir())


def test_metropolis_rule():
    chances = np.linspace(0, 1, 1000, endpoint=False)
    assert np.mean([accepts(1, 3, 2, u) for u in chances]) == pytest.approx(np.exp(-1), abs=0.002)
    assert not accepts(1, np.inf, 2, 0)


def test_a_race_unseats_the_favourite_only_on_evidence():
    noise = np.random.default_rng(0)

    def winner(means):
        def trial(points):
            return points[:, 0] + noise.normal(size=len(points))
            yield

        with pytest.raises(StopIteration) as finish:
            next(race([np.array([mean, n]) for n, mean in enumerate(means)], 60, trial))
        return finish.value.value[1]

    assert np.mean([winner([0, 1, -2, 0]) == 2 for _ in range(100)]) > 0.95
    assert np.mean([winner([0, 0, 0, 0]) == 0 for _ in range(100)]) > 0.6
