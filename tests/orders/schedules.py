"""Schedules from a formula, and the error measure."""

import numpy as np
import pandas as pd
from scipy.stats import gamma


def schedule(tfr=1.7, mean=29.0, sd=5.5, ages=range(12, 56), **keys):
    ages = np.array(ages)
    density = gamma.pdf(ages + 0.5, ((mean - 8) / sd) ** 2, loc=8, scale=sd**2 / (mean - 8))
    return pd.DataFrame({**keys, "age": ages, "rate": tfr * density})


def curve(x, mu1, mu2, sigma11, sigma12, sigma2, c1, c2):
    sigma1 = np.where(x <= mu1, sigma11, sigma12)
    return c1 * np.exp(-(((x - mu1) / sigma1) ** 2)) + c2 * np.exp(-(((x - mu2) / sigma2) ** 2))


def in_groups(rates):
    inside = rates[rates["age"].between(15, 49)]
    grouped = inside.assign(age=inside["age"] // 5 * 5, age_width=5)
    return grouped.groupby(list(grouped.columns.drop("rate")), as_index=False)["rate"].mean()


def beside(estimate, observed):
    cells = list(observed.filter(["country", "year", "cohort", "age", "order"]))
    return estimate.merge(observed[[*cells, "rate"]], on=cells, suffixes=("", "_seen"))


def error(estimate, observed):
    both = beside(estimate, observed).query("order <= 3")
    both["missed"] = (both["rate"] - both["rate_seen"]).abs()
    sums = both.groupby(list(both.filter(["country", "year", "cohort"])))[
        ["missed", "rate_seen"]
    ].sum()
    return (sums["missed"] / sums["rate_seen"]).mean()


def coverage(estimate, observed):
    both = beside(estimate, observed).query("rate > 0")
    return both["rate_seen"].between(both["rate_low"], both["rate_high"]).mean()
