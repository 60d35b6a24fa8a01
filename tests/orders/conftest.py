import pytest

import fertjax as fj


@pytest.fixture(autouse=True)
def _every_test(only_our_warnings):
    pass


@pytest.fixture(scope="session")
def by_order():
    return fj.example("orders").drop(columns="note")


@pytest.fixture(scope="session")
def period(by_order):
    return by_order.groupby(["country", "year", "age"], as_index=False)["rate"].sum()


@pytest.fixture(scope="session")
def north(period):
    return period.query("country == 'SIM_NORTH'").reset_index(drop=True)
