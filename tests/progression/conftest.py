import pandas as pd
import pytest

from tests.progression.survey import small_survey


@pytest.fixture(autouse=True)
def _every_test(only_our_warnings):
    pass


@pytest.fixture
def women():
    return small_survey()


@pytest.fixture(scope="session")
def dhs(shared):
    table = pd.read_csv(shared / "data/women/dhs_model.csv")
    return table.assign(decade=(table.age - 30) / 10, urban=(table.residence == "urban") * 1)
