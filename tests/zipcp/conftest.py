import pytest

import fertjax as fj
from tests.zipcp.brute_force import small_survey


@pytest.fixture
def women():
    return small_survey()


@pytest.fixture(scope="session")
def posterior():
    return fj.sample_zipcp(small_survey(), "x")
