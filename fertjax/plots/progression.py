"""Coefficients of parity progression, transition by transition."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fertjax.plots.style import label_figure, line_style, new_figure, plain
from fertjax.runtime.errors import InputError, notify

_MOST_GROUPS = 8
_MOST_TERMS = 36
_UNITS = {"probit": "Coefficient (probits)", "logit": "Coefficient (log odds)"}


def plot_transitions(
    series: Mapping[str, pd.DataFrame], transitions: Mapping[int, str], link: str
) -> Figure:
    """A panel for each term, with a line for each of `series`: rows of `params` by group."""
    if len(series) > _MOST_GROUPS:
        notify(
            f"The plot shows {_MOST_GROUPS} of {len(series)} groups. "
            "Choose one with group=, or on the command line with --where."
        )
        series = dict(list(series.items())[:_MOST_GROUPS])
    rows = pd.concat(series.values())
    terms = list(rows.loc[rows["status"].isin(["ok", "separated"]), "term"].unique())
    if not terms:
        raise InputError("No term has an estimate, so there is nothing to plot.")
    if len(terms) > _MOST_TERMS:
        notify(f"The plot shows the first {_MOST_TERMS} of {len(terms)} terms.")
        terms = terms[:_MOST_TERMS]
    figure, axes = new_figure(len(terms), columns=2 if len(terms) == 4 else 3, size=(3.9, 2.7))
    for term, panel in zip(terms, axes, strict=True):
        panel.axhline(0, color="#555555", linewidth=0.8)
        for index, params in enumerate(series.values()):
            own = params[params["term"] == term].set_index("parity").reindex(list(transitions))
            _draw_term(panel, own, index, 0.07 * (index - (len(series) - 1) / 2))
        crowded = len(transitions) > 5
        panel.set_xticks(
            range(len(transitions)), list(transitions.values()), rotation=45 if crowded else 0
        )
        panel.set_xlim(-0.5, len(transitions) - 0.5)
        panel.set_title(plain(term), fontsize="medium", wrap=True)
    label_figure(figure, "Transition (children)", f"{_UNITS[link]}, with 95% interval")
    keys = [
        Line2D([], [], marker="o", label=plain(name), **line_style(index))  # type: ignore[arg-type]
        for index, name in enumerate(series)
        if name
    ]
    if (rows["status"] == "separated").any():
        keys.append(Line2D([], [], marker="x", color="black", linestyle="", label="separated"))
    if keys:
        figure.legend(handles=keys, loc="outside upper center", ncols=4, frameon=False)
    return figure


def _draw_term(panel: Axes, rows: pd.DataFrame, index: int, shift: float) -> None:
    place, colour = np.arange(len(rows)) + shift, line_style(index)["color"]
    panel.plot(place, rows["estimate"], marker="o", markersize=4, linewidth=1, color=colour)
    panel.vlines(place, rows["estimate_low"], rows["estimate_high"], color=colour)
    separated = place[(rows["status"] == "separated").to_numpy()]
    top = np.full(len(separated), 0.95)
    panel.plot(separated, top, "x", color=colour, transform=panel.get_xaxis_transform())
