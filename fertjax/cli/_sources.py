"""The flags that say what to read, shared by the commands."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class RateSource:
    """Files of rates, and how to read them."""

    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Rates; - is standard input.")]
    per: Annotated[float | None, typer.Option(help="The rates are per this many women.")] = None

    def read(self) -> "pd.DataFrame":
        from fertjax.tables.read import read_rates

        return read_rates(self.files[0], per=self.per)

    def batches(self) -> "Iterator[pd.DataFrame]":
        yield self.read()


@dataclass(frozen=True)
class WomenSource:
    """Files with a row a woman, and how to read them."""

    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="A row a woman.")]

    def read(self, keep: Collection[str] | None = None) -> "pd.DataFrame":
        from fertjax.tables.women import read_women

        return read_women(self.files[0], keep=keep)
