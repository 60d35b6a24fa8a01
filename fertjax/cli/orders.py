"""`fertjax orders`."""

from typing import Annotated

import typer

from fertjax.cli._outputs import RateOutputs, output_flag
from fertjax.cli._running import RunFlags
from fertjax.cli._sources import RateSource
from fertjax.runtime.arguments import one_of
from fertjax.runtime.errors import InputError


def command(
    source: RateSource,
    outputs: RateOutputs,
    run: RunFlags,
    method: Annotated[
        str | None,
        typer.Option(help="parity (the default) or pierrard.", metavar="NAME", show_default=False),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(help="A model from fertjax train-orders.", metavar="FILE", show_default=False),
    ] = None,
    history: Annotated[
        bool, typer.Option(help="Use a population's earlier years, or split each schedule alone.")
    ] = True,
    retrained: Annotated[
        bool,
        typer.Option(
            "--retrained", help="For pierrard: our moderate table, not the published one."
        ),
    ] = False,
    plot_kind: Annotated[
        str,
        typer.Option(
            help="What --plot draws: rates, tfr or mean_age.",
            metavar="KIND",
            rich_help_panel="Output",
        ),
    ] = "rates",
    plot_where: Annotated[
        list[str] | None,
        typer.Option(
            help="Draw only these, as in country=SWE,NOR or year=1990..1995.",
            metavar="KEY=VALUES",
            rich_help_panel="Output",
            show_default=False,
        ),
    ] = None,
    observed: Annotated[str | None, output_flag("Rates by order for --plot to draw too.")] = None,
) -> None:
    """Split rates of all births into first, second, third and later births.

    Rates are by period or by cohort, of single ages or age groups.

    Example:
        fertjax example period --out rates.csv
        fertjax orders rates.csv --out totals.csv --rates-out by_order.csv
        fertjax orders rates.csv --plot orders.png --plot-where year=2020
    """
    from fertjax.orders.result import PLOT_KINDS
    from fertjax.orders.split import split_orders
    from fertjax.tables.read import read_rates

    outputs.check()
    kind = one_of("kind of plot", plot_kind.replace("-", "_"), PLOT_KINDS)
    if outputs.plot is None and (observed is not None or plot_where):
        raise InputError("--observed and --plot-where shape the plot. Give --plot FILE too.")
    seen = None if observed is None else read_rates(observed)
    rates = source.read()
    with run.keywords() as keywords:
        split = split_orders(
            rates, method, model=model, history=history, retrained=retrained, **keywords
        )
    outputs.write_rates(lambda: split.rates)
    outputs.write(split, split.totals, lambda: split.plot(kind, where=plot_where, observed=seen))
