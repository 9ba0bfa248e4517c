"""A user's model, with a helper and a global. Stored runs were made with it, so never edit it."""

import numpy as np

WEEKS = 12
BASELINE = 5


def expected_sales(launch, retention):
    return BASELINE + launch * retention ** np.arange(WEEKS)


def model(parameters, seed):
    mean = expected_sales(parameters["launch"], parameters["retention"])
    return np.random.default_rng(seed).poisson(mean)
