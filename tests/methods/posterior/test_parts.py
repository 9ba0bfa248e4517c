"""The pieces of the inference, each against SciPy or a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from igsslab.methods.posterior.mixture import Mixture
from igsslab.methods.posterior.network import DensityNetwork
from igsslab.methods.posterior.noise import Noise
from igsslab.methods.posterior.priors import read_priors
from igsslab.methods.posterior.sampler import Population


@pytest.fixture
def generator():
    return np.random.default_rng(0)


def shaken_network(outputs, generator):
    network = DensityNetwork(2, outputs, generator)
    network._weights += generator.normal(0, 0.05, len(network._weights))
    return network


@pytest.mark.parametrize("outputs", [1, 3, 8, 14])
def test_the_density_is_a_mixture_of_normals(outputs, generator):
    network, values = shaken_network(outputs, generator), generator.normal(size=outputs)
    shapes = network.shapes(generator.normal(size=(1, 2)))
    densities = []
    for shape in shapes[0].astype(float):
        chain = np.eye(outputs)
        for back in range(1, shape.shape[1] - 1):
            chain += np.diag(shape[back:, 1 + back], -back)
        root = np.exp(shape[:, [1]]) * chain
        densities.append(
            stats.multivariate_normal.pdf(values, shape[:, 0], np.linalg.inv(root.T @ root))
        )
    expected = (
        np.log(special.softmax(shapes[0, :, 0, 2]) @ densities) + outputs * np.log(2 * np.pi) / 2
    )
    assert network.log_density(shapes, values) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("outputs", [1, 5, 14])
def test_the_gradient_matches_finite_differences(outputs, generator):
    network = shaken_network(outputs, generator)
    points, values = (generator.normal(size=(20, n)).astype(np.float32) for n in (2, outputs))
    gradient, start = network._gradient(points, values), network._weights.copy()
    for direction in generator.normal(size=(3, len(start))):
        scores = []
        for step in (1e-4, -1e-4):
            network._weights[:] = start + step * direction
            scores.append(network.log_density(network.shapes(points), values).mean())
        assert (scores[0] - scores[1]) / 2e-4 == pytest.approx(
            gradient @ direction, rel=0.02, abs=0.02
        )


def test_a_mixture_draws_from_its_own_density(generator):
    mixture = Mixture(generator.gamma(2, size=(500, 1)), generator)
    grid = np.linspace(-10, 30, 20_000)
    curve = integrate.cumulative_trapezoid(
        np.exp(mixture.log_density(grid[:, None])), grid, initial=0
    )
    draws = mixture.draw(5000, generator)[:, 0]
    assert stats.kstest(draws, lambda x: np.interp(x, grid, curve / curve[-1])).pvalue > 0.001


def test_the_sampler_keeps_the_shares_of_narrow_modes(generator):
    def log_likelihood(points):
        modes = [stats.norm.logpdf(points, centre, 0.005).sum(axis=1) for centre in (0.2, 0.7)]
        return np.logaddexp(np.log(0.75) + modes[0], np.log(0.25) + modes[1])

    population = Population(
        read_priors({"a": (0, 1), "b": (0, 1)}), log_likelihood, 1500, generator
    )
    while population.power < 1:
        population.narrow()
        population.move(5)
    first = population.points[population.points[:, 0] < 0.5]
    assert len(first) / 1500 == pytest.approx(0.75, abs=0.04)
    assert first.std(axis=0) == pytest.approx(0.005, rel=0.1)


@pytest.mark.parametrize(
    ("given", "same"),
    [
        ((2, 5), stats.uniform(2, 3)),
        ((1, 100, "log"), stats.loguniform(1, 100)),
        ((1, 6, "integer"), stats.randint(1, 7)),
        *((prior, prior) for prior in (stats.norm(3, 2), stats.gamma(2), stats.beta(2, 5))),
        (stats.poisson(4), stats.poisson(4)),
    ],
)
def test_standard_coordinates_keep_the_prior(given, same, generator):
    priors = read_priors({"x": given})
    points = priors.draw(4000, generator)
    values = priors.values(points)["x"]
    assert stats.ks_2samp(values, same.rvs(4000, random_state=1)).statistic < 0.04
    assert (priors.values(priors.snap(points))["x"] == values).all()


LIKELIHOODS = {
    "normal": lambda data, mean, s: stats.norm.logpdf(data, mean, s),
    "lognormal": lambda data, mean, s: stats.lognorm.logpdf(
        data, s, scale=mean * np.exp(-s * s / 2)
    ),
    "poisson": lambda data, mean, s: stats.poisson.logpmf(data, mean),
    "negative_binomial": lambda data, mean, s: stats.nbinom.logpmf(
        data, s**-2, 1 / (1 + mean * s * s)
    ),
}


@pytest.mark.parametrize("kind", LIKELIHOODS)
def test_noise_matches_scipy(kind, generator):
    data, means = np.array([3.0, 10, 25, 7]), generator.uniform(5, 20, (3, 4))
    noise = Noise(kind, pd.Series(data))
    expected = LIKELIHOODS[kind](data, means[:, None], noise.spreads[-60:, None]).sum(axis=2)
    assert np.ptp(noise.log_likelihoods(means)[:, -60:] - expected) < 1e-8
    draws = noise.add_to(np.full((20_000, 1), 10.0), np.full((20_000, 1), 0.5), generator)
    assert draws.mean() == pytest.approx(10, rel=0.02)
