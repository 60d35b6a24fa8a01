import warnings

import pandas as pd
import pytest

from fertjax import FertjaxWarning
from tests.progression.survey import small_survey


@pytest.fixture(autouse=True)
def _no_stray_warnings():
    """Our own warnings are tested where they matter. A library's must not reach users."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", FertjaxWarning)
        yield


@pytest.fixture
def women():
    return small_survey()


@pytest.fixture(scope="session")
def dhs(shared):
    table = pd.read_csv(shared / "data/women/dhs_model.csv")
    return table.assign(decade=(table.age - 30) / 10, urban=(table.residence == "urban") * 1)
