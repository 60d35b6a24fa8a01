"""Completed cohorts over time, and the errors of backtests."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.plots.cohort_panels import finish, keys_before, panels_of
from fertjax.plots.style import CLOCK_LABELS, PALETTE, line_style, new_figure, plain
from fertjax.runtime.errors import notify

_MOST_SCENARIOS = 8


def plot_totals(cohorts: pd.DataFrame) -> Figure:
    """Completed fertility with its interval, and the births so far beneath it."""
    figure, panels = panels_of(cohorts.dropna(subset="total"), keys_before(cohorts, "cohort"))
    for panel, rows in panels:
        _draw_scenarios(panel, rows, "cohort", ("total", "low", "high"))
        so_far = _every_year(rows.drop_duplicates("cohort"), "cohort")
        limits = panel.get_ylim()
        if rows["projected"].any():
            panel.plot(so_far["observed"], ":", color=PALETTE[7], label="Births so far")
        panel.set_ylim(max(limits[0] - 0.4 * np.ptp(limits), 0), limits[1])
    return finish(figure, CLOCK_LABELS["cohort"], "Completed fertility (births per woman)")


def plot_childlessness(cohorts: pd.DataFrame) -> Figure:
    columns = ("childless", "childless_low", "childless_high")
    percent = cohorts.assign(**{name: 100 * cohorts[name] for name in columns})
    figure, panels = panels_of(percent.dropna(subset="childless"), keys_before(cohorts, "cohort"))
    for panel, rows in panels:
        _draw_scenarios(panel, rows, "cohort", columns)
        panel.set_ylim(bottom=min(rows["childless"].min(), 0))
    return finish(figure, CLOCK_LABELS["cohort"], "Childless at the end (% of women)")


def plot_tfr(periods: pd.DataFrame) -> Figure:
    rows = periods[periods["order"] == 0] if "order" in periods else periods
    figure, panels = panels_of(rows, keys_before(periods, "year"))
    for panel, years in panels:
        _draw_scenarios(panel, years, "year", ("tfr",))
    return finish(figure, CLOCK_LABELS["year"], "TFR (births per woman)")


def plot_parities(parities: pd.DataFrame) -> Figure:
    """The final shares of women by number of children, stacked."""
    keys = keys_before(parities, "cohort", scenario=True)
    figure, panels = panels_of(parities.dropna(subset="share"), keys)
    for panel, rows in panels:
        bottom = pd.Series(0.0, rows["cohort"].unique())
        for parity, bars in rows.groupby("parity"):
            label = f"{parity}{' or more' if bars['parity_open'].any() else ''}"
            born, height = bars["cohort"].to_numpy(), 100 * bars["share"].to_numpy()
            colour = line_style(int(parity))["color"]
            panel.bar(born, height, 1.0, bottom=bottom[born].to_numpy(), color=colour, label=label)
            bottom[born] += height
        projected = rows.loc[rows["projected"], "cohort"].unique()
        if len(projected):
            veil: dict[str, Any] = {"color": "white", "alpha": 0.35, "hatch": "//", "linewidth": 0}
            panel.bar(projected, 100, 1.0, label="Projected", hatchcolor="#555555", **veil)
        panel.set(ylim=(0, 100), xlim=(bottom.index.min() - 0.5, bottom.index.max() + 0.5))
    return finish(figure, CLOCK_LABELS["cohort"], "Women by number of children (%)")


def plot_backtest(scores: pd.DataFrame) -> Figure:
    """The mean error of each method by age at the cut."""
    figure, (panel,) = new_figure()
    for index, (method, rows) in enumerate(scores.groupby("method", sort=False)):
        panel.plot(rows["cut_age"], rows["error"], "o-", color=PALETTE[index], label=method)
    panel.set_ylim(bottom=0)
    return finish(figure, "Age at the cut (years)", "Mean absolute error (% of the total)")


def _draw_scenarios(panel: Axes, rows: pd.DataFrame, time: str, columns: tuple[str, ...]) -> None:
    """A solid line where observed, and a dashed one for each scenario where projected."""
    value, *bounds = columns
    names = rows["scenario"].unique() if "scenario" in rows else [None]
    if len(names) > _MOST_SCENARIOS:
        notify(f"The plot shows the first {_MOST_SCENARIOS} of {len(names):,} scenarios.")
    for index, name in enumerate(names[:_MOST_SCENARIOS]):
        line = _every_year(rows if name is None else rows[rows["scenario"] == name], time)
        projected = line["projected"].eq(True)
        # The projected part starts from the last observed point, so that the line is unbroken.
        ahead = line.where(projected | projected.shift(-1, fill_value=False))
        colour = line_style(index)["color"]
        if index == 0 and line[value].where(~projected).notna().any():
            _draw_line(panel, line[value].where(~projected), color="black", label="Observed")
        if projected.any():
            label = "Projected" if name is None else plain(name)
            _draw_line(panel, ahead[value], color=colour, linestyle="--", label=label)
        if bounds and line.loc[projected, bounds[0]].notna().any():
            band: dict[str, Any] = {
                "color": colour,
                "alpha": 0.2,
                "linewidth": 0,
                "label": "90% interval",
            }
            panel.fill_between(ahead.index, ahead[bounds[0]], ahead[bounds[1]], **band)


def _draw_line(panel: Axes, values: pd.Series, **style: Any) -> None:
    alone = values.notna() & values.shift(1).isna() & values.shift(-1).isna()
    panel.plot(values, marker="o" if alone.any() else "", markevery=alone.tolist(), **style)


def _every_year(rows: pd.DataFrame, time: str) -> pd.DataFrame:
    """Index by year, with gaps as NaN so that lines break there."""
    return rows.set_index(time).reindex(range(rows[time].min(), rows[time].max() + 1))
