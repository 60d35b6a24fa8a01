import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.orders.model import BUNDLED
from tests.orders.schedules import curve, schedule

# Models of format 1, trained on the simulated examples, and what they gave when they were saved.
# Never rewrite these files: every later fertjax must open them and give the same rates.
SAVED = Path(__file__).with_name("saved")
METHODS = ["parity", "pierrard"]


def falling_fertility():
    return pd.concat(schedule(2.3 - 0.05 * t, 26 + 0.2 * t, year=1990 + t) for t in range(16))


def exact_curves():
    """Each has one best fit, so the result does not depend on how the fit searches."""
    ages = np.arange(12, 56)
    rates = curve(ages, 29, 21, 5, 7, 3, 0.11, 0.03)
    return pd.concat(
        pd.DataFrame({"year": year, "age": ages, "rate": level * rates})
        for year, level in ((1990, 1.8), (2005, 1.2))
    )


@pytest.mark.parametrize(
    ("method", "rates", "tolerance"),
    [("parity", falling_fertility, 1e-8), ("pierrard", exact_curves, 1e-3)],
)
def test_a_model_of_format_1_gives_what_it_always_gave(method, rates, tolerance):
    split = fj.split_orders(rates(), model=SAVED / f"{method}_v1.json")
    expected = pd.read_csv(SAVED / f"{method}_v1.csv")
    found = expected[["year", "order", "age"]].merge(split.rates)[list(expected)]
    pd.testing.assert_frame_equal(found, expected, rtol=tolerance, atol=tolerance / 100)


@pytest.mark.parametrize("method", METHODS)
def test_saving_loses_nothing(method, tmp_path):
    model = fj.load_order_model(SAVED / f"{method}_v1.json")
    model.save(tmp_path / "copy.json")
    copy = fj.OrderModel.load(tmp_path / "copy.json")
    before, after = (fj.split_orders(schedule(), model=one).rates for one in (model, copy))
    pd.testing.assert_frame_equal(after, before, check_exact=True)
    assert repr(copy) == repr(model)


@pytest.mark.parametrize("method", METHODS)
def test_damage_to_any_field_is_a_clear_error(method, tmp_path):
    sound, path = json.loads((SAVED / f"{method}_v1.json").read_text()), tmp_path / "m.json"
    for name, value in sound.items():
        damaged = [None, {"a": 1}, float("nan"), [[1], []], True]
        if isinstance(value, list) and value and name not in ("levels", "published"):
            damaged += [value[1:], [None, *value[1:]], ["1", *value[1:]]]
        without = {key: kept for key, kept in sound.items() if key != name}
        for document in [without, *(sound | {name: wrong} for wrong in damaged)]:
            path.write_text(json.dumps(document))
            with pytest.raises(fj.InputError, match=r"m\.json is (damaged|not a fertjax)"):
                fj.load_order_model(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not JSON"),
        ((SAVED / "parity_v1.json").read_bytes()[:5000], "not JSON"),
        (pickle.dumps({"format": "fertjax order model"}), "not JSON"),
        (b"[1, 2]", "not a fertjax order model"),
        (b'{"format": "fertjax order model", "version": 2}', "version 2, from a newer fertjax"),
    ],
    ids=["empty", "cut", "pickle", "other", "newer"],
)
def test_files_that_are_not_our_models(content, message, tmp_path):
    (tmp_path / "m.json").write_bytes(content)
    with pytest.raises(fj.InputError, match=message):
        fj.load_order_model(tmp_path / "m.json")


def test_a_model_belongs_to_its_method():
    with pytest.raises(fj.InputError, match="trained for the method parity"):
        fj.split_orders(schedule(), "pierrard", model=SAVED / "parity_v1.json")


def test_bundled_models_credit_their_data():
    credits = [fj.load_order_model(path).credit for path in BUNDLED.glob("*.json")]
    assert ["Human Fertility Database" in credit for credit in credits] == [True] * 3
