"""`fertjax project`."""

from dataclasses import dataclass
from typing import Annotated

import typer

from fertjax.cli._cohorts import PlotWhereFlag, RatiosFlag, TablesFlag, parse_ratios
from fertjax.cli._outputs import RateOutputs, output_flag, plot_kind_flag
from fertjax.cli._running import RunFlags
from fertjax.cli._sources import RateSource
from fertjax.runtime.arguments import one_of


@dataclass(frozen=True)
class ProjectOutputs(RateOutputs):
    cohorts_out: Annotated[
        str | None, output_flag("Write completed fertility and childlessness, a row a cohort.")
    ] = None
    parities_out: Annotated[str | None, output_flag("Write the final parity distribution.")] = None
    periods_out: Annotated[str | None, output_flag("Write the TFR of each year.")] = None
    period_rates_out: Annotated[str | None, output_flag("Write the rate table by year.")] = None

    def further_tables(self) -> dict[str, str]:
        """The path for each further table of the result that was asked for."""
        names = ("cohorts", "parities", "periods", "period_rates")
        return {name: path for name in names if (path := getattr(self, f"{name}_out")) is not None}

    def table_paths(self) -> list[str]:
        return [*super().table_paths(), *self.further_tables().values()]


def command(
    source: RateSource,
    outputs: ProjectOutputs,
    run: RunFlags,
    method: Annotated[
        str | None,
        typer.Option(
            help="learned (the default), trend, freeze, or martinelle (the default with --ratios).",
            metavar="NAME",
            show_default=False,
        ),
    ] = None,
    ratios: RatiosFlag = None,
    tables: TablesFlag = None,
    plot_kind: Annotated[
        str, plot_kind_flag("total, childlessness, parities, rates, first_births or tfr")
    ] = "total",
    plot_where: PlotWhereFlag = None,
) -> None:
    """Complete unfinished cohorts: how many children will today's young women end up with?

    Rates are of single ages, by cohort or by period, by birth order or for all births.

    Example:
        fertjax example cohorts --out cohorts.csv
        fertjax project cohorts.csv --out totals.csv --plot childless.png --plot-kind childlessness
        fertjax project cohorts.csv --method martinelle --ratios 0.86,0.82,0.39,0.23
    """
    from fertjax.cohorts.project import project_cohorts
    from fertjax.cohorts.result import PLOT_KINDS
    from fertjax.tables.write import write_table

    outputs.check()
    kind = one_of("kind of plot", plot_kind.replace("-", "_"), PLOT_KINDS)
    assumed = parse_ratios(ratios)
    rates = source.read()
    with run.keywords() as keywords:
        done = project_cohorts(rates, method, ratios=assumed, tables=tables, **keywords)
    further = {path: getattr(done, name) for name, path in outputs.further_tables().items()}
    outputs.write_rates(lambda: done.rates)
    for path, table in further.items():
        write_table(table, path)
    outputs.write(done, done.totals, lambda: done.plot(kind, where=plot_where))
