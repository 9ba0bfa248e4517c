"""Learn from simulations how likely the observed data are at each point.

This is neural likelihood estimation (Papamakarios, Sterratt and Murray, 2019). Some networks learn
the density of the outputs themselves, which loses nothing but may be too hard. Others learn the
density of a few learned summaries. Simulations that were held out then decide how far to trust
each: the networks' log likelihoods are added with the weights that best tell which point produced
which output. An overconfident network gets a small weight, which widens the posterior.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from igsslab.methods.posterior.features import Scaler, learned_summaries, steadied
from igsslab.methods.posterior.network import BATCH, DensityNetwork

HELD_OUT_SHARE = 0.15
MOST_COMPARED = 400  # held-out simulations; each is compared with all the others
FEWEST_STEPS = 400
SIMULATIONS_FOR_EACH_WEIGHT = 3  # a rule of thumb, checked in benchmarks/coverage.py
FEW_FAILURES = 0.005  # a smaller share of failed calls is ignored


class Simulations(NamedTuple):
    """Points (runs, axes) and their outputs (runs, values). A failed run's outputs are NaN."""

    points: np.ndarray
    outputs: np.ndarray


class Effort(NamedTuple):
    """How many networks of each kind to train, and how often each sees every simulation."""

    networks: int
    passes: int


class LearnedLikelihood:
    """Call it with points (count, axes) for the log likelihood of `observed` at each."""

    def __init__(
        self,
        simulations: Simulations,
        observed: np.ndarray,
        effort: Effort,
        generator: np.random.Generator,
    ) -> None:
        worked = np.isfinite(simulations.outputs).all(axis=1)
        self._scale = Scaler(simulations.points)
        self._works = _classify_failures(self._scale(simulations.points), worked, generator)
        points = self._scale(simulations.points[worked])
        values = steadied(np.vstack([observed, simulations.outputs[worked]]), generator)
        values = Scaler(values[1:])(values)
        held_out = generator.permutation(len(points)) < HELD_OUT_SHARE * len(points)
        training = np.flatnonzero(~held_out)

        # A view is what one network learns the density of, and the simulations that it learns from.
        views = [(values, training)] * effort.networks
        if values.shape[1] > 2 * points.shape[1]:
            # Summaries look sharper than they are on the simulations that taught them. So one half
            # teaches the summaries and the other half their density, and then the halves swap.
            halves = training[::2], training[1::2]
            for teaching, other in (halves, halves[::-1]):
                summaries = learned_summaries(values, points[teaching], teaching + 1, generator)
                views.append((Scaler(summaries[1:])(summaries), other))

        self._networks, self._observed, comparisons = [], [], []
        compared = np.flatnonzero(held_out)[-MOST_COMPARED:]  # the latest are nearest the data
        for view, rows in views:
            data, outputs = view[0], view[1:]
            used = np.union1d(rows, np.flatnonzero(held_out))
            steps = max(effort.passes * len(rows) // BATCH, FEWEST_STEPS)
            network = DensityNetwork(points.shape[1], len(data), generator)
            network.train(points[used], outputs[used], held_out[used], steps, generator)
            shapes = network.shapes(points[compared])
            comparisons.append([network.log_density(shapes, row) for row in outputs[compared]])
            self._networks.append(network)
            self._observed.append(data)
        # The weights flatter the simulations that chose them, and the more so if those are few.
        caution = len(compared) / (len(compared) + SIMULATIONS_FOR_EACH_WEIGHT * len(views))
        self.weights = caution * _stacking_weights(np.array(comparisons))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The log likelihood at each point, up to a constant."""
        scaled = self._scale(points)
        total = np.zeros(len(points))
        for weight, network, observed in zip(
            self.weights, self._networks, self._observed, strict=True
        ):
            if weight > 0:
                total += weight * network.log_density(network.shapes(scaled), observed)
        if self._works:
            total += np.log(self._works.predict_proba(scaled)[:, 1] + 1e-300)
        return total


def _classify_failures(
    points: np.ndarray, worked: np.ndarray, generator: np.random.Generator
) -> MLPClassifier | None:
    """Where the model works. The data cannot have come from a run that failed."""
    if worked.mean() > 1 - FEW_FAILURES:
        return None
    seed = int(generator.integers(2**31))
    classifier = MLPClassifier((32, 32), learning_rate_init=0.01, max_iter=60, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return classifier.fit(points, worked)


def _stacking_weights(comparisons: np.ndarray) -> np.ndarray:
    """Weights with which the networks best match each held-out output to its own point.

    `comparisons[n, i, j]` is network n's log likelihood of output i at point j. The weights sum
    to at most 1, since all the networks describe the same data.
    """
    own = np.einsum("nii->ni", comparisons)
    margins = np.clip(comparisons - own[:, :, None], -1e3, 30)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = np.tensordot(weights, margins, 1)
        chances = special.softmax(logits, axis=1)
        slopes = np.einsum("ij,nij->n", chances, margins) / len(logits)
        return special.logsumexp(logits, axis=1).mean(), slopes

    count = len(comparisons)
    found = optimize.minimize(
        loss,
        np.full(count, 0.5 / count),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count,
        constraints=optimize.LinearConstraint(np.ones(count), ub=1),
    )
    return np.where(found.x > 0.01 * found.x.max(), found.x, 0)
