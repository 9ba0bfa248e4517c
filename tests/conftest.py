import signal
from pathlib import Path

import pytest
from hypothesis import settings

from igsslab.models import StationSim

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def interruptible():
    """A shell starts background jobs with Ctrl-C ignored, and their children inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def outside_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("The outside data in ../shared/data are absent.")
    return folder


@pytest.fixture(scope="session")
def small_station():
    return StationSim(agents=20, steps=240, width=50, height=60)


@pytest.fixture(scope="session")
def small_target(small_station):
    return small_station.summary("rand(Fd + Fc)", runs=60, seed=1)
