import pytest

import fertjax as fj


@pytest.fixture(autouse=True)
def _every_test(only_our_warnings):
    pass


@pytest.fixture(scope="session")
def cohorts():
    return fj.example("cohorts").drop(columns="note")


@pytest.fixture(scope="session")
def north(cohorts):
    """One population with orders 1 to 5+, last seen in the year that cohort + age is 2023."""
    return cohorts[cohorts["country"] == "SIM_NORTH"].reset_index(drop=True)


@pytest.fixture(scope="session")
def north_periods():
    return fj.example("period").query("country == 'SIM_NORTH'")[["year", "age", "rate"]]


@pytest.fixture(scope="session")
def sweden_1955(shared):
    rates = fj.read_rates(shared / "data/tidy/sweden_1955_1960.csv")
    return rates.query("cohort == 1955 and age <= 32")
