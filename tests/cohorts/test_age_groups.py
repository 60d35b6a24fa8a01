"""Groups of ages among single ones."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj


def grouped(rates, *groups, years=None):
    """The table with these (first, last) ages as groups, and with their means at single ages."""
    first, width = rates["age"].copy(), pd.Series(1, rates.index)
    for low, high in groups:
        inside = rates["age"].between(low, high) & (years is None or rates["year"].isin(years))
        first[inside], width[inside] = low, high - low + 1
    cells = rates.assign(age=first, age_width=width).groupby(["year", "age", "age_width"])["rate"]
    return cells.mean().reset_index(), rates.assign(rate=cells.transform("mean"))


@pytest.fixture
def rates(north_periods):
    return north_periods.query("15 <= age <= 49")


@pytest.mark.parametrize("groups", [[(45, 49)], [(15, 17)], [(15, 19), (40, 49)]])
def test_a_group_at_the_edge_is_spread_evenly(rates, groups):
    table, even = grouped(rates, *groups)
    with pytest.warns(fj.Notice, match=f"{groups[-1][0]}-{groups[-1][1]}. were spread evenly"):
        done = fj.project_cohorts(table, "freeze")
    pd.testing.assert_frame_equal(done.rates, fj.project_cohorts(even, "freeze").rates)


@pytest.mark.parametrize("group", [(25, 29), (15, 24), (35, 49), (40, 44)])
def test_other_groups_are_refused(rates, group):
    with pytest.raises(fj.InputError, match=f"has the group {group[0]}-{group[1]}"):
        fj.project_cohorts(grouped(rates, group)[0], "freeze")


def test_a_few_years_in_groups_count_as_missing(rates):
    fives = [(age, age + 4) for age in range(15, 50, 5)]
    table = grouped(rates, *fives, years=[1980, 1981])[0]
    with pytest.warns(fj.FertjaxWarning, match="2 schedules in age groups as missing.*year 1980"):
        done = fj.project_cohorts(table, "freeze")
    gaps = rates.assign(rate=rates["rate"].mask(rates["year"].isin([1980, 1981])))
    pd.testing.assert_frame_equal(done.totals, fj.project_cohorts(gaps, "freeze").totals)
    assert {"ok", "missing_ages"} <= set(done.totals["status"])


def test_a_population_with_groups_alone_is_refused_beside_others(rates):
    fives = grouped(rates, *((age, age + 4) for age in range(15, 50, 5)))[0]
    table = pd.concat([rates.assign(country="A", age_width=1), fives.assign(country="B")])
    with pytest.raises(fj.InputError, match=r"group 15-19 \(.*country B"):
        fj.project_cohorts(table, "freeze")


def test_eurostats_file_as_it_comes(shared, cli):
    path = shared / "data/eurostat/demo_frate.tsv"
    with pytest.warns(fj.FertjaxWarning, match="in age groups as missing, such as country IE"):
        totals = fj.project_cohorts(path, "freeze").totals
    belgium = fj.read_rates(path, where={"country": "BE"})
    alone = fj.project_cohorts(belgium, "freeze").totals
    np.testing.assert_allclose(totals.query("country == 'BE'")["total"], alone["total"])
    assert totals.query("country == 'IE' and cohort == 1980")["status"].item() == "ok"
    assert cli("backtest", path, "--methods", "freeze")[0] == 0
