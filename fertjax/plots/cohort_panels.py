"""What the figures of cohorts share: a panel for each population, and one legend for all."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.plots.style import (
    CHOOSE_OTHERS,
    MOST_PANELS,
    distinct_labels,
    key_label,
    label_figure,
    new_figure,
    whole_ticks,
)
from fertjax.runtime.errors import InputError, notify


def keys_before(table: pd.DataFrame, column: str, *, scenario: bool = False) -> list[str]:
    """The keys of a population, which stand before `column`."""
    names = list(table.columns[: table.columns.get_loc(column)])
    return [name for name in names if scenario or name != "scenario"]


def panels_of(
    table: pd.DataFrame, keys: list[str], *, share: bool = False
) -> tuple[Figure, Iterator[tuple[Axes, pd.DataFrame]]]:
    """A titled panel for each of the first groups of rows."""
    if table.empty:
        raise InputError(
            "There is nothing to draw: none of these cohorts has a result. See status."
        )
    keys = [name for name in keys if name != "age_definition" or table[name].nunique() > 1]
    number = table.groupby(keys, sort=False, dropna=False).ngroup() if keys else 0 * table.index
    number = np.asarray(number)
    if number.max() >= MOST_PANELS:
        notify(
            f"The plot shows the first {MOST_PANELS} of {number.max() + 1:,} panels. "
            f"{CHOOSE_OTHERS}"
        )
    groups = [table[number == index] for index in range(min(number.max() + 1, MOST_PANELS))]
    figure, axes = new_figure(len(groups), columns=2 if len(groups) == 4 else 3, share=share)
    for panel, rows in zip(axes, groups, strict=True):
        panel.set_title(key_label(rows[keys].astype(object).iloc[0]), fontsize="medium")
    return figure, zip(axes, groups, strict=True)


def finish(figure: Figure, across: str, up: str) -> Figure:
    """Label the axes once, and give all panels one legend."""
    for panel in figure.axes:
        whole_ticks(panel)
    label_figure(figure, across, up)
    handles, labels = distinct_labels(figure.axes)
    if labels:
        columns = min(len(labels), 4 if len(figure.axes) == 1 else 7)
        figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)
    return figure
