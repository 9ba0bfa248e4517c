"""Turn simulated outputs into numbers that a network can learn from."""

from __future__ import annotations

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

# Rules of thumb.
MOST_OUTPUTS = 100  # longer outputs are cut into half as many blocks
STRAIGHT_RANGE = 6.0  # SDs, beyond which a value is pulled in so that it cannot dominate


class Scaler:
    """Centres and scales each column as a sample has it, and pulls in wild values."""

    def __init__(self, sample: np.ndarray) -> None:
        low, self._centre, high = np.quantile(sample, (0.05, 0.5, 0.95), axis=0)
        spread = np.where(high > low, (high - low) / 3.3, sample.std(axis=0))  # a normal's SD
        self._spread = np.where(spread > 0, spread, 1)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The values (rows, columns) in SDs, which turn logarithmic far from the centre."""
        scaled = (values - self._centre) / self._spread
        straight = np.clip(scaled, -STRAIGHT_RANGE, STRAIGHT_RANGE)
        return straight + np.arcsinh(scaled - straight)


def steadied(outputs: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Outputs (runs, values) on scales on which their noise is closer to normal.

    Counts get a square root, and positive values a logarithm. Whole numbers are first spread at
    random over their unit interval, since a density cannot fit spikes. The observed row must be
    spread too, or its runs of zeros would look unlike those of every simulation.
    """
    whole = (outputs % 1 == 0).all(axis=0)
    values = outputs + whole * generator.random(outputs.shape)
    positive = (outputs > 0).all(axis=0) & ~whole
    from_zero = (outputs >= 0).all(axis=0) & ~positive
    values[:, positive] = np.log(values[:, positive])
    values[:, from_zero] = np.sqrt(values[:, from_zero])
    if values.shape[1] <= MOST_OUTPUTS:
        return values
    blocks = np.array_split(values, MOST_OUTPUTS // 2, axis=1)
    levels = [block.mean(axis=1) for block in blocks]
    roughness = [np.sqrt(abs(np.diff(block)).mean(axis=1)) for block in blocks]
    return np.column_stack(levels + roughness)


def learned_summaries(
    outputs: np.ndarray, points: np.ndarray, training: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """For each row of `outputs`, a network's guess at the point that produced it.

    Those guesses keep most of what a long output says about the parameters, in few numbers
    (Fearnhead and Prangle, 2012; Jiang and others, 2017). `points` belong to the rows `training`.
    """
    network = MLPRegressor(
        hidden_layer_sizes=(64, 64),
        alpha=0.05,
        batch_size=min(128, len(points) // 2),
        learning_rate_init=3e-3,
        max_iter=60,
        early_stopping=True,
        n_iter_no_change=6,
        random_state=int(generator.integers(2**31)),
    )
    inputs = outputs.astype(np.float32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(inputs[training], np.squeeze(points).astype(np.float32))
    return network.predict(inputs).reshape(len(outputs), -1)
