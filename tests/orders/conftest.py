import warnings

import pytest

import fertjax as fj


@pytest.fixture(autouse=True)
def _only_expected_warnings():
    """Our own warnings are tested where they matter. NumPy's must never reach a user."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fj.FertjaxWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture(scope="session")
def by_order():
    return fj.example("orders").drop(columns="note")


@pytest.fixture(scope="session")
def period(by_order):
    return by_order.groupby(["country", "year", "age"], as_index=False)["rate"].sum()


@pytest.fixture(scope="session")
def north(period):
    return period.query("country == 'SIM_NORTH'").reset_index(drop=True)
