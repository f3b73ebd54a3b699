import matplotlib
import pytest
from helpers import load_pupils

import wemixpy

matplotlib.use("Agg")


@pytest.fixture
def pupils():
    return load_pupils()


@pytest.fixture
def sleep():
    return wemixpy.datasets.sleepstudy()


@pytest.fixture(scope="session")
def _sample():
    return wemixpy.datasets.simulate_survey(3, schools=60, students=10).sample


@pytest.fixture
def sample(_sample):
    return _sample.copy()
