"""A seed gives what it gave in the release. Results may gain columns and attributes."""

import pytest

from tests.release.processor import rounds_as_recorded
from tests.release.seeded import CASES, outcome, released

# Another processor changes the last digits, and a fit that iterates can enlarge that.
TOLERANCE = 1e-6
# In these the last digits break ties or steer a network's training. With AVX-512 or AVX2 switched
# off, their paths differed and their answers moved by up to 0.2%. So on another processor, only
# their answers are compared.
SENSITIVE = {
    "discover_rules user's model",
    "infer_dynamics sparse, dates",
    "abstract_agents network",
    "abstract_agents spot checks",
}
ANSWERS, LOOSE_TOLERANCE = ("best", "error", "fits", "simulated/", "values/"), 0.01
# A long search of a noisy model ends at another point there, so nothing of it can be compared.
THIS_PROCESSOR_ONLY = {"calibrate guided_cma, long"}


def about(values, tolerance):
    return [pytest.approx(v, rel=tolerance) if isinstance(v, float) else v for v in values]


@pytest.mark.parametrize("case", CASES)
def test_seeded_results_stay(case):
    if case in THIS_PROCESSOR_ONLY and not rounds_as_recorded():
        pytest.skip("This processor rounds differently, which sends that search another way.")
    expected, found, tolerance = released()[case], outcome(case), TOLERANCE
    if case in SENSITIVE and not rounds_as_recorded():
        expected = {name: values for name, values in expected.items() if name.startswith(ANSWERS)}
        tolerance = LOOSE_TOLERANCE
    assert expected
    changed = [
        f"{name} was {before}, now {found.get(name)}"
        for name, before in expected.items()
        if found.get(name) != about(before, tolerance)
    ]
    assert not changed, "\n".join(changed)
