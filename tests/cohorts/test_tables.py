import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.cohorts import oracle

AGES = np.arange(15, 50)
RATIOS = [0.9, 0.8, 0.4, 0.3]


def mean_intervals(tables):
    rows = tables.intervals
    return (rows["interval"] * rows["share"]).groupby([rows["parity"], rows["age"]]).sum()


@pytest.fixture(scope="module")
def quick():
    """Tables with shorter intervals than Sweden's, and straight progression functions."""
    shares = [1, 20, 35, 20, 10, 6, 3, 2, 1, 1, 1]
    return fj.ProgressionTables(
        pd.DataFrame({"parity": 1, "z": [0, 0.9, 1], "phi": [1.4, 0.75, 0]}),
        pd.DataFrame({"parity": 1, "age": 15, "interval": range(11), "share": shares}),
    )


def cohorts_from(tables, modes):
    prepared, rows = oracle.read_tables(tables, AGES, 4), []
    for born, mode in enumerate(modes, start=1950):
        rates = np.exp(-(((AGES - mode) / 4.5) ** 2))
        rates *= RATIOS[0] / rates.sum()
        for order in (1, 2, 3, 4):
            rows.append(pd.DataFrame({"cohort": born, "order": order, "age": AGES, "rate": rates}))
            if order < 4:
                rates = oracle.equation_1(rates, RATIOS[order], prepared[order - 1])
    return pd.concat(rows, ignore_index=True)


def test_the_swedish_tables_have_the_papers_means_and_areas():
    sweden = fj.ProgressionTables.sweden()
    # The paper's means count the open last interval as longer than 10 years.
    printed = [4.1, 3.8, 3.5, 3.0, 2.3, 4.0, 4.4, 4.1, 3.0, 1.8]
    np.testing.assert_allclose(mean_intervals(sweden), printed, atol=0.06)
    for (z, phi, _), area in zip(
        oracle.read_tables(sweden, AGES, 4), [0.848, 0.921, 0.941], strict=True
    ):
        assert np.trapezoid(phi[:17], z[:17]) == pytest.approx(area, abs=0.005)


def test_a_users_tables_are_used(quick, tmp_path):
    young = cohorts_from(quick, [27]).query("age <= 28")
    observed = young.pivot(index="order", columns="age", values="rate").to_numpy()
    expected = oracle.complete(observed, AGES, RATIOS, oracle.read_tables(quick, AGES, 4))
    quick.save(tmp_path / "tables.json")
    for tables in (quick, tmp_path / "tables.json"):
        done = fj.project_cohorts(young, ratios=RATIOS, tables=tables)
        np.testing.assert_allclose(done.rates["rate"], expected.ravel(), atol=1e-12)


def test_estimated_tables_predict_a_cohort_that_they_did_not_see(quick):
    estimated = fj.estimate_progression_tables(cohorts_from(quick, np.linspace(22, 28, 8)))
    assert sorted(set(estimated.intervals["age"])) == [15, 20, 23, 26, 29, 32, 35, 40]
    later = cohorts_from(quick, [28.5])

    def misfit(tables):
        rates = fj.standardise_cohorts(later, ratios=RATIOS, tables=tables).rates
        wide = rates.pivot(index=["order", "age"], columns="series", values="rate")
        return (wide["stepwise"] - wide["observed"]).abs().sum()

    assert misfit(estimated) < misfit("sweden") / 4
    assert mean_intervals(estimated)[1, 23] == pytest.approx(mean_intervals(quick).item(), abs=0.3)


def test_estimate_gives_each_population_its_own_tables(cohorts):
    pair = cohorts[cohorts["country"].isin(["SIM_NORTH", "SIM_EAST"])]
    together = fj.project_cohorts(pair, ratios=RATIOS, tables="estimate").rates
    for country, rates in pair.groupby("country"):
        alone = fj.project_cohorts(
            rates, ratios=RATIOS, tables=fj.estimate_progression_tables(rates)
        )
        np.testing.assert_allclose(
            together["rate"][together["country"] == country], alone.rates["rate"]
        )


def test_estimating_needs_complete_cohorts_by_order(north, north_periods):
    young = north[north["cohort"] > 1990]
    with pytest.raises(fj.InputError, match="needs a complete cohort"):
        fj.estimate_progression_tables(young)
    with pytest.warns(fj.Notice, match="Swedish tables serve for 1"):
        fj.project_cohorts(young, ratios=RATIOS, tables="estimate")
    with pytest.raises(fj.InputError, match="split_orders"):
        fj.estimate_progression_tables(north_periods)
    with pytest.raises(fj.InputError, match="rising ages"):
        fj.estimate_progression_tables(north, bands=[30, 20])


def test_bad_tables_are_refused(quick, tmp_path):
    progression, intervals = quick.progression, quick.intervals
    for pair, message in [
        ((progression.assign(phi=progression["phi"] * 0.5), intervals), "area of 0.5"),
        ((progression, intervals.assign(share=-1)), "share must hold"),
        ((progression, intervals.assign(parity=2)), "must run 1, 2"),
        ((progression.drop(columns="z"), intervals), "parity, z, phi"),
    ]:
        with pytest.raises(fj.InputError, match=message):
            fj.ProgressionTables(*pair)
    (tmp_path / "other.json").write_text("[1, 2]")
    with pytest.raises(fj.InputError, match="does not hold progression tables"):
        fj.ProgressionTables.load(tmp_path / "other.json")
