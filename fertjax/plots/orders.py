"""Estimated birth orders, beside the observed ones."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fertjax.plots.style import (
    AGE_LABEL,
    CHOOSE_OTHERS,
    CLOCK_LABELS,
    MOST_PANELS,
    PALETTE,
    RATE_LABEL,
    key_label,
    label_figure,
    new_figure,
    whole_ticks,
)
from fertjax.runtime.errors import InputError, notify

_SAMPLE = 6
_DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 2.8}
_TOTAL_LABELS = {"tfr": "Births per woman", "mean_age": "Mean age at birth (years)"}


def plot_rates(
    rates: pd.DataFrame, totals: pd.DataFrame, observed: pd.DataFrame | None, keys: list[str]
) -> Figure:
    """A panel by age for each schedule in `totals`."""
    figure, panels = _panels(totals, keys, "schedules")
    any_seen = False
    for panel, chosen, own in panels:
        estimated, seen = _rows_of(rates, chosen), _rows_of(observed, chosen)
        for order in own["order"]:
            rows, colour = estimated[estimated["order"] == order], PALETTE[order - 1]
            panel.plot(*_outline(rows, "rate"), color=colour)
            ages, low = _outline(rows, "rate_low")
            high = _outline(rows, "rate_high")[1]
            panel.fill_between(ages, low, high, color=colour, alpha=0.16, linewidth=0)
            if seen is not None:
                dots = seen[(seen["order"] == order) & seen["rate"].notna()]
                panel.plot(
                    _start(dots) + dots["age_width"] / 2, dots["rate"], color=colour, **_DOTS
                )
                any_seen |= len(dots) > 0
        flags = [word for word in own["status"].unique() if word != "ok"]
        if flags:
            panel.set_title(f"{panel.get_title()} ({', '.join(flags)})".strip(), fontsize="medium")
    panels[0][0].set_ylim(bottom=0)
    band = Patch(color="#555555", alpha=0.2, linewidth=0, label="90% band")
    return _finish(figure, totals, [band], any_seen, AGE_LABEL, RATE_LABEL)


def plot_totals(
    totals: pd.DataFrame, observed: pd.DataFrame | None, keys: list[str], column: str
) -> Figure:
    """A panel over time for each population in `totals`."""
    clock = next((name for name in CLOCK_LABELS if name in keys), None)
    if clock is None:
        raise InputError(f"The plot {column!r} needs a year or a cohort. Draw 'rates' instead.")
    # The sum over some ages is not a total, and would look like a fall in fertility.
    totals = totals[~totals["status"].isin(["incomplete", "missing_ages"])]
    if totals.empty:
        raise InputError(
            f"The plot {column!r} needs schedules with all ages. Draw 'rates' instead."
        )
    figure, panels = _panels(totals, [name for name in keys if name != clock], "populations")
    any_seen = False
    for panel, chosen, own in panels:
        seen = _rows_of(observed, chosen)
        for order, rows in own.sort_values(clock).groupby("order"):
            colour, time = PALETTE[order - 1], rows[clock].to_numpy(float)
            # The line breaks where years are missing, and a dash marks each year on its own.
            steps = np.diff(time)
            gaps = np.flatnonzero(steps > 2 * np.median(steps if len(steps) else 1)) + 1
            line = (np.insert(values, gaps, np.nan) for values in (time, rows[column].to_numpy()))
            panel.plot(*line, color=colour, marker="_", markersize=2 if len(steps) else 14)
            if seen is not None and clock in seen:
                dots = seen[(seen["order"] == order) & seen[clock].isin(rows[clock])]
                panel.plot(dots[clock], dots[column], color=colour, **_DOTS)
                any_seen |= dots[column].notna().any()
        whole_ticks(panel)
    if column == "tfr":
        panels[0][0].set_ylim(bottom=0)
    return _finish(figure, totals, [], any_seen, CLOCK_LABELS[clock], _TOTAL_LABELS[column])


def _panels(
    totals: pd.DataFrame, keys: list[str], noun: str
) -> tuple[Figure, list[tuple[Axes, pd.Series, pd.DataFrame]]]:
    """For each combination of `keys`, or for a sample of many: its axes, its keys and its rows."""
    shown = (totals[keys].drop_duplicates() if keys else totals[keys].head(1)).astype(object)
    if len(shown) > MOST_PANELS:
        notify(f"The plot shows {_SAMPLE} of {len(shown):,} {noun}, evenly spaced. {CHOOSE_OTHERS}")
        shown = shown.iloc[np.linspace(0, len(shown) - 1, _SAMPLE).round().astype(int)]
    figure, axes = new_figure(len(shown), columns=2 if len(shown) == 4 else 3, share=True)
    panels = []
    for panel, (_, chosen) in zip(axes, shown.iterrows(), strict=True):
        title = key_label(chosen.drop(["age_definition", "year_width"], errors="ignore"))
        panel.set_title(title, fontsize="medium")
        panels.append((panel, chosen, _rows_of(totals, chosen)))
    return figure, panels


def _rows_of(table: pd.DataFrame | None, chosen: pd.Series) -> pd.DataFrame:
    if table is not None:
        for name, value in chosen.items():
            if name in table:
                table = table[table[name].isna() if pd.isna(value) else table[name] == value]
    return table


def _start(rows: pd.DataFrame) -> np.ndarray:
    """The exact age at which each group begins."""
    return (rows["age"] - 0.5 * (rows.get("age_definition", "") == "reached")).to_numpy()


def _outline(rows: pd.DataFrame, column: str) -> tuple[np.ndarray, np.ndarray]:
    """A line through single years, and steps for wider groups. It breaks at missing ages."""
    start, width = _start(rows), rows["age_width"].to_numpy()
    inset = np.where(width == 1, 0.5, 0.0)
    ages = np.column_stack([start + inset, start + width - inset, start + width - inset])
    values = np.repeat(rows[column].to_numpy()[:, None], 3, axis=1)
    values[:-1, 2][start[1:] > (start + width)[:-1]] = np.nan
    return ages.ravel(), values.ravel()


def _finish(
    figure: Figure, totals: pd.DataFrame, extra: list[Patch], seen: bool, across: str, up: str
) -> Figure:
    orders = totals[["order", "order_open"]].drop_duplicates().sort_values("order")
    handles: list[Line2D | Patch] = [
        Line2D([], [], color=PALETTE[order - 1], label=f"Order {order}{'+' if is_open else ''}")
        for order, is_open in orders.itertuples(index=False)
    ]
    handles += extra
    if seen:
        handles.append(Line2D([], [], color="#555555", label="Observed", **_DOTS))
    figure.legend(handles=handles, loc="outside right upper", frameon=False, fontsize="small")
    label_figure(figure, across, up)
    return figure
