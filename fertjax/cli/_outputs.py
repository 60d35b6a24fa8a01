"""The flags that say where results go."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fertjax.runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def output_flag(text: str) -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar="FILE", rich_help_panel="Output", show_default=False)


def plot_kind_flag(kinds: str) -> typer.models.OptionInfo:
    return typer.Option(
        help=f"What --plot draws: {kinds}.", metavar="KIND", rich_help_panel="Output"
    )


@dataclass(frozen=True)
class Outputs:
    """`--out` and `--plot`. Call `check` before the work and `write` after it."""

    out: Annotated[
        str | None, output_flag("Write the results: .csv, .parquet, .xlsx, or - for the screen.")
    ] = None
    plot: Annotated[str | None, output_flag("Draw the result: .png, .svg or .pdf.")] = None

    def table_paths(self) -> list[str]:
        return [] if self.out is None else [self.out]

    def check(self, *other_tables: str | None) -> None:
        """Fail now if a file cannot be written later. `other_tables` are a command's own."""
        from fertjax.tables.write import check_writable

        tables = [*self.table_paths(), *(path for path in other_tables if path is not None)]
        for path in tables:
            check_writable(path)
        if len({Path(path).resolve() for path in tables}) < len(tables):
            raise InputError(f"Two outputs go to the same place ({', '.join(tables)}).")
        if self.plot is not None:
            from fertjax.plots.style import check_plot_path

            check_plot_path(self.plot)
            check_writable(self.plot, table=False)

    def write(self, summary: object, table: DataFrame, figure: Callable[[], Figure]) -> None:
        """Write what was asked for, or print `summary` if no table was."""
        from fertjax.tables.write import write_table

        if self.out is not None:
            write_table(table, self.out)
        if not self.table_paths():
            print(summary)
        if self.plot is not None:
            from fertjax.plots.style import save_figure

            save_figure(figure(), self.plot)


@dataclass(frozen=True)
class RateOutputs(Outputs):
    """Adds `--rates-out`, which `write_rates` serves."""

    rates_out: Annotated[
        str | None, output_flag("Write the rate table, which any command can read again.")
    ] = None

    def table_paths(self) -> list[str]:
        return super().table_paths() + ([] if self.rates_out is None else [self.rates_out])

    def write_rates(self, rates: Callable[[], DataFrame]) -> None:
        from fertjax.tables.write import write_table

        if self.rates_out is not None:
            write_table(rates(), self.rates_out)
