import pandas as pd
import pytest

import fertjax as fj
from fertjax.curves.catalogue import MODELS

# Table 1 of Peristera and Kostaki (2007): mu, sigma11 and sigma12, and Hadwiger's b and c.
TABLE_1 = {
    ("SE", 1996): (28.28, 6.51, 8.43, 3.85, 29.78),
    ("SE", 2000): (29.49, 7.08, 7.69, 3.99, 30.44),
    ("NO", 1992): (27.50, 6.76, 8.24, 3.69, 28.86),
    ("NO", 2000): (29.08, 7.46, 7.75, 3.79, 29.95),
    ("DK", 1992): (27.92, 6.09, 7.46, 4.16, 29.09),
    ("DK", 2000): (29.53, 6.75, 6.98, 4.30, 30.25),
}


@pytest.fixture(scope="module")
def eurostat(shared):
    rates = fj.read_rates(shared / "data/eurostat/demo_frate.tsv")
    return rates[rates["age_definition"] == "completed"] if "age_definition" in rates else rates


def schedules(rates, picks):
    return rates.set_index(["country", "year"]).loc[list(picks)].reset_index()


@pytest.mark.parametrize("model", MODELS)
def test_the_best_known_fits_are_found(shared, model):
    fits = fj.fit_curves(shared / "data/hfd/asfrRR.txt", model).params
    known = pd.read_csv(shared / "reference/best_sse_asfrRR.csv")
    both = fits.merge(known[["country", "year"]].assign(best=known[model]))
    assert len(both) == 2605
    assert set(fits["status"]) <= {"ok", "at_bound"}
    share = (both["sse"] <= 1.001 * both["best"]).mean()
    assert share >= (0.999 if model in ("pk1", "hadwiger", "gamma") else 0.995)


def test_the_papers_table_1(eurostat):
    rates = schedules(eurostat, TABLE_1)
    pk1, hadwiger = (fj.fit_curves(rates, name, age_range=(15, 48)) for name in ("pk1", "hadwiger"))
    ours = pk1.params[["mu", "sigma11", "sigma12"]].join(hadwiger.params[["b", "c"]])
    assert abs(ours.to_numpy() - list(TABLE_1.values())).max() < 0.07


def test_the_papers_early_humps(eurostat, shared):
    humped = fj.compare_curves(
        schedules(eurostat, [("UK", 2000), ("IE", 2000), ("ES", 2000)]), ["pk1"]
    )
    hfd = fj.read_rates(shared / "data/hfd/asfrRR.txt")
    plain = fj.compare_curves(schedules(hfd, [("ITA", 1975), ("BGR", 1980)]), ["pk1"])
    assert humped["early_hump"].tolist() == [True] * 3
    assert plain["early_hump"].tolist() == [False] * 2
