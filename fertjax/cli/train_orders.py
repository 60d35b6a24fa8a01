"""`fertjax train-orders`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from fertjax.cli._outputs import output_flag
from fertjax.cli._running import RunFlags
from fertjax.cli._sources import RateSource
from fertjax.runtime.errors import InputError


def command(
    source: RateSource,
    out: Annotated[str, output_flag("Write the model here, as .json.")],
    run: RunFlags,
    method: Annotated[str, typer.Option(help="parity or pierrard.", metavar="NAME")] = "parity",
    group: Annotated[
        str | None,
        typer.Option(
            help="The key whose values are left out whole to set the bands. By default, country.",
            metavar="KEY",
            show_default=False,
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="For the random draws.", metavar="N")] = 0,
    credit: Annotated[
        str, typer.Option(help="The source of the data, kept in the model.", metavar="TEXT")
    ] = "",
) -> None:
    """Train a model for `fertjax orders --model` on your own rates by birth order.

    Example:
        fertjax example orders --out by_order.csv
        fertjax train-orders by_order.csv --out model.json
        fertjax example period --out rates.csv
        fertjax orders rates.csv --model model.json --out totals.csv
    """
    from fertjax.orders.train import train_orders

    target = Path(out).expanduser()
    if target.suffix.lower() != ".json":
        raise InputError(f"Cannot write the model to {out}: the name must end in .json.")
    if target.is_dir() or not os.access(target.parent, os.W_OK):
        raise InputError(
            f"Cannot write {out}: it is a folder, or its folder is missing or read-only."
        )
    rates = source.read()
    with run.keywords() as keywords:
        model = train_orders(rates, method, group=group, seed=seed, credit=credit, **keywords)
    model.save(target)
    print(model)
