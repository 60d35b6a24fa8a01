"""`fertjax standardise`."""

from typing import Annotated

import typer

from fertjax.cli._cohorts import PlotWhereFlag, RatiosFlag, TablesFlag, parse_ratios
from fertjax.cli._outputs import RateOutputs, plot_kind_flag
from fertjax.cli._sources import RateSource
from fertjax.runtime.arguments import one_of


def command(
    source: RateSource,
    outputs: RateOutputs,
    ratios: RatiosFlag = None,
    reference: Annotated[
        int | None,
        typer.Option(
            help="Use this cohort's ratios. By default, the last complete cohort's.",
            metavar="YEAR",
            show_default=False,
        ),
    ] = None,
    tables: TablesFlag = None,
    plot_kind: Annotated[str, plot_kind_flag("stepwise or chain")] = "stepwise",
    plot_where: PlotWhereFlag = None,
) -> None:
    """Compare cohorts' later births with what their first births and given ratios predict.

    Where the two agree, a cohort has only moved its first births.

    Example:
        fertjax example cohorts --out cohorts.csv
        fertjax standardise cohorts.csv --reference 1960 --plot expected.png
    """
    from fertjax.cohorts.standardise import PLOT_KINDS, standardise_cohorts

    outputs.check()
    kind = one_of("kind of plot", plot_kind, PLOT_KINDS)
    assumed = parse_ratios(ratios)
    result = standardise_cohorts(source.read(), ratios=assumed, reference=reference, tables=tables)
    outputs.write_rates(lambda: result.rates)
    outputs.write(result, result.totals, lambda: result.plot(kind, where=plot_where))
