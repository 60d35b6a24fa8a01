"""Fitted age curves, a panel for each schedule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.plots.style import (
    AGE_LABEL,
    LINE_STYLES,
    PALETTE,
    RATE_LABEL,
    add_legend,
    label_figure,
    line_style,
    new_figure,
    plain,
    say_shown,
)

RESIDUAL_LABEL = "Observed − fitted (births per woman per year)"


@dataclass(frozen=True)
class Line:
    """A curve on the panel's fine grid of ages, and on its cells."""

    name: str
    smooth: np.ndarray
    fitted: np.ndarray


@dataclass(frozen=True)
class Panel:
    """One schedule. `band` is ages with the lower and upper limit at each."""

    title: str
    centres: np.ndarray
    widths: np.ndarray
    observed: np.ndarray
    ages: np.ndarray
    lines: Sequence[Line]
    humps: Sequence[np.ndarray]
    band: tuple[np.ndarray, np.ndarray, np.ndarray] | None


def plot_curves(panels: Sequence[Panel], total: int) -> Figure:
    return _grid(panels, total, draw_curves, RATE_LABEL)


def plot_residuals(panels: Sequence[Panel], total: int) -> Figure:
    return _grid(panels, total, _draw_residuals, RESIDUAL_LABEL)


def draw_curves(axes: Axes, panel: Panel, models: list[str]) -> None:
    """`models` fixes each curve's colour across panels."""
    is_group = panel.widths > 1
    axes.plot(panel.centres, panel.observed, "o", color="#333333", markersize=2.8, label="Observed")
    if is_group.any():
        left, right = (panel.centres + side * panel.widths / 2 for side in (-1, 1))
        axes.hlines(panel.observed[is_group], left[is_group], right[is_group], "#333333", lw=0.8)
    for line in panel.lines:
        style = _style(models, line.name, len(panel.lines))
        axes.plot(panel.ages, line.smooth, label=plain(line.name), linewidth=1.4, **style)
    if panel.band is not None:
        colour = _style(models, panel.lines[0].name, 1)["color"]
        axes.fill_between(*panel.band, color=colour, alpha=0.25, linewidth=0, label="95% band")
    for hump in panel.humps:
        axes.plot(panel.ages, hump, "--", color=PALETTE[7], linewidth=1, label="Its humps")
    if all(np.isnan(line.smooth).all() for line in panel.lines):
        axes.text(0.5, 0.9, "No fit", transform=axes.transAxes, ha="center")


def model_names(panels: Sequence[Panel]) -> list[str]:
    return list(dict.fromkeys(line.name for panel in panels for line in panel.lines))


def _draw_residuals(axes: Axes, panel: Panel, models: list[str]) -> None:
    axes.axhline(0, color="#333333", linewidth=0.8)
    for line in panel.lines:
        style = _style(models, line.name, len(panel.lines))
        residuals = panel.observed - line.fitted
        axes.plot(panel.centres, residuals, marker=".", lw=1, label=plain(line.name), **style)


def _style(models: list[str], name: str, together: int) -> dict[str, Any]:
    """Rival curves lie on top of each other, so they differ in dash as well as in colour."""
    index = models.index(name)
    dash = LINE_STYLES[index % len(LINE_STYLES) if together > 1 else 0]
    return line_style(index) | {"linestyle": dash}


def _grid(
    panels: Sequence[Panel], total: int, draw: Callable[[Axes, Panel, list[str]], None], label: str
) -> Figure:
    figure, grid = new_figure(len(panels), columns=2 if len(panels) == 4 else 4, size=(3.6, 3.0))
    for axes, panel in zip(grid, panels, strict=True):
        draw(axes, panel, model_names(panels))
        axes.set_title(panel.title, fontsize="medium")
    label_figure(figure, AGE_LABEL, label)
    add_legend(figure)
    say_shown(figure, len(panels), total, "schedules")
    return figure
