"""A mixture density network (Bishop, 1994): a distribution of outputs for each point.

A small neural network turns a point into the weights, means and covariances of a mixture of
normal distributions. It is trained to make the simulated outputs likely. scikit-learn's networks
cannot take that loss, and PyTorch is too heavy to require, so the training is written out here.

Each normal is stored as a chain: an output's deviation from its mean, plus multiples of the
deviations just before it, is an independent normal. With few outputs the chain reaches back to the
first, and any covariance is possible. For a long series it reaches back a few periods.

The sizes and rates were tuned on the first observation of each task in benchmarks/posteriors.py.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from igsslab.kernels import kernel

HIDDEN = (64, 64, 64)
BATCH = 128
LEARNING_RATE = 4e-3  # at first; it falls to 0 along half a cosine
LARGEST_GRADIENT = 3.0  # a longer one is shortened, so that a wild run cannot wreck the weights
CHECKS = 25  # of the held-out simulations, during one training
LOG_PRECISION_LIMIT = 7.0  # keeps an output's SD above a thousandth of its spread


@kernel
def _mixture_log_density(
    shapes: np.ndarray, outputs: np.ndarray, log_density: np.ndarray, slopes: np.ndarray
) -> None:
    """Fill `log_density` (rows), and its derivatives `slopes` if that has any rows.

    `shapes` and `slopes` are (rows, components, outputs, 2 + reach). The last axis holds an
    output's mean, the logarithm of 1 / SD, and the multiples of the deviations before it. The
    first output has none before it, so its first multiple is the logit of the component's weight.
    """
    rows, components, size, width = shapes.shape
    terms, weights = np.empty(components), np.empty(components)
    deviations, scores = np.empty((components, size)), np.empty((components, size))
    precisions = np.empty((components, size))
    for row in range(rows):
        for c in range(components):
            shape = shapes[row, c]
            terms[c] = weights[c] = shape[0, 2]
            for i in range(size):
                deviations[c, i] = chained = outputs[row, i] - shape[i, 0]
                for back in range(1, min(i, width - 2) + 1):
                    chained += shape[i, 1 + back] * deviations[c, i - back]
                log_precision = min(shape[i, 1], LOG_PRECISION_LIMIT)
                precisions[c, i] = math.exp(log_precision)
                scores[c, i] = chained * precisions[c, i]
                terms[c] += log_precision - 0.5 * scores[c, i] ** 2
        log_density[row] = _normalise(terms) - _normalise(weights)
        if len(slopes) == 0:
            continue
        for c in range(components):  # `terms` now has each component's share of the density
            shape, slope = shapes[row, c], slopes[row, c]
            slope[0, 2] = terms[c] - weights[c]
            for i in range(size):
                pull = terms[c] * scores[c, i] * precisions[c, i]
                slope[i, 0] += pull
                slope[i, 1] = terms[c] * (1 - scores[c, i] ** 2)
                if shape[i, 1] > LOG_PRECISION_LIMIT:
                    slope[i, 1] = min(slope[i, 1], 0.0)
                for back in range(1, min(i, width - 2) + 1):
                    slope[i, 1 + back] = -pull * deviations[c, i - back]
                    slope[i - back, 0] += pull * shape[i, 1 + back]


@kernel
def _normalise(logs: np.ndarray) -> float:
    """Replace logarithms by shares that sum to 1, and return the logarithm of their total."""
    largest, total = -np.inf, 0.0
    for value in logs:
        largest = max(largest, value)
    for at in range(len(logs)):
        logs[at] = math.exp(logs[at] - largest)
        total += logs[at]
    for at in range(len(logs)):
        logs[at] /= total
    return largest + math.log(total)


class DensityNetwork:
    """Both the points and the outputs should have a mean near 0 and an SD near 1."""

    def __init__(self, axes: int, outputs: int, generator: np.random.Generator) -> None:
        components = 8 if outputs <= 3 else 3 if outputs <= 6 else 1 if outputs > 12 else 2
        reach = max(outputs - 1, 1) if outputs <= 10 else 3
        self._shape = components, outputs, 2 + reach
        # The last layer sees the point itself too, which makes straight lines easy to learn.
        sizes = [*pairwise([axes, *HIDDEN]), (HIDDEN[-1] + axes, math.prod(self._shape))]
        self._sizes = [(inputs + 1, units) for inputs, units in sizes]  # a row for the biases
        self._weights = np.zeros(sum(map(math.prod, self._sizes)), np.float32)
        *hidden, last = self._layers = self._split(self._weights)
        for layer in hidden:
            layer[:] = generator.normal(0, len(layer) ** -0.5, layer.shape)
        if components > 1:  # or they would all learn the same
            last[-1].reshape(self._shape)[..., 0] = generator.normal(0, 0.3, self._shape[:2])

    def shapes(self, points: np.ndarray) -> np.ndarray:
        """Each point's mixture, as `_mixture_log_density` takes it."""
        return self._forward(points)[0]

    def log_density(self, shapes: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Of each row of `outputs` under its row of `shapes`. One row of outputs serves all."""
        outputs = np.array(
            np.broadcast_to(outputs, (len(shapes), self._shape[1])), np.float32, order="C"
        )
        found = np.empty(len(shapes))
        _mixture_log_density(shapes, outputs, found, shapes[:0])
        return np.nan_to_num(found, nan=-1e30, neginf=-1e30)

    def train(
        self,
        points: np.ndarray,
        outputs: np.ndarray,
        held_out: np.ndarray,
        steps: int,
        generator: np.random.Generator,
    ) -> None:
        """Run Adam (Kingma and Ba, 2015), and keep the weights that suit the held-out rows best."""
        points, outputs = points.astype(np.float32), np.ascontiguousarray(outputs, np.float32)
        training = np.flatnonzero(~held_out)
        mean, square = np.zeros_like(self._weights), np.zeros_like(self._weights)
        best_score, best_weights = -np.inf, self._weights.copy()
        for step in range(1, steps + 1):
            rows = training[generator.integers(len(training), size=BATCH)]
            gradient = self._gradient(points[rows], outputs[rows])
            length = float(np.linalg.norm(gradient))
            if math.isfinite(length):
                gradient *= LARGEST_GRADIENT / max(length, LARGEST_GRADIENT)
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient**2 - square)
                rate = LEARNING_RATE * (1 + math.cos(math.pi * step / steps)) / 2
                self._weights += rate * mean / (np.sqrt(square) + 1e-8)
            if step % (steps // CHECKS) == 0:
                scores = self.log_density(self.shapes(points[held_out]), outputs[held_out])
                # A few wild runs must not decide which weights are best.
                score = np.maximum(scores, np.quantile(scores, 0.005)).mean()
                if score > best_score:
                    best_score, best_weights = score, self._weights.copy()
        self._weights[:] = best_weights

    def _split(self, flat: np.ndarray) -> list[np.ndarray]:
        """Views of one long array, as a matrix for each layer."""
        ends = np.cumsum([0, *map(math.prod, self._sizes)])
        return [
            flat[a:b].reshape(size)
            for (a, b), size in zip(pairwise(ends), self._sizes, strict=True)
        ]

    def _forward(self, points: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        """The mixtures, what each layer was given, and the slope of each hidden unit."""
        given, slopes = [points.astype(np.float32, copy=False)], []
        for layer in self._layers[:-1]:
            total = given[-1] @ layer[:-1] + layer[-1]
            gate = 0.5 + 0.5 * np.tanh(total)  # the unit is x * sigmoid(2x), a smooth ramp
            given.append(total * gate)
            slopes.append(gate + 2 * given[-1] * (1 - gate))
        given[-1] = np.hstack([given[-1], given[0]])
        last = self._layers[-1]
        return (given[-1] @ last[:-1] + last[-1]).reshape(-1, *self._shape), given, slopes

    def _gradient(self, points: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Of the mean log density, by back-propagation."""
        shapes, given, slopes = self._forward(points)
        pull = np.zeros_like(shapes)
        _mixture_log_density(shapes, outputs, np.empty(len(points)), pull)
        pull = pull.reshape(len(points), -1) / len(points)
        gradient = np.empty_like(self._weights)
        with np.errstate(all="ignore"):  # `train` skips a gradient that is not finite
            for at, part in reversed(list(enumerate(self._split(gradient)))):
                part[:-1], part[-1] = given[at].T @ pull, pull.sum(axis=0)
                if at:
                    pull = (pull @ self._layers[at][: HIDDEN[at - 1]].T) * slopes[at - 1]
        return gradient
